# cython: boundscheck=False, wraparound=False, cdivision=True
"""The sparse solvers' compiled parts, as one extension."""

from libc.limits cimport INT_MAX, INT_MIN
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dgemv, dsyrk
from scipy.linalg.cython_lapack cimport dgetrf, dgetrs, dsysv

from sqpdust._buffers cimport (
    Input, Output, add_multiple, copy_of, dot, doubles, empty, entries, is_long, reserve, zero_bytes, zeros,
)
from sqpdust._subproblem.model cimport Model, Step
from sqpdust._vectors cimport joined, multiple

import numpy as np


cdef inline int* integers(array) except NULL:
    return <int*>entries(array, array.size, sizeof(int))


cdef inline Py_ssize_t* offsets(array) except NULL:
    return <Py_ssize_t*>entries(array, array.size, sizeof(Py_ssize_t))


include "ordering.pxi"
include "triangle.pxi"
include "system.pxi"
include "box.pxi"
include "bounds_alone.pxi"
