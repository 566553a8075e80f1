from sqpdust._scaled.problem cimport Point
from sqpdust._termination.criteria cimport Assessment, OptimalityEstimate


cdef class SecantHistory:
    cdef readonly list moves
    cdef readonly Point last
    cdef readonly int mismatches
    cdef readonly double failed_length, hessian_norm
    cdef double least_curvature, median_curvature
    cdef double[3] curvatures, hessian_norms
    cdef long count
    cdef object proposed
    cdef int memory

    cpdef bint is_level(self, Point point) except -1
    cpdef list secants(self, Assessment at)
    cdef add_move(self, Point point, Assessment at, double truncation)
    cdef add_curvature(self, double curvature, double hessian_norm)
    cdef OptimalityEstimate predicted(self, Assessment at)


cpdef double hidden_reduction(double freedom, double error, double curvature) noexcept
