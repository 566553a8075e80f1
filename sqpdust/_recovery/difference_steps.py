"""The rules that make differenced derivatives more accurate, by steps that suit the noise and the curvature."""

import math
from collections.abc import Iterator

import numpy as np

from sqpdust._arrays import EPS, Vector, difference, length
from sqpdust._evaluation.precision import Precision
from sqpdust._evaluation.validity import is_invalid
from sqpdust._initialization.starts import resumed
from sqpdust._recovery.context import Context, Trigger, rule
from sqpdust._recovery.memory import Per
from sqpdust._recovery.noise import BROAD, WIDER, known_noise, measure_noise
from sqpdust._recovery.rounding import least_change, least_constraint_change
from sqpdust._recovery.samples import values_along
from sqpdust._scaled.iterate import Start
from sqpdust._scaled.problem import Point, Problem
from sqpdust._termination.criteria import DEFAULT_TOL, MOST_NOISE_SHARE, has_vanished
from sqpdust._termination.directions import inward_direction
from sqpdust._termination.lines import PROBE
from sqpdust._termination.poor_scaling import least_derivative, rests_on_cancellation
from sqpdust._vectors import combined, largest, largest_along

CLEAR_FACTOR = 100  # By which two sizes must differ for the difference to be no accident of a few samples.
FIT_REACH = 1e-4  # Near its least, a sum of squares is so small that over a longer table its curvature hides the noise.
FIT_MULTIPLE, FIT_SHARE = 10, 1e-2  # Of a sum of squares and of its decrease. The larger is the size of f.
UNIFORM_DEVIATION = 12**-0.5  # The standard deviation of a rounding error, in units of the last digit.
MOST_RELATIVE_NOISE = 0.01  # Of a function's variation over the size of x.


@rule(when=lambda context: context.at.estimate.kinks is None)  # A bundle search starts from confirmed derivatives.
def confirm_sparsity(context: Context) -> Start | None:
    """Difference in full what rests on a guessed sparsity pattern or linearity."""
    problem, point = context.problem, context.point
    return context.starts.afresh(problem, point) if problem.drop_wrong_guess(point) else None


@rule(Per.POINT, is_check=True, variant=lambda context: context.problem.is_noisy)
def estimate_noise(context: Context) -> Start | None:
    """From a difference table, which also shows a kink."""
    memory = context.memory
    reach = context.history.failed_length if context.trigger is Trigger.MISMATCH else PROBE
    if context.at.fit is not None and context.is_stalled:
        reach = FIT_REACH
    memory.noise = found = measure_noise(context.problem, context.point, context.at.iterate.step, reach)
    memory.has_met_a_kink |= memory.is_on_a_kink
    if found:
        context.report("found a kink" if found.is_kinked else "found noise" if found.noise.any() else "smooth")
    precision = found and _precision_for(context, _with_hidden_rounding(context, found.noise))
    if found and found.noise.any() and not (precision or context.problem.is_noisy):  # It is too large to be noise.
        memory.jump_at = context.point.user_x
    return _restart_with(context, precision) if precision else None


def _with_hidden_rounding(context: Context, noise: Vector) -> Vector:
    """Curvature can hide a constraint's rounding from the table. So before its noise is forgotten, we look for that."""
    problem, point = context.problem, context.point
    if not (
        problem.steps and _is_stale(problem, point) and (lost := known_noise(problem)[1:] * (noise[1:] == 0)).any()
    ):
        return noise
    i, noise = int(lost.argmax()), noise.copy()
    noise[1 + i] = UNIFORM_DEVIATION * least_constraint_change(problem, point, i)
    return noise


def _may_be_rounded(context: Context) -> bool:
    at = context.at
    is_open = at.is_differenced and at.is_feasible and not context.problem.precision.f_noise
    return is_open and not has_vanished(at, context.tolerances)


@rule(Per.POINT, is_check=True, when=_may_be_rounded)
def measure_rounding(context: Context) -> Start | None:
    """Differences of an f that is printed with few digits are mostly rounding, and nothing else contradicts them."""
    problem, point, estimate, history = context.problem, context.point, context.at.estimate, context.history
    assert problem.steps is not None
    step, freedom = problem.steps.shortest, max(context.at.residuals.freedom, 1)
    # The rounding whose errors in the gradient would hide what a solution may leave.
    harmless = step * math.sqrt(context.limit(estimate) * estimate.scale / freedom)
    harmless = max(harmless, CLEAR_FACTOR * problem.f_error(point))
    if least_derivative(point) * step <= harmless or history.is_level(point):  # f has shown such a change.
        return None
    return _restart_with_rounding(context, 0, least_change(problem, point, harmless, history.hessian_norm))


@rule(Per.POINT, is_check=True, when=lambda context: context.problem.evaluator.differences_constraints)
def measure_constraint_rounding(context: Context) -> Start | None:
    """The differences of a constraint that is printed with few digits are 0, so its violation looks stationary."""
    problem, point = context.problem, context.point
    violations = np.abs(problem.violations(point.c)) * (largest_along(point.J, 1) == 0)
    if problem.steps is None or not violations.any():
        return None
    i = int(violations.argmax())
    return _restart_with_rounding(context, 1 + i, least_constraint_change(problem, point, i))


def _restart_with_rounding(context: Context, function: int, quantum: float) -> Start | None:
    """Take a unit in the last digit as the noise of one function: 0 is f, and the constraints follow."""
    if not quantum:
        return None
    context.report("the values are rounded")
    noise = known_noise(context.problem)
    noise[function] = UNIFORM_DEVIATION * quantum
    precision = _precision_for(context, noise)
    return _restart_with(context, precision) if precision else None


