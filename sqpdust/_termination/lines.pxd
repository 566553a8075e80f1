from sqpdust._termination.directions cimport Ray
from sqpdust._scaled.problem cimport Point, Problem


cdef class Lagrangian:
    cdef Problem problem
    cdef Point point
    cdef object y
    cdef double weight, gradient_error
    cdef readonly double noise

    cpdef double rise(self, Point trial) except? -1
    cpdef double slope(self, d) except? -1


cdef class Line:
    cdef readonly double reduction  # At `best`.
    cdef readonly Point best
    cdef readonly double bound  # The most that the line may gain: infinite if it falls until it ends at an edge.
    cdef readonly Point bent  # Where it first showed a bend.
    cdef readonly double curvature  # There, or 0.


cpdef Line probe_line(Lagrangian along, Ray ray, double enough, double t=*, bint may_stray=*)
