"""What a result carries beside its fields, for `explain` and `warm_start`.

It is a dict of builtin, NumPy and SciPy types, so that a stored result needs none of our private classes.
Keys may be added, but none may change its meaning.
"""

from typing import Any

from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._output.trace import Event
from sqpdust._scaled.iterate import Iterate, Start


def attach_record(
    result: Any,
    evaluator: Evaluator,
    iterate: Iterate,
    start: Start | None,
    feasibility_tol: float,
    kinks: tuple[int, ...],
    trace: list[Event],
) -> None:
    point, scaling, standard_form = iterate.point, iterate.point.scaling, evaluator.standard_form
    record = {
        "format": 1,
        "x": point.user_x,
        "bounds": (evaluator.statement.lower, evaluator.statement.upper),
        # For each constraint: its name, its number of values, and whether it is linear.
        "constraints": [(each.name, each.size, each.is_linear) for each in evaluator.constraints],
        # Constraint i is sign[i] * (values[index[i]] - bound[i]): 0 for the equalities, at most 0 after them.
        "rows": (standard_form.index, standard_form.sign, standard_form.bound, standard_form.equalities),
        "units": (scaling.x, scaling.f, scaling.c),
        "origin": scaling.origin,  # Absent, and so 0, in the oldest results.
        "c": point.c,  # This, the Jacobian and the pairs are scaled by those factors.
        "J": point.J,
        "feasibility_tol": feasibility_tol,
        "bending": kinks,  # On a kink, the constraints with one, and -1 for f. Absent in the oldest results.
        "pairs": None,
        "trace": trace,  # Absent in older results.
    }
    if start:
        precision = start.problem.precision
        record["relative_noise"], record["noise"] = precision.relative_noise, precision.f_noise
        if precision.constraint_noise is not None:  # The noise is that of the Lagrangian, in the user's units.
            record["noise"] += float(abs(result["multipliers"]) @ precision.constraint_noise)
    if start and start.problem.scaling is scaling:
        record["pairs"] = start.curvature.pairs(iterate.multipliers)
    object.__setattr__(result, "_record", record)  # Not a key, so that it neither prints nor counts as a field.


def attach_last_iterate(result: Any, last: Any) -> None:
    """For a result at an earlier, better point: the last iterate, as a callback would have got it."""
    result._record["last"] = last


def record_of(result: object) -> dict[str, Any] | None:
    record: dict[str, Any] | None = getattr(result, "__dict__", {}).get("_record")
    return record
