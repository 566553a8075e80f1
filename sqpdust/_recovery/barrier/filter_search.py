"""The search along a barrier's Newton step.

After Wächter and Biegler, "On the Implementation of an Interior-Point Filter Line-Search Algorithm for
Large-Scale Nonlinear Programming", whose constants these are. theta is what a point misses of the rows, and phi
is the barrier's value.
"""

import math

import numpy as np

from sqpdust._arrays import EPS
from sqpdust._recovery.barrier.newton import Barrier, Move
from sqpdust._scaled.problem import Problem

SMALL_THETA, MOST_THETA = 1e-4, 1e4  # Relative to the first.
THETA_MARGIN, PHI_MARGIN = 1e-5, 1e-8
SLOPE_POWER, THETA_POWER = 2.3, 1.1
MOST_CORRECTIONS, CONTRACTION = 4, 0.99
SHORTEST = 1e-3  # Of the longest step.


class FilterSearch:
    """A trial must beat each earlier point in theta or in phi."""

    def __init__(self, problem: Problem, barrier: Barrier) -> None:
        self._problem, self._barrier = problem, barrier
        self._first_theta = max(float(np.abs(barrier.missed(barrier.point, barrier.t)).sum()), 1.0)
        self.forget()

    def forget(self) -> None:
        """For when phi is another function."""
        self._entries = [(MOST_THETA * self._first_theta, -math.inf)]

    def advance(self, newton: Move) -> bool:
        """Move the barrier on, if a trial passes."""
        barrier, problem, point = self._barrier, self._problem, self._barrier.point
        missed = barrier.missed(point, barrier.t)
        theta, phi, slope = float(np.abs(missed).sum()), barrier.value(point, barrier.t), barrier.slope(newton)
        here = (1 - THETA_MARGIN) * theta, phi - PHI_MARGIN * theta
        fall = min(max(-slope / barrier.unit, 0.0), 1e100) if theta <= SMALL_THETA * self._first_theta else 0.0
        share = length = longest = barrier.longest(barrier.t, newton.t)
        move, corrections, before, owed = newton, 0, math.inf, missed
        while share > SHORTEST * longest:
            trial, new_theta = problem.evaluate(point.x + length * move.x), math.inf
            if trial.f < math.inf:
                t = barrier.rooms_at(trial, length * move.t)
                left = barrier.missed(trial, t)
                new_theta, new_phi = float(np.abs(left).sum()), barrier.value(trial, t) - 50 * EPS * abs(phi)
                must_descend = share * fall**SLOPE_POWER > theta**THETA_POWER
                rival = (-math.inf, phi + PHI_MARGIN * share * slope) if must_descend else here
                if all(new_theta <= a or new_phi <= b for a, b in (rival, *self._entries)) and problem.accept(trial):
                    if not must_descend:
                        self._entries.append(here)
                    barrier.advance(trial, t, move)
                    return True
            is_worthwhile = new_theta < CONTRACTION * before if corrections else theta <= new_theta < math.inf
            if share == longest and corrections < MOST_CORRECTIONS and is_worthwhile:
                corrections, before, owed = corrections + 1, new_theta, length * owed + left
                if corrected := barrier.corrected(owed - missed):
                    move, length = corrected, barrier.longest(barrier.t, corrected.t)
                    continue
            move, length, share = newton, share / 2, share / 2
        return False
