# cython: infer_types=True, cdivision=True
"""A second try at a step that has passed. It costs one call, where a differenced gradient costs one per variable."""

import cython
from cython.cimports.libc.math import fabs, log
from cython.cimports.sqpdust._buffers import doubles
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._steps.line_search import linearization_error
from cython.cimports.sqpdust._subproblem.model import Model, Step
from cython.cimports.sqpdust._vectors import distance, inner, largest, moved, multiple

from sqpdust._arrays import Vector
from sqpdust._subproblem.convexify import Convexifier
from sqpdust._subproblem.model import EXACT
from sqpdust._termination.criteria import DEFAULT_FEASIBILITY_TOL

# Of n - 2 times the squared error in the step's length, which is about the share of the reduction lost.
LEAST_LOSS = cython.declare(cython.double, 0.05)
# Step lengths: the longest, and the longest to which the curvature of the constraints is extrapolated.
LONGEST = cython.declare(cython.double, 100)
LONGEST_EXTRAPOLATION = cython.declare(cython.double, 2)
LEAST_CURVATURE = cython.declare(cython.double, 10)  # Times the errors of the values.
LEAST_CHANGE = cython.declare(cython.double, 0.03)  # Of the step. At a vertex the curvature changes nothing.


def refitted(
    problem: Problem, solver: Convexifier, model: Model, step: Step, point: Point, trial: Point
) -> Vector | None:
    """The step for the curvature of f and c that `trial` shows, unless the model had it about right."""
    if not step.curvature > 0:
        return None
    errors = linearization_error(point, trial)
    in_objective = trial.f - point.f - inner(point.g, moved(trial.x, -1, point.x))
    actual = 2 * (model.rho * in_objective + inner(step.y, errors))
    length = step.curvature / max(actual, step.curvature / LONGEST)
    y, error, nonlinearity = doubles(step.y, problem.m), doubles(errors, problem.m), 0.0
    for i in range(problem.m):
        nonlinearity += fabs(y[i] * error[i])
    if nonlinearity:  # Along curved constraints, a long step soon leaves the region where the trial is a guide.
        length = min(length, LONGEST_EXTRAPOLATION * max(step.curvature / nonlinearity, 1))
    is_misjudged = (problem.n - 2) * log(length) ** 2 > LEAST_LOSS
    if is_misjudged and step.curvature < LEAST_CURVATURE * (
        model.rho * problem.f_error(point) + problem.v_error(point)
    ):
        is_misjudged, length = False, 1
    adds_violation = trial.v - step.violation > DEFAULT_FEASIBILITY_TOL
    if not (is_misjudged or adds_violation):
        return None
    c = moved(model.c, min(length, LONGEST_EXTRAPOLATION) ** 2, errors)
    # All else is scaled up in place of H scaled down, so that the solver keeps its factors.
    y_min, y_max = multiple(length, model.y_min), multiple(length, model.y_max)
    rescaled = Model(length * model.rho, model.g, model.H, c, model.J, y_min, y_max, model.lower, model.upper)
    d = solver.solve(rescaled, step.state, EXACT, step.shift).d
    return d if adds_violation or distance(d, step.d) > LEAST_CHANGE * largest(d) else None
