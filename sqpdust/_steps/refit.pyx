# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""A second try at a step that has passed. It costs one call, where a differenced gradient costs one per variable."""

from libc.math cimport fabs, log

from sqpdust._buffers cimport Input, doubles
from sqpdust._scaled.problem cimport Point, Problem
from sqpdust._steps.line_search cimport beyond_linear
from sqpdust._subproblem.model cimport Model, Step
from sqpdust._vectors cimport distance, inner, largest, moved, multiple

from sqpdust._subproblem.model import EXACT
from sqpdust._termination.criteria import DEFAULT_FEASIBILITY_TOL

# Of n - 2 times the squared error in the step's length, which is about the share of the gain lost.
cdef double WORTHWHILE = 0.05
cdef double LONGEST = 100, FARTHEST_BEND = 2  # Lengths, in steps.
cdef double VISIBLE = 10  # Times the errors of the values.
cdef double LEAST_CHANGE = 0.03  # Of the step. At a vertex the curvature changes nothing.


def refitted(Problem problem, solver, Model model, Step step, Point point, Point trial):
    """The step for the curvature and the bend of the rows that `trial` shows, unless the model had them about right."""
    if not step.curvature > 0:
        return None
    bend = beyond_linear(point, trial)
    cdef double in_objective = trial.f - point.f - inner(point.g, moved(trial.x, -1, point.x))
    cdef double actual = 2 * (model.rho * in_objective + inner(step.y, bend))
    cdef double length = step.curvature / max(actual, step.curvature / LONGEST), swerve = 0
    cdef Input y = doubles(step.y, problem.m), bends = doubles(bend, problem.m)
    for i in range(problem.m):
        swerve += fabs(y[i] * bends[i])
    if swerve:  # Along rows that bend, a long step soon leaves the region that the trial speaks for.
        length = min(length, FARTHEST_BEND * max(step.curvature / swerve, 1))
    cdef bint is_misjudged = (problem.n - 2) * log(length) ** 2 > WORTHWHILE
    if is_misjudged and step.curvature < VISIBLE * (model.rho * problem.f_error(point) + problem.v_error(point)):
        is_misjudged, length = False, 1
    cdef bint is_bent = trial.v - step.violation > DEFAULT_FEASIBILITY_TOL
    if not (is_misjudged or is_bent):
        return None
    c = moved(model.c, min(length, FARTHEST_BEND) ** 2, bend)
    # All else is made heavier in place of H made lighter, so that the solver keeps its factors.
    y_min, y_max = multiple(length, model.y_min), multiple(length, model.y_max)
    heavier = Model(length * model.rho, model.g, model.H, c, model.J, y_min, y_max, model.lower, model.upper)
    d = solver.solve(heavier, step.state, EXACT, step.shift).d
    return d if is_bent or distance(d, step.d) > LEAST_CHANGE * largest(d) else None
