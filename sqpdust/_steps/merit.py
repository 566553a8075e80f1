# cython: infer_types=True, cdivision=True
"""The l1 penalty function rho f + v as a merit function."""

import cython
from cython.cimports.libc.math import INFINITY, fabs, sqrt
from cython.cimports.sqpdust._buffers import doubles
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._vectors import inner, moved

from sqpdust._arrays import Vector

MOST_VIOLATION = 10  # Times the first violation, or the root of the number of constraints.
FIRST_ALLOWANCE = 0.3
ALLOWANCE_DECAY = cython.declare(cython.double, 0.95)
# A constraint's weight over its multiplier, where that comes from differences and may be too small.
WEIGHT_PER_MULTIPLIER = cython.declare(cython.double, 1.5)


def violation_cap(problem: Problem, start: Point, as_published: cython.bint) -> float:
    """A merit function may be unbounded far from the feasible set."""
    return INFINITY if as_published else MOST_VIOLATION * max(start.v, sqrt(problem.m))


@cython.cclass
class Penalty:
    """Set `rho`, and the step's multipliers `y` if there are any, before a search.

    Along curved constraints the penalty function refuses good steps (the Maratos effect).
    So a step also passes if it lowers the Lagrangian, which is what the model stands for, and the penalty function
    rises by no more than an allowance. The allowances have a finite sum, so the penalty function still converges.
    """

    rho: float = cython.declare(cython.double, visibility="public")
    y: Vector | None = cython.declare(object, visibility="public")
    problem: Problem
    cap: float
    allowance: float

    def __init__(self, problem: Problem, start: Point, as_published: cython.bint) -> None:
        self.problem, self.rho = problem, 1
        self.cap = violation_cap(problem, start, as_published)
        self.allowance = 0 if as_published else FIRST_ALLOWANCE * sqrt(problem.m)

    def reduction(self, point: Point, trial: Point) -> float:
        if not trial.v <= self.cap:
            return -INFINITY
        in_objective = self.rho * (point.f - trial.f)
        reduction = in_objective + point.v - trial.v
        if reduction > 0 or self.y is None or -reduction > self.allowance:
            return reduction
        in_lagrangian = in_objective + self.reduction_in_constraints(point, trial, self.y)
        if in_lagrangian > 0:
            self.allowance *= ALLOWANCE_DECAY
        return max(reduction, in_lagrangian)

    def is_within_error(self, point: Point, shortfall: float) -> bool:
        shortfall -= self.rho * self.problem.f_error(point)
        return shortfall <= 0 or (shortfall < INFINITY and shortfall <= self.problem.v_error(point))

    @cython.cfunc
    def reduction_in_constraints(self, point: Point, trial: Point, multipliers: Vector) -> float:
        """That of y'c. Multipliers from differences are rough, so with those no violation counts as a reduction."""
        if self.problem.steps is None:
            return inner(multipliers, moved(point.c, -1, trial.c))
        old, new, m = self.problem.violations(point.c), self.problem.violations(trial.c), self.problem.m
        before, after = doubles(old, m), doubles(new, m)
        y, y_max, total = doubles(multipliers, m), doubles(self.problem.y_max, m), 0.0
        for i in range(m):
            total += min(WEIGHT_PER_MULTIPLIER * fabs(y[i]), y_max[i]) * (fabs(before[i]) - fabs(after[i]))
        return total
