"""Where a run starts if the model gives no values, or values at which its functions are not finite."""

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._frontends.program import Intervals, Program

BOUND_PUSH = 0.01  # How far Ipopt moves a start inside its bounds, relative to their size and distance.
# The same for a variable without a value. No barrier centres it later, and 0.01 leads to more poor local solutions.
FIRST_PUSH = 0.3


def completed_start(x0: Vector, bounds: Intervals) -> Vector:
    """A variable without a value starts at 0, or else well inside its bounds. A start of zeros has no values.

    Where flows or amounts are all 0, products have no derivatives, and a model often has a worthless local solution.
    """
    is_missing = np.isnan(x0)
    x0 = np.where(is_missing, 0.0, x0)
    is_missing |= not x0.any()
    return np.where(is_missing, _inside(x0, bounds, FIRST_PUSH), x0) if is_missing.any() else x0


def moved_start(program: Program) -> Vector:
    """At 0 or on a bound, a logarithm, a root or a quotient may be singular.

    Ipopt moves a start off its bounds, so models rely on that. The zeros move unequally, so that differences do too.
    """
    off_zero = BOUND_PUSH * np.random.default_rng(0).uniform(1, 2, program.x0.size)
    return _inside(np.where(program.x0 == 0, off_zero, program.x0), program.bounds, BOUND_PUSH)


def _inside(x0: Vector, bounds: Intervals, push: float) -> Vector:
    lower, upper = bounds
    sizes = (np.minimum(np.maximum(np.abs(np.nan_to_num(side)), 1), upper - lower) for side in (lower, upper))
    return np.clip(x0, lower + push * next(sizes), upper - push * next(sizes))
