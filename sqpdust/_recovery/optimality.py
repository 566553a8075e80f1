"""The rules that check whether an iterate is a solution, and those that say so or give up."""

import math

from sqpdust._evaluation.precision import DEVIATIONS
from sqpdust._initialization.starts import resumed
from sqpdust._recovery.context import MOST_USES, UNKNOWN, Context, rule
from sqpdust._recovery.difference_steps import MOST_RELATIVE_NOISE, estimate_noise, measure_rounding, refine_differences
from sqpdust._recovery.memory import Per
from sqpdust._recovery.noise import NoiseLevel, known_noise
from sqpdust._recovery.outcomes import Ending, Outcome
from sqpdust._recovery.rescaling import has_excessive_curvature
from sqpdust._scaled.iterate import Start
from sqpdust._status import (
    BESIDE_A_JUMP,
    CONSTRAINT_LOST_IN_ERRORS,
    MESSAGES,
    ON_A_KINK,
    OUT_OF_MEASUREMENTS,
    WITHIN_THE_NOISE,
    Status,
    without_effect,
)
from sqpdust._termination.criteria import (
    DEFAULT_TOL,
    MOST_EXCUSED_BY_ROUNDING,
    Tolerances,
    allowance,
    has_vanished,
    is_feasible,
    judge,
)
from sqpdust._termination.fits import check_fit
from sqpdust._termination.near_bounds import is_astride_a_kink, onto_bounds
from sqpdust._termination.reduced_hessian import CurvatureCheck, check_reduced_hessian
from sqpdust._termination.secant_history import SHORT
from sqpdust._vectors import largest

BEYOND_ERROR = 10  # A difference in f counts if it is this many times its estimated error.
NEARLY_FEASIBLE = 1e-3  # A scaled violation up to which the multipliers tell what feasibility would cost in f.
MOST_EXCUSED_BY_NOISE = DEVIATIONS * MOST_RELATIVE_NOISE  # Of a constraint's size. No more counts as noise.


def has_accurate_gradient(context: Context) -> bool:
    """Whether the iterate seems optimal by a gradient that is worth checking as it is. If not, that is mended first."""
    at, limit = context.at, context.limit(context.at.estimate)
    if at.is_feasible and at.fit is not None and not (at.fit.least_reduction or at.fit.least_hidden):
        return True
    if not at.is_feasible or (context.is_stalled and at.estimate.reduction > limit):
        return False
    return at.estimate.hidden <= limit or context.history.is_empty or has_vanished(at, context.tolerances)


def is_unchecked(context: Context) -> bool:
    return context.at.is_feasible and context.estimate is UNKNOWN and not context.is_check_inconclusive


def is_unsettled(context: Context) -> bool:
    return not context.is_settled


@rule(is_check=True)
def check_optimality(context: Context) -> Outcome | None:
    """Measure what the method's model only predicts: how much further f can be reduced."""
    if outcome := context.apply(move_onto_near_bounds) or _measure(context):
        return outcome
    estimate = context.estimate
    is_conclusive = not context.is_stalled and estimate.hidden <= context.limit(estimate)
    context.is_settled = is_conclusive or judge(context.at, estimate, context.tolerances)
    return None


def _measure(context: Context) -> Outcome | None:
    at, problem, memory = context.at, context.problem, context.memory
    if memory.failed_check and memory.failed_check[0] is problem:
        context.estimate = memory.failed_check[1]
        return None
    check = check_reduced_hessian(context) if at.fit is None else check_fit(context, at.fit, context.is_stalled)
    if check.contradicts_gradient:
        context.report("the values contradict the gradient")
    elif not judge(at, check.estimate, context.tolerances):
        context.report("not yet optimal" if check.better else "not confirmed")
    else:
        context.report("passed")
        # On a kink every line looks as if it curved sharply up, so the check passes.
        outcome = context.apply(look_for_a_kink)
        context.estimate = UNKNOWN if memory.is_on_a_kink else check.estimate
        context.is_check_inconclusive = memory.is_on_a_kink
        return outcome
    return _go_on_after(context, check)


