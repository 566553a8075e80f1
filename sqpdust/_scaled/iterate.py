"""What passes between the driver and a method's loop."""

from dataclasses import dataclass
from typing import NamedTuple

from sqpdust._arrays import Vector
from sqpdust._scaled.hessians import Curvature
from sqpdust._scaled.problem import Point, Problem


@dataclass(slots=True)
class Iterate:
    """A differentiated point, with what the method has found out there for its next step."""

    point: Point
    multipliers: Vector  # Estimates under which g + J'y would vanish.
    rho: float
    subproblem_nit: int = 0
    certificate: Vector | None = None  # Weights under which J'y would vanish, if the rows seem to conflict.
    step: Vector | None = None
    is_newton: bool = False  # Whether the step comes from the exact Hessian, which was found convex on its face.


class Start(NamedTuple):
    """Where a loop starts: at `x0`, or after a remedy has ended an earlier loop."""

    problem: Problem
    iterate: Iterate
    curvature: Curvature
