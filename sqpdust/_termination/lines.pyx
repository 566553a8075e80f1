# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""What the functions' values show along a line: what there is to gain, and where they bend."""

from libc.math cimport INFINITY, fabs

from sqpdust._vectors cimport distance, inner, largest, moved, product
from sqpdust._termination.criteria cimport TELLING
from sqpdust._termination.residuals cimport KKTResiduals

import numpy as np

from sqpdust._evaluation.validity import is_invalid
from sqpdust._termination.criteria import DEFAULT_TOL

PROBE = 1e-2  # Relative to the size of x: long enough to rise above noise, and short enough to see one parabola.
WIDE = 0.5  # The way off a plateau.
cdef double GROWTH = 10
cdef int MOST_CALLS = 20, DESCENT_STEPS = 3


cdef class Lagrangian:
    """weight f + y'c near a point."""

    def __init__(self, Problem problem not None, Point point not None, double weight, y, double noise,
                 double gradient_error=0):
        self.problem, self.point, self.weight, self.y = problem, point, weight, y
        self.noise, self.gradient_error = noise, gradient_error

    cpdef double rise(self, Point trial) except? -1:
        """Infinite beyond the edge of the functions' domain."""
        point = self.point
        cdef double in_objective = self.weight * (trial.f - point.f) if trial.f < INFINITY else INFINITY
        if is_invalid(in_objective, max(point.size_of_f(), 1) * max(distance(trial.x, point.x), 1) ** 2):
            return INFINITY
        return in_objective + inner(self.y, moved(trial.c, -1, point.c))

    cpdef double slope(self, d) except? -1:
        return self.weight * inner(self.point.g, d) + inner(self.y, product(self.point.J, d))


cdef class Line:
    """What `probe_line` has found."""


cpdef Line probe_line(Lagrangian along, Ray ray, double enough, double t=PROBE, bint may_stray=False):
    """Go along the ray from the length t, until its least point is found, or is seen to gain less than `enough`.

    A slope beyond its error is followed however far that takes. A flat line is left at the length `WIDE`.
    """
    problem, point = along.problem, along.point
    cdef double slope = along.slope(ray.direction), trigger = along.gradient_error, reach = ray.reach, wide = WIDE
    cdef double most_violation = INFINITY if may_stray else point.v + max(point.v, 1 / GROWTH)
    cdef double reduction = 0, bound = 0, curvature = 0, rise, visible, bend, lowest
    cdef Point best = None, bent = None
    cdef int mismatches = 0
    cdef bint has_room = False, is_bent
    t = min(t, reach)
    for _ in range(MOST_CALLS):
        trial = problem.evaluate(moved(point.x, t, ray.direction))
        rise, visible = along.rise(trial), TELLING * along.noise * max(t, 1.0)
        if rise < 0 and trial.v > most_violation:  # So far off the rows, the Lagrangian means nothing.
            rise = INFINITY
        if -rise > max(reduction, visible):
            reduction, best = -rise, trial
        elif best or (mismatches := mismatches + (visible < rise < INFINITY)) > 2:  # On a kink, parabolas promise for ever.
            break
        if rise == INFINITY:
            if has_room:
                break
            t = reach = t / GROWTH
            bound = INFINITY
            continue
        bend, has_room = rise - t * slope, True
        if is_bent := fabs(rise) > visible and fabs(bend) > visible + t * (trigger + fabs(slope) * <double>PROBE**2):
            bent, curvature = bent or trial, curvature or 2 * bend / t**2
        elif bent is None and visible < t * trigger:  # The line is straight so far, and now gives the better slope.
            slope, trigger = rise / t, visible / t
        if is_bent and bend > 0 and (lowest := max(-slope * t * t / (2 * bend), 0.0)) < 2 * t:
            bound = -slope * min(lowest, reach) / 2
            if bound <= enough or t < 2 * lowest:
                break
            t = lowest
        elif t >= reach or (t >= wide and not (slope < -trigger or best)):
            break
        else:
            t = min(t * GROWTH if best else t * GROWTH**2 if slope < -trigger else min(t * GROWTH**2, wide), reach)
    cdef Line line = Line.__new__(Line)
    line.reduction, line.best, line.bound, line.bent, line.curvature = reduction, best, max(bound, reduction), bent, curvature
    return line


def descend(Problem problem not None, Point point not None):
    """Where a few steps of steepest descent on f lead, whatever the rows say, short of where it falls without end."""
    lower, no_rows = None, np.zeros(problem.m)
    for _ in range(DESCENT_STEPS):
        sizes, slopes = point.sizes, KKTResiduals(problem, point, 1.0, no_rows, None).gradient
        if not slopes.any():
            break
        along = Lagrangian(problem, point, 1.0, no_rows, problem.f_error(point))
        ray = Ray(-slopes / largest(slopes) * sizes, 1 / DEFAULT_TOL)
        best = probe_line(along, ray, 0.0, PROBE, True).best
        if not (best and largest((best.x - point.x) / sizes) < ray.reach / 2 and problem.accept(best)):
            break
        point = lower = best
    return lower
