"""What is left to try when a doubt stands though all is measured. No local measurement can choose among these."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._curvature.differenced_hessian import survey
from sqpdust._curvature.quasi_newton import QuasiNewton
from sqpdust._driver.doubts import Doubts
from sqpdust._initialization.curvature_choice import choose_curvature
from sqpdust._initialization.starts import Starts, resumed
from sqpdust._output.progress import Progress
from sqpdust._recovery.barrier.schedule import Detours
from sqpdust._recovery.bundle.search import BundleSearch, fits_in_memory
from sqpdust._recovery.diagnosis import wrong_derivative
from sqpdust._recovery.outcomes import Ending, Outcome, Stepper, success
from sqpdust._recovery.recalibrate import Recalibrator
from sqpdust._recovery.rescaling import FEW_VARIABLES
from sqpdust._scaled.iterate import Start
from sqpdust._scaled.problem import Layout
from sqpdust._status import LEAST_ON_A_KINK, OUT_OF_MEASUREMENTS, Status
from sqpdust._termination.certificate import bends_down, certificate
from sqpdust._termination.context import Context, Finding, Trigger
from sqpdust._termination.criteria import DEFAULT_TOL, MARGIN, TELLING, is_feasible, judge
from sqpdust._termination.lines import descend

MOST_USES = 4  # Of each fallback.
SLOW_SHARE = 0.2  # Of the variables: iterations that are worth dense matrices.


class Case(NamedTuple):
    context: Context
    finding: Finding
    stepper: Stepper
    is_walled_in: bool  # Whether the last step tried was not finite.
    is_stuck: bool


class Fallbacks:
    """Each returns None where it does not apply."""

    def __init__(
        self, first: Start, starts: Starts, doubts: Doubts, recalibrator: Recalibrator, progress: Progress, maxiter: int
    ) -> None:
        self._first, self._starts, self._doubts, self._recalibrator = first, starts, doubts, recalibrator
        self._progress, self._detours = progress, Detours(progress, starts, maxiter)
        self._uses: Counter[object] = Counter()
        self._searched_at = b""
        self.certified: Ending | None = None  # It stands, unless the search for a way round it meets the rows.

    def take(self, case: Case) -> Outcome | None:
        for fallback in (PUBLISHED if case.context.tolerances.as_published else ORDER).get(case.context.trigger, ()):
            if self._uses[fallback] < MOST_USES and (outcome := fallback(self, case)):
                self._uses[fallback] += fallback not in (Fallbacks.suspect_a_conflict, Fallbacks.claim_a_conflict)
                return outcome
        return None

    def settle_for_less(self, case: Case) -> Outcome | None:
        """Where no step and no better derivative can be had, what noise or rounded data leave is accepted."""
        context, estimate = case.context, case.finding.estimate
        problem, at, relaxed = context.problem, context.at, context.tolerances.relaxed()
        if not at.is_feasible:
            if not is_feasible(problem, context.point, at.residuals, relaxed.feasibility):
                return None
            self._doubts.tolerances = context.tolerances.with_feasibility(relaxed.feasibility)
            return resumed(context.start, at.iterate, problem, context.point)
        is_out_of_reach = case.is_stuck or estimate.reduction <= TELLING * estimate.hidden
        return success(at, estimate, relaxed) if is_out_of_reach and judge(at, estimate, relaxed) else None

    def blame_a_derivative(self, case: Case) -> Ending | None:
        context = case.context
        complaint = wrong_derivative(context.problem, context.point, rows_only=context.trigger is Trigger.CONFLICT)
        return Ending(Status.STALLED, complaint) if complaint else None

    def search_with_cuts(self, case: Case) -> Stepper | None:
        context = case.context
        problem, x = context.problem, context.point.user_x.tobytes()
        if not (case.finding.is_kinked and fits_in_memory(problem)) or x == self._searched_at:
            return None
        self._searched_at, self._doubts.patience = x, 2
        search = BundleSearch(problem, context.at, context.history, context.tolerances)
        return case.stepper._replace(
            assessments=search.assessments(), then=lambda: self._starts.afresh(problem, search.centre)
        )

    def suspect_a_conflict(self, case: Case) -> Outcome | None:
        """A stall is as near a least violation as the run will come."""
        if case.context.at.is_feasible or (y := self._certificate(case, case.context.problem.y_max)) is None:
            return None
        context = case.context._replace(trigger=Trigger.CONFLICT, certificate=y)
        finding = self._recalibrator.recalibrate(context)
        return finding.start or self.take(case._replace(context=context, finding=finding))

    def weigh_as_the_user(self, case: Case) -> Start | None:
        """Finish on the violation that the user can check. A row that holds needs only weight enough to stay so."""
        context = case.context
        problem, point, rows = context.problem, context.point, context.problem.scaling.c
        if self._progress.best.is_feasible:
            return None
        if self._certificate(case, rows) is not None:
            return None
        excess = np.abs(problem.violations(point.c))
        weights = np.minimum(rows / rows[excess >= DEFAULT_TOL * excess.max()].max(), 1 / DEFAULT_TOL)
        if problem.is_weighted and (weights == problem.y_max).all():
            return None
        problem = problem.with_weights(weights)
        return resumed(context.start, context.at.iterate, problem, problem.take_over(point))

    def claim_a_conflict(self, case: Case) -> Outcome | None:
        context = case.context
        problem, at, is_ours = context.problem, context.at, not context.tolerances.as_published
        if (is_ours and self._progress.best.is_feasible) or not self._recalibrator.can_pay(problem):
            return self.give_up(case._replace(is_walled_in=False))
        if (y := self._certificate(case, problem.scaling.c)) is None:
            return None
        self.certified = Ending(Status.INFEASIBLE, LEAST_ON_A_KINK if at.estimate.kinks else None, y, at)
        if not is_ours:
            return self.certified
        seen = [
            problem.take_over(self._first.iterate.point),
            *(move[0] for move in context.history.moves),
            context.point,
        ]
        again = self.start_over(case) if bends_down(seen, y, problem) else None
        return again or self.certified

    def lighten_the_objective(self, case: Case) -> Start | None:
        """It has led away from rows that were met before, or holds x off rows that a step could come nearer."""
        context, best = case.context, self._progress.best
        if context.at.is_feasible or not (best.is_feasible or context.trigger is Trigger.STALL):
            return None
        point = context.point if context.trigger is Trigger.STALL else best.iterate.point
        self._starts.first_rho /= MARGIN
        return self._starts.afresh(context.problem, context.problem.take_over(point))

    def start_over(self, case: Case) -> Start | None:
        """Rows that are not convex have dead ends. From x0, the objective often knows the way past them."""
        problem, point = self._first.problem, self._first.iterate.point
        if self._progress.best.is_feasible:
            return None
        if problem.keep_feasible or problem.n > FEW_VARIABLES or not self._is_first("x0"):
            return None
        lower = descend(problem, problem.take_over(point))
        return self._starts.after_a_long_move(problem, lower) if lower else None

    def difference_the_hessian(self, case: Case) -> Start | None:
        """A few pairs are a poor model of a large problem, and once a run has shown that, Newton's steps pay."""
        context = case.context
        problem = context.problem
        if context.start.curvature.is_exact or not problem.is_sparse:
            return None
        if problem.differences or problem.keep_feasible or problem.layout.needs_low_rank:
            return None
        if problem.statement.objective.nfev < problem.n <= FEW_VARIABLES:  # The survey takes about a call for each.
            return None
        if not (self._is_first("survey") and (pattern := survey(problem, context.point))):
            return None
        problem = problem.with_layout(problem.layout._replace(hessian_pattern=pattern))
        start = resumed(context.start, context.at.iterate, problem, problem.take_over(context.point))
        return start._replace(curvature=choose_curvature(problem))

    def turn_dense(self, case: Case) -> Start | None:
        """A dense Hessian that is ill-conditioned takes about a pair for each variable, and so a full matrix."""
        context = case.context
        problem, curvature, iterate = context.problem, context.start.curvature, context.at.iterate
        is_slow = self._progress.own_nit > SLOW_SHARE * problem.n
        if not (is_slow and problem.layout.may_turn_dense and isinstance(curvature, QuasiNewton)):
            return None
        problem = problem.with_layout(Layout())
        whole = QuasiNewton(problem)
        whole.recall(*curvature.pairs(iterate.multipliers))
        return resumed(context.start, iterate, problem, problem.take_over(iterate.point))._replace(curvature=whole)

    def take_a_detour(self, case: Case) -> Stepper | None:
        context = case.context
        return self._detours.next(case.stepper, context.at, self._first, context.tolerances.feasibility)

    def give_up(self, case: Case) -> Ending:
        if case.is_walled_in:
            return Ending(Status.NOT_FINITE)
        return Ending(Status.STALLED, None if self._recalibrator.can_pay(case.context.problem) else OUT_OF_MEASUREMENTS)

    def _certificate(self, case: Case, weights: Vector) -> Vector | None:
        context = case.context
        tol, squared = context.tolerances.tol, self._doubts.squared_violation
        return certificate(context.problem, context.at, weights, tol, squared, case.is_stuck)

    def _is_first(self, name: str) -> bool:
        self._uses[name] += 1
        return self._uses[name] == 1


