"""Mehrotra's predictor-corrector method on the optimality conditions of `solver.py`.

Its number of iterations hardly depends on how much the active set changes. And its barrier adds curvature, so it can
reach the minimum of a model that is convex only there.
"""

import math
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._subproblem.sparse.kernels import Box, InteriorPoint
from sqpdust._subproblem.sparse.kkt import KKT
from sqpdust._vectors import clipped, largest

LEAST_GAP = 1e-15  # Relative to the first.
LEAST_MU = 1e-13  # Of a warm start. Nearer the bounds, rounding decides which of them are active.
MOVE_ACCURACY = 1e-6  # The next move makes up for the error.
CONSTRAINT_ACCURACY = 1e-9  # Relative to d.
STAGNATION = 0.5  # An error in the constraints that falls by less calls for a more accurate solve.
HARMLESS_ERROR = 0.1  # In the constraints, relative to the gap. A larger one keeps the gap from falling.
# The weight of |y|^2 that picks the least multipliers, relative to 1 / H, and how far that may move d, relative to d.
MULTIPLIER_PENALTY, MOST_DISPLACEMENT = 1e-8, 0.1


class Guess(NamedTuple):
    """What the last solve suggests of this one."""

    y: Vector
    gap: float  # Where to join the path.


class CentralPath:
    def __init__(self, kkt: KKT, box: Box, guess: Guess | None) -> None:
        self._kkt, self._q, self._n = kkt, box.q, box.n
        if guess:
            mu = max(guess.gap / max(box.count, 1), LEAST_MU)
            y_scale = largest(box.q[: box.n]) or largest(guess.y) or 1.0
            near = clipped(np.concatenate((np.zeros(box.n), guess.y)), box.low, box.high)
            w = box.inside(near, kkt.product(near) + box.q, mu, y_scale)
        else:
            w, mu, y_scale = box.middle(), 0.0, 0.0
        self.point = InteriorPoint(box, w)
        self.point.start(kkt.product(w) + box.q, mu)
        self._least_gap = LEAST_GAP * max(self.point.gap, y_scale)
        self.infeasibility = 1.0  # The share that is left of the first residual.
        self.has_stalled, self._error = False, math.inf

    def advance(self, tolerable_miss: float) -> None:
        kkt, point = self._kkt, self.point
        kkt.factor(point.fixed, point.barrier_diagonal())
        affine = -kkt.product(point.w) - self._q
        right_side = point.corrector(affine, kkt.solve(affine, 1.0))
        move = kkt.solve(right_side, MOVE_ACCURACY)
        # The next moves make up for the regularization, unless the error in the constraints has stopped falling.
        error, before = kkt.error(right_side, move), self._error
        self._error = error
        if error > STAGNATION * before:
            wanted = max(HARMLESS_ERROR * point.gap, CONSTRAINT_ACCURACY * largest(point.w[: self._n]))
            move = kkt.sharpen(right_side, move, wanted, tolerable_miss) if error > wanted else move
        length = point.advance(move) if math.isfinite(largest(move)) else 0.0
        self.infeasibility *= 1 - length
        self.has_stalled = length < 1e-10 or point.gap <= self._least_gap

    def moved_for(self, q: Vector) -> Vector:
        """The point, moved so that another q leaves it the same residual. It costs one factorization."""
        self._kkt.factor(self.point.fixed, self.point.barrier_diagonal())
        return self.point.w + self._kkt.solve(self._q - q, MOVE_ACCURACY)

    def least_multipliers(self, y: Vector) -> Vector:
        """y less the part that cancels between dependent constraints and bounds. It costs one factorization."""
        kkt, n = self._kkt, self._n
        penalty, diagonal = MULTIPLIER_PENALTY / kkt.scale, self.point.barrier_diagonal()
        diagonal[n:] += penalty
        kkt.factor(self.point.fixed, diagonal)
        move = kkt.solve(np.concatenate((np.zeros(n), penalty * y)), MOVE_ACCURACY)
        # Ill-conditioned constraints have large multipliers too, but those hold d in place.
        return y + move[n:] if largest(move[:n]) <= MOST_DISPLACEMENT * largest(self.point.w[:n]) else y
