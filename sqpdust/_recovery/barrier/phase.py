"""A detour along the central path, for a run whose own steps crawl.

A model on a working set sees neither the curvature of rows that are about to bind nor the bounds that make it
convex, so its steps stay short while that set is far from the final one. A barrier feels all of them, at one
factorization a step.
"""

import math
from collections.abc import Iterator

from sqpdust._recovery.barrier.filter_search import FilterSearch
from sqpdust._recovery.barrier.newton import Barrier, moved_inside
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._vectors import largest, largest_ratio

# Weights and mu are relative to the objective's slopes.
CLOSE_MU, LEAST_MU = 1e-5, 1e-8
FIRST_WEIGHT, MOST_WEIGHT, WEIGHT_GROWTH = 10.0, 1e10, 10.0
NEAR_THE_PATH = 10.0  # Times mu.
PRESSED = 0.9  # A multiplier's share of its box.
WINDOW, LITTLE_LESS = 10, 0.9  # Steps, and the share of the violation that they leave.
PATIENCE, LAST_PATIENCE = 80, 30  # Steps for one mu. The second once the end is close enough for the method.


class Detour:
    """After the iterates, `end` is where a method could go on, and `has_arrived` whether the path ends near it."""

    def __init__(self, start: Start, first_mu: float, most_steps: int) -> None:
        self.start, self._first_mu, self._most_steps = start, first_mu, most_steps
        self.end: Iterate | None = None
        self.has_arrived = False
        self._pressed: list[float] = []  # The violations since a multiplier came to the side of its box.
        self._steps_left = PATIENCE

    def iterates(self) -> Iterator[Iterate]:
        problem, first, curvature = self.start
        if not (point := moved_inside(problem, first.point)):
            return
        unit = largest(point.g) or 1.0
        weight = max(FIRST_WEIGHT * unit, 2 * largest(first.multipliers))
        barrier = Barrier(problem, point, unit, self._first_mu * unit, weight)
        search, has_failed = FilterSearch(problem, barrier), False
        for _ in range(self._most_steps):
            if self._tighten(barrier):
                search.forget()
            if self._steps_left < 0 or barrier.weight > MOST_WEIGHT * unit:
                break
            if not (move := barrier.newton(curvature.matrix(barrier.point, 1.0, barrier.y))):
                break
            if not has_failed:
                yield Iterate(barrier.point, barrier.y, 1 / barrier.weight, 1, None, move.x)
            had_failed, has_failed = has_failed, not search.advance(move)
            if has_failed:
                if had_failed:
                    break
                barrier.recentre()  # It meets the rows at no cost, so no restoration phase is needed.
                search.forget()
        y = barrier.binding_multipliers()
        self.end = Iterate(barrier.point, y, 1 / max(2 * largest(y), 1e-3 * unit))

    def _tighten(self, barrier: Barrier) -> bool:
        """Raise the weight if the rows need more, or else lower mu if the point is near the path. Say if either."""
        self._steps_left -= 1
        is_central, least = barrier.error() <= NEAR_THE_PATH * barrier.mu, LEAST_MU * barrier.unit
        if largest_ratio(barrier.y, self.start.problem.y_max) > PRESSED * barrier.weight:
            self._pressed = pressed = [*self._pressed[-WINDOW:], barrier.point.v]
            if is_central or (len(pressed) > WINDOW and pressed[-1] > LITTLE_LESS * pressed[0]):
                barrier.raise_weight(WEIGHT_GROWTH)
                self._pressed = []
                return True
            return False
        self._pressed = []
        if is_central:
            is_at_the_end = barrier.mu <= least
            while barrier.mu > least and barrier.error() <= NEAR_THE_PATH * barrier.mu:
                barrier.mu = max(barrier.mu * min(0.2, math.sqrt(barrier.mu / barrier.unit)), least)
            self.has_arrived = barrier.mu <= CLOSE_MU * barrier.unit
            self._steps_left = -1 if is_at_the_end else LAST_PATIENCE if self.has_arrived else PATIENCE
        return is_central
