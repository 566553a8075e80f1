# cython: infer_types=True, cdivision=True
"""The bounds on a step: the problem's own, and a trust region in the infinity norm.

The line-search papers do without one. It keeps a nearly singular model from evaluating the functions far away.
"""

import cython
from cython.cimports.libc.math import INFINITY, sqrt
from cython.cimports.sqpdust._scaled.problem import Point
from cython.cimports.sqpdust._vectors import largest, step_bounds

from sqpdust._arrays import Vector
from sqpdust._scaled.iterate import Start

FIRST_RADIUS = 10  # Times the size of x.
GROWTH = cython.declare(cython.double, 4)
USUAL_SHRINKAGE = cython.declare(cython.double, 0.25)
# The radius over a step that the search has cut. It is larger where that step also corrects the model.
RADIUS_AFTER_CUT = 2
QUASI_NEWTON_RADIUS_AFTER_CUT = 8


@cython.cclass
class TrustBox:
    def __init__(self, start: Start, radius: float | None, is_used: cython.bint) -> None:
        point: Point = start.iterate.point
        self.cut_factor = RADIUS_AFTER_CUT if start.curvature.is_exact else QUASI_NEWTON_RADIUS_AFTER_CUT
        self.problem, self.is_used, self.last_step_norm = start.problem, is_used, 1.0
        self.radius = (radius or FIRST_RADIUS * max(largest(point.x), 1)) if is_used else INFINITY
        self.lower, self.upper = step_bounds(point.x, self.problem.lower, self.problem.upper, self.radius)

    def follow(self, point: Point, d: Vector, length: float) -> None:
        """Centre the box on a point that was reached by `length` times the step d."""
        self.last_step_norm = norm = largest(d)
        if self.is_used:
            # A deep cut calls for a much smaller box, unless the errors of differences may have caused it.
            least = min(USUAL_SHRINKAGE, sqrt(length) if self.problem.steps is None else 1)
            share = max(self.cut_factor * length, least)
            self.radius = max(self.radius, GROWTH * norm) if length == 1 else share * norm
        self.lower, self.upper = step_bounds(point.x, self.problem.lower, self.problem.upper, self.radius)
