"""The bounds on a step: the problem's own, and a box that the line-search papers do without.

The box keeps a nearly singular model from sending the functions far afield.
"""

import math

from sqpdust._arrays import Vector
from sqpdust._scaled.problem import Point, Problem
from sqpdust._vectors import largest, step_bounds

FIRST_RADIUS = 10.0  # Times the size of x.
GROWTH, USUAL_SHRINKAGE = 4.0, 0.25


class TrustBox:
    def __init__(self, problem: Problem, point: Point, radius: float | None, is_used: bool) -> None:
        self._problem, self._is_fixed = problem, not is_used
        self.radius = math.inf if self._is_fixed else radius or FIRST_RADIUS * max(largest(point.x), 1.0)
        self.last_reach = 1.0
        self.lower, self.upper = step_bounds(point.x, problem.lower, problem.upper, self.radius)

    def follow(self, point: Point, d: Vector, length: float) -> None:
        """Centre the box on a point that was reached by `length` times the step d."""
        self.last_reach = reach = largest(d)
        if not self._is_fixed:
            # A deep cut calls for a much smaller box, unless the errors of differences may have caused it.
            share = max(2 * length, min(USUAL_SHRINKAGE, 1.0 if self._problem.steps else math.sqrt(length)))
            self.radius = max(self.radius, GROWTH * reach) if length == 1 else share * reach
        self.lower, self.upper = step_bounds(point.x, self._problem.lower, self._problem.upper, self.radius)
