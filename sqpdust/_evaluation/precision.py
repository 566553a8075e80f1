# cython: infer_types=True, cdivision=True
"""How precise the functions are, and which differences follow from that."""

from __future__ import annotations

from typing import Any

import cython
from cython.cimports.libc.float import DBL_EPSILON
from cython.cimports.libc.math import pow

from sqpdust._arrays import Vector

LONGEST_STEP = cython.declare(
    cython.double, 0.15
)  # Relative to a variable's size. Over more, a difference is no derivative.
DEVIATIONS = 3  # Of noise, that a value may be off by.
FIELDS = (
    "f_rounding",
    "constraint_rounding",
    "relative_noise",
    "f_noise",
    "constraint_noise",
    "is_central",
    "overrides_steps",
    "measured_at",
)


@cython.cclass
class Precision:
    """Noise is an unscaled standard deviation, beyond the rounding that the values' sizes imply."""

    f_rounding: float  # Relative, by the type of the values.
    relative_noise: float  # Of the differenced functions, against their curvature over the size of x.
    is_central: bool  # For the scheme "auto".
    overrides_steps: bool  # Whether the steps that the user chose have proved unfit for a test of optimality.
    measured_at: Vector | None  # The user's x where the noise was found.

    def __init__(
        self,
        f_rounding: float = DBL_EPSILON,
        constraint_rounding: float = DBL_EPSILON,
        relative_noise: float = DBL_EPSILON,
        f_noise: float = 0,
        constraint_noise: Vector | None = None,
        is_central: cython.bint = False,
        overrides_steps: cython.bint = False,
        measured_at: Vector | None = None,
    ) -> None:
        self.f_rounding, self.constraint_rounding, self.relative_noise = f_rounding, constraint_rounding, relative_noise
        self.f_noise, self.constraint_noise, self.measured_at = f_noise, constraint_noise, measured_at
        self.is_central, self.overrides_steps = is_central, overrides_steps
        self.forward_step = min(pow(relative_noise, 0.5), LONGEST_STEP)
        self.central_step = min(pow(relative_noise, 1.0 / 3), LONGEST_STEP)

    def but(self, **changes: Any) -> Precision:
        return Precision(**{name: getattr(self, name) for name in FIELDS} | changes)

    def step(self, is_central: cython.bint) -> float:
        """The relative step that balances a difference's errors from noise and from truncation."""
        return self.central_step if is_central else self.forward_step


@cython.cclass
class Steps:
    """The range of the steps in use, relative to the variables' sizes."""

    def __init__(self, shortest: float, longest: float, is_forward: cython.bint) -> None:
        self.shortest, self.longest, self.is_forward = shortest, longest, is_forward

    def __hash__(self) -> int:
        return hash(self.longest)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Steps):
            return False
        return self.shortest == other.shortest and self.longest == other.longest and self.is_forward == other.is_forward
