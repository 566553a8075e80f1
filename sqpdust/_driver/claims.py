"""The two claims that a run can end with. Each is tried first, and what refutes it starts another loop."""

import math

from sqpdust._arrays import Vector
from sqpdust._driver.outcomes import Ending, Situation
from sqpdust._driver.remedies import Reason, Remedies
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Point
from sqpdust._status import AT_FULL_PRECISION, Status
from sqpdust._vectors import largest
from sqpdust._verdict.conflict import bends_down, follow_slope, leave_saddle
from sqpdust._verdict.criteria import Assessment, Tolerances, Verdict, judge, judge_stall
from sqpdust._verdict.diagnosis import wrong_derivative
from sqpdust._verdict.trials import try_optimum

MOST_ESCAPES = 8  # From claims of each kind.
LEAP = 10  # Sizes of x. After a longer move, the units are taken anew.


class OptimumClaims:
    def __init__(self, remedies: Remedies) -> None:
        self._remedies, self._escapes = remedies, 0
        self._left_at = math.inf  # The value at the last claim that was refuted.

    def make(
        self, situation: Situation, tolerances: Tolerances, is_refined: bool | None = None
    ) -> Start | Ending | None:
        """None if the claim is neither borne out nor shows a way on. At a stall, say whether `is_refined`."""
        (problem, _, curvature), at, evidence, remedies = (
            situation.start,
            situation.at,
            situation.evidence,
            self._remedies,
        )
        success = Ending(Status.SUCCESS, AT_FULL_PRECISION if is_refined else None)

        def objection() -> Verdict | None:
            verdict = judge(at, tolerances) if is_refined is None else judge_stall(at, tolerances, is_refined)
            return None if verdict is Verdict.OPTIMAL else verdict

        def answer(verdict: Verdict) -> Start | None:
            is_coarse = verdict is Verdict.DIFFERENCES_TOO_COARSE
            return remedies.apply(Reason.COARSE_DIFFERENCES, situation) if is_coarse else None

        if tolerances.as_published:
            return None if objection() else success
        if start := remedies.apply(Reason.CLAIM, situation):
            return start
        evidence.review(at)
        was_blank = evidence.is_blank  # Then the model knows nothing, and the probes must measure the gain.
        if not was_blank and (verdict := objection()):
            return answer(verdict)
        trial = try_optimum(problem, at, tolerances, evidence, curvature)
        if trial.contradicts_slopes and (start := remedies.apply(Reason.WRONG_SLOPES, situation)):
            return start
        if trial.better:
            if abs(at.fun - self._left_at) <= 1e-3 * trial.gain * problem.units.f:
                return success  # The way out led back here, as it may where the multipliers are not unique.
            if self._escapes < MOST_ESCAPES and problem.accept(trial.better):
                self._escapes, self._left_at = self._escapes + 1, at.fun
                return self._go_on(situation, trial.better)
        if trial.is_refuted:
            return None
        if was_blank:
            evidence.estimate(at, trial.gain)
            if verdict := objection():
                return answer(verdict)
        return success

    def _go_on(self, situation: Situation, better: Point) -> Start:
        (problem, _, curvature), iterate = situation.start, situation.at.iterate
        if largest((better.x - iterate.point.x) / iterate.point.sizes) > LEAP:
            return self._remedies.after_a_leap(problem, better)
        curvature.update(iterate.point, better)
        return Start(problem, Iterate(better, iterate.multipliers, iterate.rho), curvature)


class ConflictClaims:
    def __init__(self, remedies: Remedies, squared: bool) -> None:
        self._remedies, self._squared, self._escapes = remedies, squared, 0
        self._left_at = math.inf  # The violation at the last saddle that was left.
        self._certified: Ending | None = None

    def make(self, situation: Situation, y: Vector, in_users_units: Ending | None) -> Start | Ending | None:
        """`y` is the certificate for the weights in use, and `in_users_units` the ending if it holds for those too."""
        (problem, _, curvature), at, remedies = situation.start, situation.at, self._remedies
        point, violation = at.iterate.point, at.residuals.user_excess
        if problem.steps and (start := remedies.apply(Reason.DIFFERENCED_CONFLICT, situation)):
            return start
        if nearer := follow_slope(problem, point, y):
            self._escapes += 1
            return remedies.after_a_leap(problem, nearer) if self._escapes <= MOST_ESCAPES else Ending(Status.STALLED)
        may_escape = self._escapes < MOST_ESCAPES and violation < 0.999 * self._left_at
        if may_escape and (lower := leave_saddle(problem, curvature, point, y, self._squared)):
            self._escapes, self._left_at = self._escapes + 1, violation
            return remedies.afresh(problem, lower)
        if situation.best.is_feasible:
            return remedies.apply(Reason.STRAYED, situation) or Ending(Status.STALLED)
        if in_users_units is None:
            return remedies.apply(Reason.OTHER_WEIGHTS, situation)
        if complaint := wrong_derivative(problem, point, rows_only=True):
            return Ending(Status.STALLED, complaint)
        self._certified = in_users_units._replace(at=in_users_units.at or at)
        seen = [problem.take_over(situation.first.iterate.point), *situation.evidence.points]
        may_be_local = bends_down(seen, y, 100 * problem.derivative_error)
        return (remedies.apply(Reason.DEAD_END, situation) if may_be_local else None) or self._certified

    def final(self, ending: Ending, best: Assessment) -> Ending:
        """A conflict that was certified stands, unless the search for a way round it has met the constraints."""
        is_fruitless = ending.status not in (Status.SUCCESS, Status.CALLBACK, Status.UNBOUNDED) and not best.is_feasible
        return self._certified if self._certified and is_fruitless else ending
