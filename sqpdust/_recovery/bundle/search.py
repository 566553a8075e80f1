"""A minimum on a kink: some convex combination of the gradients near x meets the optimality conditions.

Where none does, the best combination is a descent direction. This is a proximal bundle method on the penalty function,
after Kiwiel, "Proximity Control in Bundle Methods for Convex Nondifferentiable Minimization".
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from sqpdust._arrays import Vector, absolute, length
from sqpdust._evaluation.validity import is_invalid
from sqpdust._recovery.bundle.cuts import Bundle
from sqpdust._scaled.iterate import Iterate
from sqpdust._scaled.problem import Point, Problem
from sqpdust._subproblem.dense.cuts import CutStep
from sqpdust._termination.criteria import (
    DEFAULT_TOL,
    Assessment,
    OptimalityEstimate,
    Tolerances,
    allowance,
    has_vanished,
    is_feasible,
    judge,
)
from sqpdust._termination.directions import inward_direction
from sqpdust._termination.lines import Lagrangian
from sqpdust._termination.residuals import KKTResiduals
from sqpdust._termination.secant_history import SecantHistory
from sqpdust._vectors import largest

BEYOND = 300  # Difference steps between a trial point and its sample, so that few differences straddle a kink.
BEYOND_PER_VARIABLE, BEYOND_IF_NOISY = 10, 10  # More for each variable. Noisy differences are long, so fewer serve.
BEYOND_NOISE = 10  # Times the noise of the first point, since the samples are many.
SHORTER = 0.03  # Noise counts this much in the steps of the differences, so that few straddle a kink.
BROAD = 0.2  # The move over which the scale is measured.
FLATTER = 0.05  # The share of that curvature that a certificate may count on.
SERIOUS, GOOD = 0.05, 0.5  # Shares of the predicted reduction: for a serious step, and for longer steps.
FAR = 3  # Times the predicted reduction, by which a new cut may miss the centre before the steps are shortened.
INSIDE = 1e-10  # A margin beyond the errors of the cuts.
MOST_OVERSHOOT = 2.0  # Of such a margin, relative to the violation.
UNEXPLAINED = 0.5  # Of the predicted reduction: a cut that misses the trial point by this much does not cut it off.
FINEST = 1e-9  # Of tol. Samples stand too far apart to confirm less.
LEAST_RHO, MOST_RAISES = 1e-7, 5
PATIENCE = 30  # Samples, and three more per variable, that bring the certificate no nearer.
MOST_ENTRIES = 10_000_000  # In the dense model.


def fits_in_memory(problem: Problem) -> bool:
    return problem.n * (2 * problem.n + problem.m) <= MOST_ENTRIES


class BundleSearch:
    """`scale` is the curvature of rho f + y'c over a broad move, and `proximal_weight` that of the model."""

    def __init__(self, problem: Problem, first: Assessment, history: SecantHistory, tolerances: Tolerances) -> None:
        self._samples = list(_samples_off_kinks(problem, history))
        # The shorter the differences, the fewer straddle a kink.
        precision = (
            problem.precision.but(is_central=False, relative_noise=problem.precision.relative_noise * SHORTER)
            if problem.is_noisy
            else problem.evaluator.first_precision()
        )
        self._problem = problem = problem.with_precision(precision.but(overrides_steps=True))
        self._first, self._tolerances = first, tolerances
        self._rho = min(0.5 / max(largest(first.iterate.multipliers / problem.y_max), 1e-6), 1.0)
        self.bundle = Bundle(problem, problem.take_over(first.iterate.point))
        self._proximal_weight: float
        self._last_predicted = math.inf
        self._needs_closer_samples = False

    @property
    def centre(self) -> Point:
        return self.bundle.centre

    def assessments(self) -> Iterator[Assessment]:
        """Ever better points. The last is a solution or a least violation, unless the search comes to nothing."""
        problem, bundle, tolerances = self._problem, self.bundle, self._tolerances
        self._measure(self._rho * self._first.iterate.multipliers)
        if not (sample := _sample_beside(problem, bundle.centre, np.zeros(problem.n), 0)):
            return
        for each in (*self._samples, sample):
            bundle.add(each)
        is_new, idle, least_reduction, raises = False, 0, math.inf, 0
        overshoot = 0.0
        at_zero: Assessment | None = None  # The last feasible point, for as long as f has vanished.
        for count in itertools.count(1):
            if idle > PATIENCE + 3 * problem.n or self._proximal_weight > 1e8 * self._scale:
                break
            if not (step := bundle.solve(self._rho, self._proximal_weight)):
                break
            centre, left = bundle.centre, problem.violation(step.c)
            at = self._assess(step)
            reduction = at.estimate.reduction
            at_zero = (at if at.is_feasible else at_zero) if has_vanished(at, tolerances) else None
            is_stationary = reduction <= allowance(at, at.estimate, tolerances).limit
            if is_stationary and largest(step.y - self._measured_for) > 0.5 * largest(step.y):
                self._measure(step.y)
                idle += 1
                continue
            if is_new or judge(at, at.estimate, tolerances):
                yield at
            is_new, usage = False, largest(step.y / problem.y_max)
            if left > INSIDE + 0.1 * centre.v and self._predicted(step) < 0.01 * left:  # The objective holds x back.
                if self._rho > LEAST_RHO * left:
                    self._rho, least_reduction = self._rho / 10, math.inf
                    self._measure(step.y)
                    continue
                if (
                    self._rho * reduction <= tolerances.tol * left * (1 if at.estimate.kinks else 1e-3)
                    and not at.is_feasible
                ):
                    at.iterate.certificate = step.y
                    yield at
                    return
            elif 0 < usage < 0.03 and centre.v < 1e-3 and raises < MOST_RAISES:  # The penalty is needlessly high.
                factor, raises = min(0.3 / usage, 100.0), raises + 1
                self._rho *= factor
                self._measure(factor * step.y)
                continue
            if is_stationary:  # All that is left is to land on the constraints, or just inside.
                margins = (INSIDE + overshoot * centre.c) * (centre.c > 0) * (problem.y_min == 0)
                step = bundle.solve(self._rho, 1e3 * self._proximal_weight, margins) or step
            # The cuts lie below a convex constraint, so each landing that falls short aims farther inside.
            falls_short = is_stationary and centre.v > INSIDE and not problem.is_noisy
            overshoot = min(2 * overshoot + 0.5, MOST_OVERSHOOT) if falls_short else 0.0
            idle, least_reduction = (
                (0, reduction) if reduction < 0.7 * least_reduction and not at_zero else (idle + 1, least_reduction)
            )
            is_new = self._try(step, count)
        if at_zero:  # At the apex of a norm no few cuts close in from all sides, but none has led below 0.
            at_zero.estimate = OptimalityEstimate(
                abs(at_zero.iterate.point.f), at_zero.estimate.scale, 0.0, at_zero.estimate.kinks
            )
            yield at_zero

    def _assess(self, step: CutStep) -> Assessment:
        """The predicted reduction: the aggregate linearization error, and a term in the aggregate gradient."""
        problem, rho, centre = self._problem, self._rho, self.bundle.centre
        combined, error, kinks = self.bundle.combination(step)
        found = KKTResiduals(problem, combined, 1.0, step.y / rho, None)
        feasible = is_feasible(problem, centre, found, self._tolerances.feasibility)
        scale = self._scale * self._breadth / rho
        at = Assessment(
            Iterate(combined, step.y / rho, rho), found, feasible, max(BEYOND_NOISE * self._first.noise, FINEST * scale)
        )
        # As in the reduced-Hessian check, the residual may point along a valley, whose curvature is at most |f|.
        least = min(self._scale / rho, max(abs(centre.f), DEFAULT_TOL * scale))
        residual, hidden = length(found.gradient), 0.0
        if problem.is_noisy and problem.steps:
            gradient_error = self._first.noise * math.sqrt(found.free) / problem.steps.shortest
            residual, hidden = (
                max(residual - gradient_error, 0.0),
                min(residual, gradient_error) ** 2 * rho / (2 * self._scale),
            )
        reduction = error / rho + residual**2 / (2 * FLATTER * least) + hidden
        at.estimate, at.decrease = OptimalityEstimate(reduction, scale, 0.0, tuple(kinks)), self._first.decrease
        return at

    def _predicted(self, step: CutStep) -> float:
        return self.bundle.centre.v - self._problem.violation(step.c) - self._rho * step.f_change

    def _try(self, step: CutStep, count: int) -> bool:
        """Learn the cuts at the step's end, and say whether the centre moves there."""
        problem, bundle, centre, predicted = self._problem, self.bundle, self.bundle.centre, self._predicted(step)
        trial = problem.evaluate(centre.x + bundle.sizes * step.d)
        reduction = self._rho * (centre.f - trial.f) + centre.v - trial.v
        is_valid = not is_invalid(-reduction, abs(predicted) + self._scale * self._breadth)
        is_known = is_valid and problem.steps and not problem.is_noisy and bundle.recognize(trial)
        if not (sample := trial if is_known else self._sample(trial, step, predicted, count) if is_valid else None):
            self._proximal_weight *= 4
            return False
        bundle.add(sample)
        has_learned, self._last_predicted = predicted < 0.999 * self._last_predicted, predicted
        if reduction > max(SERIOUS * predicted, 0.0):
            trial.g, trial.J, self._last_predicted = sample.g, sample.J, math.inf
            problem.accept(trial)
            bundle.move(trial)
            if reduction > GOOD * predicted:
                self._lengthen_steps()
            return True
        is_curved = bundle.error_of_smooth_constraints(step, trial) > 0.3 * predicted
        is_unresolved = problem.steps and not problem.is_noisy and largest(step.d) < BEYOND * problem.steps.longest
        # Samples stand farther off than such a step, and a known piece adds no cut. So only a longer step helps.
        if (is_unresolved or is_known) and not has_learned:
            self._lengthen_steps()
        elif is_curved or not has_learned or self._cut_error(sample, centre, step) > FAR * predicted:
            self._proximal_weight *= 2
        return False

    def _sample(self, trial: Point, step: CutStep, predicted: float, count: int) -> Point | None:
        """Where many kinks meet, a sample beside the trial point is on another piece, and teaches nothing of its own.

        Then the differences are taken at the point itself, and kept if they give a subgradient.
        """
        problem = self._problem
        if self._needs_closer_samples and problem.differentiate(trial) and _differences_add_up(problem, trial):
            return trial
        sample = _sample_beside(problem, trial, step.d, count)
        is_off = sample is not None and self._cut_error(sample, trial, step) > UNEXPLAINED * predicted
        self._needs_closer_samples = is_off and problem.steps is not None and not problem.is_noisy
        return sample

    def _cut_error(self, sample: Point, other: Point, step: CutStep) -> float:
        """By how much the sample's cuts miss the Lagrangian at another point."""
        move = other.x - sample.x
        of_constraints = np.abs(step.y) @ np.abs(other.c - sample.c - sample.J @ move)
        return float(self._rho * abs(other.f - sample.f - sample.g @ move) + of_constraints)

    def _lengthen_steps(self) -> None:
        self._proximal_weight = max(self._proximal_weight / 2, FLATTER**2 * self._scale)

    def _measure(self, y: Vector) -> None:
        """Measure the scale for these multipliers, over a move that may cross kinks."""
        problem, point = self._problem, self.bundle.centre
        along, direction = Lagrangian(problem, point, self._rho, y, 0.0), inward_direction(problem, point, BROAD)
        found = KKTResiduals(problem, point, self._rho, y, None)
        self._breadth = max(length(direction / self.bundle.sizes) ** 2, 1e-6)
        self._scale = max(largest(found.gradient), 1e-6 * largest(found.terms)) or self._rho
        for t in (BROAD, BROAD / 10, BROAD / 100):
            trial = problem.evaluate(point.x + t * direction)
            if (second_order := along.rise(trial) - along.slope(trial.x - point.x)) < math.inf:
                self._scale = max(self._scale, 2 * abs(second_order) / (t * BROAD * self._breadth))
                break
        self._scale = max(self._scale, 1e-100)  # The model divides by it.
        self._proximal_weight, self._measured_for = self._scale, y
        self.bundle.locality = FLATTER**2 * self._scale / self._rho


