from sqpdust._scaled.problem cimport Point, Problem


cdef class Ray:
    cdef readonly object direction
    cdef readonly double reach


cdef class TangentSpace:
    cdef readonly object sizes
    cdef Problem problem
    cdef Point point
    cdef object J, null_space, state, selected
    cdef int n, m, blocked

    cpdef project(self, p, state=*)
    cdef project_each(self, vectors)
    cpdef vertical(self, c)
    cpdef Ray ray(self, wanted, double horizon, bint either_way=*, bint keeps_blocks=*)
    cdef reflected(self, wanted, double horizon)
    cdef int dimension(self, int freedom) noexcept
    cdef null_space_of(self, state)
    cdef breakpoints(self, direction, state)


cpdef active_constraints(Problem problem, multipliers)
cdef tuple active_slacks(Problem problem, Point point, active_bounds, multipliers)
cdef onto_near_bounds(Problem problem, Point point, double nearness)
