"""The units that a later point suggests, when those of the start no longer fit."""

import math

import numpy as np

from sqpdust._arrays import EPS, Vector, largest_along
from sqpdust._scaled import scaling
from sqpdust._scaled.problem import Point, Problem
from sqpdust._scaled.units import Units
from sqpdust._vectors import largest

FAR_ORIGIN = 16  # Sizes between 0 and a variable, beyond which it gets an origin of its own.
PROBE, MOST_ROUNDS = 1e-3, 6
TOO_LARGE = 10  # A size this many times what its curvature suggests is replaced.
FINEST_UNIT = 1e4 * EPS  # Of a variable's value. Less would leave no room for steps.


def size_factors(problem: Problem, point: Point) -> Vector:
    """By how much the values and slopes at this point say that each variable's unit should change."""
    factors = scaling.variable_units(scaling.first_guess(point.x, problem.lower, problem.upper)[1], point)
    # A variable on its way to 0 is no sign of a small unit.
    return np.maximum(factors, 1 / np.maximum(problem.units.x, 1.0))


def factors_after_a_leap(problem: Problem, point: Point) -> Vector:
    """As `size_factors`, where the variables that stayed behind may be as large as those that moved."""
    behind = np.abs(point.x) <= 1
    as_zeros = Point(np.where(behind, 0.0, point.x), point.user_x, point.f, point.c, point.v, point.values, point.units)
    as_zeros.g, as_zeros.J = point.g, point.J
    factors = scaling.variable_units(np.where(behind, 1.0, np.abs(point.x)), as_zeros)
    is_unseen = behind & (point.g == 0) & (largest_along(point.J, 0) == 0)  # Its differences may have been too short.
    factors[is_unseen] = largest(point.x) if problem.steps else 1.0
    return within_ranges(problem, np.maximum(factors, np.abs(point.x)))


def changed_units(problem: Problem, point: Point, factors: Vector) -> Units:
    """With the variables' units times these powers of two, and the functions' units from their slopes."""
    units, x = problem.units, point.user_x
    f_factor, row_factors = scaling.function_units(point, factors)
    sizes = units.x * factors
    is_far = (np.abs(x) > FAR_ORIGIN * sizes) & (factors < 1)
    stays = np.abs(x) > FAR_ORIGIN * np.abs(x - units.origin)
    return Units(np.where(is_far, x, units.origin * stays), sizes, units.f * f_factor, units.rows * row_factors)


def factors_by_curvature(problem: Problem, point: Point, y: Vector, progress: float) -> Vector:
    """Smaller units for the variables over whose size the functions bend far more than over the others'.

    It costs two calls per variable and round. `progress` is how much the objective has changed in the run.
    """
    sizes, weights = point.sizes, np.abs(y)
    least = np.maximum(FINEST_UNIT * np.abs(point.user_x) / problem.units.x, 1e-12 * sizes)
    noise = problem.f_error(point) + weights @ problem.row_errors(point)
    fitted, pending, usual = sizes.copy(), np.flatnonzero(problem.lower < problem.upper), math.nan
    for _ in range(MOST_ROUNDS):
        bends = np.array([_bend(problem, point, weights, j, PROBE * fitted[j]) for j in pending.tolist()])
        bends = np.where(bends > 10 * noise, bends, 0.0) / PROBE**2
        if math.isnan(usual):
            value = max(abs(point.f), progress, float(weights @ np.abs(point.c)))
            usual = min(float(np.median(bends[bends > 0])) if bends.any() else math.inf, 1e2 * value or math.inf)
        is_large = (bends > TOO_LARGE**2 * usual) & (fitted[pending] > least[pending])
        pending, shares = pending[is_large], np.maximum(np.sqrt(usual / bends[is_large]), 1e-4)
        fitted[pending] = np.maximum(fitted[pending] * shares, least[pending])
        if not pending.size:
            break
    return np.where(fitted < sizes, np.exp2(np.rint(np.log2(fitted))), 1.0)


def _bend(problem: Problem, point: Point, weights: Vector, j: int, length: float) -> float:
    """The size of the second differences in one variable, as if over this length."""
    above, below = problem.upper[j] - point.x[j], point.x[j] - problem.lower[j]
    for room in sorted((above, -below), key=abs, reverse=True):
        move = np.zeros(problem.n)
        move[j] = h = math.copysign(min(length, abs(room) / 2), room)
        near, far = problem.evaluate(point.x + move), problem.evaluate(point.x + 2 * move)
        # A sentinel is as high at both points, and no bend.
        if h and max(near.f, far.f) < math.inf and not near.f == far.f > point.f + point.magnitude:
            bend = abs(far.f - 2 * near.f + point.f) + weights @ np.abs(far.c - 2 * near.c + point.c)
            return float(bend * (length / h) ** 2)
    return 0.0


def within_ranges(problem: Problem, factors: Vector) -> Vector:
    """As powers of two that make no unit larger than its variable's range."""
    return scaling.powers_of_two(np.minimum(factors, np.maximum(problem.upper - problem.lower, 1.0)))
