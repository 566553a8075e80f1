# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The norms behind the verdict, in one pass. A move counts relative to its variable's size, max(|x|, 1)."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from sqpdust._buffers cimport Input, Output, doubles, empty
from sqpdust._scaled.problem cimport Point, Problem
from sqpdust._vectors cimport combined

cdef double NEAR = 1e-5  # A bound this close may bear a multiplier.


@cython.no_gc
cdef class KKTResiduals:
    """Of the Lagrangian weight f + y'c at a point. A variable is held if its slope presses on a bound that is near."""

    def __init__(self, Problem problem not None, Point point not None, double weight, multipliers, step):
        cdef int i, n = problem.n, m = problem.m, equalities = problem.equalities
        self.gradient, self.terms = combined(multipliers, point.J), combined(multipliers, point.J, True)
        self.active_bounds = empty(n)
        cdef Output r = doubles(self.gradient, n), terms = doubles(self.terms, n), held = doubles(self.active_bounds, n)
        cdef Input x = doubles(point.x, n), user_x = doubles(point.user_x, n), g = doubles(point.g, n)
        cdef Input lower = doubles(problem.lower, n), upper = doubles(problem.upper, n), unit = problem.conversion.unit
        cdef Input c = doubles(point.c, m), y = doubles(multipliers, m), c_factor = problem.conversion.c_factor
        cdef Input limit = problem.conversion.limit, d = NULL if step is None else doubles(step, n)
        cdef double size, room, excess, fall = 0
        self.weakest, self.f_rounding = INFINITY, fabs(weight * point.f) if weight else 0
        for i in range(m):
            excess = fabs(c[i]) if i < equalities else c[i]
            if excess != excess:
                excess = INFINITY
            self.max_violation, self.user_violation = max(self.max_violation, excess), max(self.user_violation, excess * c_factor[i])
            if y[i]:
                self.complementarity += fabs(y[i] * c[i])
                self.constraint_rounding += fabs(y[i]) * (fabs(limit[i]) / c_factor[i] + fabs(c[i]))
                self.freedom -= 1
                if i >= equalities:
                    self.weakest = min(self.weakest, y[i])
                    self.user_dual_infeasibility = max(self.user_dual_infeasibility, -y[i] * c[i], -y[i])
        for i in range(n):
            size, r[i] = max(fabs(x[i]), 1), r[i] + weight * g[i]
            if r[i] != r[i]:
                r[i] = INFINITY
            self.f_rounding += fabs(weight * g[i] * x[i])
            self.constraint_rounding += terms[i] * fabs(x[i])
            terms[i] += fabs(weight * g[i])
            self.resolution += DBL_EPSILON * terms[i] * fabs(user_x[i]) / unit[i]
            terms[i] *= size
            self.extent = max(self.extent, fabs(user_x[i]) / unit[i], 1)
            room = x[i] - lower[i] if r[i] > 0 else upper[i] - x[i]
            held[i] = room <= NEAR * size and (r[i] != 0 or lower[i] == upper[i])
            self.user_dual_infeasibility = max(self.user_dual_infeasibility, fabs(r[i]) * min(room if held[i] else INFINITY, 1 / unit[i]))
            if held[i]:
                self.complementarity += fabs(r[i]) * room
                if lower[i] < upper[i]:
                    self.weakest = min(self.weakest, fabs(r[i]) * size)
                r[i] = 0
            else:
                self.free += 1
                self.dual_infeasibility = max(self.dual_infeasibility, fabs(r[i]) * min(room, size))
                self.gradient_norm = max(self.gradient_norm, fabs(g[i]) * size)
                self.user_gradient_norm = max(self.user_gradient_norm, fabs(g[i]) / unit[i])
                fall += r[i] * d[i] if d else 0
                r[i] *= size
        self.freedom += self.free
        self.reduction = fabs(fall) / 2
        self.f_rounding *= problem.precision.f_rounding
        self.constraint_rounding *= problem.precision.constraint_rounding


@cython.no_gc
cdef class Secant:
    """What the move between two points shows of the Lagrangian for y, in the variables that are not held."""

    def __init__(self, Point old not None, Point new not None, multipliers, held_variables, x_factors):
        cdef int i, n = len(x_factors), m = len(multipliers)
        self.change, self.move = combined(multipliers, new.J), combined(multipliers, old.J)
        cdef Output change = doubles(self.change, n), relative = doubles(self.move, n)
        cdef Input x = doubles(new.x, n), g = doubles(new.g, n), old_x = doubles(old.x, n), old_g = doubles(old.g, n)
        cdef Input y = doubles(multipliers, m), c = doubles(new.c, m), old_c = doubles(old.c, m)
        cdef Input held = doubles(held_variables, n), unit = doubles(x_factors, n)
        cdef double size, move, before
        self.defect = new.f - old.f
        for i in range(m):
            self.defect += y[i] * (c[i] - old_c[i])
        self.rise = self.defect
        for i in range(n):
            size, move, before = max(fabs(x[i]), 1), x[i] - old_x[i], relative[i]
            self.reach, self.user_reach = max(self.reach, fabs(move) / size), max(self.user_reach, fabs(move) * unit[i])
            self.defect -= (change[i] + g[i] + before + old_g[i]) * move / 2
            change[i] = 0 if held[i] else ((change[i] - before) + (g[i] - old_g[i])) * size
            relative[i] = 0 if held[i] else move / size
            if not held[i]:
                self.fall -= (before + old_g[i]) * move
                self.turn += change[i] * move / size
                self.change_length += change[i] * change[i]
                self.length += move * move / (size * size)
        self.change_length, self.length = sqrt(self.change_length), sqrt(self.length)


def split_off_bounds(Point point not None, statement, gradient):
    """Take out of the user's `gradient` the entries that press on a bound, and return them negated."""
    cdef int j, n = len(gradient)
    result = empty(n)
    cdef Output slopes = doubles(gradient, n), z = doubles(result, n)
    cdef Input x = doubles(point.x, n), user_x = doubles(point.user_x, n), unit = doubles(point.scaling.x, n)
    cdef Input lower = doubles(statement.lower, n), upper = doubles(statement.upper, n)
    for j in range(n):
        z[j] = 0
        if (user_x[j] - lower[j] if slopes[j] > 0 else upper[j] - user_x[j]) <= NEAR * max(fabs(x[j]), 1) * unit[j]:
            z[j], slopes[j] = 0 - slopes[j], 0
    return result
