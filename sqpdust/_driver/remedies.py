"""What to change when a loop stalls, or when a claim does not stand: a table from the reason to the actions."""

from collections.abc import Callable
from enum import IntEnum, auto

import numpy as np

from sqpdust._arrays import EPS, Vector
from sqpdust._driver.outcomes import Situation
from sqpdust._evaluation.precision import Precision
from sqpdust._scaled import rescaling, scaling
from sqpdust._scaled.differenced_hessian import survey
from sqpdust._scaled.hessians import choose_curvature
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Layout, Point, Problem
from sqpdust._scaled.quasi_newton import QuasiNewton
from sqpdust._vectors import largest
from sqpdust._verdict.conflict import far_rows, follow_slope
from sqpdust._verdict.probes import PROBE, descend, measured_precision, probed_curvature, telling_length

OUT_OF_SCALE = 1e3  # A first curvature this far above the unit of f calls for another unit.
STEEPEST = 1e5  # So does a scaled slope this large.
OVERSIZED = 1e5  # A curvature this far above |f| and its fall so far casts doubt on the sizes of large variables.
MOST_DRIFT = 5  # Doublings between a variable's unit and what a review suggests.
FIRST_REVIEW = 40  # An iteration. Each later review comes after as many again.
LITTLE_LEFT = 0.1  # Of the first violation.
SLOW = 30  # Iterations of a quasi-Newton run that are worth the search for a sparse Hessian.
SLOW_SHARE = 0.2  # Of the variables: iterations that are worth dense matrices.
CLOSE = 1e-4  # An optimality at which neither pays.
FEW_VARIABLES = 200  # With more, a few calls for each are too dear where gradients are given.
HEAVIEST = 1e6  # A row that holds needs only weight enough to stay so.


class Reason(IntEnum):
    FIRST_STEP = auto()
    ON_THE_WAY = auto()
    CLAIM = auto()
    COARSE_DIFFERENCES = auto()
    WRONG_SLOPES = auto()
    DIFFERENCED_CONFLICT = auto()
    OTHER_WEIGHTS = auto()
    STRAYED = auto()
    DEAD_END = auto()
    STALL = auto()
    LAST_RESORT = auto()


