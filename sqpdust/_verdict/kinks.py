"""A minimum on a kink: some convex combination of the gradients near x meets the optimality conditions.

Where none does, the best combination is a way down. This is a proximal bundle method on the penalty function,
after Kiwiel, "Proximity Control in Bundle Methods for Convex Nondifferentiable Minimization".
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import Vector, length, scattered
from sqpdust._scaled.iterate import Iterate
from sqpdust._scaled.problem import Point, Problem
from sqpdust._subproblem.cuts import CutStep
from sqpdust._vectors import largest
from sqpdust._verdict.bundle import Bundle
from sqpdust._verdict.criteria import Assessment, Tolerances, is_feasible, judge_kink
from sqpdust._verdict.directions import inward_direction
from sqpdust._verdict.evidence import Evidence
from sqpdust._verdict.probes import SENTINEL, Lagrangian
from sqpdust._verdict.residuals import Residuals

SHORT = 3e-3  # Over a step this short, a smooth function is a parabola.
BEYOND = 300  # Difference steps between a trial point and its sample, so that few differences straddle a kink.
BROAD = 0.2  # The move over which the scale is measured.
FLATTER = 0.05  # The share of that curvature that a certificate may count on.
SERIOUS, GOOD = 0.05, 0.5  # Shares of the predicted gain that move the centre, and that lengthen the steps.
FAR = 3  # Times the predicted gain, by which a new cut may miss the centre before the steps are shortened.
INSIDE = 1e-10  # A margin beyond the errors of the cuts.
EXPLAINED = 0.5  # The share of the violation that a certificate must account for. An exact one has all.
LEAST_RHO, MOST_RAISES = 1e-7, 5
PATIENCE = 30  # Samples, and three more per variable, that bring the certificate no nearer.
MOST_ENTRIES = 10_000_000  # In the dense model.


class Centre(NamedTuple):
    point: Point
    at: Assessment  # With the combined slopes.
    bending: tuple[int, ...]  # The rows that bend there, and -1 for the objective.
    is_solution: bool = False
    certificate: Vector | None = None  # If the violation is least there.


def fits_in_memory(problem: Problem) -> bool:
    return problem.n * (2 * problem.n + problem.m) <= MOST_ENTRIES


def seems_to_have_crossed_a_kink(at: Assessment, evidence: Evidence) -> bool:
    """Whether the last step was short, and yet its values and slopes fit no parabola."""
    secant = evidence.last_secant
    if not secant or secant.reach > SHORT or not 0.05 * secant.turn < abs(secant.defect) < 0.5 * secant.turn:
        return False
    return abs(secant.defect) > 100 * (at.noise + at.slope_error * secant.length)


def has_crossed_a_kink(problem: Problem, at: Assessment, evidence: Evidence) -> bool:
    """Whether the tangents at the last step's ends meet on the graph. That takes one call."""
    old, new = evidence.points[-2], evidence.points[-1]
    before, after = (Lagrangian(problem, each, 1.0, at.iterate.multipliers, at.noise) for each in (old, new))
    move, rise = new.x - old.x, before.rise(new)
    first, second = before.slope(move), after.slope(move)
    if not first < rise < second:
        return False
    meeting = (second - rise) / (second - first)
    found = before.rise(problem.evaluate(old.x + meeting * move))
    return abs(found - meeting * first) < 0.1 * meeting * (rise - first)


def centres(problem: Problem, first: Assessment, evidence: Evidence, tolerances: Tolerances) -> Iterator[Centre]:
    """Ever better points. The last is a solution or a least violation, unless the search has come to nothing."""
    samples = list(_sound_samples(problem, evidence))
    if problem.precision.row_noise is None:  # The shorter the differences, the fewer straddle a kink.
        problem = problem.with_precision(problem.evaluator.first_precision())
    search = _Search(problem, problem.take_over(first.iterate.point), first, tolerances)
    if sample := _sample_beside(problem, search.bundle.centre, np.zeros(problem.n), 0):
        for each in (*samples, sample):
            search.bundle.add(each)
        yield from search.centres()


