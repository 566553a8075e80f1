from sqpdust._scaled.problem cimport Point


cdef class Iterate:
    cdef public Point point
    cdef public object multipliers  # Estimates under which g + J'y would vanish.
    cdef public double rho
    cdef public long subproblem_nit
    cdef public object certificate  # Weights under which J'y would vanish, if the rows seem to conflict.
    cdef public object step
    cdef public bint is_newton  # Whether the step comes from the exact Hessian, which was found convex on its face.
