# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Between the user's quantities and the scaled ones."""

from libc.math cimport fabs

from sqpdust._buffers cimport Input, Output, doubles, empty, empty_matrix, entries, is_dense, zeros
from sqpdust._problem.rows cimport StandardForm
from sqpdust._vectors cimport product

from sqpdust import _arrays
from sqpdust._arrays import absolute, densified, scaled

cdef double HUGE = _arrays.HUGE


cdef class Conversion:
    """For one statement in one choice of units."""

    def __init__(self, statement, StandardForm rows not None, Scaling scaling not None):
        cdef Py_ssize_t i, n = len(scaling.x), m = len(scaling.c)
        self.n, self.m, self.f_factor, self.owners = n, m, scaling.f, (statement, rows, scaling)
        self.origin, self.unit, self.c_factor = doubles(scaling.origin, n), doubles(scaling.x, n), doubles(scaling.c, m)
        self.user_low, self.user_high = doubles(statement.lower, n), doubles(statement.upper, n)
        self.source, self.limit = <Py_ssize_t*>entries(rows.index, m, sizeof(Py_ssize_t)), doubles(rows.limit, m)
        self.lower, self.upper, self.factors = self.scaled(statement.lower), self.scaled(statement.upper), empty(m)
        self.low, self.high, self.factor = doubles(self.lower, n), doubles(self.upper, n), doubles(self.factors, m)
        cdef Input sign = doubles(rows.sign, m)
        for i in range(m):
            self.factor[i] = sign[i] / self.c_factor[i]

    cdef scaled(self, user_x):
        result = empty(self.n)
        cdef Output x = doubles(result, self.n), given = doubles(user_x, self.n)
        for j in range(self.n):
            x[j] = (given[j] - self.origin[j]) / self.unit[j]
        return result

    cdef tuple placed(self, wanted, last):
        """The x nearest the wanted one that the user's x can be, scaled and as the user's. None if that is `last`."""
        cdef Py_ssize_t j, n = self.n
        cdef bint is_new = False
        both = empty(n), empty(n)
        cdef Input given = doubles(wanted, n), old = doubles(last, n)
        cdef Output x = doubles(both[0], n), user_x = doubles(both[1], n)
        for j in range(n):
            if given[j] <= self.low[j] or given[j] >= self.high[j]:
                user_x[j] = self.user_low[j] if given[j] <= self.low[j] else self.user_high[j]
            else:
                user_x[j] = min(max(self.origin[j] + given[j] * self.unit[j], self.user_low[j]), self.user_high[j])
            x[j] = (user_x[j] - self.origin[j]) / self.unit[j]
            is_new |= x[j] != old[j]
        return both if is_new else None

    cdef rows(self, values):
        result = empty(self.m)
        cdef Output row = doubles(result, self.m), value = doubles(values, len(values))
        for i in range(self.m):
            row[i] = (value[self.source[i]] - self.limit[i]) * self.factor[i]
        return result

    cdef gradient(self, given):
        """None if it is not finite."""
        result = empty(self.n)
        cdef double total = scale(self.n, doubles(given, self.n), 1 / self.f_factor, self.unit, doubles(result, self.n))
        return result if total < HUGE else None

    cdef jacobian(self, list blocks):
        """Dense, from one block per constraint. None if it is not finite."""
        cdef Py_ssize_t i, first = 0, count, m = self.m, n = self.n
        result = empty_matrix(m, n)
        cdef Output J = doubles(result, m * n), given
        cdef double total = 0
        for block in blocks:
            block = block if is_dense(block) else densified(block)
            count = len(block)
            given = doubles(block, count * n)
            for i in range(m):
                if first <= self.source[i] < first + count:
                    total += scale(n, given + (self.source[i] - first) * n, self.factor[i], self.unit, J + i * n)
            first += count
        return result if total < HUGE else None

    cdef tuple taken_from(self, Scaling old_scaling, g, J):
        """A gradient and a Jacobian that were in other units."""
        cdef Py_ssize_t i, n = self.n, m = self.m
        columns, rows, gradient = empty(n), empty(m), empty(n)
        cdef Output column = doubles(columns, n), row = doubles(rows, m)
        cdef Input old_unit = doubles(old_scaling.x, n), old_c_factor = doubles(old_scaling.c, m)
        for i in range(n):
            column[i] = self.unit[i] / old_unit[i]
        for i in range(m):
            row[i] = old_c_factor[i] / self.c_factor[i]
        scale(n, doubles(g, n), old_scaling.f / self.f_factor, column, doubles(gradient, n))
        if not is_dense(J):
            return gradient, scaled(J, rows, columns)
        jacobian = empty_matrix(m, n)
        for i in range(m):
            scale(n, doubles(J, m * n) + i * n, row[i], column, doubles(jacobian, m * n) + i * n)
        return gradient, jacobian

    cdef row_terms(self, user_x, rows, jacobian):
        """The sizes of the terms that each scaled row may be a sum of."""
        cdef Py_ssize_t i, j, m = self.m, n = self.n
        sizes = empty(n)
        cdef Output size = doubles(sizes, n)
        cdef Input c = doubles(rows, m), x = doubles(user_x, n)
        cdef Input J = doubles(jacobian, m * n) if is_dense(jacobian) else NULL
        for j in range(n):
            size[j] = fabs(x[j]) / self.unit[j]
        result = zeros(m) if J else product(absolute(jacobian), sizes)
        cdef Output terms = doubles(result, m)
        for i in range(m):
            terms[i] += fabs(c[i]) + fabs(self.limit[i] * self.factor[i])
            for j in range(n if J else 0):
                terms[i] += fabs(J[i * n + j]) * size[j]
        return result


cdef inline double scale(Py_ssize_t n, Input given, double factor, Input unit, Output out) noexcept:
    cdef Py_ssize_t j
    cdef double total = 0
    for j in range(n):
        out[j] = given[j] * (factor * unit[j])
        total += fabs(out[j])
    return total
