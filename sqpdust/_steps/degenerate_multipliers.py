"""Multipliers of constraints that repeat one another.

The linearizations of two such constraints contradict each other to second order, which drives their multipliers to
opposite bounds. They cancel in the gradient of the Lagrangian, but not in its Hessian.
"""

import math

import numpy as np
from scipy.sparse.linalg import lsqr

from sqpdust._arrays import Matrix, Vector
from sqpdust._vectors import clipped, combined, inner, moved, shortest_combination

RANK_TOL = 1e-6  # A singular value, relative to the largest.
MOST_LSQR_ITERATIONS = 50
LEAST_SHORTENING = 0.5  # The new multipliers must be shorter than this share of the old.
MOST_CHANGE = 1e-3  # Of J'y, relative.


def without_cancellation(y: Vector, J: Matrix, y_min: Vector, y_max: Vector) -> Vector:
    """The shortest multipliers with the same J'y on the same constraints, if they are much shorter. Otherwise y."""
    Jy, active = combined(y, J), np.logical_or(y, y_min)
    if isinstance(J, np.ndarray):
        shortest = shortest_combination(J, active, Jy, RANK_TOL)
    else:
        shortest, indices = np.zeros(y.size), np.flatnonzero(active)
        shortest[indices] = lsqr(J[indices].T, Jy, 0, 1e-10, 1e-10, 1 / RANK_TOL, MOST_LSQR_ITERATIONS)[0]
    shortest = clipped(shortest, y_min, y_max)
    if not _norm(shortest) < LEAST_SHORTENING * _norm(y):
        return y
    change = _norm(moved(combined(shortest, J), -1, Jy))
    return shortest if change <= MOST_CHANGE * _norm(Jy) + 1e-12 * _norm(y) else y


def _norm(vector: Vector) -> float:
    return math.sqrt(inner(vector, vector))
