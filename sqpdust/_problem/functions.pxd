cdef class Function:
    cdef public object label, fun, jac, hess, hessp
    cdef public tuple args
    cdef public object scheme, relative_step, sparsity
    cdef public bint is_linear
    cdef public bint is_vector
    cdef public bint has_given_sparse
    cdef public Py_ssize_t size
    cdef public Py_ssize_t nfev, njev, nhev
    cdef public double rounding

    cpdef values(self, x)
    cpdef checked(self, returned)
    cdef read_changes(self, returned, const double* before, double* changes, Py_ssize_t stride)
    cpdef jacobian(self, x)
    cdef call(self, function, x)


cdef class Objective(Function):
    cpdef double value(self, x) except? -1
    cpdef gradient(self, x)


cdef class Constraint(Function):
    cdef public object kind
    cdef public object lb, ub, keep_feasible, name
