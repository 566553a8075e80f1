"""Mehrotra's predictor-corrector method on the conditions of `sparse.py`.

Its number of iterations hardly depends on how many constraints change sides. And its barrier adds
curvature, so it can reach the minimum of a model that is convex only there.
"""

import math
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._subproblem.sparse.box import Box, Interior
from sqpdust._subproblem.sparse.kkt import KKT
from sqpdust._vectors import clipped, largest

LEAST_GAP = 1e-15  # Relative to the first.
LEAST_MU = 1e-13  # Of a warm start. Nearer the sides, rounding decides which of them bind.
ACCURACY = 1e-6  # Of a move. The next one makes up for its error.
ROWS_MISSED = 1e-9  # Relative to d.
STUCK = 0.5
SPOILED = 1e-1  # An error in the rows, relative to the gap, that holds up its fall.


class Guess(NamedTuple):
    """What the last solve suggests of this one."""

    y: Vector
    reduction: float  # The path is joined where its gap is about that.


class CentralPath:
    def __init__(self, kkt: KKT, box: Box, guess: Guess | None) -> None:
        self._kkt, self._q = kkt, box.q
        if guess:
            n = box.q.size - guess.y.size
            mu, unit = max(guess.reduction / max(box.count, 1), LEAST_MU), largest(box.q[:n]) or largest(guess.y) or 1.0
            near = clipped(np.append(np.zeros(n), guess.y), box.low, box.high)
            w = box.inside(near, self._forces(near), mu, unit)
        else:
            w, mu, unit = box.middle(), 0.0, 0.0
        self.point = Interior(box, w)
        self.point.react(self._forces(w), mu)
        self._least_gap = LEAST_GAP * max(self.point.gap, unit)
        self.infeasibility = 1.0  # The share that is left of the first residual.
        self.is_spent, self._error = False, math.inf

    def advance(self) -> None:
        kkt, point = self._kkt, self.point
        kkt.factor(point.fixed, point.stiffness())
        downhill = -kkt.product(point.w) - self._q
        centring = point.predict(kkt.solve(downhill, 1.0))
        wanted = downhill + kkt.signs * centring
        move = kkt.solve(wanted, ACCURACY)
        # The next moves make up for the regularization, unless the error in the rows has stopped falling.
        error, before = kkt.error(wanted, move), self._error
        self._error = error
        if error > STUCK * before:
            move = kkt.sharpen(wanted, move, max(SPOILED * point.gap, ROWS_MISSED * largest(point.w[kkt.signs > 0])))
        length = point.advance(move) if math.isfinite(largest(move)) else 0.0
        self.infeasibility *= 1 - length
        self.is_spent = length < 1e-10 or point.gap <= self._least_gap

    def moved_for(self, q: Vector) -> Vector:
        """The point, moved so that another q leaves it the same errors. It costs one factorization."""
        self._kkt.factor(self.point.fixed, self.point.stiffness())
        return self.point.w + self._kkt.solve(self._q - q, ACCURACY)

    def _forces(self, w: Vector) -> Vector:
        return self._kkt.signs * (self._kkt.product(w) + self._q)
