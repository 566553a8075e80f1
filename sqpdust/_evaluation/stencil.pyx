# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Functions that are differenced at the same points, and the layout of their Jacobian's entries."""

from sqpdust._buffers cimport count_of
from sqpdust._problem.functions cimport Function

import numpy as np


cdef class Stencil:
    """The entries are a dense matrix of all members' rows, or with `groups` those of their pattern."""

    def __init__(self, functions, list members, scheme="auto", relative_step=None, groups=None):
        cdef Function each
        cdef Py_ssize_t end = 0
        self.members, self.scheme, self.relative_step, self.groups = members, str(scheme), relative_step, groups
        self.functions = [functions[i] for i in members]
        self.has_objective = not self.functions[0].label
        self.parts = []
        for each in self.functions:
            self.parts.append(slice(end, end + each.size))
            end += each.size
        if len(members) < len(functions):
            starts = np.cumsum([0] + [each.size for each in functions])
            self.places = np.concatenate([np.arange(starts[i], starts[i + 1]) for i in members])

    cdef str scheme_for(self, Precision precision):
        return self.scheme if self.scheme != "auto" else "3-point" if precision.is_central else "2-point"

    cpdef own(self, values):
        return values if self.places is None else values[self.places]

    cdef by_row(self, values):
        """The element of `values` for each row, or with `groups` for each entry."""
        return self.own(values) if self.groups is None else self.own(values)[self.groups.rows]

    cdef by_column(self, offset):
        steps = offset.imag.copy() if is_complex(offset) else offset
        return steps if self.groups is None else steps[self.groups.columns]

    def columns_of(self, entries):
        """Whether each column has one of these entries."""
        if self.groups is None:
            return entries.any(axis=0)
        return np.bincount(self.groups.columns[entries], minlength=self.groups.of_column.size) > 0

    def moves(self, offset):
        """The columns, or groups of them, in which some variable can move."""
        columns = offset.nonzero()[0]
        return (columns if self.groups is None else np.unique(self.groups.of_column[columns])).tolist()

    def jobs(self, x, target, moved):
        base = x.astype(target.dtype)
        for j in moved:
            if self.groups is None:
                point = base.copy()
                point[j] = target[j]
            else:
                point = np.where(self.groups.of_column == j, target, base)
            yield point, self.members

    def read(self, answer, bint is_imaginary=False):
        """What the members returned for one job, end to end."""
        for function in self.functions:
            function.nfev += 1
        pairs = zip(self.functions, answer, strict=True)
        return np.concatenate(
            [each.checked(each.imaginary_part(value) if is_imaginary else value) for each, value in pairs]
        )

    def changes(self, answer, moved, values, offset):
        """From one `answer()` per move, the change of each entry's function."""
        is_imaginary, groups, centre = is_complex(offset), self.groups, self.own(values)
        changes = np.zeros((centre.size, offset.size) if groups is None else groups.rows.size)
        for j in moved:
            change = self.read(answer(), is_imaginary)
            with np.errstate(all="ignore"):
                change -= 0.0 if is_imaginary else centre
            if groups is None:
                changes[:, j] = change
            else:
                changes[groups.entries[j]] = change[groups.rows[groups.entries[j]]]
        return changes

    cdef list split(self, entries):
        """Each member's Jacobian."""
        whole = entries if self.groups is None else self.groups.matrix(entries)
        if len(self.functions) == 1:
            return [whole]
        return [whole[part] for part in self.parts]


cdef bint is_complex(offset) except -1:
    return count_of(offset, sizeof(double)) < 0
