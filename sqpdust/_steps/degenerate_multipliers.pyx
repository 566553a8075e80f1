# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Multipliers of rows that repeat one another.

The linearizations of two such rows contradict each other to second order, which drives their multipliers to
opposite ends of the box. They cancel in the gradient of the Lagrangian, but not in its Hessian.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dgelsy

from sqpdust._buffers cimport Input, Output, doubles, is_dense, zeros
from sqpdust._vectors cimport clipped, combined, inner, moved

import numpy as np
from scipy.sparse.linalg import lsqr

cdef double DEPENDENT = 1e-6  # A singular value, relative to the largest.
cdef int MOST_PRODUCTS = 50
cdef double WORTHWHILE = 0.5, FAITHFUL = 1e-3


def without_cancellation(y, J, y_min, y_max):
    """The shortest multipliers with the same J'y on the same rows, if they are much shorter. Otherwise y."""
    pull = combined(y, J)
    shortest = by_factors(y, J, y_min, pull) if is_dense(J) else by_products(y, J, y_min, pull)
    shortest = clipped(shortest, y_min, y_max)
    if not length(shortest) < WORTHWHILE * length(y):
        return y
    is_faithful = length(moved(combined(shortest, J), -1, pull)) <= FAITHFUL * length(pull) + 1e-12 * length(y)
    return shortest if is_faithful else y


cdef by_factors(multipliers, jacobian, y_min, pull):
    cdef int i, n = len(pull), m = len(multipliers), count = 0, one = 1, rank, info, longer = max(n, m)
    cdef int size = 64 * (m + 1) + 2 * n
    cdef Py_ssize_t entries = <Py_ssize_t>m * n
    result, room = zeros(m), zeros(entries + longer + size + m)
    cdef Input y = doubles(multipliers, m), least = doubles(y_min, m), J = doubles(jacobian, entries)
    cdef Output shortest = doubles(result, m), A = doubles(room, len(room)), b = A + entries, work = b + longer
    for i in range(m):
        if y[i] or least[i] < 0:
            memcpy(A + <Py_ssize_t>count * n, J + <Py_ssize_t>i * n, n * sizeof(double))
            count += 1
    memcpy(b, doubles(pull, n), n * sizeof(double))
    dgelsy(&n, &count, &one, A, &n, b, &longer, <int*>(work + size), &DEPENDENT, &rank, work, &size, &info)
    for i in range(m):
        if y[i] or least[i] < 0:
            shortest[i], b = b[0], b + 1
    return result


cdef by_products(y, J, y_min, pull):
    rows, shortest = np.flatnonzero((y != 0) | (y_min < 0)), zeros(len(y))
    shortest[rows] = lsqr(J[rows].T, pull, 0, 1e-10, 1e-10, 1 / DEPENDENT, MOST_PRODUCTS)[0]
    return shortest


cdef double length(vector) except? -1:
    return sqrt(inner(vector, vector))
