"""Whether the constraints conflict at a point: the certificate, and the probes that try it."""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from sqpdust._arrays import Vector, absolute
from sqpdust._scaled.hessians import Curvature
from sqpdust._scaled.iterate import Iterate
from sqpdust._scaled.problem import Point, Problem
from sqpdust._vectors import combined, largest
from sqpdust._verdict.directions import Tangents, inward_direction
from sqpdust._verdict.probes import Lagrangian, probe_line
from sqpdust._verdict.residuals import Residuals

LENGTHS = (0.3, 1e-2)
PRODUCT_STEP = 1e-3
WORTHWHILE = 1e-3  # The share of the violation that a probe along its slope must remove.
CANCELLED = 1e-3  # The share of their sizes that is left of slopes which cancel.
LEAST_BEND = 1e-6  # Likewise. In a basis of polynomials a true bend is a small share of the terms.
FAR = 1e3  # Sizes of x between a point and a row, beyond which those sizes cannot be right.


def certificate(problem: Problem, iterate: Iterate, weights: Vector, tolerance: float, squared: bool) -> Vector | None:
    """Multipliers that show x stationary for the violation under these row weights, the largest 1 in size."""
    point, y = iterate.point, iterate.certificate
    if y is None:
        return None
    excess = problem.excess(point.c)
    if squared:
        y = weights**2 * excess
    gain = float(y @ point.c)
    if not gain > 0:
        return None
    found = Residuals(problem, point, 0.0, y, None)
    if max(found.imbalance, largest(np.minimum(y * point.c, 0) * (problem.floor == 0))) > tolerance * gain:
        return None
    movable = y if problem.kept is None else y * ~problem.kept.held
    if not squared and gain < (1 - tolerance) * largest(movable / weights) * (weights @ np.abs(excess)):
        return None
    unit = largest(movable / problem.units.rows)
    terms = largest(combined(y, point.J, True) / problem.units.x)
    return y / unit if found.user_imbalance <= 10 * tolerance * max(unit, terms) else None


def bends_down(points: Iterable[Point], y: Vector, error: float) -> bool:
    """Whether y'c was seen not to be convex between these points, so that a conflict may be a local one only."""
    for old, new in pairwise(points):
        move, terms = new.x - old.x, combined(y, new.J, True) + combined(y, old.J, True)
        if (combined(y, new.J) - combined(y, old.J)).dot(move) < -max(error, LEAST_BEND) * terms.dot(np.abs(move)):
            return True
    return False


def far_rows(problem: Problem, point: Point) -> Vector | None:
    """Weights on the violated rows that no move of the size of x comes near, if there are any."""
    if largest(point.c) < 10:  # A row's unit is at least a hundredth of its value.
        return None
    excess = problem.excess(point.c)
    slopes = absolute(point.J) @ point.sizes
    is_far = (np.abs(excess) > FAR * slopes) & (slopes > 0)
    return is_far / np.where(is_far, excess, 1.0) if is_far.any() else None


def follow_slope(problem: Problem, point: Point, y: Vector) -> Point | None:
    """A point where y'c is well below its value here, along the slopes that no other row and no bound cancels.

    However small such a slope is, it is no sign of a conflict: the variables may be far from their true size.
    """
    found, value = Residuals(problem, point, 0.0, y, None), float(y @ point.c)
    slopes = np.where(np.abs(found.slopes) > CANCELLED * found.terms, found.slopes, 0.0)
    if not slopes.any():
        return None
    resting = ((y != 0) | (problem.floor < 0)) & (np.abs(y * point.c) <= WORTHWHILE * value / problem.m)
    ray = Tangents(problem, point, found.held, resting).ray(-slopes, WORTHWHILE * value / np.abs(slopes).sum())
    along = Lagrangian(problem, point, 0.0, y * ~resting, float(np.abs(y) @ problem.row_errors(point)))
    if ray is None or not along.slope(ray.direction) < 0:
        return None
    line = probe_line(along, ray, WORTHWHILE * value, True, is_greedy=True)
    return line.best if line.best and line.gain > WORTHWHILE * value and problem.accept(line.best) else None


def leave_saddle(problem: Problem, curvature: Curvature, point: Point, y: Vector, squared: bool) -> Point | None:
    """A point nearby from which the violation can fall further. `y` is the certificate."""
    constraints, v_by_constraint = problem.statement.constraints, problem.rows.by_constraint(y)
    if all(each.is_linear or not v.any() for each, v in zip(constraints, v_by_constraint, strict=True)):
        return None  # The rows that conflict are linear, so the finding is global.

    def violation(c: Vector) -> float:
        return float(np.linalg.norm(problem.ceiling * problem.excess(c), 2 if squared else 1))

    # A move in all variables also leaves bounds, and finds terms beyond the second order.
    if trial := _descent(problem, point, inward_direction(problem, point, 1.0), violation):
        return trial
    H = curvature.matrix(point, 0.0, y) if curvature.is_exact else None

    def product(p: Vector) -> Vector:
        if H is not None:
            return np.asarray(H @ p)
        probe = problem.evaluate(point.x + PRODUCT_STEP * p)
        is_sound = math.isfinite(probe.f) and problem.differentiate(probe)
        return (combined(y, probe.J) - combined(y, point.J)) / PRODUCT_STEP if is_sound else 0 * p

    on_bounds = np.where((point.x <= problem.lower) | (point.x >= problem.upper), 1.0, 0.0)
    tangents = Tangents(problem, point, on_bounds, (y != 0) & (squared | (np.abs(point.c) <= 1e-5 * point.v)))
    if (bent := tangents.negative_curvature(product)) is None:
        return None
    return _descent(problem, point, tangents.sizes * bent / largest(bent), lambda c: float(y @ c))


def _descent(problem: Problem, point: Point, direction: Vector, measure: Callable[[Vector], float]) -> Point | None:
    here, noise = measure(point.c), problem.v_error(point)
    for length in (*LENGTHS, *(-each for each in LENGTHS)):
        trial = problem.evaluate(point.x + length * direction)
        # What the slopes explain is within the tolerance of the certificate, and no news.
        explained = max(here - measure(point.c + point.J @ (trial.x - point.x)), 0.0)
        has_fallen = math.isfinite(trial.f) and here - measure(trial.c) > 2 * explained + 1e-10 * here + noise
        if has_fallen and problem.accept(trial):
            return trial
    return None
