"""The interior-point phase of a run whose own steps make slow progress.

A model on a working set sees neither the curvature of constraints that are about to become active nor the bounds that
make it convex, so its steps stay short while that set is far from the final one. A barrier takes account of all of
them, at one factorization a step.
"""

import math
from collections.abc import Iterator

from sqpdust._recovery.barrier.filter_search import FilterSearch
from sqpdust._recovery.barrier.newton import Barrier, moved_inside
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._vectors import largest, largest_ratio

# Weights and mu are relative to the objective's gradient.
CLOSE_MU, LEAST_MU = 1e-5, 1e-8
FIRST_WEIGHT, MOST_WEIGHT, WEIGHT_GROWTH = 10.0, 1e10, 10.0
NEAR_THE_PATH = 10.0  # Times mu.
SATURATED = 0.9  # A multiplier over its bound.
WINDOW, LITTLE_LESS = 10, 0.9  # Steps, and the share of the violation that they leave.
FUTILE_RAISES, UNMOVED = 2, 0.7  # Raises of the weight, and the share of the violation that they leave.
SLIGHT_VIOLATION = 1e-5
PATIENCE, LAST_PATIENCE = 80, 30  # Steps for one mu. The second once the end is close enough for the method.


class InteriorPointPhase:
    """After the iterates, `end` is where a method could go on, and `has_converged` whether the path ends near it.

    If raising the weight does not lower the violation, `end` has that as its `least_violation`.
    """

    def __init__(self, start: Start, first_mu: float, most_steps: int) -> None:
        self.start, self._first_mu, self._most_steps = start, first_mu, most_steps
        self.end: Iterate | None = None
        self.has_converged = False
        self._violations: list[float] = []  # Since a multiplier came to its bound.
        self._at_raises: list[float] = []  # The violation whenever the weight was raised.
        self._steps_left = PATIENCE

    def iterates(self) -> Iterator[Iterate]:
        problem, first, curvature = self.start
        if not (point := moved_inside(problem, first.point)):
            return
        size = largest(point.g) or 1.0
        weight = max(FIRST_WEIGHT * size, 2 * largest(first.multipliers))
        barrier = Barrier(problem, point, size, self._first_mu * size, weight)
        search = FilterSearch(problem, barrier)
        for _ in range(self._most_steps):
            if self._tighten(barrier):
                search.forget()
            if self._steps_left < 0 or barrier.weight > MOST_WEIGHT * size or self._seems_infeasible():
                break
            if not (move := barrier.newton(curvature.matrix(barrier.point, 1.0, barrier.y))):
                break
            if not search.has_failed:
                yield Iterate(barrier.point, barrier.y, 1 / barrier.weight, 1, None, move.x)
            if not search.advance(move):
                break
        y = barrier.active_multipliers()
        self.end = Iterate(barrier.point, y, 1 / max(2 * largest(y), 1e-3 * size))
        self.end.least_violation = barrier.point.v if self._seems_infeasible() else 0.0

    def _seems_infeasible(self) -> bool:
        recent = self._at_raises[-FUTILE_RAISES - 1 :]
        return len(recent) > FUTILE_RAISES and min(recent) > max(UNMOVED * recent[0], SLIGHT_VIOLATION)

    def _tighten(self, barrier: Barrier) -> bool:
        """Raise the weight if the constraints need more, or else lower mu near the path. Say if either."""
        self._steps_left -= 1
        size = barrier.gradient_size
        is_central, least = barrier.error() <= NEAR_THE_PATH * barrier.mu, LEAST_MU * size
        if largest_ratio(barrier.y, self.start.problem.y_max) > SATURATED * barrier.weight:
            self._violations = recent = [*self._violations[-WINDOW:], barrier.point.v]
            if is_central or (len(recent) > WINDOW and recent[-1] > LITTLE_LESS * recent[0]):
                barrier.raise_weight(WEIGHT_GROWTH)
                self._violations, self._at_raises = [], [*self._at_raises, barrier.point.v]
                return True
            return False
        self._violations = []
        if is_central:
            is_at_the_end = barrier.mu <= least
            while barrier.mu > least and barrier.error() <= NEAR_THE_PATH * barrier.mu:
                barrier.mu = max(barrier.mu * min(0.2, math.sqrt(barrier.mu / size)), least)
            self.has_converged = barrier.mu <= CLOSE_MU * size
            self._steps_left = -1 if is_at_the_end else LAST_PATIENCE if self.has_converged else PATIENCE
        return is_central
