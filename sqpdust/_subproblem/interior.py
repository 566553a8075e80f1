"""Mehrotra's predictor-corrector method on the conditions of `sparse.py`.

Its number of iterations hardly depends on how many constraints change sides. And its barrier adds
curvature, so it can reach the minimum of a model that is convex only there.
"""

import math

from sqpdust._arrays import Vector
from sqpdust._subproblem.box import Interior
from sqpdust._subproblem.kkt import KKT
from sqpdust._vectors import largest

LEAST_GAP = 1e-15  # Relative to the first.
ACCURACY = 1e-6  # Of a move. The next one makes up for its error.
ROWS_MISSED = 1e-9  # Relative to d.
STUCK = 0.5
SPOILED = 1e-1  # An error in the rows, relative to the gap, that holds up its fall.


class CentralPath:
    def __init__(self, kkt: KKT, q: Vector, low: Vector, high: Vector) -> None:
        self._kkt, self._q = kkt, q
        self.point = Interior(low, high)
        self.point.react(kkt.signs * (kkt.product(self.point.w) + q))
        self._least_gap = LEAST_GAP * self.point.gap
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
