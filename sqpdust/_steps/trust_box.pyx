# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The bounds on a step: the problem's own, and a box that the line-search papers do without.

The box keeps a nearly singular model from sending the functions far afield.
"""

from libc.math cimport INFINITY, sqrt

from sqpdust._vectors cimport largest, step_bounds

cdef double FIRST_RADIUS = 10  # Times the size of x.
cdef double GROWTH = 4, USUAL_SHRINKAGE = 0.25
cdef double MARGIN = 2  # Times a step that was cut.
cdef double LEARNERS_MARGIN = 8  # A quasi-Newton model mends itself by that step.


cdef class TrustBox:
    def __init__(self, start, radius, bint is_used):
        cdef Point point = start.iterate.point
        self.margin = MARGIN if start.curvature.is_exact else LEARNERS_MARGIN
        self.problem, self.is_used, self.last_reach = start.problem, is_used, 1
        self.radius = (radius or FIRST_RADIUS * max(largest(point.x), 1)) if is_used else INFINITY
        self.lower, self.upper = step_bounds(point.x, self.problem.lower, self.problem.upper, self.radius)

    cpdef follow(self, Point point, d, double length):
        """Centre the box on a point that was reached by `length` times the step d."""
        cdef double reach = largest(d), share
        self.last_reach = reach
        if self.is_used:
            # A deep cut calls for a much smaller box, unless the errors of differences may have caused it.
            share = max(self.margin * length, min(USUAL_SHRINKAGE, sqrt(length) if self.problem.steps is None else 1))
            self.radius = max(self.radius, GROWTH * reach) if length == 1 else share * reach
        self.lower, self.upper = step_bounds(point.x, self.problem.lower, self.problem.upper, self.radius)
