"""A minimum on a kink: some convex combination of the gradients near x meets the optimality conditions.

Where none does, the best combination is a way down. This is a proximal bundle method on the penalty function,
after Kiwiel, "Proximity Control in Bundle Methods for Convex Nondifferentiable Minimization".
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import Vector, length
from sqpdust._scaled.iterate import Iterate
from sqpdust._scaled.problem import Point, Problem
from sqpdust._subproblem.cuts import CutStep
from sqpdust._vectors import largest
from sqpdust._verdict.bundle import Bundle
from sqpdust._verdict.criteria import Assessment, Tolerances, is_solved_on_a_kink
from sqpdust._verdict.directions import inward_direction, scattered
from sqpdust._verdict.evidence import Evidence, is_feasible
from sqpdust._verdict.probes import Lagrangian
from sqpdust._verdict.residuals import Residuals

SHORT = 3e-3  # Over a step this short, a smooth function is a parabola.
BEYOND = 300  # Difference steps between a trial point and its sample, so that few differences straddle a kink.
BROAD = 0.2  # The move over which the scale is measured.
FLATTER = 0.1  # The share of that curvature that a certificate may count on.
SERIOUS, GOOD = 0.05, 0.5  # Shares of the predicted gain that move the centre, and that lengthen the steps.
LEAST_RHO = 1e-7
MOST_ENTRIES = 10_000_000  # In the dense model.


class Centre(NamedTuple):
    point: Point
    at: Assessment  # With the combined slopes.
    bending: list[int]  # The rows that bend there, and -1 for the objective.
    is_solution: bool = False
    certificate: Vector | None = None  # If the violation is least there.


def fits_in_memory(problem: Problem) -> bool:
    return problem.n * (2 * problem.n + problem.m) <= MOST_ENTRIES


def has_crossed_a_kink(problem: Problem, at: Assessment, evidence: Evidence) -> bool:
    """Whether the last step's values and slopes fit two lines and no parabola. One call confirms that."""
    secant = evidence.last_secant
    if not secant or secant.reach > SHORT or not 0.05 * secant.turn < abs(secant.defect) < 0.5 * secant.turn:
        return False
    if abs(secant.defect) < 100 * (at.noise + at.slope_error * secant.length):
        return False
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
    y = first.iterate.multipliers
    rho = min(0.5 / max(largest(y / problem.ceiling), 1e-6), 1.0)
    scale, breadth = _scale(problem, first.iterate.point, y, rho, first.is_feasible)
    bundle = Bundle(problem, first.iterate.point, FLATTER**2 * scale / rho)
    for sample in _sound_samples(problem, evidence):
        bundle.add(sample)
    stiffness, is_new, count = scale, False, 0
    idle, least_gain = 0, math.inf
    if not (sample := _sample_beside(problem, bundle.centre, np.zeros(problem.n), count)):
        return
    bundle.add(sample)
    while idle < 30 + 3 * problem.n and (step := bundle.solve(rho, stiffness)):
        centre = bundle.centre
        combined, error, bending = bundle.combination(step)
        found = Residuals(problem, combined, 1.0, step.y / rho, None)
        at = Assessment(
            Iterate(combined, step.y / rho, rho),
            found,
            is_feasible(problem, centre, found, tolerances.feasibility),
            first.noise,
        )
        at.scale = scale * breadth / rho
        at.gain = error / rho + found.slopes.dot(found.slopes) * rho / (2 * FLATTER * scale)
        left = problem.violation(step.rows)
        if is_solved_on_a_kink(at, tolerances):
            yield Centre(centre, at, bending, True)
            return
        if is_new:
            yield Centre(centre, at, bending)
        predicted = centre.v - left - rho * step.f_change
        if left > 1e-10 + 0.1 * centre.v and predicted < 0.01 * left:  # The objective holds x off the rows.
            if rho > LEAST_RHO * left:
                rho, is_new, least_gain = rho / 10, False, math.inf
                scale, stiffness = (scale, stiffness) if left > 1e-3 else (scale / 10, stiffness / 10)
                continue
            if rho * at.gain <= tolerances.tol * left and not at.is_feasible:
                yield Centre(centre, at, bending, False, step.y)
                return
        if is_solved_on_a_kink(Assessment(at.iterate, found, True, math.inf, gain=at.gain, scale=at.scale), tolerances):
            step = bundle.solve(rho, 1e3 * stiffness) or step  # All that is left is to land on the rows.
            predicted = centre.v - problem.violation(step.rows) - rho * step.f_change
        idle, least_gain = (0, at.gain) if at.gain < 0.7 * least_gain else (idle + 1, least_gain)

        count += 1
        trial = problem.evaluate(centre.x + bundle.sizes * step.d)
        gain = rho * (centre.f - trial.f) + centre.v - trial.v
        sample = _sample_beside(problem, trial, step.d, count) if gain > -1e3 * (abs(predicted) + scale) else None
        if not sample:
            stiffness, is_new = 4 * stiffness, False
            continue
        bundle.add(sample)
        if is_new := gain > max(SERIOUS * predicted, 0.0):
            trial.g, trial.J = sample.g, sample.J
            problem.accept(trial)
            bundle.move(trial)
            stiffness = max(stiffness / 2, FLATTER * scale) if gain > GOOD * predicted else stiffness
        elif bundle.error_of_smooth_rows(step, trial) > 0.3 * predicted or _is_far(
            bundle, step, sample, rho, predicted
        ):
            stiffness *= 2
        if stiffness > 1e8 * scale:
            return


