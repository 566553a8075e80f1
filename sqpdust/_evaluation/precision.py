"""How precise the functions are, and which differences follow from that."""

import math
from typing import NamedTuple

from sqpdust._arrays import EPS, Vector

DEVIATIONS = 3  # Of noise, that a value may be off by.
LONGEST_STEP = 0.15  # Relative to a variable's size. Over more, a difference is no derivative.


class Precision(NamedTuple):
    """Noise is a standard deviation in the user's units, beyond the rounding that the values' sizes imply."""

    f_rounding: float = EPS  # Relative, by the type of the values.
    row_rounding: float = EPS
    f_noise: float = 0.0
    row_noise: Vector | None = None
    relative_noise: float = EPS  # Of the differenced functions, against how much they bend over the size of x.
    is_central: bool = False  # For the scheme "auto".
    overrides_steps: bool = False  # Whether the steps that the user chose have proved unfit for a verdict.
    measured_at: Vector | None = None  # The user's x where the noise was found.

    def step(self, is_central: bool) -> float:
        """The relative step that balances a difference's errors from noise and from truncation."""
        step = math.pow(self.relative_noise, 1 / 3 if is_central else 1 / 2)
        return step if step < LONGEST_STEP else LONGEST_STEP
