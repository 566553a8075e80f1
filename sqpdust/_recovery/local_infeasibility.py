"""The rules for an iterate at which the violation seems stationary: ways to reduce it further, and the claim."""

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._initialization.starts import is_a_long_move, resumed
from sqpdust._recovery.barrier.feasibility import with_users_weights
from sqpdust._recovery.barrier.newton import moved_inside
from sqpdust._recovery.context import MOST_USES, Context, rule
from sqpdust._recovery.memory import Per
from sqpdust._recovery.optimality import stalled
from sqpdust._recovery.outcomes import Ending, Outcome, Phase
from sqpdust._recovery.rescaling import FEW_VARIABLES
from sqpdust._scaled.iterate import Start
from sqpdust._status import LEAST_ON_A_KINK, Status
from sqpdust._termination.certificate import certificate, is_nonconvex
from sqpdust._termination.criteria import DEFAULT_TOL
from sqpdust._termination.infeasibility import SLIGHT, follow_gradient, leave_saddle
from sqpdust._termination.lines import descend
from sqpdust._vectors import largest_along

PENALTY_GROWTH = 100  # From one attempt to reach the feasible set to the next.
LONG_SEARCH, MUCH_NEARER = 50, 0.1  # Iterations, and the share of the first violation that they should leave at most.


def certificate_for(context: Context, weights: Vector) -> Vector | None:
    """Multipliers that show the violation stationary, with these weights on the scaled constraints."""
    tol = context.tolerances.tol
    return certificate(context.problem, context.at, weights, tol, context.run.is_l2, context.is_stalled)


def _was_never_feasible(context: Context) -> bool:
    return not context.run.progress.best.is_feasible


@rule(is_check=True)
def follow_violation_gradient(context: Context) -> Start | None:
    assert context.certificate is not None
    nearer = follow_gradient(context.problem, context.point, context.certificate)
    return context.starts.after_a_long_move(context.problem, nearer) if nearer else None


def _is_below_the_last_saddle(context: Context) -> bool:
    """If not, the way out of that saddle point has led back to it."""
    return context.at.residuals.user_violation < (1 - SLIGHT) * context.memory.left_saddle_at


@rule(is_check=True, when=_is_below_the_last_saddle)
def leave_saddle_point(context: Context) -> Start | None:
    problem, point, starts, y = context.problem, context.point, context.starts, context.certificate
    assert y is not None
    if not (lower := leave_saddle(problem, context.start.curvature, point, y, context.run.is_l2)):
        return None
    context.memory.left_saddle_at = context.at.residuals.user_violation
    context.run.interior_phases.allow_another_feasibility_phase()
    return (starts.after_a_long_move if is_a_long_move(point, lower) else starts.afresh)(problem, lower)


@rule(most_uses=MOST_USES, when=_was_never_feasible)
def minimize_unscaled_violation(context: Context) -> Start | None:
    """That is the violation that the user can check."""
    problem, point = context.problem, context.point
    if certificate_for(context, problem.scaling.c) is not None:
        return None
    violations = np.abs(problem.violations(point.c))
    weighted = with_users_weights(problem, violations >= DEFAULT_TOL * violations.max())
    if problem.is_weighted and (weighted.y_max == problem.y_max).all():
        return None
    return resumed(context.start, context.at.iterate, weighted, weighted.take_over(point))


@rule(when=_was_never_feasible)
def start_feasibility_phase(context: Context) -> Phase | None:
    return context.run.interior_phases.for_inconsistency(context.phase, context.at, context.tolerances.feasibility)


@rule(most_uses=MOST_USES, when=lambda context: not context.at.is_feasible)
def raise_the_penalty(context: Context) -> Start:
    """The objective may be holding x away from constraints that a step could come nearer to."""
    context.starts.first_rho /= PENALTY_GROWTH
    return context.starts.afresh(context.problem, context.problem.take_over(context.point))


def has_kept_its_violation(context: Context) -> bool:
    """Whether a long run is hardly nearer to feasibility than x0, as when it creeps toward a local least violation."""
    _, initial, *_ = context.run.progress.rows[0]
    is_long = context.run.progress.own_nit >= LONG_SEARCH
    return is_long and _was_never_feasible(context) and context.at.residuals.user_violation > MUCH_NEARER * initial


def _may_start_again(context: Context) -> bool:
    is_allowed = not (context.tolerances.as_published or context.run.first.problem.keep_feasible)
    return is_allowed and context.problem.n <= FEW_VARIABLES


def _may_be_local_only(context: Context) -> bool:
    problem, first = context.problem, context.run.first
    assert context.certificate is not None
    seen = [problem.take_over(first.iterate.point), *(move[0] for move in context.history.moves), context.point]
    return is_nonconvex(seen, context.certificate, problem)


@rule(Per.RUN, when=_may_start_again)
def start_again_downhill(context: Context) -> Start | None:
    """A violation that is not convex has local minima. From x0, the objective often leads past them."""
    problem, first = context.run.first.problem, context.run.first.iterate.point
    lower = descend(problem, problem.take_over(first))
    return context.starts.after_a_long_move(problem, lower) if lower else None


def _started_on_a_bound(context: Context) -> bool:
    problem, x = context.run.first.problem, context.run.first.iterate.point.x
    if context.tolerances.as_published or problem.keep_feasible:
        return False
    return bool((((x <= problem.lower) | (x >= problem.upper)) & (problem.lower < problem.upper)).any())


@rule(Per.RUN, when=_started_on_a_bound)
def start_again_inside(context: Context) -> Start | None:
    """Factors that start at a bound of 0 hide a variable from the constraints, so that f alone moves it, or nothing."""
    problem, first = context.run.first.problem, context.run.first.iterate.point
    if not (is_hidden := largest_along(first.J, 0) == 0).any():
        return None
    inside = moved_inside(problem, problem.take_over(first))
    return context.starts.cold(problem, inside) if inside and largest_along(inside.J, 0)[is_hidden].any() else None


@rule()
def claim_infeasibility(context: Context) -> Outcome | None:
    is_refuted = not (context.tolerances.as_published or _was_never_feasible(context))
    if is_refuted or not context.memory.is_within_budget(context.problem):
        return stalled(context)
    context.certificate = y = certificate_for(context, context.problem.scaling.c)
    if y is None:
        return None
    message = LEAST_ON_A_KINK if context.at.estimate.kinks else None
    again = context.apply(start_again_inside) or context.apply(start_again_downhill.when(_may_be_local_only))
    return again or Ending(Status.INFEASIBLE, message, y, context.at)
