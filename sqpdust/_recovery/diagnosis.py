"""Which of the user's functions is to blame: for a wrong derivative, or for a value that is not finite."""

import math

import numpy as np

from sqpdust._arrays import HUGE, Indices, Vector, absolute, densified
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._evaluation.precision import Precision
from sqpdust._problem.functions import Function
from sqpdust._recovery.context import Context, Trigger, rule
from sqpdust._recovery.outcomes import Ending
from sqpdust._recovery.samples import values_along
from sqpdust._scaled.problem import Point, Problem
from sqpdust._status import NOT_FINITE_AT_START, TOO_LARGE_AT_START, Status
from sqpdust._termination.directions import inward_direction
from sqpdust._vectors import largest

STEP = 1e-5
MISMATCH = 1e-3


@rule()
def check_given_derivatives(context: Context) -> Ending | None:
    complaint = _wrong_derivative(context.problem, context.point, context.trigger is Trigger.INFEASIBILITY)
    return Ending(Status.STALLED, complaint) if complaint else None


def _wrong_derivative(problem: Problem, point: Point, constraints_only: bool) -> str | None:
    """A sentence that names an entry of the user's derivatives that differences contradict, if there is one.

    One random direction tests all entries at once, and halving it finds the column in log n steps.
    """
    owners: list[Function] = [problem.statement.objective]
    owners += [problem.statement.constraints[i] for i in problem.standard_form.owners()]
    supplied = np.array([owner.jac is not None and not owner.is_linear for owner in owners])
    supplied[0] &= not constraints_only
    if not supplied.any():
        return None
    direction = STEP * inward_direction(problem, point, 20 * STEP)
    # Beside the point, which may be on a kink, where any of many subgradients is right.
    point = problem.evaluate(point.x + 5 * direction)
    if not (math.isfinite(point.f) and problem.differentiate(point)):
        return None
    noise = np.append(problem.f_error(point), problem.constraint_errors(point))

    def compare(d: Vector) -> tuple[Vector, Vector, Vector]:
        """The changes along d by the derivatives and by differences, and their mismatch beyond its error."""
        table, claimed = values_along(problem, point, d, (-4, -1, 0, 1, 4)), np.append(point.g @ d, point.J @ d)
        far_back, back, here, ahead, far_ahead = table
        if not np.isfinite(table[:, 0]).all():
            return claimed, claimed, 0 * claimed
        measured, over_more = (ahead - back) / 2, (far_ahead - far_back) / 8
        second_order = np.abs(ahead - 2 * here + back) + np.abs(far_ahead - 2 * here + far_back)
        error = MISMATCH * np.abs(measured) + 10 * np.abs(measured - over_more) + second_order + 10 * noise
        return claimed, measured, np.maximum(np.abs(claimed - measured) - error, 0) * supplied

    mismatch = compare(direction)[2]
    if not mismatch.any():
        return None
    row, columns = int(mismatch.argmax()), np.flatnonzero(direction)

    def along(chosen: Indices) -> Vector:
        return np.where(np.isin(np.arange(problem.n), chosen), direction, 0.0)

    while columns.size > 1:
        columns = max(np.array_split(columns, 2), key=lambda half: compare(along(half))[2][row])
    claimed, measured, mismatch = (part[row] for part in compare(along(columns)))
    if not mismatch:
        return None
    j = int(columns[0])
    factor = problem.scaling.f if row == 0 else problem.standard_form.sign[row - 1] * problem.scaling.c[row - 1]
    factor /= direction[j] * problem.scaling.x[j]
    entry = f"[{j}]" if row == 0 else f"[{problem.standard_form.positions()[row - 1]}, {j}]"
    return (
        f"{owners[row].part('jac')} looks wrong: its entry {entry} is {claimed * factor + 0:.4g} at x, but differences "
        f"give {measured * factor + 0:.4g}. Correct it, or leave `jac` out."
    )


def not_finite_at_start(evaluator: Evaluator) -> str:
    """A sentence that names the first function or derivative that is not finite at the start."""
    start, n = evaluator.first, evaluator.first.x.size
    sizes = {"`fun`": abs(start.f)}
    for constraint, part in zip(evaluator.constraints, evaluator.standard_form.slices, strict=True):
        sizes[constraint.part("fun")] = largest(start.values[part])
    if start.is_finite:
        gradient, jacobians = evaluator.derivatives(start, np.maximum(np.abs(start.x), 1.0), Precision())
        sizes["The gradient of `fun`"] = largest(gradient)
        for constraint, jacobian in zip(evaluator.constraints, jacobians, strict=True):
            sizes[f"The Jacobian of {constraint.label}"] = largest(densified(absolute(jacobian) @ np.ones(n)))
    culprit = next((name for name, size in sizes.items() if not size < HUGE), "A derivative")
    is_finite = math.isfinite(sizes.get(culprit, 0.0))
    return (TOO_LARGE_AT_START if is_finite else NOT_FINITE_AT_START).format(culprit=culprit)
