# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Sums of sparse blocks whose patterns seldom change. Building a SciPy matrix costs more than refilling one."""

from libc.string cimport memcmp

from sqpdust._buffers cimport Input, Output, count_of, doubles, entries, is_dense, zeros

import numpy as np
from scipy import sparse

from sqpdust._arrays import MOST_DENSE_ENTRIES, require_room, with_entries
from sqpdust._patterns import by_rows, union


cdef class Block:
    cdef readonly object matrix  # Dense, CSR or CSC.
    cdef readonly double weight
    cdef readonly Py_ssize_t first_row

    def __init__(self, matrix, double weight=1, Py_ssize_t first_row=0):
        self.matrix, self.weight, self.first_row = matrix, weight, first_row


cdef class Assembly:
    """The sum's pattern grows to hold every entry that has ever appeared, and is shared until it grows again.

    With `are_own` no one changes a block's pattern in place, as a user's function may, so it needs no copy.
    """

    cdef tuple shape
    cdef bint lower_triangle, are_own
    cdef dict layouts  # As `union` takes them.
    cdef dict places  # -1 for an entry that is left out.
    cdef object template

    def __init__(self, shape, bint lower_triangle=False, bint are_own=False):
        self.shape, self.lower_triangle, self.are_own = tuple(shape), lower_triangle, are_own
        self.layouts, self.places, self.template = {}, {}, sparse.csr_array(shape)

    def total(self, dict blocks):
        """A CSR matrix. A block should keep its number from call to call."""
        cdef dict parts = {number: compressed(block) for number, block in blocks.items()}
        if changed := [number for number, (layout, _) in parts.items() if self.take_layout(number, layout)]:
            self.find_places(changed)
        total = zeros(len(self.template.indices))
        for number, (_, values) in parts.items():
            add_at(total, self.places[number], (<Block?>blocks[number]).weight, values)
        return with_entries(self.template, total)

    cdef bint take_layout(self, number, tuple layout) except -1:
        cdef tuple old = self.layouts.get(number)
        if old is not None and old[0] == layout[0] and are_equal(old[2], layout[2]) and are_equal(old[3], layout[3]):
            return False
        self.layouts[number] = layout if self.are_own else (*layout[:2], np.copy(layout[2]), np.copy(layout[3]))
        return True

    cdef find_places(self, list changed):
        layouts = [(True, 0, self.template.indptr, self.template.indices)] + [self.layouts[each] for each in changed]
        starts, columns, places = union(*self.shape, self.lower_triangle, layouts)
        cdef Py_ssize_t first = len(self.template.indices), last
        if len(columns) > first:
            grown = sparse.csr_array((np.empty(len(columns)), columns, starts), self.shape)
            self.template = with_entries(grown, zeros(0))
            moved = np.append(places[:first], np.intc(-1))
            self.places = {number: moved[earlier] for number, earlier in self.places.items()}
        for number, (_, _, starts, _) in zip(changed, layouts[1:]):
            last = first + int(starts[len(starts) - 1])
            self.places[number], first = places[first:last].copy(), last


cdef bint are_equal(one, other) except -1:
    if one is other:
        return True
    cdef Py_ssize_t count = count_of(one, sizeof(int))
    if count < 0 or count_of(other, sizeof(int)) != count:
        return np.array_equal(one, other)
    return not memcmp(entries(one, count, sizeof(int)), entries(other, count, sizeof(int)), count * sizeof(int))


cdef tuple compressed(Block block):
    """Its layout, and its values."""
    matrix = block.matrix
    if not is_dense(matrix):
        values = np.ascontiguousarray(matrix.data, float)
        return (matrix.format == "csr", block.first_row, matrix.indptr, matrix.indices), values
    if matrix.size > MOST_DENSE_ENTRIES and np.count_nonzero(matrix) > MOST_DENSE_ENTRIES:
        require_room(*matrix.shape, "A Jacobian or Hessian", "Return a scipy.sparse matrix, or pass `hessp`.")
    starts, indices, values = by_rows(np.ascontiguousarray(matrix, float))
    return (True, block.first_row, starts, indices), values


cdef add_at(total, places, double weight, values):
    """`total[places] += weight * values`, where places may repeat."""
    cdef Py_ssize_t k, count = len(places)
    cdef const int* place = <int*>entries(places, count, sizeof(int))
    cdef Input value = doubles(values, max(len(values), count))
    cdef Output entry = doubles(total, len(total))
    for k in range(count):
        if place[k] >= 0:
            entry[place[k]] += weight * value[k]
