"""A decay with noise, and a comparison to a share of the largest entry."""

import numpy as np
from checks import error

TIMES = np.linspace(0, 4, 30)


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


SEEN = decay(TIMES, 2.5, 1.3, 0.5) + 0.05 * np.random.default_rng(0).normal(size=TIMES.size)


def misfit(b, seen=SEEN):
    return decay(TIMES, *b) - seen


def slopes(b, seen=SEEN):
    fall = np.exp(-b[1] * TIMES)
    return np.column_stack([fall, -b[0] * TIMES * fall, np.ones(TIMES.size)])


def close(found, wanted, tol):
    assert error(found, wanted, np.abs(wanted).max()) <= tol
