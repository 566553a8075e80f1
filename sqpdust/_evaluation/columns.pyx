# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The inner loops of the differences. On a small problem, NumPy and generators would cost more than the calls."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from sqpdust._buffers cimport Input, Output, copy_of, count_of, doubles, empty, empty_matrix
from sqpdust._problem.functions cimport Function


cpdef list real_offsets(point, lengths, lower, upper, bint is_central):
    """One or two signed steps for each variable: within the bounds, exact in floating point, and 0 if it is fixed."""
    cdef Py_ssize_t j, n = len(point)
    cdef list offsets = [empty(n), empty(n)] if is_central else [empty(n)]
    cdef Output first = doubles(offsets[0], n), second = doubles(offsets[1], n) if is_central else NULL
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
        if is_central:
            second[j] = min(max(x[j] + other, low[j]), high[j]) - x[j]
    return offsets


cdef changes_by_column(list functions, point, offsets, lower, upper, centre, Limits limits):
    """Call the functions here with each variable moved in turn, and return how their values change."""
    cdef Py_ssize_t i, j, row, n = len(point), m = len(centre)
    result, column = empty_matrix(m, n), empty(m)
    cdef Function function
    cdef Output change = doubles(result, m * n), after = doubles(column, m)
    cdef Input x = doubles(point, n), offset = doubles(offsets, n), low = doubles(lower, n), high = doubles(upper, n)
    cdef Input before = doubles(centre, m)
    for j in range(n):
        if not offset[j]:
            for i in range(m):
                change[i * n + j] = 0
            continue
        row = 0
        for function in functions:
            moved = copy_of(point)
            doubles(moved, n)[j] = min(max(x[j] + offset[j], low[j]), high[j])
            function.nfev += 1
            function.read_into(function.call(function.fun, moved), after + row)
            row += function.size
        for i in range(m):
            change[i * n + j] = after[i] - before[i]
        limits.check()
    return result


cpdef quotients(list sides):
    """The slope of the line through one point, or at 0 of the parabola through two. It is 0 for a fixed variable.

    A side is the changes, and the steps of each row of those.
    """
    (changes, steps), (other_changes, other_steps) = sides[0], sides[len(sides) - 1]
    cdef Py_ssize_t i, j, n = len(steps), size = count_of(changes, sizeof(double))
    result = copy_of(changes)
    cdef Output slope = doubles(result, size)
    cdef Input other_change = doubles(other_changes, size), h1 = doubles(steps, n), h2 = doubles(other_steps, n)
    cdef double first, second
    for i in range(size // n if n else 0):
        for j in range(n):
            first, second = slope[i * n + j] / (h1[j] or INFINITY), other_change[i * n + j] / (h2[j] or INFINITY)
            if h1[j] == h2[j] or not h1[j] or not h2[j]:
                slope[i * n + j] = first if h1[j] else second
            else:
                slope[i * n + j] = (first * h2[j] - second * h1[j]) / (h2[j] - h1[j])
    return result


cdef bint are_within(changes, spans) except -1:
    """Whether no change is beyond the span of its row, or NaN."""
    cdef Py_ssize_t i, j, m = len(spans), n = count_of(changes, sizeof(double)) // m if m else 0
    cdef Input change = doubles(changes, m * n), span = doubles(spans, m)
    for i in range(m):
        for j in range(n):
            if not fabs(change[i * n + j]) <= span[i]:
                return False
    return True
