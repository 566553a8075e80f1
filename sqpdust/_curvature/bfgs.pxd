from sqpdust._buffers cimport Input, Output
from sqpdust._scaled.problem cimport Point


cdef struct Matrix:  # diag(diagonal) + V' diag(-1, 1, -1, 1, ...) V, and `whole` if it is kept entry by entry too.
    int n, rank
    double* diagonal
    double* V
    double* weights  # Room for a number per row of V.
    double* whole


cdef class Pairs:
    cdef int n, m, memory
    cdef readonly int count, newest
    cdef readonly object steps, changes, differences
    cdef object cubic_terms  # For each pair and function, what the values add to s'y at the step's end.
    cdef object measured_flags  # 1 for a pair that a probe measured. It is not damped.
    cdef object nonlinear_flags  # 1 for a constraint whose gradient has ever changed. Many are linear.
    cdef Output step, change, difference, cubic, was_measured, is_nonlinear
    cdef public double noise  # Of the values, relative to their curvature.

    cpdef add(self, Point old, Point new, bint is_measured=*)
    cpdef weigh(self, double rho, multipliers, bint at_the_ends=*)
    cpdef dense(self, double diagonal, bint is_bfgs=*)
    cdef double curvature_of(self, int pair) noexcept nogil
    cdef double typical_curvature(self, double guess, bint is_ample) noexcept nogil
    cdef double upper_curvature(self, double guess) noexcept nogil
    cdef void scale_diagonal(self, double typical, Output diagonal, Output moved) noexcept nogil
    cdef void fill(self, Output matrix, Matrix* B, Matrix* inverse, bint is_bfgs) noexcept nogil
    cdef void unroll(self, Matrix* B, Matrix* inverse, int first) noexcept nogil
