"""Multipliers of constraints that repeat one another.

The linearizations of two such constraints contradict each other to second order, which drives their multipliers to
opposite bounds. They cancel in the gradient of the Lagrangian, but not in its Hessian.
"""

import math

import numpy as np

from sqpdust._arrays import Mask, Matrix, Vector
from sqpdust._rank import RANK_TOL_AT_A_SOLUTION
from sqpdust._vectors import clipped, combined, inner, moved, product, shortest_combination

MOST_ITERATIONS = 50
LEAST_SHORTENING = 0.5  # The new multipliers must be shorter than this share of the old.
MOST_CHANGE = 1e-3  # Of J'y, relative.


def without_cancellation(y: Vector, J: Matrix, y_min: Vector, y_max: Vector) -> Vector:
    """The shortest multipliers with the same J'y on the same constraints, if they are much shorter. Otherwise y."""
    Jy, active = combined(y, J), np.logical_or(y, y_min)
    if isinstance(J, np.ndarray):
        shortest = shortest_combination(J, active, Jy, RANK_TOL_AT_A_SOLUTION)
    else:
        shortest = _by_conjugate_gradients(J, active, Jy, LEAST_SHORTENING * _norm(y))
    shortest = clipped(shortest, y_min, y_max)
    if not _norm(shortest) < LEAST_SHORTENING * _norm(y):
        return y
    change = _norm(moved(combined(shortest, J), -1, Jy))
    return shortest if change <= MOST_CHANGE * _norm(Jy) + 1e-12 * _norm(y) else y


def _by_conjugate_gradients(J: Matrix, active: Mask, Jy: Vector, longest: float) -> Vector:
    """On the normal equations. The iterates only grow, so one that is too long ends the search."""
    u, direction, residual, last = np.zeros(active.size), np.zeros(active.size), Jy, 1.0
    first = 0.0
    for _ in range(MOST_ITERATIONS):
        gradient = product(J, residual) * active
        size = inner(gradient, gradient)
        first = first or size
        if not size > 1e-20 * first or _norm(u) >= longest:
            break
        direction, last = moved(gradient, size / last, direction), size
        effect = combined(direction, J)
        length = size / (inner(effect, effect) or math.inf)
        u, residual = moved(u, length, direction), moved(residual, -length, effect)
    return u


def _norm(vector: Vector) -> float:
    return math.sqrt(inner(vector, vector))