def _samples_off_kinks(problem: Problem, history: SecantHistory) -> Iterator[Point]:
    """The run's iterates, but for those whose differences may straddle a kink."""
    for old, new, _ in history.moves:
        if not problem.steps:
            yield new
        elif largest((new.x - old.x) / new.sizes) > BEYOND * problem.steps.longest:
            may_be_tied = np.count_nonzero((old.x <= problem.lower) | (old.x >= problem.upper)) > 1
            if not may_be_tied:
                yield old


def _sample_beside(problem: Problem, trial: Point, d: Vector, count: int) -> Point | None:
    """The trial point with its derivatives, or if those are differences, a point a little farther on."""
    if not problem.steps:
        return trial if math.isfinite(trial.f) and (trial.g is not None or problem.differentiate(trial)) else None
    h = problem.steps.longest
    for attempt in range(count, count + 3):
        draws = np.random.default_rng(attempt).uniform(-1, 1, problem.n) * trial.sizes
        direction = draws + attempt % 2 * d / (largest(d) or 1.0) * trial.sizes
        move = (BEYOND_IF_NOISY if problem.is_noisy else BEYOND + BEYOND_PER_VARIABLE * problem.n) * h * direction
        is_outside = (trial.x + move < problem.lower) | (trial.x + move > problem.upper)
        sample = problem.evaluate(trial.x + np.where(is_outside, -move, move))  # Variables on a bound would be tied.
        if not (math.isfinite(sample.f) and problem.differentiate(sample)):
            return None
        # A difference that straddles a kink is the gradient of no piece, and would cut off the solution.
        if _predicts(problem, sample, trial, h) or _predicts(
            problem, sample, problem.evaluate(sample.x - h * draws), h
        ):
            return sample
    return None


def _differences_add_up(problem: Problem, point: Point) -> bool:
    """Whether all their steps at once change the values by their sum: so in a sum of kinks, but not in a maximum."""
    assert problem.steps
    h = problem.steps.longest
    move = h * point.sizes * np.where(point.x + h * point.sizes > problem.upper, -1, 1)
    return _predicts(problem, point, problem.evaluate(point.x + move), h, 0.0)


def _predicts(problem: Problem, sample: Point, other: Point, h: float, share: float = 1 / 300) -> bool:
    """Within rounding, a generous curvature, and this share of the linear terms."""
    move, J = other.x - sample.x, sample.J
    misses = np.append(other.f - sample.f - sample.g.dot(move), other.c - sample.c - J @ move)
    terms = np.append(np.abs(sample.g).dot(np.abs(move)), absolute(J) @ np.abs(move))
    errors = np.append(problem.f_error(sample), problem.constraint_errors(sample)) * (2 + length(move) / h)
    return bool((np.abs(misses) <= share * terms + errors + 10 * move.dot(move)).all())
