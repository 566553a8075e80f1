# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The l1 penalty function rho f + v as a judge of steps."""

from libc.math cimport INFINITY, fabs, sqrt

from sqpdust._buffers cimport Input, doubles
from sqpdust._scaled.problem cimport Point, Problem
from sqpdust._vectors cimport inner, moved

cdef double CAP = 10  # Times the first violation, or the root of the number of rows.
cdef double FIRST_ALLOWANCE = 0.3, ALLOWANCE_DECAY = 0.95
cdef double MARGIN = 1.5  # A row's weight over its multiplier, where that comes from differences.


def violation_cap(Problem problem not None, Point start not None, bint as_published):
    """A merit function may be unbounded far from the feasible set."""
    return INFINITY if as_published else CAP * max(start.v, sqrt(problem.m))


cdef class Penalty:
    """Set `rho`, and the step's multipliers `y` if there are any, before a search.

    Along curved rows the penalty function refuses good steps, the more so the less f has to gain beside its slopes.
    So a step also passes if it lowers the Lagrangian, which is what the model stands for, and the penalty function
    rises by no more than an allowance. The allowances have a finite sum, so the penalty function still converges.
    """

    cdef public double rho
    cdef public object y
    cdef Problem problem
    cdef double cap, allowance

    def __init__(self, Problem problem not None, start, bint as_published):
        self.problem, self.rho = problem, 1
        self.cap = violation_cap(problem, start, as_published)
        self.allowance = 0 if as_published else FIRST_ALLOWANCE * sqrt(problem.m)

    def reduction(self, Point point not None, Point trial not None):
        if not trial.v <= self.cap:
            return -INFINITY
        cdef double in_objective = self.rho * (point.f - trial.f), reduction = in_objective + point.v - trial.v
        if reduction > 0 or self.y is None or -reduction > self.allowance:
            return reduction
        cdef double lenient = in_objective + self.gain_in_rows(point, trial)
        if lenient > 0:
            self.allowance *= ALLOWANCE_DECAY
        return max(reduction, lenient)

    def excuses(self, Point point not None, double shortfall):
        shortfall -= self.rho * self.problem.f_error(point)
        return shortfall <= 0 or (shortfall < INFINITY and shortfall <= self.problem.v_error(point))

    cdef double gain_in_rows(self, Point point, Point trial) except? -1:
        """Multipliers from differences are rough, so there no miss of a row counts as a gain."""
        if self.problem.steps is None:
            return inner(self.y, moved(point.c, -1, trial.c))
        old_excess, new_excess = self.problem.violations(point.c), self.problem.violations(trial.c)
        cdef int i, m = self.problem.m
        cdef Input before = doubles(old_excess, m), after = doubles(new_excess, m)
        cdef Input y = doubles(self.y, m), y_max = doubles(self.problem.y_max, m)
        cdef double total = 0
        for i in range(m):
            total += min(MARGIN * fabs(y[i]), y_max[i]) * (fabs(before[i]) - fabs(after[i]))
        return total
