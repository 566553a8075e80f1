cdef class KKTResiduals:
    cdef readonly object gradient  # Per relative move, and 0 where held.
    cdef readonly object terms  # The sum of the sizes of what makes up each slope.
    cdef readonly object active_bounds
    cdef readonly double dual_infeasibility  # The most that one variable could gain to first order, over its size or room.
    cdef readonly double user_dual_infeasibility  # The same per unit of the user's variable, and with the slack rows.
    cdef readonly double gradient_norm, user_gradient_norm  # The objective's largest slope among the free variables.
    cdef readonly double complementarity  # The sum of |multiplier times value| over the rows and the bounds that hold.
    cdef readonly double reduction  # Half the first-order fall along the step, in the free variables.
    cdef readonly double f_rounding, constraint_rounding  # In the two parts of the Lagrangian's value.
    cdef readonly double resolution  # What the last digit of x does to those parts.
    cdef readonly double extent  # The largest variable, from 0 and in its unit, or 1.
    cdef readonly double max_violation, user_violation  # The largest violation of a row.
    cdef readonly double weakest  # The least multiplier of a bound or an inequality that has one.
    cdef readonly int free, freedom  # The variables that are not held, and their number less the rows with multipliers.


cdef class Secant:
    cdef readonly object move, change  # The relative move, and the change of the slopes per relative move.
    cdef readonly double change_length, length  # The 2-norms of that change and of the move.
    cdef public double blur  # The curvature by which the Hessian there may differ from that at the iterate.
    cdef readonly double rise  # Of the value.
    cdef readonly double fall  # What the slopes at its start promise.
    cdef readonly double reach, user_reach  # The largest move of any variable.
    cdef readonly double turn  # The change of the slope along the move, times its length.
    cdef readonly double defect  # How far the change of the value is from what a parabola gives.
