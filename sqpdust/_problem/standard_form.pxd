cdef class StandardForm:
    cdef readonly object index
    cdef readonly object bound, sign, keep_feasible
    cdef readonly list slices
    cdef readonly Py_ssize_t equalities, value_count
    cdef Py_ssize_t m
    cdef Py_ssize_t* source

    cdef Py_ssize_t append(self, Py_ssize_t first, lb, ub, int sign, bint are_equalities) except -1
    cpdef violations(self, values)
    cpdef list by_constraint(self, multipliers)
