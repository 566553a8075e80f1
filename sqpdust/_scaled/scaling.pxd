cdef class Units:
    cdef readonly object origin, x, rows
    cdef readonly double f

    cpdef sizes(self, user_x)


cpdef Units users_units(origin, Py_ssize_t m)
