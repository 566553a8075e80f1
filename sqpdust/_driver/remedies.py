"""What to change when a loop stalls, or when a claim does not stand. Each change starts another loop."""

from collections import Counter
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import EPS, Vector
from sqpdust._evaluation.precision import Precision
from sqpdust._scaled import rescaling, scaling
from sqpdust._scaled.hessians import choose_curvature
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Point, Problem
from sqpdust._scaled.units import Units
from sqpdust._vectors import largest
from sqpdust._verdict.conflict import far_rows, follow_slope
from sqpdust._verdict.criteria import Assessment
from sqpdust._verdict.evidence import Evidence
from sqpdust._verdict.probes import descend, measured_precision, probed_curvature, telling_length

OUT_OF_SCALE = 1e3  # A curvature this far above the unit of f calls for another unit.
OVERSIZED = 1e5  # A curvature this far above |f| and its changes so far casts doubt on the variables' sizes.
STEEPEST = 1e5  # A scaled slope that calls for another unit of f.
MOST_DRIFT = 2.0**5  # Of a variable's unit, from what a review suggests.
FIRST_REVIEW = 40  # An iteration. Each later review comes after as many again.
OBJECTIVE_STEPS = 3
FEW_VARIABLES = 200  # With more, a call or two for each is too dear where gradients are given.


class Situation(NamedTuple):
    first: Start
    start: Start  # Of the loop that has come this far.
    at: Assessment
    best: Assessment
    evidence: Evidence
    progress: float  # How far f has moved since `x0`, scaled.
    nit: int
    is_first: bool  # Whether no step has been taken since the model was new.


class Reason(Enum):
    FIRST_STEP = auto()
    ON_THE_WAY = auto()
    COARSE_DIFFERENCES = auto()
    NOISE = auto()
    STALL = auto()
    CLAIM = auto()
    DIFFERENCED_CONFLICT = auto()
    STRAYED = auto()
    DEAD_END = auto()
    LAST_RESORT = auto()


