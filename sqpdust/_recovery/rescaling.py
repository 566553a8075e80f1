"""The rules that choose a new scaling when that of the start no longer fits: by values, gradients or curvature."""

import math

import numpy as np

from sqpdust._arrays import EPS, Vector
from sqpdust._evaluation.validity import is_invalid
from sqpdust._initialization.starts import size_factors, within_ranges
from sqpdust._recovery.context import MOST_USES, Context, rule
from sqpdust._recovery.memory import Per
from sqpdust._recovery.outcomes import Outcome
from sqpdust._recovery.samples import values_along
from sqpdust._scaled import scale_factors
from sqpdust._scaled.iterate import Start
from sqpdust._scaled.problem import Point, Problem
from sqpdust._scaled.scaling import Scaling
from sqpdust._termination.criteria import has_vanished
from sqpdust._termination.directions import inward_direction
from sqpdust._termination.infeasibility import SLIGHT, follow_gradient
from sqpdust._termination.lines import PROBE, Lagrangian
from sqpdust._termination.poor_scaling import (
    OUT_OF_SCALE,
    far_constraints,
    has_faint_constraint,
    is_curvature_underrated,
    is_large,
    is_stiff,
)
from sqpdust._vectors import combined, largest

MOST_DRIFT = 5  # Doublings between a variable's scale factor and what its value and the gradients suggest.
FEW_VARIABLES = 200  # With more, a few calls for each are too expensive where gradients are given.
MOST_ROUNDS, MOST_SHRINKING = 6, 1e-4  # Of the search for a variable's size, and of that size in one round.
LEAST_SIZE = 1e4 * EPS  # Relative to the variable's value. Less would leave no room for steps.
TINY_SCALE = 1e-3
BEYOND_NOISE = 10  # A second difference counts if it is this many times the noise.
CURVATURE_RATIO = 100  # To the median variable's curvature, beyond which a variable's size is too large.
SHORTENING = 10  # Of each move in the search for a minimum within a difference step of a bound.
MINOR = 1e-3  # Of the largest change over a difference step. A variable that causes less is not the one out of scale.
ROUNDING = 100 * EPS  # Of a function, relative to its second-order terms.


@rule(when=lambda context: context.problem.is_weighted)
def keep_the_weights(context: Context) -> None:
    """A new scaling would undo the weights under which the run is minimizing the unscaled violation."""
    context.may_check = False


def _has_outgrown_its_scaling(context: Context) -> bool:
    fit = context.at.fit
    return fit is not None and fit.factors is not None and not context.problem.is_weighted


@rule(Per.POINT, Per.SCALING, when=_has_outgrown_its_scaling)
def rescale_by_residuals(context: Context) -> Start | None:
    """A sum of squares shows the sizes of its variables at every iterate, in the Jacobian of its residuals."""
    return (
        context.starts.afresh(context.problem, context.point, context.at.fit.factors)
        if context.starts.may_scale_x
        else None
    )


def _may_have_started_flat(context: Context) -> bool:
    history, point = context.history, context.point
    is_early = is_curvature_underrated(history) or (context.is_stalled and not history.moves)
    return (is_early and not is_large(point)) or has_faint_constraint(context.problem, point, history)


@rule(Per.POINT, is_check=True, variant=lambda context: context.problem.steps, when=_may_have_started_flat)
def rescale_by_values(context: Context) -> Start | None:
    """Scale down the functions that change far more than their gradients say, as near a stationary point."""
    problem, point = context.problem, context.point
    here, there = values_along(problem, point, inward_direction(problem, point, PROBE), (0, PROBE))
    changes = np.abs(there - here)
    changes[0] = 0.0 if is_invalid(changes[0], point.magnitude) else changes[0]
    curvatures = np.nan_to_num(changes / PROBE**2, posinf=0.0)
    if not (curvatures > OUT_OF_SCALE).any():
        return None
    factors, scaling = (
        scale_factors.powers_of_two(np.where(curvatures > OUT_OF_SCALE, curvatures, 1.0)),
        problem.scaling,
    )
    problem = problem.with_scaling(
        Scaling(scaling.origin, scaling.x, scaling.f * float(factors[0]), scaling.c * factors[1:])
    )
    return context.starts.cold(problem, problem.take_over(point))