def _go_on_after(context: Context, check: CurvatureCheck) -> Outcome | None:
    """Use what a failed check has found: curvature, a better point, or that the gradient is wrong."""
    start, problem, point, memory = context.start, context.problem, context.point, context.memory
    has_learned = sum(start.curvature.learn(point, probe) for probe in check.probes) > 0
    if check.contradicts_gradient and (outcome := context.apply(measure_rounding, estimate_noise)):
        return outcome
    if check.better and problem.accept(check.better):
        if not any(check.better is probe for probe in check.probes):
            start.curvature.update(point, check.better)
        return context.starts.moved(start, context.at.iterate, check.better)
    if check.contradicts_gradient:
        has_jumps = memory.noise and memory.noise.noise.any() and not problem.is_noisy  # Too large to be noise.
        if memory.is_on_a_kink or has_jumps:
            context.is_check_inconclusive = True
            return None
        if outcome := context.apply(refine_differences):
            return outcome
    context.estimate, memory.failed_check = check.estimate, (problem, check.estimate)
    return context.apply(restart_with_new_curvature) if has_learned else None


@rule(Per.POINT)
def restart_with_new_curvature(context: Context) -> Start:
    return resumed(context.start, context.at.iterate, context.problem, context.point)


def _is_not_back_from_bounds(context: Context) -> bool:
    """A method that has come back from the bounds has found the minimum beside them."""
    there, point = context.memory.left_for_bounds, context.point
    return there is None or point.scaling.distance(there, point.user_x) >= SHORT


@rule(Per.POINT, is_check=True, when=_is_not_back_from_bounds)
def move_onto_near_bounds(context: Context) -> Start | None:
    if not (landed := onto_bounds(context.problem, context.at, context.tolerances)):
        return None
    context.memory.left_for_bounds = context.point.user_x
    return resumed(context.start, context.at.iterate, context.problem, landed)


@rule(Per.RUN, when=lambda context: context.memory.expects_a_kink)
def assume_a_kink(context: Context) -> None:
    """A difference table misses a kink that its line does not cross."""
    context.memory.noise, context.memory.has_met_a_kink = NoiseLevel(known_noise(context.problem), True), True


@rule(is_check=True, when=lambda context: context.problem.steps or context.memory.has_met_a_kink)
def look_for_a_kink(context: Context) -> Outcome | None:
    memory = context.memory
    if is_astride_a_kink(context.problem, context.at):
        memory.noise, memory.has_met_a_kink = NoiseLevel(known_noise(context.problem), True), True
        context.report("found a kink")
        return None
    return context.apply(estimate_noise) if memory.has_met_a_kink else None


@rule(is_check=True, when=lambda context: context.memory.is_on_a_kink)
def end_the_smooth_checks(context: Context) -> None:
    """On a kink, neither finer differences nor a quadratic model can settle anything."""
    context.estimate, context.may_check = UNKNOWN, False


def may_claim_success(context: Context) -> bool:
    """Whether `claim_success` or `accept_looser_tolerance` would."""
    return judge(context.at, context.estimate, context.tolerances) or _is_acceptable(context)


def _is_acceptable(context: Context) -> bool:
    estimate = context.estimate
    is_out_of_reach = context.is_stalled or estimate.reduction <= BEYOND_ERROR * estimate.hidden
    return is_out_of_reach and judge(context.at, estimate, context.tolerances.relaxed())


@rule()
def claim_success(context: Context) -> Ending | None:
    return _success(context, context.tolerances) if judge(context.at, context.estimate, context.tolerances) else None


def _is_a_regular_fit(context: Context) -> bool:
    fit, problem = context.at.fit, context.problem
    if fit is None or fit.doubtful or fit.idle or fit.may_be_a_saddle or fit.factors is not None:
        return False
    is_smooth = not (problem.is_noisy or context.memory.has_met_a_kink or has_excessive_curvature(context))
    return is_smooth and not (problem.m or problem.statement.has_bounds or problem.evaluator.rests_on_a_guess)


@rule(when=_is_a_regular_fit)
def claim_a_regular_fit(context: Context) -> Ending | None:
    """An unconstrained sum of squares whose Jacobian has full rank leaves the checks nothing to measure."""
    if not judge(context.at, context.at.estimate, context.tolerances):
        return None
    context.estimate = context.at.estimate
    return _success(context, context.tolerances)


