"""From a verdict to the end of a run, or to the start of another loop."""

import math
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._driver.remedies import Reason, Remedies, Situation
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Point
from sqpdust._status import AT_FULL_PRECISION, Status
from sqpdust._vectors import largest
from sqpdust._verdict.conflict import certificate, follow_slope, leave_saddle
from sqpdust._verdict.criteria import Assessment, Tolerances, Verdict, judge, judge_stall
from sqpdust._verdict.diagnosis import wrong_derivative
from sqpdust._verdict.evidence import is_feasible
from sqpdust._verdict.trials import Trial, try_optimum

LOOSE_CERTIFICATE = 1e-4  # The tolerance once rounding has stopped all progress.
MOST_ESCAPES = 8


class Ending(NamedTuple):
    status: Status
    message: str | None = None
    certificate: Vector | None = None
    at: Assessment | None = None  # If it is not the last iterate.


Outcome = Start | Ending


class Endings:
    def __init__(self, tolerances: Tolerances, remedies: Remedies, squared_violation: bool) -> None:
        self.tolerances, self._remedies, self._squared = tolerances, remedies, squared_violation
        self._escapes = self._reweighings = 0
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
            return self._remedies.apply(Reason.COARSE_DIFFERENCES, situation)
        return None

    def at_stall(self, situation: Situation) -> Outcome:
        problem, at, remedies = situation.start.problem, situation.at, self._remedies
        is_walled_in = problem.last.f == math.inf
        is_met = at.is_feasible or is_feasible(
            problem, at.iterate.point, at.residuals, self.tolerances.tolerable_violation
        )
        if at.is_feasible and (verdict := judge_stall(at, self.tolerances, False)) is not Verdict.NOT_YET:
            if outcome := self._claim(situation, verdict, True):
                return outcome
        if start := remedies.apply(Reason.STALL, situation):
            return start
        if is_met and (verdict := judge_stall(at, self.tolerances, True)) is not Verdict.NOT_YET:
            if outcome := self._claim(situation, verdict, True):
                return outcome
        if not self.tolerances.as_published and (complaint := wrong_derivative(problem, at.iterate.point)):
            return Ending(Status.STALLED, complaint)
        if not is_met and (
            outcome := self._conflict(
                situation, max(self.tolerances.tol, LOOSE_CERTIFICATE, 10 * problem.derivative_error)
            )
        ):
            return outcome
        return remedies.apply(Reason.LAST_RESORT, situation) or Ending(
            Status.NOT_FINITE if is_walled_in else Status.STALLED
        )

    def _claim(self, situation: Situation, verdict: Verdict, has_stalled: bool) -> Outcome | None:
        """None if the probes neither bear the claim out nor find a way on."""
        (problem, _, curvature), at, evidence = situation.start, situation.at, situation.evidence
        success = Ending(Status.SUCCESS, AT_FULL_PRECISION if verdict is Verdict.AT_FULL_PRECISION else None)
        if self.tolerances.as_published:
            return success
        was_blank = evidence.is_blank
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
        if was_blank and not evidence.is_blank:  # The probes have given the first measure of the scale.
            at = evidence.assess(problem, at.iterate, self.tolerances.feasibility, trial.gain)
            verdict = (
                judge_stall(at, self.tolerances, verdict is Verdict.AT_FULL_PRECISION)
                if has_stalled
                else judge(at, self.tolerances)
            )
            if verdict is Verdict.DIFFERENCES_TOO_COARSE:
                return self._remedies.apply(Reason.COARSE_DIFFERENCES, situation._replace(at=at))
            if verdict is Verdict.NOT_YET:
                return None
        return success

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
        if problem.steps and (start := remedies.apply(Reason.NOISE, situation)):
            return start
        if nearer := follow_slope(problem, point, y):
            self._escapes += 1
            return remedies.after_a_leap(problem, nearer) if self._escapes <= MOST_ESCAPES else Ending(Status.STALLED)
        if self._escapes < MOST_ESCAPES and at.residuals.user_excess < 0.999 * self._left_violation:
            if lower := leave_saddle(problem, curvature, point, y, self._squared):
                self._escapes, self._left_violation = self._escapes + 1, at.residuals.user_excess
                return remedies.afresh(problem, lower)
        y = certificate(problem, iterate, problem.units.rows, tolerance, self._squared)
        if y is not None:
            complaint = wrong_derivative(problem, point, rows_only=True)
            return Ending(Status.STALLED, complaint) if complaint else Ending(Status.INFEASIBLE, certificate=y)
        if problem.is_weighted or self._reweighings >= MOST_ESCAPES:
            return None
        self._reweighings += 1
        # Finish on the violation that the user can check.
        rows = problem.units.rows
        problem = problem.with_weights(rows / rows[problem.excess(point.c) != 0].max())
        return Start(
            problem,
            Iterate(problem.take_over(point), iterate.multipliers, iterate.rho, 0, iterate.certificate),
            curvature,
        )
