# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Patterns of sparse matrices, in time proportional to their entries. See `_assembly.py`."""

from sqpdust._buffers cimport Input, Output, doubles, entries, zeros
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
