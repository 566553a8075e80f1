"""`keep_feasible`: once such a row holds at an iterate, the objective sees no trial point that breaks it."""

from collections.abc import Callable

import numpy as np

from sqpdust._arrays import EPS, Mask, Matrix, Vector, least_norm_solution
from sqpdust._vectors import largest

WEIGHT = 1e4  # Of a held row in the model, so that steps treat it as a wall.
OVERSHOOT = 1.05
MOST_CORRECTIONS = 11


class KeepFeasible:
    def __init__(self, wanted: Mask) -> None:
        self._wanted = wanted
        self.held = np.zeros_like(wanted)
        self._J: Matrix = None

    def adopt(self, c: Vector, y_max: Vector, J: Matrix = None) -> None:
        """Note an iterate's rows and Jacobian, and raise the `ceiling` of the rows that now hold."""
        self.held |= self._wanted & (c <= 0)
        y_max[self.held] = WEIGHT
        self._J = J

    def are_broken(self, c: Vector) -> bool:
        return not (c[self.held] <= 0).all()

    def corrections(self, blocked: Mask) -> Callable[[Vector, Vector], Vector | None]:
        """A function of x and the rows there. It gives chord steps that aim just inside, and at last None."""
        pinned, attempts = np.zeros_like(self.held), iter(range(MOST_CORRECTIONS))

        def correct(x: Vector, c: Vector) -> Vector | None:
            if (attempt := next(attempts, None)) is None:
                return None
            broken = self.held & ~(c <= 0)
            pinned[broken] = True
            margin = 2**attempt * EPS * max(largest(x), 1.0)
            wanted = np.where(broken, -OVERSHOOT * c - margin, 0.0)[pinned]
            return least_norm_solution(self._J[np.flatnonzero(pinned)], wanted, ~blocked | (attempt % 3 == 2))

        return correct
