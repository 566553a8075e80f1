"""From a verdict to the end of a run, or to the start of another loop."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._driver.remedies import Reason, Remedies, Situation
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Point
from sqpdust._status import AT_FULL_PRECISION, LEAST_ON_A_KINK, ON_A_KINK, Status
from sqpdust._vectors import largest
from sqpdust._verdict.conflict import bends_down, certificate, follow_slope, leave_saddle
from sqpdust._verdict.criteria import Assessment, Tolerances, Verdict, judge, judge_stall
from sqpdust._verdict.diagnosis import wrong_derivative
from sqpdust._verdict.evidence import is_feasible
from sqpdust._verdict.kinks import Centre, fits_in_memory, has_crossed_a_kink
from sqpdust._verdict.trials import Trial, try_optimum

LOOSE_CERTIFICATE = 1e-4  # The tolerance once rounding has stopped all progress.
MOST_ESCAPES, MOST_KINK_SEARCHES = 8, 3
HEAVIEST = 1e6
UNMET = (Verdict.NOT_YET, Verdict.DIFFERENCES_TOO_COARSE)


class Ending(NamedTuple):
    status: Status
    message: str | None = None
    certificate: Vector | None = None
    at: Assessment | None = None  # If it is not the last iterate.
    bending: tuple[int, ...] = ()  # On a kink: the rows that bend, and -1 for the objective.


class OnAKink(NamedTuple):
    situation: Situation
    has_stalled: bool


Outcome = Start | Ending | OnAKink


class Endings:
    def __init__(self, tolerances: Tolerances, remedies: Remedies, squared_violation: bool) -> None:
        self.tolerances, self._remedies, self._squared = tolerances, remedies, squared_violation
        self._conflict_found: Ending | None = None
        self._escapes = self._reweighings = self._kink_searches = 0
        self._left_value = self._left_violation = math.inf  # At the last claims that were refuted.

    def at_iterate(self, situation: Situation) -> Outcome | None:
        at = situation.at
        verdict = judge(at, self.tolerances)
        if verdict is Verdict.OPTIMAL:
            return self._claim(situation, verdict, False)
        if not at.is_feasible and at.iterate.certificate is not None:
            tolerance = min(max(self.tolerances.tol, 1e-8), 1e-5)
            if outcome := self._conflict(situation, tolerance):
                return outcome
        if verdict is Verdict.DIFFERENCES_TOO_COARSE and not situation.is_first:
            return self._refine(verdict, situation) or (self._accept(situation, True) if at.is_feasible else None)
        if self._may_try_kinks(situation) and has_crossed_a_kink(situation.start.problem, at, situation.evidence):
            return OnAKink(situation, False)
        return None

    def at_stall(self, situation: Situation) -> Outcome:
        problem, at, remedies = situation.start.problem, situation.at, self._remedies
        is_walled_in = problem.last.f == math.inf
        is_met = self._is_met(situation)
        if outcome := (
            (at.is_feasible and self._accept(situation, False))
            or remedies.apply(Reason.STALL, situation)
            or (is_met and self._accept(situation, True))
        ):
            return outcome
        if not self.tolerances.as_published and (complaint := wrong_derivative(problem, at.iterate.point)):
            return Ending(Status.STALLED, complaint)
        if not is_met and (
            outcome := self._conflict(
                situation, max(self.tolerances.tol, LOOSE_CERTIFICATE, 10 * problem.derivative_error)
            )
        ):
            return outcome
        if problem.is_weighted and not is_met and (start := self._weighed_as_the_user(situation)):
            return start
        if self._may_try_kinks(situation) and not is_walled_in:
            return OnAKink(situation, True)
        return self.at_last_resort(situation, is_walled_in)

    def at_kink(self, kink: OnAKink, last: Centre | None) -> Outcome:
        """After the bundle method has ended, where `last` is its last centre if it had any."""
        situation, remedies = kink.situation, self._remedies
        problem = situation.start.problem
        self._kink_searches += 1
        if last and last.is_solution:
            return Ending(Status.SUCCESS, ON_A_KINK if last.bending else None, bending=tuple(last.bending))
        if last and last.certificate is not None and not situation.best.is_feasible:
            point, y = last.at.iterate.point, last.certificate
            if lower := follow_slope(problem, point, y) or leave_saddle(
                problem, situation.start.curvature, point, y, False
            ):
                return remedies.afresh(problem, lower)
            rows = problem.units.rows[np.abs(y) > 1e-6 * largest(y)]
            if (
                problem.is_weighted
                or rows.min() == rows.max()
                or not (
                    start := self._weighed_as_the_user(
                        situation._replace(
                            at=replace(
                                last.at, iterate=Iterate(last.point, last.at.iterate.multipliers, last.at.iterate.rho)
                            )
                        )
                    )
                )
            ):
                message = LEAST_ON_A_KINK if last.bending else None
                return Ending(
                    Status.INFEASIBLE, message, y / largest(y / problem.units.rows), bending=tuple(last.bending)
                )
            return start
        if last:
            return remedies.afresh(problem, last.point)
        return (
            self.at_last_resort(situation, False)
            if kink.has_stalled
            else remedies.afresh(problem, situation.at.iterate.point)
        )

    def _may_try_kinks(self, situation: Situation) -> bool:
        is_ours = not self.tolerances.as_published
        return is_ours and self._kink_searches < MOST_KINK_SEARCHES and fits_in_memory(situation.start.problem)

    def at_last_resort(self, situation: Situation, is_walled_in: bool) -> Outcome:
        at, remedies = situation.at, self._remedies
        is_met = self._is_met(situation)
        is_best = is_met and at.fun < situation.best.fun
        return (
            remedies.apply(Reason.LAST_RESORT, situation)
            or (not situation.best.is_feasible and not is_met and remedies.apply(Reason.DEAD_END, situation))
            or Ending(Status.NOT_FINITE if is_walled_in else Status.STALLED, at=at if is_best else None)
        )

    def _is_met(self, situation: Situation) -> bool:
        """Whether the violation is one that is tolerable where no step lessens it."""
        at, tolerance = situation.at, self.tolerances.tolerable_violation
        return at.is_feasible or is_feasible(situation.start.problem, at.iterate.point, at.residuals, tolerance)

    def _accept(self, situation: Situation, is_refined: bool) -> Outcome | None:
        verdict = judge_stall(situation.at, self.tolerances, is_refined)
        if verdict is Verdict.NOT_YET and situation.evidence.is_blank and not self.tolerances.as_published:
            verdict = Verdict.AT_FULL_PRECISION if is_refined else Verdict.OPTIMAL  # The probes will tell.
        return None if verdict is Verdict.NOT_YET else self._claim(situation, verdict, True)

    def _claim(self, situation: Situation, verdict: Verdict, has_stalled: bool) -> Outcome | None:
        """None if the probes neither bear the claim out nor find a way on."""
        (problem, _, curvature), at, evidence = situation.start, situation.at, situation.evidence
        success = Ending(Status.SUCCESS, AT_FULL_PRECISION if verdict is Verdict.AT_FULL_PRECISION else None)
        if self.tolerances.as_published:
            return success
        if start := self._remedies.apply(Reason.CLAIM, situation):
            return start
        evidence.review(at)
        was_blank = evidence.is_blank
        if not was_blank and (again := self._judge(at, verdict, has_stalled)) in UNMET:
            return self._refine(again, situation)
        trial = try_optimum(problem, at, self.tolerances, evidence, curvature)
        if trial.contradicts_slopes and (
            start := self._remedies.apply(Reason.NOISE, situation)
            or self._remedies.apply(Reason.COARSE_DIFFERENCES, situation)
        ):
            return start
        if trial.better:
            if abs(at.fun - self._left_value) <= 1e-3 * trial.gain * problem.units.f:
                return success  # The way out led back here, as it may where the multipliers are not unique.
            if self._escapes < MOST_ESCAPES and problem.accept(trial.better):
                self._escapes, self._left_value = self._escapes + 1, at.fun
                return self._go_on(situation, trial.better, trial)
        if trial.is_refuted:
            return None
        if was_blank:  # The probes have given the first measure of the gain and the scale.
            evidence.estimate(at, trial.gain)
            if (again := self._judge(at, verdict, has_stalled)) in UNMET:
                return self._refine(again, situation)
        return success

    def _judge(self, at: Assessment, earlier: Verdict, has_stalled: bool) -> Verdict:
        is_refined = earlier is Verdict.AT_FULL_PRECISION
        return judge_stall(at, self.tolerances, is_refined) if has_stalled else judge(at, self.tolerances)

    def _refine(self, verdict: Verdict, situation: Situation) -> Start | None:
        is_coarse = verdict is Verdict.DIFFERENCES_TOO_COARSE
        return self._remedies.apply(Reason.COARSE_DIFFERENCES, situation) if is_coarse else None

    def _go_on(self, situation: Situation, better: Point, trial: Trial) -> Start:
        (problem, _, curvature), iterate = situation.start, situation.at.iterate
        if (
            largest(better.x) > 10 * max(largest(iterate.point.x), 1.0)
            or largest((better.x - iterate.point.x) / np.maximum(abs(iterate.point.x), 1)) > 10
        ):
            return self._remedies.after_a_leap(problem, better)
        curvature.update(iterate.point, better)
        return Start(problem, Iterate(better, iterate.multipliers, iterate.rho), curvature)

    def _conflict(self, situation: Situation, tolerance: float) -> Outcome | None:
        """None if the point is not yet stationary for the violation."""
        (problem, _, curvature), at, remedies = situation.start, situation.at, self._remedies
        iterate, point = at.iterate, at.iterate.point
        y = certificate(problem, iterate, problem.ceiling, tolerance, self._squared)
        if y is None:
            return None
        if is_feasible(problem, point, at.residuals, self.tolerances.tolerable_violation):
            self.tolerances = self.tolerances._replace(feasibility=self.tolerances.tolerable_violation)
            return None
        if self.tolerances.as_published:
            return Ending(Status.INFEASIBLE, certificate=y)
        if problem.steps and (start := remedies.apply(Reason.DIFFERENCED_CONFLICT, situation)):
            return start
        if nearer := follow_slope(problem, point, y):
            self._escapes += 1
            return remedies.after_a_leap(problem, nearer) if self._escapes <= MOST_ESCAPES else Ending(Status.STALLED)
        if self._escapes < MOST_ESCAPES and at.residuals.user_excess < 0.999 * self._left_violation:
            if lower := leave_saddle(problem, curvature, point, y, self._squared):
                self._escapes, self._left_violation = self._escapes + 1, at.residuals.user_excess
                return remedies.afresh(problem, lower)
        if situation.best.is_feasible:  # The constraints can be met, and the run has strayed.
            return remedies.apply(Reason.STRAYED, situation) or Ending(Status.STALLED)
        y = certificate(problem, iterate, problem.units.rows, tolerance, self._squared)
        if y is not None:
            complaint = wrong_derivative(problem, point, rows_only=True)
            if complaint:
                return Ending(Status.STALLED, complaint)
            self._conflict_found = ending = Ending(Status.INFEASIBLE, certificate=y, at=at)
            is_dead_end = bends_down(situation.evidence.points, y, 100 * problem.derivative_error)
            return (is_dead_end and remedies.apply(Reason.DEAD_END, situation)) or ending
        return self._weighed_as_the_user(situation)

    def _weighed_as_the_user(self, situation: Situation) -> Start | None:
        """Finish on the violation that the user can check. A row that holds needs only weight enough to stay so."""
        (problem, _, curvature), iterate = situation.start, situation.at.iterate
        excess, rows = np.abs(problem.excess(iterate.point.c)), problem.units.rows
        weights = np.minimum(rows / rows[excess >= 1e-6 * excess.max()].max(), HEAVIEST)
        if self._reweighings >= MOST_ESCAPES or (problem.is_weighted and (weights == problem.ceiling).all()):
            return None
        self._reweighings += 1
        problem = problem.with_weights(weights)
        point = problem.take_over(iterate.point)
        return Start(problem, Iterate(point, iterate.multipliers, iterate.rho, 0, iterate.certificate), curvature)

    def final(self, ending: Ending, best: Assessment) -> Ending:
        """A conflict that was certified stands, unless the search for a way round it has met the constraints."""
        is_fruitless = ending.status not in (Status.SUCCESS, Status.CALLBACK, Status.UNBOUNDED) and not best.is_feasible
        return self._conflict_found if self._conflict_found and is_fruitless else ending
