"""How far a point is from a solution, found without any solver's multipliers or status."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sqpdust._arrays import Vector, scaled
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._initialization.first_point import first_point
from sqpdust._scaled.problem import Point, Problem
from sqpdust._subproblem.choice import quadratic_solver
from sqpdust._subproblem.model import Model, cold_state
from sqpdust._termination.directions import inward_direction
from sqpdust._vectors import largest

CURVATURE_STEP = 1e-3  # The relative step over which the change of the gradient is measured.
CONSTRAINT_WEIGHT = 1e6  # The weight that keeps the projection within the constraints.


class Audit(NamedTuple):
    fun: float
    maxcv: float
    scaled_violation: float  # So that a constraint in tiny units counts too.
    optimality: float


def audit(evaluator_at: Callable[[Vector], Evaluator], x: Vector) -> Audit:
    """The optimality error is the move, relative to x, of a gradient step projected on the linearized constraints.

    The gradient counts relative to its own size or to its rate of change, so the error has no units.
    """
    if not np.isfinite(x).all():
        return Audit(math.nan, math.nan, math.inf, math.inf)
    evaluator = evaluator_at(x)
    inside, fun, values = evaluator.first.x, evaluator.first.f, evaluator.first.values
    maxcv = max(largest(evaluator.standard_form.violations(values)), largest(x - inside))
    if (first := first_point(evaluator)) is None:
        return Audit(fun, maxcv, math.inf, math.inf)
    problem, point = first
    sizes, violations = point.sizes, problem.violations(point.c)
    g, J = point.g * sizes, scaled(point.J, np.ones(problem.m), sizes)
    lower, upper = (problem.lower - point.x) / sizes, (problem.upper - point.x) / sizes
    is_free = np.where(g > 0, -lower, upper) > 1e-5
    g /= max(largest(g * is_free), _curvature(problem, point)) or largest(g) or 1.0
    nothing = sparse.csr_array((problem.n, problem.n)) if problem.is_sparse else np.zeros((problem.n, problem.n))
    y_min, y_max = CONSTRAINT_WEIGHT * problem.y_min, CONSTRAINT_WEIGHT * problem.y_max
    model = Model(1.0, g, nothing, point.c - violations, J, y_min, y_max, lower, upper)
    start = cold_state(problem.n, model.y_min, np.zeros(problem.m))
    step = quadratic_solver(problem.shape).solve(model, start, least=1.0)
    return Audit(fun, maxcv, largest(violations), largest(step.d))


def _curvature(problem: Problem, point: Point) -> float:
    """The change of the gradient, per relative change of x."""
    probe = problem.differentiated(point.x + CURVATURE_STEP * inward_direction(problem, point, CURVATURE_STEP))
    if probe is None:
        return 0.0
    return largest((probe.g - point.g) * point.sizes) / CURVATURE_STEP
