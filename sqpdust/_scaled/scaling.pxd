cdef class Scaling:
    cdef readonly object origin, x, c
    cdef readonly double f

    cpdef sizes(self, user_x)


cpdef Scaling identity_scaling(origin, Py_ssize_t m)
