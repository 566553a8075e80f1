from sqpdust._scaled.problem cimport Point
from sqpdust._termination.criteria cimport Assessment, OptimalityEstimate

cdef enum:
    RECENT = 3  # Steps whose curvature counts. The middle one outvotes a step along a wall or a flat.


cdef class SecantHistory:
    cdef readonly list moves  # Each is a pair of points, and the noise of their slopes.
    cdef readonly Point last
    cdef readonly int mismatches  # Short steps in a row that no smooth function explains.
    cdef readonly double failed_length  # Of the step that was proposed for the last of them.
    cdef readonly double stiffness  # The fastest recent change of the slopes.
    cdef double flattest, usual  # Of the recent curvatures, the least and the middle one.
    cdef double[RECENT] curvatures, stiffnesses  # Rings.
    cdef long noted
    cdef object proposed
    cdef int memory

    cpdef bint is_level(self, Point point) except -1
    cpdef list secants(self, Assessment at)
    cdef int follow(self, Point point, Assessment at, double truncation) except -1
    cdef void note(self, double curvature, double stiffness) noexcept
    cdef OptimalityEstimate predicted(self, Assessment at)


cpdef double hidden_reduction(double freedom, double error, double curvature) noexcept
