# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""How precise the functions are, and which differences follow from that."""

from libc.float cimport DBL_EPSILON
from libc.math cimport pow

cdef double LONGEST_STEP = 0.15  # Relative to a variable's size. Over more, a difference is no derivative.
cdef tuple FIELDS = (
    "f_rounding", "constraint_rounding", "relative_noise", "f_noise", "constraint_noise", "is_central", "overrides_steps",
    "measured_at",
)


cdef class Precision:
    """Noise is a standard deviation in the user's units, beyond the rounding that the values' sizes imply."""

    def __init__(self, double f_rounding=DBL_EPSILON, double constraint_rounding=DBL_EPSILON, double relative_noise=DBL_EPSILON,
                 double f_noise=0, constraint_noise=None, bint is_central=False, bint overrides_steps=False, measured_at=None):
        self.f_rounding, self.constraint_rounding, self.relative_noise = f_rounding, constraint_rounding, relative_noise
        self.f_noise, self.constraint_noise, self.measured_at = f_noise, constraint_noise, measured_at
        self.is_central, self.overrides_steps = is_central, overrides_steps
        self.forward_step = min(pow(relative_noise, 0.5), LONGEST_STEP)
        self.central_step = min(pow(relative_noise, 1.0 / 3), LONGEST_STEP)

    def but(self, **changes):
        return Precision(**{name: getattr(self, name) for name in FIELDS} | changes)

    cpdef double step(self, bint is_central) noexcept:
        """The relative step that balances a difference's errors from noise and from truncation."""
        return self.central_step if is_central else self.forward_step


cdef class Steps:
    """The range of the steps in use, relative to the variables' sizes."""

    def __init__(self, double shortest, double longest, bint is_forward):
        self.shortest, self.longest, self.is_forward = shortest, longest, is_forward

    def __hash__(self):
        return hash(self.longest)

    def __eq__(self, Steps other):
        if other is None:
            return False
        return self.shortest == other.shortest and self.longest == other.longest and self.is_forward == other.is_forward
