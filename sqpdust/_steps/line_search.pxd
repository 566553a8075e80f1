from sqpdust._scaled.problem cimport Point, Problem


cdef class Found:
    cdef public Point point
    cdef public double length  # As a share of the step.
    cdef public double full_reduction  # At the full step.


cpdef Found backtrack(
    Problem problem, Point point, d, double predicted, merit, rule, correct=*, double shortest=*, refit=*,
    curvature=*,
)
cpdef tuple row_bend(Problem problem, Point point, Point trial, double predicted)
cdef beyond_linear(Point point, Point trial)
cpdef edges_met(Problem problem, Point point, Point trial)
