cpdef enum:
    DEVIATIONS = 3  # Of noise, that a value may be off by.


cdef class Precision:
    cdef readonly double f_rounding, constraint_rounding  # Relative, by the type of the values.
    cdef readonly double relative_noise  # Of the differenced functions, against how much they bend over the size of x.
    cdef readonly double f_noise
    cdef readonly object constraint_noise
    cdef readonly bint is_central  # For the scheme "auto".
    cdef readonly bint overrides_steps  # Whether the steps that the user chose have proved unfit for a verdict.
    cdef readonly object measured_at  # The user's x where the noise was found.
    cdef double forward_step, central_step

    cpdef double step(self, bint is_central) noexcept


cdef class Steps:
    cdef readonly double shortest, longest
    cdef readonly bint is_forward
