# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Patterns of sparse matrices, in time proportional to their entries. See `_assembly.py`."""

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcmp, memset

from sqpdust._buffers cimport Input, Output, count_of, doubles, empty, entries, zeros
from sqpdust._vectors cimport Compressed

import numpy as np


cdef inline int* integers(array) except NULL:
    return <int*>entries(array, array.size, sizeof(int))


def by_rows(matrix):
    """The starts, the columns and the values of a dense matrix's nonzeros."""
    cdef Py_ssize_t i, j, k = 0, m = len(matrix), n = matrix.shape[1], count = np.count_nonzero(matrix)
    starts, columns, values = np.zeros(m + 1, np.intc), np.empty(count, np.intc), np.empty(count)
    cdef Input entry = doubles(matrix, m * n)
    cdef Output value = doubles(values, count)
    cdef int* start = integers(starts)
    cdef int* column = integers(columns)
    for i in range(m):
        for j in range(n):
            if entry[i * n + j] != 0 and k < count:
                column[k], value[k], k = j, entry[i * n + j], k + 1
        start[i + 1] = k
    return starts, columns, values


def union(int m, int n, bint lower_triangle, list layouts):
    """The sorted CSR pattern that holds all the layouts, and the place in it of each of their entries, end to end.

    A layout is (by_rows, first_row, starts, indices), and must lie within m by n. The place is -1 for an entry
    above the diagonal, if only the `lower_triangle` is wanted.
    """
    cdef Py_ssize_t total = sum([int(layout[2][len(layout[2]) - 1]) for layout in layouts])
    cdef int i, k, entry, first_row, count = 0, kept = 0
    cdef bint is_by_rows
    table, places, starts = np.empty(4 * total, np.intc), np.full(total, -1, np.intc), np.zeros(m + 1, np.intc)
    cdef int* rows = integers(table)
    cdef int* columns = rows + total
    cdef int* order = columns + total
    cdef int* spare = order + total
    cdef int* start
    cdef int* index
    for is_by_rows, first_row, major, minor in layouts:
        major, minor = np.ascontiguousarray(major, np.intc), np.ascontiguousarray(minor, np.intc)
        start, index = integers(major), integers(minor)
        for i in range(len(major) - 1):
            for k in range(start[i], start[i + 1]):
                rows[count], columns[count] = first_row + (i if is_by_rows else index[k]), index[k] if is_by_rows else i
                if not (lower_triangle and columns[count] > rows[count]):
                    order[kept], kept = count, kept + 1
                count += 1
    sort(kept, columns, n, order, spare)
    sort(kept, rows, m, spare, order)
    cdef int* place = integers(places)
    start, count = integers(starts), 0
    for k in range(kept):
        entry = order[k]
        if not (k and rows[entry] == rows[order[k - 1]] and columns[entry] == spare[count - 1]):
            spare[count], count = columns[entry], count + 1
            start[rows[entry] + 1] += 1
        place[entry] = count - 1
    for i in range(m):
        start[i + 1] += start[i]
    return starts, table[3 * total : 3 * total + count].copy(), places


cdef int sort(int count, const int* keys, int size, const int* given, int* result) except -1:
    """Stably, by keys below `size`."""
    room = np.zeros(size + 1, np.intc)
    cdef int* free = integers(room)
    cdef int k
    for k in range(count):
        free[keys[given[k]] + 1] += 1
    for k in range(size):
        free[k + 1] += free[k]
    for k in range(count):
        result[free[keys[given[k]]]] = given[k]
        free[keys[given[k]]] += 1
    return 0


def greedy_colors(pattern):
    """For each column of a CSC matrix, the lowest color that no earlier column with a row in common has."""
    cdef Py_ssize_t j, k, bit, first = 0, m = pattern.shape[0], n = pattern.shape[1], left = n
    columns, room, result = Compressed(pattern, n), empty(m), np.full(n, -1, np.intp)
    cdef Py_ssize_t* color = <Py_ssize_t*>entries(result, n, sizeof(Py_ssize_t))
    cdef uint64_t* taken = <uint64_t*>doubles(room, m)  # For each row, a bit per color that touches it.
    cdef uint64_t forbidden
    while left:  # Each pass hands out 64 colors.
        memset(taken, 0, m * sizeof(uint64_t))
        for j in range(n):
            if color[j] >= 0:
                continue
            forbidden, bit = 0, 0
            for k in range(columns.start[j], columns.start[j + 1]):
                forbidden |= taken[columns.column[k]]
            if ~forbidden:
                while forbidden >> bit & 1:
                    bit += 1
                color[j], left = first + bit, left - 1
                for k in range(columns.start[j], columns.start[j + 1]):
                    taken[columns.column[k]] |= <uint64_t>1 << bit
        first += 64
    return result


def are_sound(starts, indices, Py_ssize_t major, Py_ssize_t minor, Py_ssize_t stored):
    """Whether these make a compressed matrix of that shape, with at most so many entries."""
    are_integers = starts.dtype.kind == indices.dtype.kind == "i"
    if not are_integers or count_of(starts, sizeof(int)) < 0 or count_of(indices, sizeof(int)) < 0:
        starts, indices = np.ascontiguousarray(starts, np.int64), np.ascontiguousarray(indices, np.int64)
        return sound[int64_t](starts, indices, major, minor, stored, 0)
    return sound[int](starts, indices, major, minor, stored, 0)


ctypedef fused Index:
    int
    int64_t


cdef bint sound(starts, indices, Py_ssize_t major, Py_ssize_t minor, Py_ssize_t stored, Index _of_this_type) except -1:
    cdef Py_ssize_t k, count = count_of(indices, sizeof(Index))
    if count_of(starts, sizeof(Index)) != major + 1:
        return False
    cdef const Index* start = <Index*>entries(starts, major + 1, sizeof(Index))
    cdef const Index* index = <Index*>entries(indices, count, sizeof(Index))
    cdef bint is_wrong = start[0] != 0 or start[major] > min(count, stored)
    for k in range(major):
        is_wrong |= start[k + 1] < start[k]
    for k in range(0 if is_wrong else start[major]):
        is_wrong |= (index[k] < 0) | (index[k] >= minor)
    return not is_wrong


def scaled_entries(matrix, rows, columns):
    """The entries of diag(rows) @ matrix @ diag(columns), for a CSR matrix."""
    cdef Py_ssize_t i, k, m = len(rows), count = len(matrix.data)
    result, given = zeros(count), Compressed(matrix, m)
    rows, columns = np.ascontiguousarray(rows, float), np.ascontiguousarray(columns, float)
    cdef Input row = doubles(rows, m), column = doubles(columns, matrix.shape[1])
    cdef Output value = doubles(result, count)
    for i in range(m):
        for k in range(given.start[i], given.start[i + 1]):
            value[k] = given.entry[k] * row[i] * column[given.column[k]]
    return result


def are_equal(one, other):
    """Of two arrays of indices."""
    if one is other:
        return True
    cdef Py_ssize_t count = count_of(one, sizeof(int))
    if count < 0 or count_of(other, sizeof(int)) != count:
        return np.array_equal(one, other)
    return not memcmp(entries(one, count, sizeof(int)), entries(other, count, sizeof(int)), count * sizeof(int))


def add_at(total, places, double weight, values):
    """`total[places] += weight * values`, where places may repeat."""
    cdef Py_ssize_t k, count = len(places)
    cdef const int* place = <int*>entries(places, count, sizeof(int))
    cdef Input value = doubles(values, max(len(values), count))
    cdef Output entry = doubles(total, len(total))
    for k in range(count):
        if place[k] >= 0:
            entry[place[k]] += weight * value[k]
