from sqpdust._buffers cimport Input, Output
from sqpdust._scaled.scaling cimport Scaling


cdef class Conversion:
    cdef Py_ssize_t n, m
    cdef double f_factor
    cdef object lower, upper  # Scaled.
    cdef object factors  # From a value less its limit to its row.
    cdef object owners  # They hold the rest of the memory below.
    cdef Input origin, unit, c_factor, user_low, user_high, low, high, limit
    cdef Output factor
    cdef const Py_ssize_t* source  # Of each row, among the values.

    cdef scaled(self, user_x)
    cdef tuple placed(self, wanted, last)
    cdef rows(self, values)
    cdef gradient(self, given)
    cdef jacobian(self, list blocks)
    cdef tuple taken_from(self, Scaling old_scaling, g, J)
    cdef row_terms(self, user_x, rows, jacobian)
