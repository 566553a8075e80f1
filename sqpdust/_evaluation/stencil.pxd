from sqpdust._evaluation.precision cimport Precision


cdef class Stencil:
    cdef readonly list members, functions
    cdef readonly object relative_step, groups
    cdef readonly bint has_objective
    cdef str scheme
    cdef list parts
    cdef object places

    cdef str scheme_for(self, Precision precision)
    cpdef own(self, values)
    cdef by_row(self, values)
    cdef by_column(self, offset)
    cdef list split(self, entries)


cdef bint is_complex(offset) except -1
