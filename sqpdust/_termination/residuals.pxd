from sqpdust._scaled.problem cimport Point, Problem


cdef class KKTResiduals:
    cdef readonly object gradient, terms, active_bounds
    cdef readonly double dual_infeasibility, user_dual_infeasibility, gradient_norm, user_gradient_norm
    cdef readonly double max_violation, user_violation, complementarity, reduction, least_multiplier
    cdef readonly double f_rounding, constraint_rounding, resolution, x_norm
    cdef readonly int free, freedom

    cdef add_constraints(self, Problem problem, Point point, multipliers)
    cdef add_variables(self, Problem problem, Point point, double weight, step)


cdef class SecantPair:
    cdef double* move
    cdef double* change
    cdef readonly double length, change_length, largest_move, user_largest_move
    cdef readonly double rise, linear_reduction, curvature, misfit
    cdef public double curvature_error
