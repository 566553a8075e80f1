"""The iterates so far: their history, the best of them, and whether they still get anywhere."""

import math

from sqpdust._output.log import print_iteration
from sqpdust._problem.functions import Objective
from sqpdust._scaled.iterate import Start
from sqpdust._scaled.problem import Problem
from sqpdust._vectors import largest
from sqpdust._verdict.criteria import TELLING, Assessment

PATIENCE = 5  # Iterations that change no value beyond rounding, and bring x no nearer a solution.
WINDOW = 10  # The iterations that a review of the pace looks back on.
COLUMNS = ("fun", "maxcv", "optimality")


class Progress:
    """Entry k of `rows` holds iterate k, and the rho and subproblem iterations of the step that led there."""

    def __init__(self, objective: Objective, prints: bool, xtol: float) -> None:
        self._objective, self._prints, self._xtol = objective, prints, xtol
        self.rows: list[tuple[float, ...]] = []
        self.nit = -1
        self.own_nit = -1  # Those of the method itself.
        self.work = 0  # The iterations of all subproblems.
        self.last: Assessment
        self.best: Assessment
        self._work = 0
        self.restart()

    @property
    def is_stuck(self) -> bool:
        return self._idle >= PATIENCE

    def restart(self) -> None:
        self._idle, self._least_optimality, self._lows = 0, math.inf, (math.inf, math.inf)

    def fall(self, at: Assessment) -> float:
        """How much f has changed since the start, in the unit of `at`."""
        return abs(at.fun - self.first_value) / at.iterate.point.units.f

    def is_slow(self, window: int = WINDOW, factor: float = TELLING) -> bool:
        """Whether the least optimality fell by less than the factor, from one half of the window to the other."""
        optimalities = [row[2] for row in self.rows[-window:]]
        return factor * min(optimalities[window // 2 :]) >= min(optimalities[: window // 2])

    def spread(self, column: str) -> float:
        values = [row[COLUMNS.index(column)] for row in self.rows[-WINDOW:]]
        return max(values) - min(values)

    def record_alone(self, start: Assessment) -> None:
        """For a run that ended before its first iterate."""
        self.rows.append((start.fun, start.residuals.user_excess, math.inf, 0.0, start.iterate.rho, 0))
        self.nit, self.last, self.best = 0, start, start

    def record(self, new: Assessment, start: Start, is_own: bool) -> bool:
        """Say whether this is a new iterate, and not the last one again. Only the method's own can be stuck."""
        if not is_own:
            self.restart()
        optimality, is_restart, step = new.optimality, self._least_optimality == math.inf, new.step
        if not self.rows:
            self.first_value, self.best, self._rho = new.fun, new, start.iterate.rho
        elif is_restart:
            step = largest(new.iterate.point.user_x - self.last.iterate.point.user_x)
        if is_new_point := not (self.rows and is_restart and not step):
            self.rows.append((new.fun, new.residuals.user_excess, optimality, step, self._rho, self._work))
            self.nit, self.own_nit = self.nit + 1, self.own_nit + is_own
            self.work, self._work = self.work + self._work, 0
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
            self._idle = 0 if self._has_moved(start.problem, new) else self._idle + 1
        self.last = new
        return is_new_point

    def _has_moved(self, problem: Problem, new: Assessment) -> bool:
        if new.relative_step <= self._xtol:
            return False
        before, point = self.last.iterate.point, new.iterate.point
        if problem.is_noisy:  # Any step changes the values, so only a new low counts.
            f, v = self._lows
            has_fallen = point.f < f - problem.f_error(point) or point.v < v - problem.v_error(point)
            self._lows = (point.f, min(point.v, v)) if has_fallen else self._lows
            return has_fallen
        return abs(point.f - before.f) > problem.f_error(point) or abs(point.v - before.v) > problem.v_error(point)


def _is_no_worse(new: Assessment, best: Assessment) -> bool:
    if new.is_feasible and best.is_feasible:
        return new.fun <= best.fun
    return new.is_feasible or (not best.is_feasible and new.residuals.user_excess <= best.residuals.user_excess)
