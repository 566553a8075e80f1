cdef class Precision:
    cdef readonly double f_rounding, constraint_rounding, relative_noise, f_noise
    cdef readonly object constraint_noise, measured_at
    cdef readonly bint is_central, overrides_steps
    cdef double forward_step, central_step

    cpdef double step(self, bint is_central) noexcept


cdef class Steps:
    cdef readonly double shortest, longest
    cdef readonly bint is_forward
