from sqpdust._least_squares.linearization cimport Linearization
from sqpdust._least_squares.reduced_model cimport ReducedModel, WorkingSet
from sqpdust._scaled.problem cimport Point, Problem


cdef class JacobianChange:
    cdef readonly object step, of_residuals, of_gradient, of_constraints


cdef class DampedModel:
    cdef readonly Problem problem
    cdef readonly Point point
    cdef readonly Linearization at
    cdef readonly ReducedModel reduced
    cdef readonly object sizes, step
    cdef readonly double damping
    cdef ReducedModel searched
    cdef object y, trusted
    cdef double rise
    cdef bint has_bounds

    cpdef ReducedModel gauss_newton(self, WorkingSet working)
    cpdef lagrangian_gradient(self, y)
    cpdef tuple active_set(self, y)
    cpdef ReducedModel on(self, tuple active_set)
    cpdef path(self, d, JacobianChange last, trusted)
    cdef free_variables(self, x, margins, gradient)
    cdef double share_of_the_way(self, d) except? -1
    cdef correction_for(self, of_residuals, of_constraints)


cpdef trusted_moves(step, old_norms, new_norms)
