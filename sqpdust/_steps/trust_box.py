# cython: infer_types=True, cdivision=True
"""The bounds on a step: the problem's own, and a trust region in the infinity norm.

The line-search papers do without one. It keeps a nearly singular model from evaluating the functions far away.
"""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, fabs, sqrt
from cython.cimports.sqpdust._scaled.problem import Point
from cython.cimports.sqpdust._vectors import inner, largest, largest_along, moved, product, step_bounds

from sqpdust._arrays import Mask, Vector, difference
from sqpdust._scaled.iterate import Start

FIRST_RADIUS = 10  # Times the size of x.
GROWTH = cython.declare(cython.double, 4)
USUAL_SHRINKAGE = cython.declare(cython.double, 0.25)
# The radius over a step that the search has cut. It is larger where that step also corrects the model.
RADIUS_AFTER_CUT = 2
QUASI_NEWTON_RADIUS_AFTER_CUT = 8
OBJECTIVE_MATTERS = 0.1  # Its second-order term over those of the constraints, from which it may have caused a cut.
REACHED = cython.declare(cython.double, 0.99)  # Of the radius.


@cython.cclass
class TrustBox:
    is_limited: Mask | None  # The variables that the radius holds for, if not all. The others keep the `widest` so far.

    def __init__(self, start: Start, radius: float | None, is_used: cython.bint) -> None:
        point: Point = start.iterate.point
        self.cut_factor = RADIUS_AFTER_CUT if start.curvature.is_exact else QUASI_NEWTON_RADIUS_AFTER_CUT
        self.problem, self.is_used, self.last_step_norm = start.problem, is_used, 1.0
        self.radius = (radius or FIRST_RADIUS * max(largest(point.x), 1)) if is_used else INFINITY
        self.widest, self.is_limited = self.radius, None
        self.lower, self.upper = step_bounds(point.x, self.problem.lower, self.problem.upper, self.radius)

    def note_nonlinearity(self, old: Point, new: Point, rho: float) -> None:
        """After a cut step, limit only the variables that the functions were seen to be nonlinear in.

        The model is exact in the others. If they were held back too, it would make the nonlinear ones do their work.
        """
        move, of_gradient = moved(new.x, -1, old.x), moved(new.g, -1, old.g)
        of_jacobian = new.J - old.J if isinstance(new.J, np.ndarray) else difference(new.J, old.J)
        is_nonlinear = largest_along(of_jacobian, 0) > 0
        if rho * fabs(inner(of_gradient, move)) >= OBJECTIVE_MATTERS * np.abs(product(of_jacobian, move)).sum():
            is_nonlinear |= of_gradient != 0
        if self.is_limited is None:
            self.is_limited = is_nonlinear if is_nonlinear.any() else None
        elif (is_nonlinear & ~self.is_limited).any():  # The cut may be due to those, and not to the radius.
            self.is_limited, self.radius = self.is_limited | is_nonlinear, self.widest

    def is_active(self, d: Vector) -> cython.bint:
        if self.is_limited is None:
            return largest(d) >= REACHED * self.radius
        return largest(d * self.is_limited) >= REACHED * self.radius or largest(d) >= REACHED * self.widest

    def follow(self, point: Point, d: Vector, length: float) -> None:
        """Centre the box on a point that was reached by `length` times the step d."""
        self.last_step_norm = norm = largest(d)
        if self.is_used:
            # A deep cut calls for a much smaller box, unless the errors of differences may have caused it.
            least = min(USUAL_SHRINKAGE, sqrt(length) if self.problem.steps is None else 1)
            share = max(self.cut_factor * length, least)
            self.radius = max(self.radius, GROWTH * norm) if length == 1 else share * min(norm, self.radius)
            self.widest = max(self.widest, self.radius)
        self.lower, self.upper = step_bounds(point.x, self.problem.lower, self.problem.upper, self.radius)
        if self.is_limited is not None:
            lower, upper = step_bounds(point.x, self.problem.lower, self.problem.upper, self.widest)
            self.lower = np.where(self.is_limited, self.lower, lower)
            self.upper = np.where(self.is_limited, self.upper, upper)
