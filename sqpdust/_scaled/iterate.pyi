from typing import NamedTuple

from sqpdust._arrays import Vector
from sqpdust._scaled.curvature import Curvature
from sqpdust._scaled.problem import Point, Problem

class Iterate:
    point: Point
    multipliers: Vector
    rho: float
    subproblem_nit: int
    certificate: Vector | None
    step: Vector | None
    is_newton: bool
    def __init__(
        self,
        point: Point,
        multipliers: Vector,
        rho: float,
        subproblem_nit: int = 0,
        certificate: Vector | None = None,
        step: Vector | None = None,
        is_newton: bool = False,
    ) -> None: ...

class Start(NamedTuple):
    problem: Problem
    iterate: Iterate
    curvature: Curvature
