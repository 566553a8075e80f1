from sqpdust._buffers cimport Input, Output
from sqpdust._scaled.scaling cimport Scaling


cdef class Conversion:
    cdef Py_ssize_t n, m
    cdef double f_factor
    cdef object lower, upper, factors, owners
    cdef Input origin, x_factor, c_factor, user_low, user_high, low, high, c_bound
    cdef Output factor
    cdef const Py_ssize_t* source

    cdef scaled(self, user_x)
    cdef tuple placed(self, wanted, last)
    cdef constraints(self, values)
    cdef gradient(self, given)
    cdef jacobian(self, list blocks)
    cdef tuple taken_from(self, Scaling old_scaling, g, J)
    cdef constraint_terms(self, user_x, constraints, jacobian)
