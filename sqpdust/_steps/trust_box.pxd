from sqpdust._scaled.problem cimport Point, Problem


cdef class TrustBox:
    cdef public double radius, last_reach
    cdef public object lower, upper
    cdef Problem problem
    cdef double margin
    cdef bint is_used

    cpdef follow(self, Point point, d, double length)
