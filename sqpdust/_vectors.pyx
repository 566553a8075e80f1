# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The vector operations of every iteration, on which NumPy spends more than their arithmetic."""

from libc.math cimport NAN, fabs, sin
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemv
from scipy.linalg.cython_lapack cimport dgelsy

from sqpdust._buffers cimport (
    Input, Output, add_multiple, columns_of, count_of, dot, doubles, empty, empty_matrix, entries, filled, is_dense,
    small_integers, zeros,
)

cdef object ascontiguousarray, intc
from numpy import ascontiguousarray, intc


cdef class Compressed:
    """The memory of a CSR matrix with m rows."""

    def __init__(self, matrix, Py_ssize_t m):
        values, starts, columns = matrix.data, matrix.indptr, matrix.indices
        cdef Py_ssize_t count = len(values)
        if count_of(starts, sizeof(int)) < 0 or count_of(columns, sizeof(int)) < 0:
            starts, columns = ascontiguousarray(starts, intc), ascontiguousarray(columns, intc)
        if count_of(values, sizeof(double)) < 0:
            values = ascontiguousarray(values, float)
        self.owners, self.entry = (values, starts, columns), doubles(values, count)
        self.start, self.column = <int*>entries(starts, m + 1, sizeof(int)), <int*>entries(columns, count, sizeof(int))


cpdef double largest(values) except -1:
    """The infinity norm, which is 0 for an empty array."""
    cdef Py_ssize_t i, count = count_of(values, sizeof(double))
    if count < 0:
        values, count = ascontiguousarray(values, float), values.size
    cdef Input entry = doubles(values, count)
    cdef double most = 0
    for i in range(count):
        if entry[i] != entry[i]:
            return NAN
        most = max(most, fabs(entry[i]))
    return most


cpdef double largest_ratio(values, sizes) except -1:
    cdef Py_ssize_t i, count = len(values)
    cdef Input value = doubles(values, count), size = doubles(sizes, count)
    cdef double most = 0
    for i in range(count):
        most = max(most, fabs(value[i]) / size[i])
    return most


cdef double distance(first, second) except -1:
    """In the infinity norm."""
    cdef Py_ssize_t i, count = len(first)
    cdef Input a = doubles(first, count), b = doubles(second, count)
    cdef double most = 0
    for i in range(count):
        most = max(most, fabs(a[i] - b[i]))
    return most


cpdef multiple(double factor, values):
    cdef Py_ssize_t i, count = len(values)
    result = empty(count)
    cdef Output out = doubles(result, count), value = doubles(values, count)
    for i in range(count):
        out[i] = factor * value[i]
    return result


cpdef divided(values, divisors, double shift=0):
    """values / (divisors + shift)"""
    cdef Py_ssize_t i, count = len(values)
    result = empty(count)
    cdef Output out = doubles(result, count), value = doubles(values, count), divisor = doubles(divisors, count)
    for i in range(count):
        out[i] = value[i] / (divisor[i] + shift)
    return result


cpdef moved(start, double length, direction):
    """start + length * direction"""
    cdef Py_ssize_t i, count = len(start)
    result = empty(count)
    cdef Output out = doubles(result, count), x = doubles(start, count), d = doubles(direction, count)
    for i in range(count):
        out[i] = x[i] + length * d[i]
    return result


cpdef double inner(first, second) except? -1:
    cdef Py_ssize_t count = len(first)
    return dot(count, doubles(first, count), doubles(second, count))


cpdef product(matrix, vector):
    """matrix @ vector, for any kind of matrix."""
    if count_of(matrix, sizeof(double)) < 0:
        return sparse_product(matrix, vector) if getattr(matrix, "format", None) == "csr" else matrix @ vector
    cdef int m = len(matrix), n = len(vector), stride = 1
    cdef double zero = 0, one = 1
    result = zeros(m)
    cdef Output out = doubles(result, m), entry = doubles(matrix, <Py_ssize_t>m * n), given = doubles(vector, n)
    if m and n:
        dgemv(b"T", &n, &m, &one, entry, &n, given, &stride, &zero, out, &stride)
    return result


cdef sparse_product(matrix, vector):
    cdef Py_ssize_t i, k, m, n
    m, n = matrix.shape
    result, rows = empty(m), Compressed(matrix, m)
    cdef Output out = doubles(result, m)
    cdef Input given = doubles(vector, n)
    cdef double total
    for i in range(m):
        total = 0
        for k in range(rows.start[i], rows.start[i + 1]):
            total += rows.entry[k] * given[rows.column[k]]
        out[i] = total
    return result


cdef joined(list vectors):
    """End to end. One vector alone is not copied."""
    if len(vectors) == 1:
        return vectors[0]
    cdef Py_ssize_t size, start = 0, total = 0
    for vector in vectors:
        total += len(vector)
    result = empty(total)
    for vector in vectors:
        size = len(vector)
        memcpy(doubles(result, total) + start, doubles(vector, size), size * sizeof(double))
        start += size
    return result


cpdef clipped(values, lower, upper):
    cdef Py_ssize_t i, count = len(values)
    result = empty(count)
    cdef Output out = doubles(result, count), value = doubles(values, count)
    cdef Input low = doubles(lower, count), high = doubles(upper, count)
    for i in range(count):
        out[i] = low[i] if value[i] < low[i] else high[i] if value[i] > high[i] else value[i]
    return result


