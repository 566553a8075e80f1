"""The iterates so far: their history, the best of them, and whether they still get anywhere."""

import math

from sqpdust._output.log import print_iteration
from sqpdust._problem.functions import Objective
from sqpdust._scaled.problem import Problem
from sqpdust._vectors import largest
from sqpdust._verdict.criteria import Assessment

PATIENCE = 5  # Iterations that change no value beyond rounding, and bring x no nearer a solution.


class Progress:
    """Entry k of `rows` holds iterate k, and the rho and subproblem iterations of the step that led there."""

    def __init__(self, objective: Objective, prints: bool, xtol: float) -> None:
        self._objective, self._prints, self._xtol = objective, prints, xtol
        self.rows: list[tuple[float, ...]] = []
        self.nit = -1
        self.last: Assessment
        self.best: Assessment
        self._work = 0
        self.restart()

    @property
    def is_stuck(self) -> bool:
        return self._idle >= PATIENCE

    def restart(self) -> None:
        self._idle, self._least_optimality = 0, math.inf

    def record(self, new: Assessment, first_rho: float, problem: Problem | None = None) -> bool:
        """Say whether this is a new iterate, and not the last one again after a remedy."""
        optimality, is_restart, step = new.optimality, self._least_optimality == math.inf, new.step
        if not self.rows:
            self.first_value, self.best, self._rho = new.fun, new, first_rho
        elif is_restart:
            step = largest(new.iterate.point.user_x - self.last.iterate.point.user_x)
        if is_new_point := not (self.rows and is_restart and not step):
            self.rows.append((new.fun, new.residuals.user_excess, optimality, step, self._rho, self._work))
            self.nit, self._work = self.nit + 1, 0
            if self._prints:
                print_iteration(self.nit, self._objective.nfev, self.rows[-1])
        else:
            self.rows[-1] = (*self.rows[-1][:2], optimality, *self.rows[-1][3:])
        if _is_no_worse(new, self.best):
            self.best = new
        self._rho, self._work = new.iterate.rho, self._work + new.iterate.subproblem_nit

        if is_restart or optimality < 0.9 * self._least_optimality:
            self._least_optimality, self._idle = min(optimality, 1e300), 0
        else:
            self._idle = 0 if problem and self._has_moved(problem, new) else self._idle + 1
        self.last = new
        return is_new_point

    def _has_moved(self, problem: Problem, new: Assessment) -> bool:
        if new.relative_step <= self._xtol:
            return False
        before, point = self.last.iterate.point, new.iterate.point
        return abs(point.f - before.f) > problem.f_error(point) or abs(point.v - before.v) > problem.v_error(point)


def _is_no_worse(new: Assessment, best: Assessment) -> bool:
    if new.is_feasible and best.is_feasible:
        return new.fun <= best.fun
    return new.is_feasible or (not best.is_feasible and new.residuals.user_excess <= best.residuals.user_excess)
