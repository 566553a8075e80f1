"""The l1 penalty function rho f + v as a judge of steps."""

import math

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._scaled.problem import Point, Problem

CAP = 10.0  # Times the first violation, or the root of the number of rows.
FIRST_ALLOWANCE, ALLOWANCE_DECAY = 0.3, 0.95
MARGIN = 1.5  # A row's lenient weight, over its multiplier.


def violation_cap(problem: Problem, start: Point, as_published: bool) -> float:
    """A merit function may be unbounded far from the feasible set."""
    return math.inf if as_published else CAP * max(start.v, math.sqrt(problem.m))


class Penalty:
    """Set `rho`, and the step's multipliers `y` if there are any, before a search.

    The papers' one rho overweighs all rows but the one with the largest multiplier, which makes steps
    crawl along them. So a step also passes if it gains with each row weighed by its own multiplier, and
    the penalty function rises by no more than an allowance. The allowances have a finite sum, so the penalty function
    still converges.
    """

    def __init__(self, problem: Problem, start: Point, as_published: bool) -> None:
        self._problem = problem
        self._cap = violation_cap(problem, start, as_published)
        self._allowance = 0.0 if as_published else FIRST_ALLOWANCE * math.sqrt(problem.m)
        self.rho = 1.0
        self.y: Vector | None = None

    def gain(self, point: Point, trial: Point) -> float:
        if not trial.v <= self._cap:
            return -math.inf
        in_objective = self.rho * (point.f - trial.f)
        gain = in_objective + point.v - trial.v
        if gain > 0 or self.y is None or -gain > self._allowance:
            return gain
        problem = self._problem
        weights = np.minimum(MARGIN * np.abs(self.y), problem.ceiling)
        lenient = in_objective + float(weights @ (np.abs(problem.excess(point.c)) - np.abs(problem.excess(trial.c))))
        if lenient > 0:
            self._allowance *= ALLOWANCE_DECAY
        return max(gain, lenient)

    def excuses(self, point: Point, shortfall: float) -> bool:
        shortfall -= self.rho * self._problem.f_error(point)
        return shortfall <= 0 or (shortfall < math.inf and shortfall <= self._problem.v_error(point))