class Remedies:
    def __init__(self, first_rho: float, may_scale_x: bool, as_published: bool) -> None:
        self._first_rho, self._may_scale_x, self._as_published = first_rho, may_scale_x, as_published
        self._uses: Counter[str] = Counter()
        self._used_at: dict[str, Vector] = {}
        self._next_review = FIRST_REVIEW
        self._measured_in: Units | None = None

    def apply(self, reason: Reason, situation: Situation) -> Start | None:
        """The first action for this reason that changes something."""
        for action, most in (PUBLISHED_ACTIONS if self._as_published else ACTIONS).get(reason, ()):
            name, x = action.__name__, situation.at.iterate.point.user_x
            if self._uses[name] < most and (start := action(self, situation)):
                self._uses[name] += 1
                self._used_at[name] = x
                return start
        return None

    def afresh(self, problem: Problem, point: Point, factors: Vector | None = None) -> Start:
        """Forget what was learned, and take new units from the point."""
        if not self._may_scale_x:
            factors = np.ones(problem.n)
        elif factors is None:
            factors = rescaling.size_factors(problem, point)
        problem = problem.in_units(rescaling.changed_units(problem, point, factors))
        point = problem.take_over(point)
        if problem.differences and largest(np.log2(factors)) > 3 and problem.differentiate(point):
            problem = problem.in_units(rescaling.changed_units(problem, point, np.ones(problem.n)))
            point = problem.take_over(point)
        return self._cold(problem, point)

    def after_a_leap(self, problem: Problem, point: Point) -> Start:
        return self.afresh(problem, point, rescaling.factors_after_a_leap(problem, point))

    def _cold(self, problem: Problem, point: Point) -> Start:
        return Start(problem, Iterate(point, np.zeros(problem.m), self._first_rho), choose_curvature(problem))

    def _is_new(self, name: str, point: Point) -> bool:
        """Whether the run has moved since this measurement was last made."""
        is_new = self._used_at.get(name) is not point.user_x
        self._used_at[name] = point.user_x
        return is_new

    def approach_far_rows(self, situation: Situation) -> Start | None:
        problem, point = situation.start.problem, situation.at.iterate.point
        y = far_rows(problem, point)
        nearer = None if y is None else follow_slope(problem, point, y)
        return nearer and self.after_a_leap(problem, nearer)

    def scale_by_first_step(self, situation: Situation) -> Start | None:
        """Near a stationary point of f its slope is no measure of it, but its curvature is."""
        problem, (point, d) = situation.start.problem, (situation.at.iterate.point, situation.at.iterate.step)
        if d is None or not (reach := largest(d / np.maximum(np.abs(point.x), 1.0))) > 1e-2:
            return None
        trial = problem.evaluate(point.x + d)  # The method's next call, so this costs none.
        if not abs(trial.f - point.f - point.g.dot(d)) > OUT_OF_SCALE * reach**2 / 2:
            return None
        curvature = probed_curvature(problem, point, d / reach)
        if curvature < OUT_OF_SCALE:
            return None
        problem = problem.in_units(
            problem.units._replace(f=problem.units.f * scaling.powers_of_two(np.array([curvature]))[0])
        )
        return self._cold(problem, problem.take_over(point))

    def follow_drift(self, situation: Situation) -> Start | None:
        """A run may have left the region whose units it took."""
        problem, point = situation.start.problem, situation.at.iterate.point
        if largest(point.g) > STEEPEST:
            return self.afresh(problem, point)
        if situation.nit < self._next_review or not self._may_scale_x:
            return None
        self._next_review *= 2
        factors = rescaling.size_factors(problem, point)
        return self.afresh(problem, point, factors) if largest(np.log2(factors)) >= np.log2(MOST_DRIFT) else None

    def shrink_oversized(self, situation: Situation) -> Start | None:
        point = situation.at.iterate.point
        is_doubtful = situation.evidence.stiffness > OVERSIZED * max(abs(point.f), situation.progress)
        is_doubtful = is_doubtful and not situation.evidence.is_blank and largest(point.user_x) > 1e2
        return self.scale_by_curvature(situation) if is_doubtful else None

    def scale_by_curvature(self, situation: Situation) -> Start | None:
        problem, at = situation.start.problem, situation.at
        point, is_affordable = at.iterate.point, problem.n <= FEW_VARIABLES or at.is_differenced
        if not (self._may_scale_x and is_affordable) or self._measured_in is problem.units:
            return None
        self._measured_in = problem.units
        y = at.iterate.multipliers if at.is_feasible else np.sign(problem.excess(point.c))
        factors = rescaling.factors_by_curvature(problem, point, y, situation.progress)
        return self.afresh(problem, point, factors) if (factors != 1).any() else None

    def fit_steps(self, situation: Situation) -> Start | None:
        """To the Lagrangian, whose noise may be that of large terms that cancel."""
        problem, at = situation.start.problem, situation.at
        relative, old = (
            max(at.noise / situation.evidence.stiffness, EPS) if situation.evidence.stiffness else 1.0,
            problem.precision,
        )
        if 1 / 16 < relative / old.relative_noise < 16:
            return None
        return self._differenced_anew(situation, old._replace(relative_noise=relative))

    def go_central(self, situation: Situation) -> Start | None:
        return self._differenced_anew(situation, situation.start.problem.precision._replace(is_central=True))

    def allow_for_noise(self, situation: Situation) -> Start | None:
        (old, _, curvature), iterate = situation.start, situation.at.iterate
        if not (self._is_new("noise", iterate.point) and (precision := measured_precision(old, iterate.point))):
            return None
        problem = old.with_precision(precision)
        point = problem.take_over(iterate.point)
        if problem.steps == old.steps:
            return Start(problem, Iterate(point, iterate.multipliers, iterate.rho, 0, iterate.certificate), curvature)
        problem.differentiate(point)
        return self.afresh(problem, point)

    def enlarge_undersized(self, situation: Situation) -> Start | None:
        problem, point = situation.start.problem, situation.at.iterate.point
        if not (
            self._may_scale_x and problem.evaluator.differences_rows and (length := telling_length(problem, point)) > 1
        ):
            return None
        return self.afresh(problem, point, rescaling.within_ranges(problem, np.full(problem.n, length)))

    def return_to_best(self, situation: Situation) -> Start | None:
        """With less weight on the objective, which led it astray."""
        problem = situation.start.problem
        self._first_rho /= 100
        return self.afresh(problem, problem.take_over(situation.best.iterate.point))

    def follow_objective_first(self, situation: Situation) -> Start | None:
        """Rows that are not convex have dead ends. The objective often knows the way past them, so start again there."""
        problem = situation.first.problem
        if problem.kept or problem.n > FEW_VARIABLES:
            return None
        point = first = problem.take_over(situation.first.iterate.point)
        for _ in range(OBJECTIVE_STEPS):
            if not (lower := descend(problem, point)):
                break
            point = lower
        return None if point is first else self.after_a_leap(problem, point)

    def start_afresh(self, situation: Situation) -> Start | None:
        problem, point = situation.start.problem, situation.at.iterate.point
        return self.afresh(problem, point) if self._is_new("afresh", point) else None

    def _differenced_anew(self, situation: Situation, precision: Precision) -> Start | None:
        (old, _, curvature), at = situation.start, situation.at
        problem = old.with_precision(precision)
        if problem.steps == old.steps:
            return None
        point = problem.take_over(at.iterate.point)
        if not problem.differentiate(point):
            return None
        if largest(point.g - at.iterate.point.g) > 1e-2 * largest(point.g) > 1e-4:  # All that was learned is in doubt.
            return self.afresh(problem, point)
        return Start(
            problem, Iterate(point, at.iterate.multipliers, at.iterate.rho, 0, at.iterate.certificate), curvature
        )


Action = tuple[Callable[[Remedies, Situation], Start | None], int]  # And the most times that a run may take it.
ACTIONS: dict[Reason, list[Action]] = {
    Reason.FIRST_STEP: [(Remedies.approach_far_rows, 3), (Remedies.scale_by_first_step, 3)],
    Reason.ON_THE_WAY: [(Remedies.follow_drift, 8), (Remedies.shrink_oversized, 2)],
    Reason.COARSE_DIFFERENCES: [(Remedies.shrink_oversized, 2), (Remedies.fit_steps, 4), (Remedies.go_central, 1)],
    Reason.NOISE: [(Remedies.allow_for_noise, 2)],
    Reason.STALL: [
        (Remedies.shrink_oversized, 2),
        (Remedies.allow_for_noise, 2),
        (Remedies.go_central, 1),
        (Remedies.fit_steps, 4),
    ],
    Reason.DIFFERENCED_CONFLICT: [(Remedies.enlarge_undersized, 2), (Remedies.allow_for_noise, 2)],
    Reason.CLAIM: [(Remedies.shrink_oversized, 2)],
    Reason.DEAD_END: [(Remedies.follow_objective_first, 1)],
    Reason.STRAYED: [(Remedies.return_to_best, 2)],
    Reason.LAST_RESORT: [(Remedies.scale_by_curvature, 2), (Remedies.start_afresh, 3)],
}
PUBLISHED_ACTIONS: dict[Reason, list[Action]] = {Reason.STALL: [(Remedies.go_central, 1)]}
