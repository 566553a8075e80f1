from sqpdust._scaled.problem cimport Point, Problem


cdef class Linearization:
    cdef readonly object r, J, weights, curvature_weights, root, column_norms, column_errors, gradient_errors
    cdef readonly double f_scaling, term_size, f_error
    cdef readonly bint is_exact_fit
    cdef object objective, x_scaling, user_x, gradient, given
    cdef double length

    cdef int factor(self, Problem problem, Point point) except -1
    cpdef natural_sizes(self)
    cpdef bint is_at(self, Point point) except -1
    cpdef weighted(self, changes)
    cpdef along(self, step, J=*)
    cpdef gradient_of(self, changes, J=*)
    cpdef remainder(self, step, Point trial)
    cpdef double nonlinearity(self, step, Point trial) except? -1
    cpdef gradient_terms(self)
