from sqpdust._scaled.problem cimport Point


cdef class Iterate:
    cdef public Point point
    cdef public object multipliers, certificate, step
    cdef public double rho, least_violation
    cdef public long subproblem_nit
    cdef public bint is_newton
