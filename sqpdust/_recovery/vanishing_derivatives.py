"""The checks of a point at which a derivative vanishes, so that the first-order conditions prove nothing.

That happens on a plateau, where the values are rounded, and at a singular point of a constraint.
"""

import math
from itertools import islice

import numpy as np

from sqpdust._arrays import Indices
from sqpdust._recovery.context import MOST_USES, Context, rule
from sqpdust._recovery.memory import Per
from sqpdust._scaled.iterate import Start
from sqpdust._scaled.problem import Point
from sqpdust._termination.directions import inward_direction
from sqpdust._termination.lines import PROBE
from sqpdust._termination.near_bounds import SHARP, is_at_a_singular_point, jacobian_change
from sqpdust._termination.plateaus import Rise, search_plateau, with_values
from sqpdust._termination.reduced_hessian import flat_variables
from sqpdust._vectors import largest, largest_along

BEYOND_ERROR = 10  # A change counts if it is this many times its estimated error.
LOOK_AHEAD = 8  # Iterations from beside a singular point. Newton's method needs about half of them.


@rule(Per.POINT, is_check=True, when=lambda context: context.at.fit is None)
def search_flat_variables(context: Context) -> Start | None:
    """Look farther along the variables in which neither the gradient nor the steps have shown any effect on f."""
    problem, point, at = context.problem, context.point, context.at
    if (variables := flat_variables(context, context.run.first.iterate.point.g)) is None:
        return None
    limit = context.limit(at.estimate)
    enough, most_violation = max(limit, BEYOND_ERROR * at.noise), point.v + context.tolerances.feasibility

    def rise(trial: Point) -> float:
        return trial.f - point.f if trial.v <= most_violation else math.inf

    if not (variables := _without_effect_nearby(context, variables, rise)).size:
        return None
    better = _with_first_values(context, variables, rise) or search_plateau(problem, point, variables, rise, enough)
    if better and problem.accept(better):
        return context.starts.after_a_long_move(problem, better)
    context.memory.without_effect = tuple(variables[largest_along(point.J, 0)[variables] == 0].tolist())
    return None


def _with_first_values(context: Context, variables: Indices, rise: Rise) -> Point | None:
    """Once in a run, the point with these variables back at x0, if that is no worse.

    A long step may have carried the place of a peak away, after which its height fell to 0 and the place lost its
    effect. Back at the user's guess, the height has a reason to grow again.
    """
    problem, point = context.problem, context.point
    first = problem.take_over(context.run.first.iterate.point).x[variables]
    has_moved = (np.abs(first - point.x[variables]) > PROBE * point.sizes[variables]).any()
    if not (has_moved and context.memory.is_new("first values", Per.RUN)):
        return None
    trial = with_values(problem, point, variables, first)
    return trial if trial and rise(trial) <= context.at.noise else None


def _without_effect_nearby(context: Context, variables: Indices, rise: Rise) -> Indices:
    """Most variables with a derivative of 0 are simply at their minimum, which a short move shows."""
    problem, point, error = context.problem, context.point, BEYOND_ERROR * context.at.noise
    move = PROBE * inward_direction(problem, point, PROBE)
    if not context.at.is_differenced and variables.size > 1:
        probe = with_values(problem, point, variables, (point.x + move)[variables])
        if not (probe and probe.f < math.inf and problem.differentiate(probe)):
            return variables[:0]
        changes = np.abs(probe.g - point.g) + largest_along(jacobian_change(point, probe), 0)
        return variables[changes[variables] <= error]

    is_linked = largest_along(point.J, 0) > 0  # If not, a change of the constraints is an effect of second order.

    def rise_along(j: int, sign: int) -> float:
        trial = with_values(problem, point, j, point.x[j] + sign * move[j])
        is_comparable = trial and trial.x[j] != point.x[j] and (is_linked[j] or (trial.c == point.c).all())
        return rise(trial) if trial and is_comparable else math.inf

    def is_at_its_minimum(j: int) -> bool:
        first = rise_along(j, 1)
        may_be_a_jump = first > PROBE * min(context.estimate.scale, point.magnitude)
        return first > error and not (may_be_a_jump and rise_along(j, -1) <= error)

    return variables[[not is_at_its_minimum(j) for j in variables.tolist()]]


@rule(Per.POINT, is_check=True, when=lambda context: context.problem.evaluator.differences_constraints)
def search_flat_violation(context: Context) -> Start | None:
    """Look farther along the variables whose differences are lost in the rounding of the constraints."""
    problem, point = context.problem, context.point
    if problem.steps is None:
        return None
    errors = np.maximum(problem.constraint_errors(point), 1e-100) / problem.steps.shortest
    is_flat = largest_along(point.J, 0, 1 / errors) * point.sizes <= 1
    variables, enough = np.flatnonzero(is_flat & (problem.lower < problem.upper)), BEYOND_ERROR * problem.v_error(point)
    better = search_plateau(problem, point, variables, lambda trial: trial.v - point.v, enough)
    return context.starts.after_a_long_move(problem, better) if better and problem.accept(better) else None


@rule(Per.POINT, is_check=True, most_uses=MOST_USES, when=is_at_a_singular_point)
def look_beside_singular_point(context: Context) -> Start | None:
    """There the multipliers can balance any gradient. A few iterations from a point nearby show if x is a minimum."""
    problem, point = context.problem, context.point
    downhill = -point.g * point.sizes**2 / largest(point.g * point.sizes)
    # Mostly off the bounds: on them, a constraint such as t**2 >= x @ x has no derivative that leads away.
    is_near_a_bound = np.minimum(point.x - problem.lower, problem.upper - point.x) < PROBE * point.sizes
    inward = inward_direction(problem, point, 2 * PROBE)
    probe = problem.evaluate(point.x + PROBE * np.where(is_near_a_bound, inward, (downhill + inward / 4) / 4))
    if not (probe.f < math.inf and problem.accept(probe)):
        return None
    start = context.starts.afresh(problem, probe, np.ones(problem.n))
    enough = BEYOND_ERROR * max(context.limit(context.at.estimate), SHARP * largest(point.g * point.sizes))
    for iterate in islice(context.run.iterates_from(start), LOOK_AHEAD):
        there = problem.take_over(iterate.point)
        # Beside a minimum, the violations buy no more than the multipliers say, however large those are.
        bought = np.abs(context.at.iterate.multipliers) @ np.abs(problem.violations(there.c))
        if point.f - there.f > enough + bought:
            return context.starts.afresh(problem, there, np.ones(problem.n))
    return None