@rule(most_uses=MOST_USES)
def accept_looser_tolerance(context: Context) -> Outcome | None:
    """Where no step and no better derivative can be had, what noise or rounded data leave is accepted."""
    problem, at, relaxed = context.problem, context.at, context.tolerances.relaxed()
    if not at.is_feasible:
        if not is_feasible(problem, context.point, at.residuals, relaxed.feasibility):
            return None
        context.run.tolerances = context.tolerances.with_feasibility(relaxed.feasibility)
        return resumed(context.start, at.iterate, problem, context.point)
    return _success(context, relaxed) if _is_acceptable(context) else None


def _success(context: Context, tolerances: Tolerances) -> Ending:
    """Its message gives the precision that was reached, if noise has set that."""
    at, estimate = context.at, context.estimate
    if _is_above_an_earlier_iterate(context):
        context.report("an earlier iterate was far better")
        return Ending(Status.STALLED)
    if _has_excused_a_gross_violation(context, tolerances):
        return Ending(Status.STALLED, CONSTRAINT_LOST_IN_ERRORS)
    _, limit, noise = allowance(at, estimate, tolerances)
    is_violation_excused = at.residuals.user_violation > tolerances.tolerable_violation
    is_limited_by_noise = noise >= limit and not (tolerances.as_published or estimate.kinks)
    if tolerances.is_final or is_violation_excused or is_limited_by_noise:
        precision = max(estimate.reduction, estimate.hidden, at.noise) * context.point.scaling.f
        message = WITHIN_THE_NOISE.format(precision=precision, violation=at.residuals.user_violation)
    elif estimate.kinks:
        message = ON_A_KINK
    else:
        message = BESIDE_A_JUMP if _is_beside_a_jump(context) else MESSAGES[Status.SUCCESS]
    return Ending(Status.SUCCESS, message + without_effect(context.memory.without_effect), at=at)


def _has_excused_a_gross_violation(context: Context, tolerances: Tolerances) -> bool:
    """Near a pole, a constraint's gradient and with it its rounding grow without limit, and would excuse anything.

    So what is excused must also be small beside the size that the constraint has by its value and gradient at x0.
    """
    problem, point, first = context.problem, context.point, context.run.first.iterate.point
    share = MOST_EXCUSED_BY_NOISE if problem.is_noisy else MOST_EXCUSED_BY_ROUNDING
    if context.at.residuals.user_violation <= tolerances.feasibility + share:
        return False
    sizes = (abs(first.c) + max(largest(point.user_x / first.scaling.x), 1)) * first.scaling.c
    violations = abs(problem.violations(point.c)) * point.scaling.c
    return bool((violations > tolerances.feasibility + share * sizes.clip(1)).any())


def _is_beside_a_jump(context: Context) -> bool:
    there, scaling = context.memory.jump_at, context.run.first.problem.scaling
    return there is not None and scaling.distance(there, context.point.user_x) < SHORT


def _is_above_an_earlier_iterate(context: Context) -> bool:
    """Long differences can lead uphill: onto a flat piece of a step function, or past what was taken for noise."""
    at, scaling = context.at, context.point.scaling
    if (at.residuals.gradient_norm or context.problem.steps is None) and not at.measured_noise:
        return False
    per_violation = BEYOND_ERROR * scaling.f * float(abs(at.iterate.multipliers / scaling.c).sum())
    bar = at.fun - scaling.f * max(BEYOND_ERROR * at.noise, DEFAULT_TOL * context.point.magnitude)
    earlier, near = context.run.progress.rows, max(DEFAULT_TOL, NEARLY_FEASIBLE * scaling.c.min(initial=1))
    return any(maxcv <= near and fun + per_violation * maxcv < bar for fun, maxcv, *_ in earlier)


@rule()
def claim_unboundedness(context: Context) -> Ending:
    return Ending(Status.UNBOUNDED)


@rule()
def give_up(context: Context) -> Ending:
    return Ending(Status.NOT_FINITE) if context.last_trial_value == math.inf else stalled(context)


def stalled(context: Context) -> Ending:
    return Ending(Status.STALLED, None if context.memory.is_within_budget(context.problem) else OUT_OF_MEASUREMENTS)
