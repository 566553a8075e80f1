"""Multipliers of rows that repeat one another.

The linearizations of two such rows contradict each other to second order, which drives their multipliers to
opposite ends of the box. They cancel in the gradient of the Lagrangian, but not in its Hessian.
"""

import numpy as np
from scipy.sparse.linalg import lsqr

from sqpdust._arrays import Matrix, Vector, length
from sqpdust._vectors import clipped, combined

DEPENDENT = 1e-6  # A singular value, relative to the largest.
MOST_PRODUCTS = 50
WORTHWHILE, FAITHFUL = 0.5, 1e-3


def without_cancellation(y: Vector, J: Matrix, floor: Vector, ceiling: Vector) -> Vector:
    """The shortest multipliers with the same J'y on the same rows, if they are much shorter. Otherwise y."""
    rows, pull, shortest = np.flatnonzero((y != 0) | (floor < 0)), combined(y, J), np.zeros(y.size)
    if isinstance(J, np.ndarray):
        shortest[rows] = np.linalg.lstsq(J[rows].T, pull, rcond=DEPENDENT)[0]
    else:
        shortest[rows] = lsqr(J[rows].T, pull, 0, 1e-10, 1e-10, 1 / DEPENDENT, MOST_PRODUCTS)[0]
    shortest = clipped(shortest, floor, ceiling)
    is_faithful = length(combined(shortest, J) - pull) <= FAITHFUL * length(pull) + 1e-12 * length(y)
    return shortest if is_faithful and length(shortest) < WORTHWHILE * length(y) else y
