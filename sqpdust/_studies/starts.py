"""Where the runs of `multistart` begin."""

from typing import Any

import numpy as np

from sqpdust._arrays import Dense, Vector

REACH = 2.0  # Sizes of x0, to each side that has no bound. So a variable may change its sign.
FARTHEST = 1e15  # From here on a bound is a way to write "none".


def sobol_starts(x0: Vector, lower: Vector, upper: Vector, count: int, rng: Any) -> Dense:
    """`x0`, and then scrambled Sobol points."""
    from scipy.stats import qmc  # It takes longer to import than all of this package.

    try:
        generator = np.random.default_rng(rng.randint(2**31) if isinstance(rng, np.random.RandomState) else rng)
    except (TypeError, ValueError) as error:
        raise ValueError(f"`rng` must be a seed, a `numpy.random.Generator` or None: {error}") from error
    reach = REACH * np.maximum(np.abs(x0), 1.0)
    low, high = np.where(lower > -FARTHEST, lower, x0 - reach), np.where(upper < FARTHEST, upper, x0 + reach)
    if x0.size > qmc.Sobol.MAXDIM:
        shares = generator.random((count - 1, x0.size))
    else:
        shares = qmc.Sobol(x0.size, seed=generator).random_base2(max(count - 2, 0).bit_length())[: count - 1]
    return np.vstack([x0, np.clip(low + shares * (high - low), lower, upper)])
