# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The user's constraints as one-sided rows, sign * (value - limit) = 0 or <= 0."""

from libc.math cimport INFINITY, fabs, isfinite

from sqpdust._buffers cimport NPY_INTP, Input, Output, doubles, empty, entries, filled, zeros
from sqpdust._problem.functions cimport Constraint

import numpy as np


cdef class StandardForm:
    """Rows stand in the order of SLSQP's multipliers and have their sign: equalities first, then inequalities."""

    def __init__(self, list constraints):
        cdef Constraint constraint
        cdef Py_ssize_t most = 0
        self.slices = []
        for constraint in constraints:
            self.slices.append(slice(self.value_count, self.value_count + constraint.size))
            self.value_count += constraint.size
            most += constraint.size * (2 if constraint.kind == "object" else 1)
        self.index, self.limit, self.sign = empty(most, NPY_INTP), empty(most), empty(most)
        self.source = <Py_ssize_t*>entries(self.index, most, sizeof(Py_ssize_t))
        cdef list limits = [(part.start, *limits_of(each)) for part, each in zip(self.slices, constraints)]
        cdef list counts = [self.append(first, lb, ub, -1, True) for first, lb, ub in limits]
        self.equalities = self.m
        for is_mixed in (False, True):  # The inequalities of a constraint that has both kinds come last.
            for (first, lb, ub), count in zip(limits, counts):
                if (count > 0) == is_mixed:
                    self.append(first, lb, ub, -1, False)
                    self.append(first, lb, ub, 1, False)
        if self.m < most:
            self.index, self.limit, self.sign = self.index[: self.m], self.limit[: self.m], self.sign[: self.m]
        if any([constraint.keep_feasible is not False and np.count_nonzero(constraint.keep_feasible)
                for constraint in constraints]):
            self.keep_feasible = np.concatenate([constraint.kept_rows() for constraint in constraints])[self.index]
            self.keep_feasible[: self.equalities] = False  # As in SciPy, the flag means nothing on an equality.

    cdef Py_ssize_t append(self, Py_ssize_t first, lb, ub, int sign, bint are_equalities) except -1:
        """Append a constraint's rows of one kind, at its lower limits or its upper ones, and count them."""
        cdef Py_ssize_t i, size = len(lb), before = self.m
        cdef Input lower = doubles(lb, size), upper = doubles(ub, size), side = lower if sign < 0 else upper
        cdef Output limits = doubles(self.limit, len(self.limit)), signs = doubles(self.sign, len(self.sign))
        for i in range(size):
            if (lower[i] == upper[i]) == are_equalities and isfinite(side[i]):
                self.source[self.m], limits[self.m], signs[self.m] = first + i, side[i], sign
                self.m += 1
        return self.m - before

    cpdef violations(self, values):
        """By how much each row is violated, in the user's units."""
        result = empty(self.m)
        cdef Output row = doubles(result, self.m)
        cdef Input value = doubles(values, self.value_count)
        cdef Input limit = doubles(self.limit, self.m), sign = doubles(self.sign, self.m)
        for i in range(self.m):
            row[i] = sign[i] * (value[self.source[i]] - limit[i])
            row[i] = fabs(row[i]) if i < self.equalities else max(row[i], 0)
        return result

    cpdef list by_constraint(self, multipliers):
        """Row multipliers as one array per constraint, positive at an upper limit and negative at a lower."""
        merged = zeros(self.value_count)
        cdef Output total = doubles(merged, self.value_count)
        cdef Input y = doubles(multipliers, self.m), sign = doubles(self.sign, self.m)
        for i in range(self.m):
            total[self.source[i]] += sign[i] * y[i]
        return [merged[part] for part in self.slices]

    def owners(self):
        """For each row, the position of its constraint."""
        return np.searchsorted([part.stop for part in self.slices], self.index, side="right")

    def positions(self):
        """For each row, its position among its constraint's values."""
        return self.index - np.array([part.start for part in self.slices], dtype=np.intp)[self.owners()]


cdef tuple limits_of(Constraint constraint):
    if constraint.kind == "object":
        return constraint.limits()
    return zeros(constraint.size), filled(constraint.size, 0 if constraint.kind == "eq" else INFINITY)
