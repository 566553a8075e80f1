from sqpdust._subproblem.model cimport Step


cdef class Steered:
    cdef readonly Step step
    cdef readonly double rho  # The weight that `step` was solved for.
    cdef readonly Step feasibility_step  # Only found when the step leaves much of the violation.