class Remedies:
    """Each action returns the start of another loop, or None if it would change nothing."""

    def __init__(self, first_rho: float, may_scale_x: bool, as_published: bool) -> None:
        self._first_rho, self._may_scale_x, self._as_published = first_rho, may_scale_x, as_published
        self._table = PUBLISHED_ACTIONS if as_published else ACTIONS
        self._uses: dict[Action, int] = {}
        self._tried_for: dict[str, object] = {}
        self._next_review = FIRST_REVIEW

    def apply(self, reason: Reason, situation: Situation) -> Start | None:
        for action in self._table.get(reason, ()):
            uses = self._uses.get(action, 0)
            if uses < MOST_USES.get(action, 3) and (start := action(self, situation)):
                self._uses[action] = uses + 1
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
        if problem.steps and largest(np.log2(factors)) > 3 and problem.differentiate(point):
            problem = problem.in_units(rescaling.changed_units(problem, point, np.ones(problem.n)))
            point = problem.take_over(point)
        return self.cold(problem, point)

    def after_a_leap(self, problem: Problem, point: Point) -> Start:
        return self.afresh(problem, point, rescaling.factors_after_a_leap(problem, point))

    def approach_far_rows(self, situation: Situation) -> Start | None:
        problem, point = situation.start.problem, situation.at.iterate.point
        if (y := far_rows(problem, point)) is None:
            return None
        if nearer := follow_slope(problem, point, y):
            return self.after_a_leap(problem, nearer)
        if not self._may_scale_x or problem.units.x.min() > 1e-3:
            return None
        # The slopes say nothing, as those of a product do near 0. So a tiny start stands for 0.
        return self.afresh(problem, point, rescaling.within_ranges(problem, np.maximum(1 / problem.units.x, 1.0)))

    def scale_by_first_step(self, situation: Situation) -> Start | None:
        """Near a stationary point of f its slope is no measure of it, but its curvature is."""
        problem, point, d = situation.start.problem, situation.at.iterate.point, situation.at.iterate.step
        if d is None or not (reach := largest(d) / max(largest(point.x), 1.0)) > PROBE:
            return None
        trial = problem.evaluate(point.x + d)  # The method's next call, so this costs none.
        if not abs(trial.f - point.f - point.g.dot(d)) > OUT_OF_SCALE * reach**2 / 2:
            return None
        curvature = probed_curvature(problem, point, d / largest(d / point.sizes))
        if curvature < OUT_OF_SCALE:
            return None
        factor = float(scaling.powers_of_two(np.array([curvature]))[0])
        problem = problem.in_units(problem.units._replace(f=problem.units.f * factor))
        return self.cold(problem, problem.take_over(point))

    def follow_drift(self, situation: Situation) -> Start | None:
        """A run may have left the region whose units it took."""
        problem, point = situation.start.problem, situation.at.iterate.point
        if largest(point.g) > STEEPEST:
            return self.afresh(problem, point)
        if situation.nit < self._next_review or not self._may_scale_x:
            return None
        self._next_review *= 2
        factors = rescaling.size_factors(problem, point)
        return self.afresh(problem, point, factors) if largest(np.log2(factors)) >= MOST_DRIFT else None

    def difference_the_hessian(self, situation: Situation) -> Start | None:
        """A few pairs are a poor model of a large problem, and once a run has shown that, Newton's steps pay."""
        (problem, _, curvature), at = situation.start, situation.at
        if situation.nit < SLOW or curvature.is_exact or not problem.is_sparse or at.optimality < CLOSE:
            return None
        if (
            problem.differences
            or problem.kept
            or problem.layout.needs_low_rank
            or not self._is_untried("pattern", True)
        ):
            return None
        if not (pattern := survey(problem, at.iterate.point)):
            return None
        problem = problem.with_layout(problem.layout._replace(hessian_pattern=pattern))
        return _resumed(situation, problem, problem.take_over(at.iterate.point))._replace(
            curvature=choose_curvature(problem)
        )

    def turn_dense(self, situation: Situation) -> Start | None:
        """A dense Hessian that is ill-conditioned takes about a pair for each variable, and so a full matrix."""
        (problem, _, curvature), at = situation.start, situation.at
        is_slow = situation.nit > max(SLOW, SLOW_SHARE * problem.n) and at.optimality >= CLOSE
        if not (is_slow and problem.layout.may_turn_dense and isinstance(curvature, QuasiNewton)):
            return None
        problem = problem.with_layout(Layout())
        whole = QuasiNewton(problem)
        whole.recall(*curvature.pairs(at.iterate.multipliers))
        return _resumed(situation, problem, problem.take_over(at.iterate.point))._replace(curvature=whole)

    def shrink_oversized(self, situation: Situation) -> Start | None:
        """A date or a map coordinate is large, and its range is not."""
        point, evidence = situation.at.iterate.point, situation.evidence
        if largest(point.user_x) < 1e2 or evidence.is_blank:
            return None
        is_doubtful = evidence.stiffness > OVERSIZED * max(abs(point.f), _progress(situation))
        return self.scale_by_curvature(situation) if is_doubtful else None

    def scale_by_curvature(self, situation: Situation) -> Start | None:
        problem, at = situation.start.problem, situation.at
        point, is_affordable = at.iterate.point, problem.n <= FEW_VARIABLES or at.is_differenced
        if not (self._may_scale_x and is_affordable and self._is_untried("curvature", problem.units)):
            return None
        y = at.iterate.multipliers if at.is_feasible else np.sign(problem.excess(point.c))
        factors = rescaling.factors_by_curvature(problem, point, y, _progress(situation))
        return self.afresh(problem, point, factors) if (factors != 1).any() else None

    def enlarge_undersized(self, situation: Situation) -> Start | None:
        problem, point = situation.start.problem, situation.at.iterate.point
        length = telling_length(problem, point) if self._may_scale_x and problem.evaluator.differences_rows else 1.0
        factors = rescaling.within_ranges(problem, np.full(problem.n, length))
        return self.afresh(problem, point, factors) if (factors > 1).any() else None

    def fit_steps(self, situation: Situation) -> Start | None:
        """To the Lagrangian, whose noise may be that of large terms that cancel."""
        old = situation.start.problem.precision
        relative = min(max(situation.at.noise / (situation.evidence.stiffness or 1e-100), EPS), 1.0)
        if 1 / 16 < relative / old.relative_noise < 16:
            return None
        return self._differenced_anew(situation, old._replace(relative_noise=relative))

    def go_central(self, situation: Situation) -> Start | None:
        return self._differenced_anew(situation, situation.start.problem.precision._replace(is_central=True))

    def allow_for_noise(self, situation: Situation) -> Start | None:
        old, point = situation.start.problem, situation.at.iterate.point
        if not (self._is_untried("noise", point.user_x) and (precision := measured_precision(old, point))):
            return None
        problem = old.with_precision(precision)
        point = problem.take_over(point)
        if problem.steps == old.steps:
            return _resumed(situation, problem, point)
        problem.differentiate(point)
        return self.afresh(problem, point)

    def weigh_as_the_user(self, situation: Situation) -> Start | None:
        """Finish on the violation that the user can check."""
        problem, point = situation.start.problem, situation.at.iterate.point
        excess, rows = np.abs(problem.excess(point.c)), problem.units.rows
        weights = np.minimum(rows / rows[excess >= 1e-6 * excess.max()].max(), HEAVIEST)
        if problem.is_weighted and (weights == problem.ceiling).all():
            return None
        problem = problem.with_weights(weights)
        return _resumed(situation, problem, problem.take_over(point))

    def return_to_best(self, situation: Situation) -> Start | None:
        """The rows were met before. Go back there, with less weight on the objective, which led away from them."""
        problem = situation.start.problem
        self._first_rho /= 100
        return self.afresh(problem, problem.take_over(situation.best.iterate.point))

    def follow_objective_first(self, situation: Situation) -> Start | None:
        """Rows that are not convex have dead ends, and the objective often knows the way past them."""
        problem = situation.first.problem
        if problem.kept or problem.n > FEW_VARIABLES:
            return None
        lower = descend(problem, problem.take_over(situation.first.iterate.point))
        return self.after_a_leap(problem, lower) if lower else None

    def leave_a_maze(self, situation: Situation) -> Start | None:
        """A long search that has left much of the violation is in a dead end, stationary or not."""
        if situation.nit != FIRST_REVIEW or situation.best.is_feasible:
            return None
        problem, first = situation.first.problem, situation.first.iterate.point
        if situation.at.residuals.user_excess < LITTLE_LEFT * largest(problem.excess(first.c) * first.units.rows):
            return None
        return self.apply(Reason.DEAD_END, situation)

    def start_afresh(self, situation: Situation) -> Start | None:
        problem, point = situation.start.problem, situation.at.iterate.point
        return self.afresh(problem, point) if self._is_untried("afresh", point.user_x) else None

    def cold(self, problem: Problem, point: Point) -> Start:
        curvature = choose_curvature(problem, self._as_published)
        return Start(problem, Iterate(point, np.zeros(problem.m), self._first_rho), curvature)

    def _is_untried(self, name: str, circumstance: object) -> bool:
        last, self._tried_for[name] = self._tried_for.get(name), circumstance
        return last is not circumstance

    def _differenced_anew(self, situation: Situation, precision: Precision) -> Start | None:
        old, before = situation.start.problem, situation.at.iterate.point
        problem = old.with_precision(precision)
        if problem.steps == old.steps or not problem.differentiate(point := problem.take_over(before)):
            return None
        was_misled = largest(point.g - before.g) > 1e-2 * largest(point.g) > 1e-4
        return self.afresh(problem, point) if was_misled else _resumed(situation, problem, point)