Fallback = Callable[[Fallbacks, Case], Outcome | None]
ORDER: dict[Trigger, list[Fallback]] = {
    Trigger.OPTIMUM: [Fallbacks.search_with_cuts, Fallbacks.settle_for_less],
    Trigger.CONFLICT: [
        Fallbacks.search_with_cuts,
        Fallbacks.settle_for_less,
        Fallbacks.weigh_as_the_user,
        Fallbacks.blame_a_derivative,
        Fallbacks.claim_a_conflict,
    ],
    Trigger.SETBACKS: [Fallbacks.search_with_cuts],
    Trigger.SLOW: [
        Fallbacks.difference_the_hessian,
        Fallbacks.turn_dense,
        Fallbacks.take_a_detour,
    ],
    Trigger.STALL: [
        Fallbacks.settle_for_less,
        Fallbacks.blame_a_derivative,
        Fallbacks.suspect_a_conflict,
        Fallbacks.search_with_cuts,
        Fallbacks.lighten_the_objective,
        Fallbacks.give_up,
    ],
}
PUBLISHED: dict[Trigger, list[Fallback]] = {
    Trigger.CONFLICT: [Fallbacks.settle_for_less, Fallbacks.claim_a_conflict],
    Trigger.STALL: [Fallbacks.settle_for_less, Fallbacks.suspect_a_conflict, Fallbacks.give_up],
}
