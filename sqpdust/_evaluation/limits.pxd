cdef class Limits:
    cdef readonly object began, maxfev, maxtime
    cdef object objective

    cpdef check(self, Py_ssize_t wanted_calls=*)
