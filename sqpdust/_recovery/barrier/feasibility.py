"""The interior-point phase on the violation alone, for a run whose linearized constraints stay inconsistent.

The least violation is as a rule attained on a whole set, in which most variables are free. The method's own
steps drift across it as rho falls, at an interior solve each. The central path leads to its centre once.
"""

from collections.abc import Iterator

import numpy as np

from sqpdust._arrays import Mask
from sqpdust._recovery.barrier.filter_search import FilterSearch
from sqpdust._recovery.barrier.newton import Barrier, moved_inside
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Problem
from sqpdust._termination.criteria import DEFAULT_TOL
from sqpdust._vectors import inner

NEAR_THE_PATH, MU_DECREASE = 100.0, 0.1  # An error of this many times mu lets it fall by this factor.
# The gap, relative to the violation: where the path starts, where it ends, and from where a method could finish it.
FIRST_GAP, LEAST_GAP, CLOSE_GAP = 3.0, 1e-10, 1e-3
PATIENCE = 30  # Steps in which neither mu falls nor the violation halves.
DISPROVED = 0.1  # A point with this share of the least linearized violation shows that the constraints can be met.
NEGLIGIBLE = 1e-9  # A multiplier, relative to the violation, that is left out of the certificate.
SATURATED = 0.9  # A multiplier over its bound.


def with_users_weights(problem: Problem, is_violated: Mask) -> Problem:
    """The problem whose violation is the one that the user can check.

    A constraint that holds needs only weight enough to stay so.
    """
    factors = problem.scaling.c
    return problem.with_weights(np.minimum(factors / factors[is_violated].max(), 1 / DEFAULT_TOL))


class FeasibilityPhase:
    """Its iterates carry their multipliers as a certificate. After them, a method may go on from `end`."""

    def __init__(self, start: Start, most_steps: int) -> None:
        problem, iterate, _ = self._given = start
        usage = np.abs(iterate.multipliers) / problem.y_max
        self.start = start._replace(problem=with_users_weights(problem, usage >= SATURATED * usage.max()))
        self._least_violation, self._most_steps = iterate.least_violation, most_steps
        self.end: Start | None = None

    def iterates(self) -> Iterator[Iterate]:
        (problem, first, curvature), given = self.start, self._given.problem
        if not (point := moved_inside(problem, problem.take_over(first.point))) or not point.v:
            return
        barrier = Barrier(problem, point, 1.0, FIRST_GAP * point.v / problem.m, 1.0, 0.0)
        barrier.recentre()
        search, none, waited = FilterSearch(problem, barrier), np.zeros(problem.m), 0
        to_halve = point.v
        for _ in range(self._most_steps):
            point, waited = barrier.point, waited + 1
            if point.v < to_halve / 2:
                to_halve, waited = point.v, 0
            if given.violation(point.c) < DISPROVED * self._least_violation:
                self.end = Start(given, Iterate(given.take_over(point), none, first.rho), curvature)
                return
            if not search.has_failed:
                yield Iterate(point, none, first.rho, 1, barrier.y * (np.abs(barrier.y) > NEGLIGIBLE * point.v))
            if barrier.error() <= NEAR_THE_PATH * barrier.mu and barrier.mu * problem.m > LEAST_GAP * point.v:
                barrier.mu, waited = MU_DECREASE * barrier.mu, 0
                search.forget()
            move = barrier.newton(curvature.matrix(point, 0.0, barrier.y)) if waited < PATIENCE else None
            if not (move and search.advance(move)):
                break
        point, y = barrier.point, barrier.y
        if inner(y, point.c) > (1 - CLOSE_GAP) * point.v:
            rho = DEFAULT_TOL * first.rho
            self.end = Start(problem, Iterate(point, y / rho, rho, 0, y), curvature)