@rule(is_check=True, when=lambda context: context.problem.steps)
def refine_differences(context: Context) -> Start | None:
    for precision in _finer_precisions(context):
        kind = "differences", precision.is_central, precision.overrides_steps
        is_new = _changes_steps(context.problem, precision) and context.memory.is_new(kind, Per.POINT)
        if is_new and (start := _restart_with(context, precision)):
            return start
    return None


@rule()
def use_central_differences(context: Context) -> Start | None:
    central = context.problem.precision.but(is_central=True)
    return _restart_with(context, central) if _changes_steps(context.problem, central) else None


def has_stale_noise(context: Context) -> bool:
    return _is_stale(context.problem, context.point)


def multipliers_cancel(context: Context) -> bool:
    """Then errors little above rounding may be all that holds x. One constraint that cancels bounds is a cusp."""
    at = context.at
    return rests_on_cancellation(context.problem, at) and int(np.count_nonzero(at.iterate.multipliers)) > 1


def _is_stale(problem: Problem, point: Point) -> bool:
    """Whether the run has left the place where it measured the noise."""
    if (there := problem.precision.measured_at) is None:
        return False
    return problem.scaling.distance(point.user_x, there) > 2 * (WIDER + problem.precision.step(True))


def _precision_for(context: Context, noise: Vector) -> Precision | None:
    """The precision with this noise and the differences that suit it, or None if that is no news."""
    problem, point, at = context.problem, context.point, context.at
    old, known, has_moved = problem.precision, known_noise(problem), _is_stale(problem, point)
    # So few values may well miss a jump or understate the noise, so it falls only where it has all but vanished.
    if not has_moved or (CLEAR_FACTOR * noise > known).any():
        if not (noise > 2 * known).any():
            return old.but(measured_at=point.user_x) if has_moved else None
        noise = np.maximum(noise, known)
    first = problem.evaluator.first_precision().but(overrides_steps=old.overrides_steps)
    shares = noise / _scales(problem, point) if noise.any() else noise
    is_noise = shares <= MOST_RELATIVE_NOISE  # A larger jump is a feature of the function.
    size = point.magnitude  # It is at least 1, which says nothing of a fit to small data.
    if at.fit is not None:
        size = min(size, max(FIT_MULTIPLE * abs(point.f), FIT_SHARE * at.decrease))
    is_noise[0] &= noise[0] <= MOST_NOISE_SHARE * size
    if not (noise := noise * is_noise).any():
        return first if problem.is_noisy else None
    is_near = at.estimate.reduction < CLEAR_FACTOR * (noise[0] + np.abs(at.iterate.multipliers) @ noise[1:])
    return first.but(
        f_noise=float(noise[0] * problem.scaling.f),
        constraint_noise=noise[1:] * problem.scaling.c,
        relative_noise=max(float(shares[0] * is_noise[0]), float(np.median(shares[noise > 0])), EPS),
        is_central=old.is_central or (is_near and not context.history.is_empty),
        measured_at=point.user_x,
    )


def _scales(problem: Problem, point: Point) -> Vector:
    """How much f and each constraint vary over the size of x, to second order. Where that does not show, 1."""
    move = BROAD * inward_direction(problem, point, 2 * BROAD)
    here, near, far = values_along(problem, point, move, (0, 1, 2))
    reach = length(move / point.sizes)
    with np.errstate(all="ignore"):
        scales = np.maximum(abs(near - here) / reach, abs(far - 2 * near + here) / reach**2)
        # A steep function changes over both moves, and a value that means "invalid" is a jump in one.
        steady = np.fmin(abs(near - here), abs(far - near)) / reach
        return np.where(is_invalid(scales, CLEAR_FACTOR + steady) | (scales == 0), 1.0, scales)


def _finer_precisions(context: Context) -> Iterator[Precision]:
    """Steps that suit the Lagrangian's rounding and curvature, then ours for the user's, then central ones."""
    problem, history, old = context.problem, context.history, context.problem.precision
    if not problem.is_noisy:
        curvature = history.hessian_norm or EPS
        # In a valley, the last digit of x moves f by more than its own.
        least = EPS * min(max(math.sqrt(abs(context.point.f) / curvature), DEFAULT_TOL), 1.0)
        relative = min(max(context.at.noise / curvature, least), 1.0)
        if abs(math.log10(relative / old.relative_noise)) > 1:
            yield old.but(relative_noise=relative)
    yield old.but(overrides_steps=True)
    yield old.but(is_central=True)


def _changes_steps(problem: Problem, precision: Precision) -> bool:
    return problem.with_precision(precision).steps != problem.steps


def _restart_with(context: Context, precision: Precision) -> Start | None:
    """With new derivatives if their steps have changed. If the old ones had misled, scaling and model are new too."""
    old, before = context.problem, context.point
    problem = old.with_precision(precision)
    point = problem.take_over(before)
    if problem.steps != old.steps:
        if not problem.differentiate(point):
            return None
        of_constraints = difference(point.J, before.J) if problem.is_sparse else point.J - before.J
        of_lagrangian = point.g - before.g + combined(context.at.iterate.multipliers, of_constraints)
        was_misled = 2 * largest(of_lagrangian) > max(largest(point.g), PROBE)
        was_misled |= 2 * largest(of_constraints.data if problem.is_sparse else of_constraints) > 1
        # Over a short step, noise that was not yet known has passed for a huge curvature.
        was_misled |= problem.is_noisy and context.history.hessian_norm * problem.precision.step(False) > 1
        if not old.is_noisy and (was_misled or (problem.is_noisy and context.history.is_empty)):
            return context.starts.afresh(problem, point)
    return resumed(context.start, context.at.iterate, problem, point)
