cdef class Function:
    cdef public object label, fun, jac, hess, hessp
    cdef public tuple args
    cdef public object scheme, relative_step, sparsity  # Of the differences, as far as the user named them.
    cdef public bint is_linear
    cdef public bint has_rows  # Which all but a plain objective have.
    cdef public bint has_given_sparse  # Whether a derivative came as a sparse matrix or an operator.
    cdef public Py_ssize_t size  # -1 until the first call.
    cdef public Py_ssize_t nfev, njev, nhev
    cdef public double rounding  # Of the type that it returns.

    cpdef values(self, x)
    cpdef checked(self, returned)
    cdef int read_into(self, returned, double* values) except -1
    cpdef jacobian(self, x)
    cdef call(self, function, x)


cdef class Objective(Function):
    cpdef double value(self, x) except? -1
    cpdef gradient(self, x)


cdef class Constraint(Function):
    cdef public object kind  # "object", or "eq" or "ineq" for a dict.
    cdef public object lb, ub, keep_feasible, name
