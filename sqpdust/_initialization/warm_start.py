"""What an earlier result lends to a run: scaling, multipliers, penalty and curvature, never the tests of success."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sqpdust._arrays import Vector, is_sparse
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._output.record import record_of
from sqpdust._problem.variables import real_array
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.scaling import Scaling
from sqpdust._status import Status
from sqpdust._vectors import largest, largest_ratio, multiple

MOST_DRIFT = 1e4  # Of any function's scale factor. Beyond it, the earlier penalty says nothing of this problem's.
LARGEST_MULTIPLIER = 1e12  # Scaled. A run that ends with a larger one has found no multipliers.
MULTIPLIER_SHARE = 0.5  # Of the penalty weight, the most that a given multiplier may be.


class WarmStart:
    """A result, what a callback got, or any mapping with `x` and perhaps `v`."""

    def __init__(self, earlier: Mapping[str, Any], evaluator: Evaluator) -> None:
        n, m = evaluator.first.x.size, evaluator.standard_form.index.size
        if "x" not in earlier or np.shape(earlier["x"]) != (n,):
            raise ValueError(f"Option `warm_start` must be a result, or a mapping whose `x` has {n} entries")
        self._earlier, self._multipliers = earlier, _read_multipliers(earlier, evaluator)
        record = record_of(earlier)
        has_no_solution = earlier.get("infeasible_stationary") or earlier.get("status") == Status.UNBOUNDED
        # What a run has learned across kinks holds for none of the smooth pieces.
        self.was_on_a_kink = bool(record and record.get("bending"))
        self._is_useless = has_no_solution or self.was_on_a_kink
        fits = record and not self._is_useless and record["units"][0].size == n and record["units"][2].size == m
        self._record = record if fits else None
        self.was_sparse = self._record is not None and is_sparse(self._record["J"])

    @property
    def scaling(self) -> Scaling | None:
        """A solution is a poor guide to sizes, since variables and gradients vanish there. So the old ones stay."""
        record = self._record
        return Scaling(record.get("origin", 0 * record["x"]), *record["units"]) if record else None

    def start(self, cold: Start, method: str) -> Start:
        problem, iterate, curvature = cold
        scaling, record = problem.scaling, self._record
        y = multiple(1 / scaling.f, self._multipliers * scaling.c)
        if self._is_useless or not largest(y) < LARGEST_MULTIPLIER:
            return cold
        rho = min(iterate.rho, MULTIPLIER_SHARE / (largest(y) or MULTIPLIER_SHARE / iterate.rho))
        if record:
            x_factors, f_factor, c_factors = record["units"]
            if record["pairs"]:
                (steps, changes), factors = record["pairs"], scaling.x / x_factors
                curvature.resume(steps / factors, changes * factors * (f_factor / scaling.f))
            before = multiple(scaling.f / f_factor, c_factors)
            drift = max(largest_ratio(before, scaling.c), largest_ratio(scaling.c, before))
            if self._earlier.get("method") == method and drift < MOST_DRIFT:
                rho = float(self._earlier["rho"][-1])
        return Start(problem, Iterate(iterate.point, y, rho), curvature)


def _read_multipliers(earlier: Mapping[str, Any], evaluator: Evaluator) -> Vector:
    """In the standard form and the user's units. Those of the bounds follow from the gradient of the Lagrangian."""
    form = evaluator.standard_form
    if "multipliers" in earlier:
        y = np.array(real_array(earlier["multipliers"], "`multipliers` of option `warm_start`"))
        if y.shape != (form.index.size,):
            raise ValueError(f"Option `warm_start` has {y.size} multipliers, but this problem has {form.index.size}")
    elif earlier.get("v") is not None:
        y = form.sign * _joined(earlier["v"], evaluator)[form.index]
    else:
        return np.zeros(form.index.size)
    np.maximum(y[form.equalities :], 0, out=y[form.equalities :])
    return y


def _joined(v: Any, evaluator: Evaluator) -> Vector:
    """The constraints' arrays in `v`, end to end."""
    name, sizes = "`v` of option `warm_start`", [each.size for each in evaluator.constraints]
    parts = [real_array(part, name).ravel() for part in v] if np.iterable(v) else None
    if parts is None or [part.size for part in parts] not in (sizes, [*sizes, evaluator.first.x.size]):
        raise ValueError(
            f"{name} must be a list with an array for each constraint, of sizes {sizes}, and perhaps one for the bounds"
        )
    return np.concatenate([np.zeros(0), *parts[: len(sizes)]])
