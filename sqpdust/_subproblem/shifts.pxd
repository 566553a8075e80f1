from sqpdust._subproblem.model cimport Step


cdef class Mend:
    cdef readonly double share
    cdef readonly object centre


cdef class MendedStep(Step):
    cdef readonly double uniform
    cdef readonly Mend mend


cpdef MendedStep mended(Step step, double uniform, Mend mend, weights)
cdef double weighted_square(vector, weights) except? -1
