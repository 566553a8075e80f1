"""`keep_feasible`: once such a constraint holds at an iterate, the objective sees no trial point that violates it."""

from collections.abc import Callable

import numpy as np

from sqpdust._arrays import EPS, Mask, Matrix, Vector, least_norm_solution
from sqpdust._vectors import largest

WEIGHT = 1e4  # The penalty weight of an enforced constraint, so high that no step trades it for f.
OVERSHOOT = 1.05
MOST_CORRECTIONS = 11


class KeepFeasible:
    def __init__(self, wanted: Mask) -> None:
        self._wanted = wanted
        self.enforced = np.zeros_like(wanted)
        self._J: Matrix = None

    def adopt(self, c: Vector, y_max: Vector, J: Matrix = None) -> None:
        """Note an iterate's constraints and Jacobian, and raise the penalty weights `y_max` of those that now hold."""
        self.enforced |= self._wanted & (c <= 0)
        y_max[self.enforced] = WEIGHT
        self._J = J

    def are_violated(self, c: Vector) -> bool:
        return not (c[self.enforced] <= 0).all()

    def corrections(self, blocked: Mask) -> Callable[[Vector, Vector], Vector | None]:
        """A function of x and the constraints there. It gives chord steps that aim just inside, and at last None."""
        pinned, attempts = np.zeros_like(self.enforced), iter(range(MOST_CORRECTIONS))

        def correct(x: Vector, c: Vector) -> Vector | None:
            if (attempt := next(attempts, None)) is None:
                return None
            violated = self.enforced & ~(c <= 0)
            pinned[violated] = True
            margin = 2**attempt * EPS * max(largest(x), 1.0)
            wanted = np.where(violated, -OVERSHOOT * c - margin, 0.0)[pinned]
            return least_norm_solution(self._J[np.flatnonzero(pinned)], wanted, ~blocked | (attempt % 3 == 2))

        return correct
