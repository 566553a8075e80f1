from sqpdust._arrays import Vector
from sqpdust._scaled.problem import Point, Problem
from sqpdust._subproblem.convexify import Convexifier
from sqpdust._subproblem.model import Model, Step

def refitted(
    problem: Problem, solver: Convexifier, model: Model, step: Step, point: Point, trial: Point
) -> Vector | None: ...
