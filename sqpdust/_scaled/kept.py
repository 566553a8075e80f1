"""`keep_feasible`: once such a row holds at an iterate, the objective sees no trial point that breaks it."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sqpdust._arrays import EPS, Mask, Matrix, Vector, least_norm_solution
from sqpdust._vectors import largest

if TYPE_CHECKING:
    from sqpdust._scaled.problem import Point, Problem

WEIGHT = 1e4  # Of a held row in the model, so that steps treat it as a wall.
OVERSHOOT = 1.05
MOST_CORRECTIONS = 12


class KeptRows:
    def __init__(self, wanted: Mask) -> None:
        self._wanted = wanted
        self.held = np.zeros_like(wanted)
        self._J: Matrix = None

    def adopt(self, c: Vector, ceiling: Vector, J: Matrix = None) -> None:
        """Note an iterate's rows and Jacobian, and raise the `ceiling` of the rows that now hold."""
        self.held |= self._wanted & (c <= 0)
        ceiling[self.held] = WEIGHT
        self._J = J

    def pull_back(self, point: "Point", problem: "Problem") -> "Point":
        """A point nearby where the held rows hold, by chord steps that aim just inside; or a rejected one."""
        pinned = np.zeros_like(self.held)
        blocked = (point.x <= problem.lower) | (point.x >= problem.upper)
        for attempt in range(MOST_CORRECTIONS):
            broken = self.held & ~(point.c <= 0)
            if not broken.any():
                return point
            if not math.isfinite(point.v):
                break
            pinned |= broken
            margin = 2**attempt * EPS * max(largest(point.x), 1.0)
            wanted = np.where(broken, -OVERSHOOT * point.c - margin, 0.0)[pinned]
            move = least_norm_solution(self._J[np.flatnonzero(pinned)], wanted, ~blocked | (attempt % 3 == 2))
            point = problem.evaluate_rows(point.x + move)
        return replace(point, f=math.inf)
