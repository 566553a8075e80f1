cdef class Model:
    cdef public double rho
    cdef public object g, c, J, y_min, y_max, lower, upper, softness
    cdef public object H  # Whichever kind of `Hessian` the solver takes, or None.

    cpdef Model with_rows(self, c)
    cpdef Model with_hessian(self, H)
    cpdef double violation(self, r) except? -1


cdef class Step:
    cdef public object d, y, state
    cdef public int nit
    cdef public double violation  # The sum over the rows at d.
    cdef public double slope  # g'd
    cdef public double curvature  # d'Hd, with the shift
    cdef public double gap  # The model's value at d less the lower bound that y gives.
    cdef public double shift  # The multiple of I that was added to H.

    cpdef double linear_value(self, double rho) except? -1
    cpdef double value(self, double rho) except? -1


cdef class Goal:
    cdef public double reference, fraction, most


cpdef cold_state(Py_ssize_t n, y_min, y)
cpdef Step evaluated(Model model, d, y, state, int nit, double shift)
