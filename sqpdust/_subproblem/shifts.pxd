from sqpdust._subproblem.model cimport Step


cdef class Regularization:
    cdef readonly double share
    cdef readonly object centre


cdef class RegularizedStep(Step):
    cdef readonly double uniform
    cdef readonly Regularization regularization


cpdef RegularizedStep regularized(Step step, double uniform, Regularization regularization, weights)
cdef double weighted_square(vector, weights) except? -1
