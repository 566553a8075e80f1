"""What follows an iterate, a stall, or a search on a kink: a claim, a remedy, or the end."""

from dataclasses import replace

import numpy as np

from sqpdust._driver.claims import ConflictClaims, OptimumClaims
from sqpdust._driver.outcomes import Ending, OnAKink, Outcome, Situation
from sqpdust._driver.remedies import Reason, Remedies
from sqpdust._status import LEAST_ON_A_KINK, ON_A_KINK, Status
from sqpdust._vectors import largest
from sqpdust._verdict.conflict import certificate
from sqpdust._verdict.criteria import NEARLY_FEASIBLE, Tolerances, Verdict, has_run_off, is_feasible, judge
from sqpdust._verdict.diagnosis import wrong_derivative
from sqpdust._verdict.kinks import Centre, fits_in_memory, has_crossed_a_kink, seems_to_have_crossed_a_kink

FINEST_CERTIFICATE, COARSEST_CERTIFICATE = 1e-8, 1e-5  # Whatever `tol` is.
CERTIFICATE_AT_A_STALL = 1e-4
MOST_KINK_SEARCHES = 3


class Decisions:
    def __init__(self, tolerances: Tolerances, remedies: Remedies, squared_violation: bool) -> None:
        self.tolerances, self._remedies, self._squared = tolerances, remedies, squared_violation
        self._optimum, self.conflicts = OptimumClaims(remedies), ConflictClaims(remedies, squared_violation)
        self._kink_searches = 0

    def at_iterate(self, situation: Situation) -> Outcome | None:
        problem, at, tolerances = situation.start.problem, situation.at, self.tolerances
        verdict = judge(at, tolerances)
        outcome: Outcome | None = None
        if verdict is Verdict.OPTIMAL:
            outcome = self._optimum.make(situation, tolerances)
        elif not at.is_feasible and at.iterate.certificate is not None:
            outcome = self._conflict(situation, min(max(tolerances.tol, FINEST_CERTIFICATE), COARSEST_CERTIFICATE))
        if not outcome and verdict is Verdict.DIFFERENCES_TOO_COARSE and not situation.is_first:
            outcome = self._remedies.apply(Reason.COARSE_DIFFERENCES, situation)
            if not outcome and at.is_feasible:
                outcome = self._optimum.make(situation, tolerances, is_refined=True)
        if outcome:
            return outcome
        if has_run_off(at, situation.first_value):
            point = at.iterate.point
            if (np.abs(problem.excess(point.c)) <= problem.row_errors(point) + NEARLY_FEASIBLE).all():
                return Ending(Status.UNBOUNDED)
        if (
            seems_to_have_crossed_a_kink(at, situation.evidence)
            and self._may_try_kinks(situation)
            and has_crossed_a_kink(problem, at, situation.evidence)
        ):
            return OnAKink(situation, False)
        return None

    def when_settled(self, situation: Situation) -> Outcome | None:
        """Steps that gain next to nothing are as good as none, so the test is that of a stall."""
        return self._optimum.make(situation, self.tolerances, is_refined=False)

    def at_stall(self, situation: Situation) -> Outcome:
        problem, at, tolerances = situation.start.problem, situation.at, self.tolerances
        outcome: Outcome | None
        is_walled_in, is_met = problem.last.f == np.inf, self._is_met(situation)
        if at.is_feasible and (outcome := self._optimum.make(situation, tolerances, is_refined=False)):
            return outcome
        if start := self._remedies.apply(Reason.STALL, situation):
            return start
        if is_met and not at.is_feasible:
            tolerances = self._tolerate_violation()
            situation = situation._replace(at=situation.evidence.assess(problem, at.iterate, tolerances.feasibility))
        if is_met and (outcome := self._optimum.make(situation, tolerances, is_refined=True)):
            return outcome
        if not tolerances.as_published and (complaint := wrong_derivative(problem, at.iterate.point)):
            return Ending(Status.STALLED, complaint)
        if not is_met:
            tolerance = max(tolerances.tol, CERTIFICATE_AT_A_STALL, 10 * problem.derivative_error)
            if outcome := self._conflict(situation, tolerance):
                return outcome
            if problem.is_weighted and (start := self._remedies.apply(Reason.OTHER_WEIGHTS, situation)):
                return start
        if self._may_try_kinks(situation) and not is_walled_in:
            return OnAKink(situation, True)
        return self._last_resort(situation, Status.NOT_FINITE if is_walled_in else Status.STALLED)

    def after_kink(self, kink: OnAKink, last: Centre | None) -> Outcome:
        """`last` is the bundle method's last centre, if it found any."""
        situation, problem = kink.situation, kink.situation.start.problem
        self._kink_searches += 1
        if last is None and kink.has_stalled:
            return self._last_resort(situation, Status.STALLED)
        if last is None:
            return self._remedies.afresh(problem, situation.at.iterate.point)
        if last.is_solution:
            return Ending(Status.SUCCESS, ON_A_KINK if last.bending else None, bending=last.bending)
        if (y := last.certificate) is not None:
            at = replace(last.at, iterate=replace(last.at.iterate, point=last.point))
            if self._is_met(situation._replace(at=at)):
                self._tolerate_violation()
                return self._remedies.afresh(problem, last.point)
            units, ending = problem.units.rows, None
            if problem.is_weighted or np.ptp(units[np.abs(y) > 1e-6 * largest(y)]) == 0:
                message = LEAST_ON_A_KINK if last.bending else None
                ending = Ending(Status.INFEASIBLE, message, y / largest(y / units), last.at, last.bending)
            if outcome := self.conflicts.make(situation._replace(at=at), y, ending):
                return outcome
        return self._remedies.afresh(problem, last.point)

    def _conflict(self, situation: Situation, tolerance: float) -> Outcome | None:
        """None if the point is not yet stationary for the violation."""
        problem, iterate = situation.start.problem, situation.at.iterate
        if (y := certificate(problem, iterate, problem.ceiling, tolerance, self._squared)) is None:
            return None
        if self._is_met(situation):
            self._tolerate_violation()
            return None
        if self.tolerances.as_published:
            return Ending(Status.INFEASIBLE, certificate=y)
        users = certificate(problem, iterate, problem.units.rows, tolerance, self._squared)
        return self.conflicts.make(situation, y, None if users is None else Ending(Status.INFEASIBLE, None, users))

    def _last_resort(self, situation: Situation, status: Status) -> Outcome:
        is_met = self._is_met(situation)
        if start := self._remedies.apply(Reason.LAST_RESORT, situation):
            return start
        if not (is_met or situation.best.is_feasible) and (start := self._remedies.apply(Reason.DEAD_END, situation)):
            return start
        return Ending(status, at=situation.at if is_met and situation.at.fun < situation.best.fun else None)

    def _tolerate_violation(self) -> Tolerances:
        self.tolerances = self.tolerances._replace(feasibility=self.tolerances.tolerable_violation)
        return self.tolerances

    def _is_met(self, situation: Situation) -> bool:
        """Whether the violation is one that is tolerable where no step lessens it."""
        at, tolerance = situation.at, self.tolerances.tolerable_violation
        return at.is_feasible or is_feasible(situation.start.problem, at.iterate.point, at.residuals, tolerance)

    def _may_try_kinks(self, situation: Situation) -> bool:
        is_ours = not self.tolerances.as_published
        return is_ours and self._kink_searches < MOST_KINK_SEARCHES and fits_in_memory(situation.start.problem)
