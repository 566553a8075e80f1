from sqpdust._scaled.problem cimport Point, Problem


cdef class Ray:
    cdef readonly object direction
    cdef readonly double reach


cdef class TangentSpace:
    cdef readonly object sizes
    cdef Problem problem
    cdef Point point
    cdef object J, face, state, selected
    cdef int n, m, blocked

    cpdef project(self, p, state=*)
    cdef project_each(self, rows)
    cpdef vertical(self, rows)
    cpdef Ray ray(self, wanted, double horizon, bint either_way=*, bint keeps_blocks=*)
    cdef reflected(self, wanted, double horizon)
    cdef int dimension(self, int freedom) noexcept
    cdef signed char* sides_of(self, state) except NULL
    cdef face_of(self, state)
    cdef times(self, direction, state)


cpdef active_constraints(Problem problem, multipliers)
cdef tuple off_the_edges(Problem problem, Point point, held, multipliers)
cdef onto_near_bounds(Problem problem, Point point, double nearness)