class _Search:
    """`scale` is the curvature of rho f + y'c over a broad move, and `stiffness` that of the model."""

    def __init__(self, problem: Problem, centre: Point, first: Assessment, tolerances: Tolerances) -> None:
        self._problem, self._tolerances, self._noise = problem, tolerances, first.noise
        self._rho = min(0.5 / max(largest(first.iterate.multipliers / problem.ceiling), 1e-6), 1.0)
        self.bundle = Bundle(problem, centre)
        self._stiffness: float
        self._measure(self._rho * first.iterate.multipliers)
        self._last_predicted = math.inf

    def centres(self) -> Iterator[Centre]:
        problem, bundle = self._problem, self.bundle
        is_new, idle, least_gain, raises = False, 0, math.inf, 0
        for count in itertools.count(1):
            if idle > PATIENCE + 3 * problem.n or self._stiffness > 1e8 * self._scale:
                return
            if not (step := bundle.solve(self._rho, self._stiffness)):
                return
            centre, left = bundle.centre, problem.violation(step.rows)
            found = self._assess(step)
            is_stationary, has_landed = judge_kink(found.at, self._tolerances)
            if is_stationary and largest(step.y - self._measured_for) > 0.5 * largest(step.y):
                self._measure(step.y)
                idle += 1
                continue
            if is_stationary and has_landed:
                yield found._replace(is_solution=True)
                return
            if is_new:
                yield found
            is_new, usage = False, largest(step.y / problem.ceiling)
            if left > 1e-10 + 0.1 * centre.v and self._predicted(step) < 0.01 * left:  # The objective holds x back.
                if self._rho > LEAST_RHO * left:
                    self._rho, least_gain = self._rho / 10, math.inf
                    self._measure(step.y)
                    continue
                if (
                    self._rho * found.at.gain <= self._tolerances.tol * left * (1 if found.bending else 1e-3)
                    and not found.at.is_feasible
                    and step.y @ centre.c > EXPLAINED * centre.v
                ):
                    yield found._replace(certificate=step.y)
                    return
            elif 0 < usage < 0.03 and centre.v < 1e-3 and raises < MOST_RAISES:  # Steps would crawl along the rows.
                factor, raises = min(0.3 / usage, 100.0), raises + 1
                self._rho *= factor
                self._measure(factor * step.y)
                continue
            if is_stationary:  # All that is left is to land on the rows, or just inside.
                step = (
                    bundle.solve(self._rho, 1e3 * self._stiffness, INSIDE * (centre.c > 0) * (problem.floor == 0))
                    or step
                )
            idle, least_gain = (0, found.at.gain) if found.at.gain < 0.7 * least_gain else (idle + 1, least_gain)
            is_new = self._try(step, count)

    def _assess(self, step: CutStep) -> Centre:
        """The gain is the error of the combined cuts, and what the slope that they leave could gain."""
        problem, rho, centre = self._problem, self._rho, self.bundle.centre
        combined, error, bending = self.bundle.combination(step)
        found = Residuals(problem, combined, 1.0, step.y / rho, None)
        feasible = is_feasible(problem, centre, found, self._tolerances.feasibility)
        at = Assessment(Iterate(combined, step.y / rho, rho), found, feasible, self._noise)
        at.scale = self._scale * self._breadth / rho
        at.gain = error / rho + found.slopes.dot(found.slopes) * rho / (2 * FLATTER * self._scale)
        return Centre(centre, at, tuple(bending))

    def _predicted(self, step: CutStep) -> float:
        return self.bundle.centre.v - self._problem.violation(step.rows) - self._rho * step.f_change

    def _try(self, step: CutStep, count: int) -> bool:
        """Learn the cuts at the step's end, and say whether the centre moves there."""
        problem, bundle, centre, predicted = self._problem, self.bundle, self.bundle.centre, self._predicted(step)
        trial = problem.evaluate(centre.x + bundle.sizes * step.d)
        gain = self._rho * (centre.f - trial.f) + centre.v - trial.v
        is_valid = gain > -SENTINEL * (abs(predicted) + self._scale * self._breadth)
        if not (sample := _sample_beside(problem, trial, step.d, count) if is_valid else None):
            self._stiffness *= 4
            return False
        bundle.add(sample)
        has_learned, self._last_predicted = predicted < 0.999 * self._last_predicted, predicted
        if gain > max(SERIOUS * predicted, 0.0):
            trial.g, trial.J, self._last_predicted = sample.g, sample.J, math.inf
            problem.accept(trial)
            bundle.move(trial)
            if gain > GOOD * predicted:
                self._stiffness = max(self._stiffness / 2, FLATTER**2 * self._scale)
            return True
        is_curved = bundle.error_of_smooth_rows(step, trial) > 0.3 * predicted
        if is_curved or not has_learned or _is_far(bundle, step, sample, self._rho, predicted):
            self._stiffness *= 2
        return False

    def _measure(self, y: Vector) -> None:
        """Take the scale for these multipliers, kinks and all."""
        problem, point = self._problem, self.bundle.centre
        along, direction = Lagrangian(problem, point, self._rho, y, 0.0), inward_direction(problem, point, BROAD)
        found = Residuals(problem, point, self._rho, y, None)
        self._breadth = max(length(direction / self.bundle.sizes) ** 2, 1e-6)
        self._scale = max(largest(found.slopes), 1e-6 * largest(found.terms)) or self._rho
        for t in (BROAD, BROAD / 10, BROAD / 100):
            trial = problem.evaluate(point.x + t * direction)
            if (bend := along.rise(trial) - along.slope(trial.x - point.x)) < math.inf:
                self._scale = max(self._scale, 2 * abs(bend) / (t * BROAD * self._breadth))
                break
        self._scale = max(self._scale, 1e-100)  # The model divides by it.
        self._stiffness, self._measured_for = self._scale, y
        self.bundle.locality = FLATTER**2 * self._scale / self._rho


def _is_far(bundle: Bundle, step: CutStep, sample: Point, rho: float, predicted: float) -> bool:
    """Whether the new cuts miss the centre by so much that they say little of it."""
    centre, back = bundle.centre, bundle.centre.x - sample.x
    errors = rho * abs(centre.f - sample.f - sample.g @ back) + np.abs(step.y) @ np.abs(
        centre.c - sample.c - sample.J @ back
    )
    return bool(errors > FAR * predicted)


def _sound_samples(problem: Problem, evidence: Evidence) -> Iterator[Point]:
    """The run's iterates, but for those whose differences may straddle a kink."""
    for old, new in itertools.pairwise(evidence.points):
        if not problem.steps:
            yield new
        elif largest((new.x - old.x) / np.maximum(np.abs(new.x), 1.0)) > BEYOND * problem.steps.longest:
            yield old


def _sample_beside(problem: Problem, trial: Point, d: Vector, count: int) -> Point | None:
    """The trial point with its derivatives, or if those are differences, a point a little farther on."""
    if problem.steps:
        draws = np.roll(scattered(problem.n + 7), count * count)[: problem.n] * (-1) ** count
        direction = (draws + count % 2 * d / (largest(d) or 1.0)) * np.maximum(np.abs(trial.x), 1.0)
        trial = problem.evaluate(trial.x + min(BEYOND * problem.steps.longest, 1e-3) * direction)
    return trial if math.isfinite(trial.f) and (trial.g is not None or problem.differentiate(trial)) else None