@rule(Per.POINT, is_check=True)
def rescale_by_gradients(context: Context) -> Outcome | None:
    """If the scaling has drifted far from what x and the gradients suggest. At a stall, if it differs at all."""
    problem, point, starts = context.problem, context.point, context.starts
    if not context.history.moves:
        return _toward_far_constraints(context)
    factors = size_factors(problem, point) if starts.may_scale_x else np.ones(problem.n)
    has_drifted = largest(np.log2(factors)) >= MOST_DRIFT or largest(point.g) > OUT_OF_SCALE
    if context.is_stalled:
        f_factor, c_factors = scale_factors.function_factors(point, factors, problem.standard_form.equalities)
        has_drifted = f_factor != 1 or (factors != 1).any() or (c_factors != 1).any()
    return starts.afresh(problem, point, factors) if has_drifted else None


def _has_faded(context: Context) -> bool:
    point = context.point
    return point.magnitude < EPS and 0 < largest(point.g) < EPS and not has_vanished(context.at, context.tolerances)


@rule(Per.POINT, when=_has_faded)
def rescale_a_faded_objective(context: Context) -> Start:
    """An f that has fallen below the rounding of its scale factor is lost in the subproblem, which sees no step."""
    return context.starts.afresh(context.problem, context.point)


def _toward_far_constraints(context: Context) -> Outcome | None:
    problem, point = context.problem, context.point
    if (y := far_constraints(problem, point)) is None:
        return None
    nearer = follow_gradient(problem, point, y)
    return context.starts.after_a_long_move(problem, nearer) if nearer else context.apply(enlarge_tiny_scales)


@rule(Per.RUN, when=lambda context: context.starts.may_scale_x and context.problem.scaling.x.min() <= TINY_SCALE)
def enlarge_tiny_scales(context: Context) -> Start:
    """A tiny start may stand for 0, and so say nothing of a variable's size. Nor does a product's gradient there."""
    factors = within_ranges(context.problem, np.maximum(1 / context.problem.scaling.x, 1.0))
    return context.starts.afresh(context.problem, context.point, factors)


def _has_steep_differences(context: Context) -> bool:
    """Whether a single difference step changes the Lagrangian by more than a solution may leave."""
    problem, at = context.problem, context.at
    if problem.steps is None or problem.is_noisy or not largest(at.residuals.active_bounds):
        return False
    return problem.steps.longest * largest(at.residuals.terms) > context.limit(at.estimate)


@rule(Per.POINT, is_check=True, most_uses=MOST_USES, when=_has_steep_differences)
def rescale_beside_bounds(context: Context) -> Start | None:
    """A difference from a bound steps over a minimum that is nearer than its step, as a rate of 1e-10 is to 0."""
    problem, point, at = context.problem, context.point, context.at
    assert problem.steps is not None
    y, enough = at.iterate.multipliers, max(context.limit(at.estimate), BEYOND_NOISE * at.noise)
    gradient, steps = point.g + combined(y, point.J), problem.steps.longest * point.sizes
    changes = np.abs(gradient) * steps * at.residuals.active_bounds * (problem.upper - problem.lower > steps)
    if not (is_steep := changes > max(enough, MINOR * largest(changes))).any():
        return None
    along, move = Lagrangian(problem, point, 1.0, y, at.noise), np.sign(gradient) * steps * is_steep
    best, least = None, -enough
    while largest((move := move / SHORTENING) / steps) > EPS:
        rise = along.rise(trial := problem.evaluate(point.x + move))
        if rise < least:
            best, least = trial, rise
        elif best or rise <= enough or rise >= along.slope(move) - enough:
            break  # It is past the minimum, or too near to matter, or the difference was right.
    if not (best and problem.accept(best)):
        return None
    sizes = np.where(is_steep, np.maximum(np.abs(best.x - point.x), LEAST_SIZE * np.abs(best.x)), 1.0)
    return context.starts.afresh(problem, best, scale_factors.powers_of_two(sizes))


