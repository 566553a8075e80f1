from sqpdust._scaled.problem cimport Point, Problem


cdef class TrustBox:
    cdef public double radius, last_step_norm
    cdef public object lower, upper
    cdef Problem problem
    cdef object is_limited
    cdef double cut_factor, widest
    cdef bint is_used

    cpdef note_nonlinearity(self, Point old, Point new, double rho)
    cpdef bint is_active(self, d) except -1
    cpdef follow(self, Point point, d, double length)
