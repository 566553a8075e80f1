"""The bounds on a step: the problem's own, and a box that the line-search papers do without.

The box keeps a nearly singular model from sending the functions far afield.
"""

import math

from sqpdust._arrays import Vector
from sqpdust._scaled.iterate import Start
from sqpdust._scaled.problem import Point
from sqpdust._vectors import largest, step_bounds

FIRST_RADIUS = 10.0  # Times the size of x.
GROWTH, USUAL_SHRINKAGE = 4.0, 0.25
MARGIN, LEARNERS_MARGIN = 2.0, 8.0  # Times a step that was cut. A quasi-Newton model mends itself by that step.


class TrustBox:
    def __init__(self, start: Start, radius: float | None, is_used: bool) -> None:
        problem, point = start.problem, start.iterate.point
        self._margin = MARGIN if start.curvature.is_exact else LEARNERS_MARGIN
        self._problem, self._is_fixed = problem, not is_used
        self.radius = math.inf if self._is_fixed else radius or FIRST_RADIUS * max(largest(point.x), 1.0)
        self.last_reach = 1.0
        self.lower, self.upper = step_bounds(point.x, problem.lower, problem.upper, self.radius)

    def follow(self, point: Point, d: Vector, length: float) -> None:
        """Centre the box on a point that was reached by `length` times the step d."""
        self.last_reach = reach = largest(d)
        if not self._is_fixed:
            # A deep cut calls for a much smaller box, unless the errors of differences may have caused it.
            share = max(self._margin * length, min(USUAL_SHRINKAGE, 1.0 if self._problem.steps else math.sqrt(length)))
            self.radius = max(self.radius, GROWTH * reach) if length == 1 else share * reach
        self.lower, self.upper = step_bounds(point.x, self._problem.lower, self._problem.upper, self.radius)
