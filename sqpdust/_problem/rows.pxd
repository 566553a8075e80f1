cdef class StandardForm:
    cdef readonly object index  # Into all the constraints' values, end to end.
    cdef readonly object limit, sign, keep_feasible
    cdef readonly list slices
    cdef readonly Py_ssize_t equalities, value_count
    cdef Py_ssize_t m
    cdef Py_ssize_t* source  # The memory of `index`.

    cdef Py_ssize_t append(self, Py_ssize_t first, lb, ub, int sign, bint are_equalities) except -1
    cpdef violations(self, values)
    cpdef list by_constraint(self, multipliers)
