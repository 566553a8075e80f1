cdef class Model:
    cdef public double rho
    cdef public object g, c, J, y_min, y_max, lower, upper, softness
    cdef public object H

    cpdef Model with_constraints(self, c)
    cpdef Model with_hessian(self, H)
    cpdef double violation(self, r) except? -1


cdef class Step:
    cdef public object d, y, state
    cdef public int nit
    cdef public double violation
    cdef public double slope
    cdef public double curvature
    cdef public double gap
    cdef public double shift

    cpdef double linear_value(self, double rho) except? -1
    cpdef double value(self, double rho) except? -1


cdef class Goal:
    cdef public double reference, fraction, most


cpdef cold_state(Py_ssize_t n, y_min, y)
cpdef Step evaluated(Model model, d, y, state, int nit, double shift)