def _is_far(bundle: Bundle, step: CutStep, sample: Point, rho: float, predicted: float) -> bool:
    """Whether the new cuts miss the centre by so much that they say little of it."""
    centre, back = bundle.centre, bundle.centre.x - sample.x
    errors = rho * abs(centre.f - sample.f - sample.g @ back) + np.abs(step.y) @ np.abs(
        centre.c - sample.c - sample.J @ back
    )
    return bool(errors > FAR * predicted)


FAR = 3


def _scale(problem: Problem, point: Point, y: Vector, rho: float, is_feasible: bool) -> tuple[float, float]:
    """The curvature of rho f + y'c over a broad move, kinks and all, and the squared length of that move."""
    weights = (
        rho * y
        if is_feasible
        else np.where(np.abs(problem.excess(point.c)) > 1e-4, np.sign(point.c) * problem.ceiling, rho * y)
    )
    along, sizes = Lagrangian(problem, point, rho, weights, 0.0), np.maximum(np.abs(point.x), 1.0)
    direction = inward_direction(problem, point, BROAD)
    breadth = max(length(direction / sizes) ** 2, 1e-6)
    least = largest(Residuals(problem, point, rho, weights, None).terms) * 1e-6 or 1e-6 * rho
    for t in (BROAD, BROAD / 10, BROAD / 100):
        trial = problem.evaluate(point.x + t * direction)
        if (bend := along.rise(trial) - along.slope(trial.x - point.x)) < math.inf:
            jump = largest(Residuals(problem, point, rho, weights, None).slopes)
            return max(2 * abs(bend) / (t * BROAD * breadth), jump, least), breadth
    return rho, breadth


def _sound_samples(problem: Problem, evidence: Evidence) -> Iterator[Point]:
    """The run's iterates, but for those whose differences may straddle a kink."""
    points = list(evidence.points)
    for old, new in zip(points, points[1:], strict=False):
        if not problem.steps:
            yield new
        elif largest((new.x - old.x) / np.maximum(np.abs(new.x), 1.0)) > BEYOND * problem.steps.longest:
            yield old


def _sample_beside(problem: Problem, trial: Point, d: Vector, count: int) -> Point | None:
    """The trial point with its derivatives, or if those are differences, a point a little farther on."""
    if problem.steps:
        draws = np.roll(scattered(problem.n + 7), count * count)[: problem.n] * (-1) ** count
        direction = (draws + d / (largest(d) or 1.0)) * np.maximum(np.abs(trial.x), 1.0)
        trial = problem.evaluate(trial.x + min(BEYOND * problem.steps.longest, 1e-3) * direction)
    return trial if math.isfinite(trial.f) and (trial.g is not None or problem.differentiate(trial)) else None
