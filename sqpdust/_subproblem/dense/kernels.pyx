# cython: boundscheck=False, wraparound=False, cdivision=True
"""The dense solvers' compiled parts, as one extension."""

cdef int ONE = 1
cdef double WORK_BETWEEN_CHECKS = 2e7  # Operations between two looks at the time limit and Ctrl-C.

include "algebra.pxi"
include "active_set.pxi"
include "simplex.pxi"
include "null_space.pxi"
