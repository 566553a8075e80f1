# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The inner loops of the differences. On a small problem, NumPy and generators would cost more than the calls."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from sqpdust._buffers cimport Input, Output, doubles, empty, empty_matrix, zeros

cdef object FLOAT, dtype, ndarray
from numpy import dtype, ndarray

FLOAT = dtype(float)


def real_offsets(point, lengths, lower, upper, bint is_central):
    """One or two signed steps for each variable: within the bounds, exact in floating point, and 0 if it is fixed."""
    cdef Py_ssize_t j, n = len(point)
    offsets = [empty(n), empty(n)]
    cdef Output first = doubles(offsets[0], n), second = doubles(offsets[1], n)
    cdef Input x = doubles(point, n), length = doubles(lengths, n), low = doubles(lower, n), high = doubles(upper, n)
    cdef double h, other, above, below
    for j in range(n):
        h, above, below = max(length[j], 4 * DBL_EPSILON * fabs(x[j])), high[j] - x[j], x[j] - low[j]
        other = -h
        if not is_central:
            h = h if h <= above or above >= below else -h
        elif h > min(above, below):
            h = min(h, above / 2) if above >= below else -min(h, below / 2)
            other = 2 * h
        first[j] = min(max(x[j] + h, low[j]), high[j]) - x[j]
        second[j] = min(max(x[j] + other, low[j]), high[j]) - x[j]
    return offsets if is_central else offsets[:1]


def changes_by_column(list functions, point, offsets, lower, upper, centre, check_time):
    """Call the functions here with each variable moved in turn, and return how their values change."""
    cdef Py_ssize_t i, j, row, size, calls = 0, n = len(point), m = len(centre)
    result = zeros(m * n).reshape(m, n)
    cdef Output change = doubles(result, m * n)
    cdef Input x = doubles(point, n), offset = doubles(offsets, n), low = doubles(lower, n), high = doubles(upper, n)
    cdef Input before = doubles(centre, m), after
    for j in range(n):
        if not offset[j]:
            continue
        row, calls = 0, calls + 1
        for function in functions:
            moved, size = point.copy(), function.size
            doubles(moved, n)[j] = min(max(x[j] + offset[j], low[j]), high[j])
            function.nfev += 1
            value = function.fun(moved, *function.args)
            if size == 1 and isinstance(value, float):
                change[row * n + j] = <double>value - before[row]
            else:
                if not (type(value) is ndarray and value.dtype is FLOAT and value.size == size and value.flags.c_contiguous):
                    value = function.checked(value)
                after = doubles(value, size)
                for i in range(size):
                    change[(row + i) * n + j] = after[i] - before[row + i]
            row += size
        if check_time is not None:
            check_time()
    return result


def dense_quotients(changes, offsets, centre, spans):
    """changes / offsets, or None if a change is not finite, or is beyond both the value and the span of its row."""
    cdef Py_ssize_t i, j, n = len(offsets), m = len(centre)
    result = empty_matrix(m, n)
    cdef Output slope = doubles(result, m * n)
    cdef Input change = doubles(changes, m * n), offset = doubles(offsets, n)
    cdef Input value = doubles(centre, m), span = doubles(spans, m)
    for i in range(m):
        for j in range(n):
            if not fabs(change[i * n + j]) <= max(span[i], fabs(value[i])):
                return None
            slope[i * n + j] = change[i * n + j] / offset[j] if offset[j] else 0
    return result
