"""The search along a barrier's Newton step.

After Wächter and Biegler, "On the Implementation of an Interior-Point Filter Line-Search Algorithm for
Large-Scale Nonlinear Programming", whose constants these are. theta is the residual of c + s - p = 0, and phi
is the barrier function.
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
        self._first_theta = max(float(np.abs(barrier.residual(barrier.point, barrier.t)).sum()), 1.0)
        self.has_failed = False
        self.forget()

    def forget(self) -> None:
        """For when phi is another function."""
        self._entries = [(MOST_THETA * self._first_theta, -math.inf)]

    def advance(self, newton: Move) -> bool:
        """Move the barrier on, or else recentre it. False on the second failure in a row."""
        had_failed, self.has_failed = self.has_failed, not self._search(newton)
        if self.has_failed and not had_failed:
            self._barrier.recentre()  # That meets the constraints at no cost, so no restoration phase is needed.
            self.forget()
        return not (had_failed and self.has_failed)

    def _search(self, newton: Move) -> bool:
        barrier, problem, point = self._barrier, self._problem, self._barrier.point
        residual = barrier.residual(point, barrier.t)
        theta, phi, slope = float(np.abs(residual).sum()), barrier.value(point, barrier.t), barrier.slope(newton)
        here = (1 - THETA_MARGIN) * theta, phi - PHI_MARGIN * theta
        decrease = (
            min(max(-slope / barrier.gradient_size, 0.0), 1e100) if theta <= SMALL_THETA * self._first_theta else 0.0
        )
        share = length = longest = barrier.longest(barrier.t, newton.t)
        move, corrections, before, accumulated = newton, 0, math.inf, residual
        while share > SHORTEST * longest:
            trial, new_theta = problem.evaluate(point.x + length * move.x), math.inf
            if trial.f < math.inf:
                t = barrier.slacks_at(trial, length * move.t)
                new_residual = barrier.residual(trial, t)
                new_theta, new_phi = float(np.abs(new_residual).sum()), barrier.value(trial, t) - 50 * EPS * abs(phi)
                must_descend = share * decrease**SLOPE_POWER > theta**THETA_POWER
                reference = (-math.inf, phi + PHI_MARGIN * share * slope) if must_descend else here
                if all(new_theta <= a or new_phi <= b for a, b in (reference, *self._entries)) and problem.accept(
                    trial
                ):
                    if not must_descend:
                        self._entries.append(here)
                    barrier.advance(trial, t, move)
                    return True
            is_worthwhile = new_theta < CONTRACTION * before if corrections else theta <= new_theta < math.inf
            if share == longest and corrections < MOST_CORRECTIONS and is_worthwhile:
                corrections, before, accumulated = corrections + 1, new_theta, length * accumulated + new_residual
                if corrected := barrier.corrected(accumulated - residual):
                    move, length = corrected, barrier.longest(barrier.t, corrected.t)
                    continue
            move, length, share = newton, share / 2, share / 2
        return False
