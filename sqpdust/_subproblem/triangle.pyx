# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Work on sparse triangles: the product with a symmetric matrix, and substitution for many vectors at once."""

from sqpdust._buffers cimport Input, Output, doubles, entries

import numpy as np


cdef inline const Py_ssize_t* indices(array) except NULL:
    return <Py_ssize_t*>entries(array, len(array), sizeof(Py_ssize_t))


cdef class Triangle:
    """A pattern in CSR form, each of whose rows ends on the diagonal."""

    cdef object starts, columns

    def __init__(self, starts, columns):
        self.starts, self.columns = starts.astype(np.intp), columns.astype(np.intp)

    def product(self, values, diagonal, vector):
        """With `diagonal` in place of the diagonal of `values`."""
        cdef Py_ssize_t i, k, size = len(self.starts) - 1
        cdef const Py_ssize_t* starts = indices(self.starts)
        cdef const Py_ssize_t* columns = indices(self.columns)
        result = np.empty(size)
        cdef Input entry = doubles(values, len(self.columns))
        cdef Input own = doubles(diagonal, size), w = doubles(vector, size)
        cdef Output out = doubles(result, size)
        cdef double total
        for i in range(size):
            total = own[i] * w[i]
            for k in range(starts[i], starts[i + 1] - 1):
                total += entry[k] * w[columns[k]]
                out[columns[k]] += entry[k] * w[i]
            out[i] = total
        return result


def substituted(vectors, L, order):
    """The inverse of I + L times each of the `vectors`, padded with zeros and put in `order`, as columns.

    L is a strictly lower triangle in CSC form.
    """
    arrays = L.indptr.astype(np.intp), L.indices.astype(np.intp), order.astype(np.intp)
    cdef const Py_ssize_t* starts = indices(arrays[0])
    cdef const Py_ssize_t* rows = indices(arrays[1])
    cdef const Py_ssize_t* source = indices(arrays[2])
    cdef Py_ssize_t i, j, k, size = len(order), count = vectors.shape[0], n = vectors.shape[1]
    result = np.zeros((size, count))
    cdef Input given = doubles(vectors, count * n), entry = doubles(L.data, len(L.indices))
    cdef Output out = doubles(result, size * count), known, later
    cdef double weight
    for j in range(size):
        known = out + j * count
        if source[j] < n:
            for i in range(count):
                known[i] += given[i * n + source[j]]
        for k in range(starts[j], starts[j + 1]):
            later, weight = out + rows[k] * count, entry[k]
            for i in range(count):
                later[i] -= weight * known[i]
    return result
