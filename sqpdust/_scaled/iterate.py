# cython: infer_types=True, cdivision=True
"""What passes between the driver and a method's loop."""

from typing import NamedTuple

import cython
from cython.cimports.sqpdust._scaled.problem import Point, Problem

from sqpdust._arrays import Vector
from sqpdust._scaled.curvature import Curvature


@cython.no_gc
@cython.cclass
class Iterate:
    """A differentiated point, with what the method has found out there for its next step."""

    multipliers: Vector  # Estimates under which g + J'y would vanish.
    certificate: Vector | None  # Weights under which J'y would vanish, if the point seems locally infeasible.
    least_violation: float  # That of the linearized constraints, if they have stayed inconsistent, and else 0.
    is_newton: bool  # Whether the step comes from the exact Hessian, and that is convex in the null space.

    def __init__(
        self,
        point: Point,
        multipliers: Vector,
        rho: float,
        subproblem_nit: cython.long = 0,
        certificate: Vector | None = None,
        step: Vector | None = None,
        is_newton: cython.bint = False,
    ) -> None:
        self.point, self.multipliers, self.rho, self.subproblem_nit = point, multipliers, rho, subproblem_nit
        self.certificate, self.step, self.is_newton = certificate, step, is_newton


class Start(NamedTuple):
    """Where a loop starts: at `x0`, or after a rule has ended an earlier loop."""

    problem: Problem
    iterate: Iterate
    curvature: Curvature