cpdef tuple step_bounds(x, lower, upper, double radius):
    """The limits of a step from x that stays within the bounds and within the radius."""
    cdef Py_ssize_t i, n = len(x)
    bounds = empty(n), empty(n)
    cdef Output below = doubles(bounds[0], n), above = doubles(bounds[1], n)
    cdef Input centre = doubles(x, n), low = doubles(lower, n), high = doubles(upper, n)
    for i in range(n):
        below[i], above[i] = max(low[i] - centre[i], -radius), min(high[i] - centre[i], radius)
    return bounds


cpdef double violation(rows, y_min, y_max) except? -1:
    """The sum of the greatest y_i rows_i over the box of y. It is NaN if any row is not finite."""
    cdef Py_ssize_t i, m = len(rows)
    cdef Input r = doubles(rows, m), low = doubles(y_min, m), high = doubles(y_max, m)
    cdef double total = 0
    for i in range(m):
        total += r[i] * (high[i] if r[i] > 0 else low[i])
    return total


cpdef combined(weights, matrix, bint in_size=False):
    """weights @ matrix, for a dense or a CSR matrix. With `in_size`, that of their absolute values."""
    cdef Py_ssize_t n = columns_of(matrix)
    result = zeros(n)
    add_combined(n, weights, matrix, in_size, doubles(result, n))
    return result


cdef int add_combined(Py_ssize_t n, weights, matrix, bint in_size, Output total) except -1:
    cdef Py_ssize_t i, j, k, m = len(weights)
    if not m:
        return 0
    cdef Input weight = doubles(weights, m), entry
    if is_dense(matrix):
        entry = doubles(matrix, m * n)
        for i in range(m):
            if weight[i] and in_size:
                for j in range(n):
                    total[j] += fabs(weight[i] * entry[i * n + j])
            elif weight[i]:
                add_multiple(n, weight[i], entry + i * n, total)
    else:
        rows = Compressed(matrix, m)
        for i in range(m):
            for k in range(rows.start[i], rows.start[i + 1] if weight[i] else 0):
                total[rows.column[k]] += fabs(weight[i] * rows.entry[k]) if in_size else weight[i] * rows.entry[k]
    return 0


cpdef largest_along(matrix, int axis, weights=None):
    """The infinity norm of each column (`axis` 0) or row (`axis` 1), with `weights` on its entries."""
    cdef Py_ssize_t i, j, k, n = columns_of(matrix), m = len(matrix) if is_dense(matrix) else matrix.shape[0]
    result, weights = zeros(m if axis else n), filled(n if axis else m, 1) if weights is None else weights
    cdef Output norm = doubles(result, m if axis else n)
    cdef Input entry, weight = doubles(weights, n if axis else m)
    cdef double size
    if is_dense(matrix):
        entry = doubles(matrix, m * n)
        for i in range(m):
            for j in range(n):
                norm[i if axis else j] = max(norm[i if axis else j], fabs(entry[i * n + j]) * weight[j if axis else i])
        return result
    rows = Compressed(matrix, m)
    for i in range(m):
        for k in range(rows.start[i], rows.start[i + 1]):
            j = rows.column[k]
            size = fabs(rows.entry[k]) * weight[j if axis else i]
            if size > norm[i if axis else j] or size != size:
                norm[i if axis else j] = size
    return result


cpdef scattered(Py_ssize_t n):
    """Numbers in (-1, 1) with no pattern that a model could share, and the same in every run."""
    result = empty(n)
    cdef Output out = doubles(result, n)
    for j in range(n):
        out[j] = sin((j + 1.0) * (j + 1.0) * 7.3137 + 0.4)
    return result


def shortest_combination(matrix, used, target, double rank_tol):
    """The shortest weights, zero outside the mask `used`, that bring weights @ matrix nearest the target."""
    cdef int i, n = len(target), m = len(used), count = 0, one = 1, rank, info, longer = max(n, m)
    cdef int size = 64 * (m + 1) + 2 * n
    cdef Py_ssize_t area = <Py_ssize_t>m * n
    result, room = zeros(m), zeros(area + longer + size + m)
    cdef Input rows = doubles(matrix, area)
    cdef const signed char* is_used = small_integers(used, m)
    cdef Output weight = doubles(result, m), A = doubles(room, len(room)), b = A + area, work = b + longer
    for i in range(m):
        if is_used[i]:
            memcpy(A + <Py_ssize_t>count * n, rows + <Py_ssize_t>i * n, n * sizeof(double))
            count += 1
    memcpy(b, doubles(target, n), n * sizeof(double))
    dgelsy(&n, &count, &one, A, &n, b, &longer, <int*>(work + size), &rank_tol, &rank, work, &size, &info)
    for i in range(m):
        if is_used[i]:
            weight[i], b = b[0], b + 1
    return result


def dense_scaled(matrix, rows, columns):
    """rows[:, None] * matrix * columns"""
    cdef Py_ssize_t i, j, m = len(rows), n = len(columns)
    matrix, result = ascontiguousarray(matrix), empty_matrix(m, n)
    cdef Output out = doubles(result, m * n)
    cdef Input entry = doubles(matrix, m * n), row = doubles(rows, m), column = doubles(columns, n)
    for i in range(m):
        for j in range(n):
            out[i * n + j] = row[i] * entry[i * n + j] * column[j]
    return result
