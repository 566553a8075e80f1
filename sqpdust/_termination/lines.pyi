from sqpdust._arrays import Vector
from sqpdust._scaled.problem import Point, Problem
from sqpdust._termination.directions import Ray

PROBE: float
WIDE: float

class Lagrangian:
    noise: float
    def __init__(
        self, problem: Problem, point: Point, weight: float, y: Vector, noise: float, gradient_error: float = 0.0
    ) -> None: ...
    def rise(self, trial: Point) -> float: ...
    def slope(self, d: Vector) -> float: ...

class Line:
    reduction: float
    best: Point | None
    bound: float
    bent: Point | None
    curvature: float

def probe_line(along: Lagrangian, ray: Ray, enough: float, t: float = ..., may_stray: bool = False) -> Line: ...
def descend(problem: Problem, point: Point) -> Point | None: ...
