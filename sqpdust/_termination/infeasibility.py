"""The probes that try a claim of infeasibility: along the slopes of the violation, and off its saddles and plateaus."""

import math
from collections.abc import Callable

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._scaled.curvature import Curvature
from sqpdust._scaled.problem import Point, Problem
from sqpdust._termination.criteria import DEFAULT_TOL, TELLING
from sqpdust._termination.directions import Ray, TangentSpace, inward_direction
from sqpdust._termination.lines import PROBE, WIDE, Lagrangian, probe_line
from sqpdust._termination.residuals import KKTResiduals
from sqpdust._vectors import combined, largest

SLIGHT = 1e-3  # The share that does not count: of the violation, or of slopes that cancel.
ROUNDING = 1e-10  # Of a sum of violations.
Measure = Callable[[Vector], float]  # Of the rows.


def follow_slope(problem: Problem, point: Point, y: Vector) -> Point | None:
    """A point where y'c is well below its value here, along the slopes that no other row and no bound cancels.

    However small such a slope is, it is no sign of a conflict: the variables may be far from their true size.
    """
    found, value = KKTResiduals(problem, point, 0.0, y, None), float(y @ point.c)
    slopes = np.where(np.abs(found.gradient) > SLIGHT * found.terms, found.gradient, 0.0)
    if not slopes.any():
        return None
    resting = ((y != 0) | (problem.y_min < 0)) & (np.abs(y * point.c) <= SLIGHT * value / problem.m)
    ray = TangentSpace(problem, point, found.active_bounds, resting).ray(-slopes, SLIGHT * value / np.abs(slopes).sum())
    along = Lagrangian(problem, point, 0.0, y * ~resting, float(np.abs(y) @ problem.constraint_errors(point)))
    if ray is None or not along.slope(ray.direction) < 0:
        # The move need not keep the inequalities active, if it lessens the violation all the same, as a slack's does.
        ray = Ray(-slopes / largest(slopes) * point.sizes, math.inf)
        along = Lagrangian(problem, point, 0.0, y, along.noise)
        change = point.J @ ray.direction * (SLIGHT * value / -along.slope(ray.direction))
        if not problem.violation(point.c + change) < (1 - SLIGHT / 10) * point.v:
            return None
    line = probe_line(along, ray, SLIGHT * value)
    # However little is gained, a fall that steepens is the way out of a flat tail.
    is_news = line.best and (line.reduction > SLIGHT * value or (line.curvature < 0 and line.best.v < point.v))
    return line.best if line.best and is_news and problem.accept(line.best) else None


def leave_saddle(problem: Problem, curvature: Curvature, point: Point, y: Vector, squared: bool) -> Point | None:
    """A point nearby from which the violation can fall further. `y` is the certificate."""
    constraints, v_by_constraint = problem.statement.constraints, problem.standard_form.by_constraint(y)
    if all(each.is_linear or not v.any() for each, v in zip(constraints, v_by_constraint, strict=True)):
        return None  # The rows that conflict are linear, so the finding is global.

    def violation(c: Vector) -> float:
        return float(np.linalg.norm(problem.y_max * problem.violations(c), 2 if squared else 1))

    # A move in all variables also leaves bounds, and finds terms beyond the second order.
    if trial := _descent(problem, point, inward_direction(problem, point, 1.0), violation, violation):
        return trial
    H = curvature.matrix(point, 0.0, y) if curvature.is_exact else None

    def product(p: Vector) -> Vector:
        if H is not None:
            return np.asarray(H @ p)
        probe = problem.differentiated(point.x + SLIGHT * p)
        return (combined(y, probe.J) - combined(y, point.J)) / SLIGHT if probe else 0 * p

    on_bounds = np.where((point.x <= problem.lower) | (point.x >= problem.upper), 1.0, 0.0)
    is_held = (y != 0) & (squared | (np.abs(point.c) <= TELLING * DEFAULT_TOL * point.v))
    tangent_space = TangentSpace(problem, point, on_bounds, is_held)
    if (bent := tangent_space.negative_curvature(product)) is None:
        return None
    direction = tangent_space.sizes * bent / largest(bent)
    change = PROBE * (point.J @ direction)  # Rows that were not held may rule out one side.
    sign = -1 if violation(point.c - change) < violation(point.c + change) - problem.v_error(point) else 1
    return _descent(problem, point, sign * direction, lambda c: float(y @ c), violation)


def _descent(problem: Problem, point: Point, direction: Vector, measure: Measure, violation: Measure) -> Point | None:
    here, noise = measure(point.c), problem.v_error(point)
    for length in (WIDE, PROBE, -WIDE, -PROBE):
        lower, least = None, here
        while True:
            trial = problem.evaluate(point.x + length * direction)
            # What the slopes explain is within the tolerance of the certificate, and no news.
            there, explained = measure(trial.c), max(here - measure(point.c + point.J @ (trial.x - point.x)), 0.0)
            is_lower = there < min(least, here - 2 * explained - noise - ROUNDING * here)
            # Far off, a sum of the rows by the certificate no longer stands for their violation.
            if is_lower and math.isfinite(trial.f) and (abs(length) <= WIDE or violation(trial.c) < violation(point.c)):
                lower, least = trial, there
            # On a plateau, or where the variables are far below their true size, it takes a longer move to show.
            if not (WIDE <= abs(length) < 1 / DEFAULT_TOL and abs(there - here) <= SLIGHT * here):
                break
            length *= TELLING
        if lower and problem.accept(lower):
            return lower
    return None
