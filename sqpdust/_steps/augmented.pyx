# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The augmented Lagrangian of [ssqp], its stabilized quadratic model, and the KKT residual."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from sqpdust._buffers cimport Input, Output, doubles, empty, filled
from sqpdust._scaled.problem cimport Point, Problem
from sqpdust._steps.line_search cimport row_bend
from sqpdust._steps.trust_box cimport TrustBox
from sqpdust._subproblem.model cimport Model, Step
from sqpdust._vectors cimport combined, inner, moved, multiple, product

cdef double LEAST_SIGMA = 1e-14
cdef double OVERSHOOT = 0.5


cdef class AugmentedLagrangian:
    """f + the sum over the rows of the greatest y c - softness (y - anchor)^2 / 2, with y >= 0 on inequalities.

    A row's softness is sigma, less where the problem weighs the row more.
    """

    cdef readonly object anchor
    cdef readonly double sigma
    cdef Problem problem
    cdef double cap
    cdef int m
    cdef object y_minima, y_maxima, softnesses
    cdef Output centre, y_min, softness  # The memory of the anchor and of those.

    def __init__(self, Problem problem not None, anchor, double sigma, double cap):
        self.problem, self.cap, self.m = problem, cap, problem.m
        self.y_minima, self.y_maxima = empty(self.m), filled(self.m, INFINITY)
        self.y_min = doubles(self.y_minima, self.m)
        for i in range(self.m):
            self.y_min[i] = -INFINITY if i < problem.equalities else 0
        self.recentre(anchor, sigma)

    cpdef recentre(self, anchor, double sigma):
        self.centre, self.anchor, self.sigma = doubles(anchor, self.m), anchor, max(sigma, LEAST_SIGMA)
        self.softnesses = empty(self.m)  # A new array, since earlier models hold the old one.
        self.softness = doubles(self.softnesses, self.m)
        cdef Input weight = doubles(self.problem.y_max, self.m)
        for i in range(self.m):
            self.softness[i] = self.sigma / (weight[i] * weight[i])

    def balanced(self, Point point not None, y):
        """The share of y that best balances the objective's gradient off the bounds.

        The rest only answers the last step's curvature, and as an anchor would hold x off the rows.
        """
        cdef int j, n = self.problem.n
        pulls = combined(y, point.J)
        cdef Input pull = doubles(pulls, n), x = doubles(point.x, n), g = doubles(point.g, n)
        cdef Input lower = doubles(self.problem.lower, n), upper = doubles(self.problem.upper, n)
        cdef double size = 0, balance = 0
        for j in range(n):
            if lower[j] < x[j] < upper[j]:
                size, balance = size + pull[j] * pull[j], balance - pull[j] * g[j]
        return y if balance >= OVERSHOOT * size or not size else multiple(max(balance / size, 0), y)

    cpdef multipliers(self, c):
        result = empty(self.m)
        cdef Output y = doubles(result, self.m), row = doubles(c, self.m)
        for i in range(self.m):
            y[i] = self.multiplier(i, row[i])
        return result

    cdef inline double multiplier(self, int i, double row) noexcept:
        return max(self.centre[i] + row / self.softness[i], self.y_min[i])

    def model(self, Point point not None, H, TrustBox box not None):
        shifted = empty(self.m)
        cdef Output row = doubles(shifted, self.m), c = doubles(point.c, self.m)
        for i in range(self.m):
            row[i] = c[i] + self.softness[i] * self.centre[i]
        return Model(1, point.g, H, shifted, point.J, self.y_minima, self.y_maxima, box.lower, box.upper, self.softnesses)

    def slope(self, Point point not None, d):
        return inner(point.g, d) + inner(self.multipliers(point.c), product(point.J, d))

    def reduction(self, Point point not None, Point trial not None):
        if trial.f == INFINITY or trial.v > self.cap:
            return -INFINITY
        cdef Input old = doubles(point.c, self.m), new = doubles(trial.c, self.m)
        cdef double before, after, fall, total = 0
        for i in range(self.m):
            # A difference of squares, from the change of c where that is exact and the multipliers' is not.
            before, after = self.multiplier(i, old[i]), self.multiplier(i, new[i])
            fall = old[i] - new[i] if min(before, after) > self.y_min[i] else self.softness[i] * (before - after)
            total += fall * (before + after)
        return point.f - trial.f + total / 2

    def excuses(self, Point point not None, double shortfall):
        errors = self.problem.constraint_errors(point)
        cdef Input error = doubles(errors, self.m), c = doubles(point.c, self.m)
        cdef double y, total = 0
        for i in range(self.m):
            if y := self.multiplier(i, c[i] + error[i]):
                total += error[i] * (fabs(y) + error[i] / self.softness[i])
        return shortfall <= self.problem.f_error(point) + total

    def is_plausible(self, Point point not None, Point trial not None, Step step not None):
        """Whether an exact penalty function has not risen: a small residual alone may be a maximum's."""
        old, new = self.problem.violations(point.c), self.problem.violations(trial.c)
        cdef Input before = doubles(old, self.m), after = doubles(new, self.m), y = doubles(step.y, self.m)
        cdef double in_rows = 0
        for i in range(self.m):
            in_rows += 2 * fabs(y[i]) * (fabs(after[i]) - fabs(before[i]))
        return trial.v <= self.cap and trial.f - point.f + in_rows <= 10 * DBL_EPSILON * fabs(point.f)

    def correction(self, solver, Model model not None, Step step not None, Point point not None, Point trial not None):
        if not (found := row_bend(self.problem, point, trial, step.slope)):
            return None
        bend, is_invalid = found
        if not is_invalid and trial.f - point.f + inner(step.y, bend) + step.violation - model.violation(model.c) > 0:
            return None  # The Lagrangian rose, which no correction mends.
        return solver.correct(model, step, moved(model.c, 1, bend))

    cpdef double gradient_norm(self, Point point, y) except -1:
        """Of the Lagrangian for y, projected on the bounds."""
        cdef int j, n = self.problem.n
        pulls = combined(y, point.J)
        cdef Input pull = doubles(pulls, n), x = doubles(point.x, n), g = doubles(point.g, n)
        cdef Input lower = doubles(self.problem.lower, n), upper = doubles(self.problem.upper, n)
        cdef double total = 0
        for j in range(n):
            total += min(max(-g[j] - pull[j], lower[j] - x[j]), upper[j] - x[j]) ** 2
        return sqrt(total)

    cpdef double psi(self, Point point, y) except -1:
        cdef Input c = doubles(point.c, self.m), multiplier = doubles(y, self.m)
        cdef double total = 0
        for i in range(self.m):
            total += max(c[i], self.y_min[i] - multiplier[i]) ** 2
        return sqrt(total)

    def needs_outer_update(self, Point point not None):
        """Whether a point that no step improves is held off the rows by the anchor and sigma."""
        is_off_the_rows = self.psi(point, self.multipliers(point.c)) > sqrt(self.problem.derivative_error)
        return is_off_the_rows and self.sigma > LEAST_SIGMA

    def residual(self, Point point not None, y):
        return self.gradient_norm(point, y) + self.psi(point, y)
