"""The runs of one `curve_fit`: from its start, and from others if that fit fails or is poor."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from sqpdust._arrays import Vector
from sqpdust._fitting.budget import Budget
from sqpdust._fitting.covariance import Covariance, NoCovarianceError
from sqpdust._fitting.domain import Domain
from sqpdust._fitting.misfit import CurveSquares, Misfit
from sqpdust._fitting.search import DISTINCT, Search
from sqpdust._output.record import record_of
from sqpdust._problem.constraints import read_constraints
from sqpdust._problem.variables import read_bounds
from sqpdust._status import Status

# A fit is poor if neighbouring residuals correlate by more than this, or leave this share of the data's variance.
CORRELATED, UNEXPLAINED = 0.25, 0.5
FIRST_ITERATIONS = 100  # From ones. A search is cheaper than a longer run.
FAR = 1e4  # A parameter that has grown by this factor has followed a valley, and owes nothing to its guess.
MOST_ROUNDS = 6
MOST_PARAMETERS = 20  # With more, random draws are hopeless, and each takes many calls.
EXACT = 1e-10  # Residuals of this share of the data leave nothing to search for.
BETTER = 1e-6  # The share of its sum by which a fit must beat an earlier one.
NO_MEMORY = "it is beyond the limit of the memory"
MAY_BE_THE_START = (Status.STALLED, Status.ITERATION_LIMIT, Status.NOT_FINITE)
MAY_BE_AN_EDGE = (Status.STALLED, Status.NOT_FINITE)


class Fit:
    """One run, with its covariance or the cause of having none."""

    def __init__(self, result: Any, covariance: Covariance | None = None, cause: str = "") -> None:
        self.result, self.covariance, self.cause = result, covariance, cause
        self.is_searched = False

    def beats(self, other: "Fit | None") -> bool:
        if other is None or not math.isfinite(other.result.fun):
            return True
        new, old = self.result, other.result
        if new.success and not old.success:
            return bool(new.fun <= old.fun * (1 + DISTINCT) or old.maxcv > new.maxcv + BETTER)
        return bool(
            (new.success or not old.success) and new.maxcv <= old.maxcv + BETTER and new.fun < old.fun * (1 - BETTER)
        )


class Fitter:
    def __init__(
        self,
        solve: Callable[..., Any],
        misfit: Misfit,
        total: CurveSquares,
        bounds: Bounds | None,
        constraints: Any,
        options: dict[str, Any],
        is_absolute: bool,
    ) -> None:
        self._solve, self._misfit, self._total, self._options = solve, misfit, total, options
        self._bounds, self._constraints, self._is_absolute = bounds, constraints, is_absolute
        self.is_constrained = bounds is not None or not (
            constraints is None or (isinstance(constraints, (tuple, list)) and not constraints)
        )
        self.budget = Budget(options.get("maxfev"), options.get("maxtime"))
        self._best: Fit | None = None

    def from_a_guess(self, p0: Vector) -> Fit:
        """A guess chooses among minima, so one that it leads to stands. A failure or a plateau does not."""
        fit = self._best = self._run(p0, self._options)
        if fit.result["success"]:
            has_run_away = max(map(_growth, p0.tolist(), fit.result["x"].tolist())) > FAR
            is_lost = (has_run_away or self._is_on_a_plateau(fit.covariance)) and self._is_poor(fit)
        else:
            is_lost = fit.result.status in MAY_BE_THE_START and "maxiter" not in self._options
        return (self._searched(p0, True) if is_lost else None) or fit

    def _is_on_a_plateau(self, covariance: Covariance | None) -> bool:
        """One that is worth a search: no active bound has caused it, and the run has not searched all of it."""
        if covariance is None or not covariance.undetermined or covariance.has_active_constraints:
            return False
        first, *more = covariance.undetermined
        return bool(more) or self._bounds is None or not self._bounds.ub[first] - self._bounds.lb[first] < math.inf

    def without_a_guess(self, start: Vector) -> Fit:
        is_capped = "maxiter" not in self._options
        try:
            fit = self._best = self._run(start, {"maxiter": FIRST_ITERATIONS} | self._options)
        except ArithmeticError:  # Of `math.exp`, say, at parameters that the user never chose.
            self.budget.calls += self._total.take_objective().nfev
            if (found := self._searched(start, False)) is None:
                raise
            return found
        status = fit.result["status"]
        if status in (Status.CALLBACK, Status.TIME_LIMIT) or (status is Status.ITERATION_LIMIT and not is_capped):
            return fit
        if status is Status.SUCCESS and not self._is_poor(fit):
            return fit
        best = self._searched(start, False) or fit
        if not best.result.success and status in (Status.ITERATION_LIMIT, Status.EVALUATION_LIMIT):
            self._try(best.result.x)
        return self._best

    def _searched(self, start: Vector, is_guess: bool) -> Fit | None:
        try:
            self._search(start, is_guess)
        except KeyboardInterrupt as interrupt:
            if self._best is not None and self._best.result.success:
                vars(interrupt)["result"] = self._best.result
            raise
        return self._best

    def _search(self, start: Vector, is_guess: bool) -> None:
        constraints = read_constraints(self._constraints, start.size)
        if self.budget.is_spent() or start.size > MOST_PARAMETERS:
            return
        search = Search(
            self._misfit, start, read_bounds(self._bounds, start.size), constraints, self._solve, self.budget
        )
        for turn in range(MOST_ROUNDS):
            best = None if self._best is None else self._best.result
            if is_guess and not turn:
                starts = search.near_the_start()
            else:
                starts = search.anywhere(best and best.x, best and best.residuals)
            totals = [self._try(p) for p in starts]
            if search.is_exhaustive or self.budget.is_spent() or math.isnan(sum(totals)):
                return
            if self._best is None or not self._best.result.success:
                continue
            # A model that does not suit the data is poor at its best, which then comes up again.
            is_again = best is not None and abs(min(totals, default=0.0) - best.fun) <= DISTINCT * best.fun
            is_credible = turn > 0 if is_guess else self._explains_the_data(self._best)
            if (is_again and is_credible) or not self._is_poor(self._best):
                return

    def _try(self, p: Vector) -> float:
        """The sum of squares that a run from p ends with, which is NaN if the callback has stopped it."""
        if self.budget.calls_left() < 1:
            return math.inf
        try:
            with np.errstate(all="ignore"):
                fit = self._run(p, self._options | self.budget.limits())
        except ArithmeticError:
            self.budget.calls += self._total.take_objective().nfev
            return math.inf
        fit.is_searched = True
        if fit.result.status is Status.CALLBACK or fit.beats(self._best):
            self._best = fit
        return math.nan if fit.result.status is Status.CALLBACK else float(np.nan_to_num(fit.result.fun, nan=math.inf))

    def _run(self, p: Vector, options: dict[str, Any]) -> Fit:
        fit = self._run_within(self._bounds, p, options)
        if fit.result["status"] in MAY_BE_AN_EDGE and math.isfinite(fit.result.fun):
            return self._along_an_edge(fit.result, options) or fit
        return fit

    def _along_an_edge(self, stalled: Any, options: dict[str, Any]) -> Fit | None:
        """The fit under one more bound, if the curve is invalid beyond that both here and at the answer."""
        record = record_of(stalled) or {}
        if record["constraints"]:  # The probes might leave one that is to be kept feasible.
            return None
        domain = Domain(self._counted_total, record["bounds"], record["units"][0])
        if self.budget.calls_left() <= domain.most_calls or not (edge := domain.edge_beside(stalled.x, stalled.fun)):
            return None
        bounds = domain.bounds_at(edge, stalled.x, stalled.fun)
        fit = self._run_within(bounds, stalled.x, options | self.budget.limits(2 * stalled.x.size))
        found = fit.result
        is_held = found.success and found.v[-1][edge.parameter]
        return fit if found.success and (not is_held or domain.edge_beside(found.x, found.fun) == edge) else None

    def _counted_total(self, p: Vector) -> float:
        self.budget.calls += 1
        return float(self._total(p))

    def _run_within(self, bounds: Bounds | None, p: Vector, options: dict[str, Any]) -> Fit:
        result = self._solve(self._total, p, bounds=bounds, constraints=self._constraints, **options)
        objective = self._total.take_objective()
        try:
            if not result["success"]:
                return Fit(result)
            is_constrained = self.is_constrained or bounds is not None
            return Fit(result, Covariance(objective, result, is_constrained, self._is_absolute))
        except NoCovarianceError as error:
            return Fit(result, None, str(error))
        except MemoryError:
            return Fit(result, None, NO_MEMORY)
        except BaseException as error:
            vars(error).setdefault("result", result)  # The fit is done, and must not be lost.
            raise
        finally:
            self.budget.calls += objective.nfev

    def _is_poor(self, fit: Fit) -> bool:
        """Whether other parameters may well do much better."""
        r, data, target = fit.result.residuals, self._misfit.data, self._misfit.target()
        if r.dot(r) <= EXACT**2 * target.dot(target) or (fit.covariance is not None and fit.covariance.is_exact_fit):
            return False
        if fit.covariance is None or fit.covariance.undetermined or not self._explains_the_data(fit):
            return True
        if isinstance(x := data.x, np.ndarray) and x.shape == r.shape:
            r = r[x.argsort(kind="stable")]
        return bool(r[1:].dot(r[:-1]) > CORRELATED * r.dot(r))

    def _explains_the_data(self, fit: Fit) -> bool:
        r, target = fit.result.residuals, self._misfit.target()
        level = self._misfit.level()
        spread = target - level * (level.dot(target) / (level.dot(level) or 1.0))
        # Data of 0 stand for a curve that returns residuals, and tell nothing.
        return bool(r.dot(r) <= UNEXPLAINED * spread.dot(spread) or not target.any())


def _growth(guess: float, found: float) -> float:
    return abs(found / guess) if guess else 0.0
