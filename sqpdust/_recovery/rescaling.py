"""New units, when those of the start no longer fit: from the slopes, or from the curvature."""

import math

import numpy as np

from sqpdust._arrays import EPS, Vector
from sqpdust._evaluation.validity import is_invalid
from sqpdust._initialization.starts import Starts, size_factors, within_ranges
from sqpdust._recovery.noise import values_at
from sqpdust._scaled import scale_factors
from sqpdust._scaled.iterate import Start
from sqpdust._scaled.problem import Point, Problem
from sqpdust._scaled.scaling import Scaling
from sqpdust._termination.context import Context
from sqpdust._termination.criteria import MARGIN, TELLING
from sqpdust._termination.directions import inward_direction
from sqpdust._termination.infeasibility import SLIGHT, follow_slope
from sqpdust._termination.lines import PROBE
from sqpdust._termination.poor_scaling import OUT_OF_SCALE, far_rows
from sqpdust._vectors import largest

MOST_DRIFT = 5  # Doublings between a variable's unit and what its value and slopes suggest.
FEW_VARIABLES = 200  # With more, a few calls for each are too dear where gradients are given.
MOST_ROUNDS, FINEST_UNIT = 6, 1e4 * EPS  # The second is a share of the value. Less would leave no room for steps.


def by_values(context: Context, starts: Starts) -> Start | None:
    """Larger units for the functions that change far more than their slopes say, as where they are stationary."""
    problem, point = context.problem, context.point
    here, there = values_at(problem, point, [point.x, point.x + PROBE * inward_direction(problem, point, PROBE)])
    changes = np.abs(there - here)
    changes[0] = 0.0 if is_invalid(changes[0], point.magnitude) else changes[0]
    bends = np.nan_to_num(changes / PROBE**2, posinf=0.0)
    if not (bends > OUT_OF_SCALE).any():
        return None
    factors, scaling = scale_factors.powers_of_two(np.where(bends > OUT_OF_SCALE, bends, 1.0)), problem.scaling
    problem = problem.with_scaling(
        Scaling(scaling.origin, scaling.x, scaling.f * float(factors[0]), scaling.c * factors[1:])
    )
    return starts.cold(problem, problem.take_over(point))


def by_slopes(context: Context, starts: Starts, in_any_case: bool = False) -> Start | None:
    problem, point = context.problem, context.point
    if not context.history.moves:
        return _toward_far_rows(problem, point, starts)
    factors = size_factors(problem, point) if starts.may_scale_x else np.ones(problem.n)
    has_drifted = largest(np.log2(factors)) >= MOST_DRIFT or largest(point.g) > OUT_OF_SCALE
    if in_any_case:
        f_factor, row_factors = scale_factors.function_factors(point, factors)
        has_drifted = f_factor != 1 or (factors != 1).any() or (row_factors != 1).any()
    return starts.afresh(problem, point, factors) if has_drifted else None


def _toward_far_rows(problem: Problem, point: Point, starts: Starts) -> Start | None:
    if (y := far_rows(problem, point)) is None:
        return None
    if nearer := follow_slope(problem, point, y):
        return starts.after_a_long_move(problem, nearer)
    if not starts.may_scale_x or problem.scaling.x.min() > SLIGHT:
        return None
    # The slopes say nothing, as those of a product do near 0. So a tiny start stands for 0.
    return starts.afresh(problem, point, within_ranges(problem, np.maximum(1 / problem.scaling.x, 1.0)))


def by_curvature(context: Context, starts: Starts) -> Start | None:
    """Smaller units for the variables over whose size the functions bend far more than over the others'.

    It costs two calls per variable and round.
    """
    problem, point, at = context.problem, context.point, context.at
    if not (starts.may_scale_x and (problem.n <= FEW_VARIABLES or at.is_differenced)):
        return None
    sizes, weights = (
        point.sizes,
        np.abs(at.iterate.multipliers if at.is_feasible else np.sign(problem.violations(point.c))),
    )
    least = FINEST_UNIT * np.maximum(np.abs(point.user_x) / problem.scaling.x, sizes)
    noise = problem.f_error(point) + weights @ problem.constraint_errors(point)
    fitted, pending, usual = sizes.copy(), np.flatnonzero(problem.lower < problem.upper), math.nan
    for _ in range(MOST_ROUNDS):
        bends = np.array([_bend(problem, point, weights, j, SLIGHT * fitted[j]) for j in pending.tolist()])
        bends = np.where(bends > TELLING * noise, bends, 0.0) / SLIGHT**2
        if math.isnan(usual):
            value = max(abs(point.f), at.fall, float(weights @ np.abs(point.c)))
            usual = min(float(np.median(bends[bends > 0])) if bends.any() else math.inf, MARGIN * value or math.inf)
        is_too_large = (bends > MARGIN * usual) & (fitted[pending] > least[pending])
        pending, shares = pending[is_too_large], np.maximum(np.sqrt(usual / bends[is_too_large]), SLIGHT / TELLING)
        fitted[pending] = np.maximum(fitted[pending] * shares, least[pending])
        if not pending.size:
            break
    if (fitted == sizes).all():
        return None
    return starts.afresh(problem, point, np.where(fitted < sizes, np.exp2(np.rint(np.log2(fitted))), 1.0))


def _bend(problem: Problem, point: Point, weights: Vector, j: int, length: float) -> float:
    """The size of the second differences in one variable, as if over this length."""
    above, below = problem.upper[j] - point.x[j], point.x[j] - problem.lower[j]
    for room in sorted((above, -below), key=abs, reverse=True):
        move = np.zeros(problem.n)
        move[j] = h = math.copysign(min(length, abs(room) / 2), room)
        near, far = problem.evaluate(point.x + move), problem.evaluate(point.x + 2 * move)
        # A wall rises on from the first point to the second, and a value that means "invalid" does not.
        if h and far.f < math.inf > near.f and not is_invalid(near.f - point.f, point.magnitude + abs(far.f - near.f)):
            bend = abs(far.f - 2 * near.f + point.f) + weights @ np.abs(far.c - 2 * near.c + point.c)
            return float(bend * (length / h) ** 2)
    return 0.0
