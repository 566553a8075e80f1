from sqpdust._subproblem.model cimport Step


cdef class Steered:
    cdef readonly Step step
    cdef readonly double rho
    cdef readonly Step feasibility_step
