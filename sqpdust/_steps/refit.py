"""A second try at a step that has passed. It costs one call, where a differenced gradient costs one per variable."""

import math

from sqpdust._arrays import Vector
from sqpdust._scaled.problem import Point, Problem
from sqpdust._subproblem.convexify import Convexifier
from sqpdust._subproblem.model import EXACT, Model, Step
from sqpdust._vectors import largest, multiple
from sqpdust._verdict.criteria import DEFAULT_FEASIBILITY_TOL

WORTHWHILE = 0.05  # Of n - 2 times the squared error in the step's length, which is about the share of the gain lost.
LONGEST, FARTHEST_BEND = 100.0, 2.0  # Lengths, in steps.
VISIBLE = 10  # Times the errors of the values.
LEAST_CHANGE = 0.03  # Of the step. At a vertex the curvature changes nothing.


def refitted(
    problem: Problem, solver: Convexifier, model: Model, step: Step, point: Point, trial: Point
) -> Vector | None:
    """The step for the curvature and the bend of the rows that `trial` shows, unless the model had them about right."""
    if not step.curvature > 0:
        return None
    move = trial.x - point.x
    bend = trial.c - point.c - point.J.dot(move)
    actual = 2 * float(model.rho * (trial.f - point.f - point.g.dot(move)) + step.y.dot(bend))
    length = step.curvature / max(actual, step.curvature / LONGEST)
    # Along rows that bend, a long step soon leaves the region that the trial speaks for.
    if swerve := float(abs(step.y).dot(abs(bend))):
        length = min(length, FARTHEST_BEND * max(step.curvature / swerve, 1.0))
    is_misjudged = (problem.n - 2) * math.log(length) ** 2 > WORTHWHILE
    if is_misjudged and step.curvature < VISIBLE * (model.rho * problem.f_error(point) + problem.v_error(point)):
        is_misjudged, length = False, 1.0
    is_bent = trial.v - step.violation > DEFAULT_FEASIBILITY_TOL
    if not (is_misjudged or is_bent):
        return None
    c = model.c + multiple(min(length, FARTHEST_BEND) ** 2, bend)
    # All else is made heavier in place of H made lighter, so that the solver keeps its factors.
    floor, ceiling = multiple(length, model.floor), multiple(length, model.ceiling)
    heavier = Model(length * model.rho, model.g, model.H, c, model.J, floor, ceiling, model.lower, model.upper)
    d = solver.solve(heavier, step.state, EXACT, step.shift).d
    return d if is_bent or largest(d - step.d) > LEAST_CHANGE * largest(d) else None