def has_excessive_curvature(context: Context) -> bool:
    """Whether the curvature is out of scale, and a variable is far from 0 or errors keep a claim out of reach."""
    at, history = context.at, context.history
    if context.start.curvature.is_exact or not is_stiff(at, history):  # Newton's steps need no scaling.
        return False
    error = max(at.estimate.hidden, ROUNDING * history.hessian_norm)
    return is_large(context.point) or error > context.limit(at.estimate)


@rule(Per.POINT, Per.SCALING, is_check=True)
def rescale_by_curvature(context: Context) -> Start | None:
    """Smaller sizes for the variables in which the functions curve far more than in the others.

    It costs two calls per variable and round.
    """
    problem, point, at, starts = context.problem, context.point, context.at, context.starts
    if not (starts.may_scale_x and (problem.n <= FEW_VARIABLES or at.is_differenced)):
        return None
    sizes, weights = (
        point.sizes,
        np.abs(at.iterate.multipliers if at.is_feasible else np.sign(problem.violations(point.c))),
    )
    least = LEAST_SIZE * np.maximum(np.abs(point.user_x) / problem.scaling.x, sizes)
    noise = problem.f_error(point) + weights @ problem.constraint_errors(point)
    fitted, pending, usual = sizes.copy(), np.flatnonzero(problem.lower < problem.upper), math.nan
    for _ in range(MOST_ROUNDS):
        curvatures = np.array(
            [_second_difference(problem, point, weights, j, SLIGHT * fitted[j]) for j in pending.tolist()]
        )
        curvatures = np.where(curvatures > BEYOND_NOISE * noise, curvatures, 0.0) / SLIGHT**2
        if math.isnan(usual):
            # Sizes that were fitted to an f of 0 would hide whether it goes on to negative values.
            is_f_a_guide = context.is_stalled and not has_vanished(at, context.tolerances)
            value = max(abs(point.f), 0.0 if is_f_a_guide else at.decrease, float(weights @ np.abs(point.c)))
            usual = min(
                float(np.median(curvatures[curvatures > 0])) if curvatures.any() else math.inf,
                CURVATURE_RATIO * value or math.inf,
            )
        is_too_large = (curvatures > CURVATURE_RATIO * usual) & (fitted[pending] > least[pending])
        pending, shares = pending[is_too_large], np.maximum(np.sqrt(usual / curvatures[is_too_large]), MOST_SHRINKING)
        fitted[pending] = np.maximum(fitted[pending] * shares, least[pending])
        if not pending.size:
            break
    if (fitted == sizes).all():
        return None
    return starts.afresh(problem, point, np.where(fitted < sizes, np.exp2(np.rint(np.log2(fitted))), 1.0))


def _second_difference(problem: Problem, point: Point, weights: Vector, j: int, length: float) -> float:
    """The size of the second differences in one variable, as if over this length."""
    above, below = problem.upper[j] - point.x[j], point.x[j] - problem.lower[j]
    for room in sorted((above, -below), key=abs, reverse=True):
        move = np.zeros(problem.n)
        move[j] = h = math.copysign(min(length, abs(room) / 2), room)
        here, near, far = values_along(problem, point, move, (0, 1, 2))
        if not (h and max(near[0], far[0]) < math.inf):
            continue
        # A steep function rises on from the first point to the second, and a value that means "invalid" does not.
        if not is_invalid(near[0] - here[0], point.magnitude + abs(far[0] - near[0])):
            second = np.abs(far - 2 * near + here)
            return float((second[0] + weights @ second[1:]) * (length / h) ** 2)
    return 0.0
