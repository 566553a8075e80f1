"""The probes that test a claim of infeasibility: along the gradient of the violation, and off its saddle points."""

import math
from collections.abc import Callable

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._scaled.curvature import Curvature
from sqpdust._scaled.problem import Point, Problem
from sqpdust._termination.criteria import DEFAULT_TOL
from sqpdust._termination.directions import Ray, TangentSpace, inward_direction
from sqpdust._termination.lines import PROBE, WIDE, Lagrangian, probe_line
from sqpdust._termination.residuals import KKTResiduals
from sqpdust._vectors import combined, largest

SLIGHT = 1e-3  # The share that does not count: of the violation, or of gradients that cancel.
ROUNDING = 1e-10  # Of a sum of violations.
ACTIVE = 1e-5  # Of the violation: a constraint whose value is below this is active.
GROWTH = 10  # Of a probe, for as long as the violation stays level.
Measure = Callable[[Vector], float]  # Of the constraints.


def follow_gradient(problem: Problem, point: Point, y: Vector) -> Point | None:
    """A point where y'c is well below its value here, along the part of its gradient that nothing cancels.

    However small that part is, it is no sign of infeasibility: the variables may be far from their true size.
    """
    found, value = KKTResiduals(problem, point, 0.0, y, None), float(y @ point.c)
    gradient = np.where(np.abs(found.gradient) > SLIGHT * found.terms, found.gradient, 0.0)
    if not gradient.any():
        return None
    is_active = ((y != 0) | (problem.y_min < 0)) & (np.abs(y * point.c) <= SLIGHT * value / problem.m)
    tangent_space = TangentSpace(problem, point, found.active_bounds, is_active)
    ray = tangent_space.ray(-gradient, SLIGHT * value / np.abs(gradient).sum())
    along = Lagrangian(problem, point, 0.0, y * ~is_active, float(np.abs(y) @ problem.constraint_errors(point)))
    if ray is None or not along.slope(ray.direction) < 0:
        # The move need not keep the inequalities active, if it lessens the violation all the same, as a slack's does.
        direction = -gradient / largest(gradient) * point.sizes
        along = Lagrangian(problem, point, 0.0, y, along.noise)
        ray = Ray(direction, value / -along.slope(direction))  # There y'c is 0.
        if not problem.violation(point.c + SLIGHT * ray.reach * (point.J @ direction)) < (1 - SLIGHT / 10) * point.v:
            return None
    line = probe_line(along, ray, SLIGHT * value)
    # However small the reduction, a descent that steepens is the way out of a flat tail.
    is_news = line.best and (line.reduction > SLIGHT * value or (line.curvature < 0 and line.best.v < point.v))
    return line.best if line.best and is_news and problem.accept(line.best) else None


def leave_saddle(problem: Problem, curvature: Curvature, point: Point, y: Vector, squared: bool) -> Point | None:
    """A point nearby from which the violation can fall further. `y` is the certificate."""
    constraints, v_by_constraint = problem.statement.constraints, problem.standard_form.by_constraint(y)
    if all(each.is_linear or not v.any() for each, v in zip(constraints, v_by_constraint, strict=True)):
        return None  # The constraints that conflict are linear, so the finding is global.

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
    is_active = (y != 0) & (squared | (np.abs(point.c) <= ACTIVE * point.v))
    tangent_space = TangentSpace(problem, point, on_bounds, is_active)
    if (concave := tangent_space.negative_curvature(product)) is None:
        return None
    direction = tangent_space.sizes * concave / largest(concave)
    change = PROBE * (point.J @ direction)  # Inactive constraints may rule out one side.
    sign = -1 if violation(point.c - change) < violation(point.c + change) - problem.v_error(point) else 1
    return _descent(problem, point, sign * direction, lambda c: float(y @ c), violation)


def _descent(problem: Problem, point: Point, direction: Vector, measure: Measure, violation: Measure) -> Point | None:
    here, noise = measure(point.c), problem.v_error(point)
    for length in (WIDE, PROBE, -WIDE, -PROBE):
        lower, least = None, here
        while True:
            trial = problem.evaluate(point.x + length * direction)
            # What the gradients explain is within the tolerance of the certificate, and no news.
            there, explained = measure(trial.c), max(here - measure(point.c + point.J @ (trial.x - point.x)), 0.0)
            is_lower = there < min(least, here - 2 * explained - noise - ROUNDING * here)
            # Far off, the certificate's sum of the constraints no longer stands for their violation.
            if is_lower and math.isfinite(trial.f) and (abs(length) <= WIDE or violation(trial.c) < violation(point.c)):
                lower, least = trial, there
            # On a plateau, or where the variables are far below their true size, it takes a longer move to show.
            if not (WIDE <= abs(length) < 1 / DEFAULT_TOL and abs(there - here) <= SLIGHT * here):
                break
            length *= GROWTH
        if lower and problem.accept(lower):
            return lower
    return None