def _resumed(situation: Situation, problem: Problem, point: Point) -> Start:
    """With all that was learned."""
    old = situation.at.iterate
    return Start(problem, Iterate(point, old.multipliers, old.rho, 0, old.certificate), situation.start.curvature)


def _progress(situation: Situation) -> float:
    return abs(situation.at.fun - situation.first_value) / situation.start.problem.units.f


Action = Callable[[Remedies, Situation], Start | None]
ACTIONS: dict[Reason, list[Action]] = {
    Reason.FIRST_STEP: [Remedies.approach_far_rows, Remedies.scale_by_first_step],
    Reason.ON_THE_WAY: [
        Remedies.leave_a_maze,
        Remedies.follow_drift,
        Remedies.difference_the_hessian,
        Remedies.turn_dense,
        Remedies.shrink_oversized,
    ],
    Reason.CLAIM: [Remedies.shrink_oversized],
    Reason.COARSE_DIFFERENCES: [Remedies.shrink_oversized, Remedies.fit_steps, Remedies.go_central],
    Reason.WRONG_SLOPES: [Remedies.allow_for_noise, Remedies.fit_steps, Remedies.go_central],
    Reason.DIFFERENCED_CONFLICT: [Remedies.enlarge_undersized, Remedies.allow_for_noise],
    Reason.OTHER_WEIGHTS: [Remedies.weigh_as_the_user],
    Reason.STRAYED: [Remedies.return_to_best],
    Reason.DEAD_END: [Remedies.follow_objective_first],
    Reason.STALL: [Remedies.shrink_oversized, Remedies.allow_for_noise, Remedies.go_central, Remedies.fit_steps],
    Reason.LAST_RESORT: [Remedies.scale_by_curvature, Remedies.start_afresh],
}
PUBLISHED_ACTIONS: dict[Reason, list[Action]] = {Reason.STALL: [Remedies.go_central]}
# In one run. Any other action may be taken three times.
MOST_USES: dict[Action, int] = {
    Remedies.follow_drift: 8,
    Remedies.weigh_as_the_user: 8,
    Remedies.follow_objective_first: 1,
}
