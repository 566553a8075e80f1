from sqpdust._scaled.problem cimport Point, Problem
from sqpdust._termination.directions cimport Ray


cdef class Lagrangian:
    cdef Problem problem
    cdef Point point
    cdef object y
    cdef double weight, gradient_error
    cdef readonly double noise

    cpdef double rise(self, Point trial) except? -1
    cpdef double slope(self, d) except? -1


cdef class Line:
    cdef readonly double reduction, bound, curvature
    cdef readonly Point best, curved_at


cpdef Line probe_line(Lagrangian along, Ray ray, double enough, double t=*, bint may_stray=*)
