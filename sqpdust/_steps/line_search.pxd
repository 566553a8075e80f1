from sqpdust._scaled.problem cimport Point, Problem


cdef class Accepted:
    cdef public Point point
    cdef public double length, full_reduction


cpdef Accepted backtrack(
    Problem problem, Point point, d, double predicted, merit, options, correct=*, double shortest=*, refit=*,
    curvature=*,
)
cpdef tuple correction_term(Problem problem, Point point, Point trial, double predicted)
cdef linearization_error(Point point, Point trial)
cdef newly_active(Problem problem, Point point, Point trial)
