# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The user's constraints as one-sided rows, sign * (value - limit) = 0 or <= 0."""

from libc.math cimport INFINITY, fabs, isfinite

from sqpdust._buffers cimport Input, Output, doubles, empty, entries, filled, zeros
from sqpdust._problem.functions cimport Constraint

import numpy as np


cdef class Rows:
    """Rows stand in the order of SLSQP's multipliers and have their sign: equalities first, then inequalities."""

    def __init__(self, list constraints):
        cdef Constraint constraint
        self.slices = []
        for constraint in constraints:
            self.slices.append(slice(self.value_count, self.value_count + constraint.size))
            self.value_count += constraint.size
        self.sort_out([limits_of(constraint) for constraint in constraints])
        if any([constraint.keep_feasible is not False and np.count_nonzero(constraint.keep_feasible)
                for constraint in constraints]):
            self.kept = np.concatenate([constraint.kept_rows() for constraint in constraints])[self.index]
            self.kept[: self.equalities] = False  # As in SciPy, the flag means nothing on an equality.

    cdef sort_out(self, list limits):
        """The equalities, the other constraints' inequalities, and then those of the constraints that have both."""
        cdef Py_ssize_t i, first, size, most = 2 * self.value_count
        index, limit, sign = np.empty(most, np.intp), empty(most), empty(most)
        self.source = <Py_ssize_t*>entries(index, most, sizeof(Py_ssize_t))
        cdef Output limits_out = doubles(limit, most), signs = doubles(sign, most)
        cdef Input lower, upper, side
        cdef bint has_equality
        cdef int turn, direction
        for turn in range(3):
            first = 0
            for lb, ub in limits:
                size, has_equality = len(lb), False
                lower, upper = doubles(lb, size), doubles(ub, size)
                for i in range(size):
                    has_equality |= lower[i] == upper[i]
                for direction in range(-1, 0 if turn == 0 else 2 if has_equality == (turn == 2) else -1, 2):
                    side = lower if direction < 0 else upper
                    for i in range(size):
                        if (lower[i] == upper[i]) == (turn == 0) and isfinite(side[i]):
                            self.source[self.m], limits_out[self.m], signs[self.m] = first + i, side[i], direction
                            self.m += 1
                first += size
            self.equalities = self.m if turn == 0 else self.equalities
        self.index, self.limit, self.sign = index[: self.m], limit[: self.m], sign[: self.m]

    cpdef excess(self, values):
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
