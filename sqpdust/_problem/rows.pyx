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
        cdef Py_ssize_t row = 0
        cdef list equalities = [], inequalities = [], from_mixed = []  # Of (index, limit, sign).
        self.slices = []
        for constraint in constraints:
            sort_out(constraint, self.value_count, equalities, inequalities, from_mixed)
            self.slices.append(slice(self.value_count, self.value_count + constraint.size))
            self.value_count += constraint.size
        self.equalities, self.m = len(equalities), len(equalities) + len(inequalities) + len(from_mixed)
        self.index, self.limit, self.sign = np.empty(self.m, np.intp), empty(self.m), empty(self.m)
        self.source = <Py_ssize_t*>entries(self.index, self.m, sizeof(Py_ssize_t))
        cdef Output limit = doubles(self.limit, self.m), sign = doubles(self.sign, self.m)
        for each in equalities + inequalities + from_mixed:
            self.source[row], limit[row], sign[row] = each
            row += 1
        if any([constraint.keep_feasible is not False and np.count_nonzero(constraint.keep_feasible)
                for constraint in constraints]):
            self.kept = np.concatenate([constraint.kept_rows() for constraint in constraints])[self.index]
            self.kept[: self.equalities] = False  # As in SciPy, the flag means nothing on an equality.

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


cdef sort_out(Constraint constraint, Py_ssize_t first, list equalities, list inequalities, list from_mixed):
    """Append its rows, the lower sides before the upper ones."""
    cdef Py_ssize_t i, size = constraint.size, earlier = len(equalities)
    if constraint.kind == "object":
        limits = constraint.limits()
    else:
        limits = zeros(size), filled(size, 0 if constraint.kind == "eq" else INFINITY)
    cdef Input lower = doubles(limits[0], size), upper = doubles(limits[1], size)
    equalities += [(first + i, lower[i], -1.0) for i in range(size) if lower[i] == upper[i]]
    cdef list sided = from_mixed if len(equalities) > earlier else inequalities
    sided += [(first + i, lower[i], -1.0) for i in range(size) if lower[i] < upper[i] and isfinite(lower[i])]
    sided += [(first + i, upper[i], 1.0) for i in range(size) if lower[i] < upper[i] and isfinite(upper[i])]
