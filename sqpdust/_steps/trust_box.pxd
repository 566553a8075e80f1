from sqpdust._scaled.problem cimport Point, Problem


cdef class TrustBox:
    cdef public double radius, last_step_norm
    cdef public object lower, upper
    cdef Problem problem
    cdef double cut_factor
    cdef bint is_used

    cpdef follow(self, Point point, d, double length)
