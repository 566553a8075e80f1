# cython: infer_types=True, cdivision=True
"""The iterates so far: their history, the best of them, and whether they still make progress."""

from time import perf_counter
from typing import Any

import cython
from cython.cimports.libc.math import INFINITY, fabs
from cython.cimports.sqpdust._buffers import NPY_INTP, doubles, empty, indices
from cython.cimports.sqpdust._problem.functions import Objective
from cython.cimports.sqpdust._scaled.problem import Problem
from cython.cimports.sqpdust._termination.criteria import Assessment
from cython.cimports.sqpdust._vectors import largest

from sqpdust._output.log import print_iteration
from sqpdust._scaled.iterate import Start

PATIENCE = cython.declare(cython.int, 5)  # Iterations that change no value beyond rounding, and bring x no nearer.
WINDOW = 10  # The iterations that a review of the progress looks back on.
LEAST_PROGRESS = 10  # The factor by which the optimality must fall over half of them: linear convergence does that.
COLUMNS = ("fun", "maxcv", "optimality", "step", "rho", "time", "subproblem_nit", "nfev")
REAL_COLUMNS = cython.declare(cython.int, 6)  # The others are counts.


@cython.cclass
class Progress:
    """Entry k of `rows` holds `COLUMNS` for iterate k. Its rho and subproblem iterations are those of the last step."""

    rows: list[tuple[Any, ...]] = cython.declare(list, visibility="readonly")
    nit: int = cython.declare(cython.long, visibility="readonly")
    own_nit: int = cython.declare(cython.long, visibility="readonly")  # Those of the method itself.
    work: int = cython.declare(cython.long, visibility="readonly")  # The iterations of all subproblems.
    first_value: float = cython.declare(cython.double, visibility="readonly")
    last: Assessment = cython.declare(Assessment, visibility="readonly")
    best: Assessment = cython.declare(Assessment, visibility="readonly")
    objective: Objective
    prints: cython.bint
    idle: cython.int
    pending: cython.long  # The work toward the next iterate.
    began: float
    xtol: float
    rho: float
    least_optimality: float
    lowest_f: float
    lowest_v: float

    def __init__(self, objective: Objective, prints: cython.bint, xtol: float, began: float) -> None:
        self.objective, self.prints, self.xtol, self.began = objective, prints, xtol, began
        self.rows, self.nit, self.own_nit = [], -1, -1
        self.restart()

    @property
    def is_advancing(self) -> bool:
        return not self.idle

    @property
    def is_stuck(self) -> bool:
        return self.idle >= PATIENCE

    @cython.ccall
    def restart(self) -> None:
        self.idle, self.least_optimality, self.lowest_f, self.lowest_v = 0, INFINITY, INFINITY, INFINITY

    def is_slow(self, window: cython.int = WINDOW, factor: float = LEAST_PROGRESS) -> bool:
        """Whether the least optimality fell by less than the factor, from one half of the window to the other."""
        optimalities: list[float] = [row[2] for row in self.rows[-window:]]
        return factor * min(optimalities[window // 2 :]) >= min(optimalities[: window // 2])

    def spread(self, column: str) -> float:
        values: list[float] = [row[COLUMNS.index(column)] for row in self.rows[-WINDOW:]]
        return max(values) - min(values)

    def columns(self) -> dict[str, Any]:
        """Those of `rows`, as arrays."""
        count = len(self.rows)
        result: dict[str, Any] = {}
        for j in range(REAL_COLUMNS):
            result[COLUMNS[j]] = values = empty(count)
            column = doubles(values, count)
            for k in range(count):
                column[k] = self.rows[k][j]
        for j in range(REAL_COLUMNS, len(COLUMNS)):
            result[COLUMNS[j]] = integers = empty(count, NPY_INTP)
            counts = indices(integers, count)
            for k in range(count):
                counts[k] = self.rows[k][j]
        return result

    @cython.cfunc
    def append(self, new: Assessment, optimality: float, step: float) -> None:
        seconds, nfev = perf_counter() - self.began, self.objective.nfev
        self.rows.append(
            (new.fun, new.residuals.user_violation, optimality, step, self.rho, seconds, self.pending, nfev)
        )

    def record_alone(self, start: Assessment) -> None:
        """For a run that ended before its first iterate."""
        self.rho = start.iterate.rho
        self.append(start, INFINITY, 0.0)
        self.nit, self.last, self.best = 0, start, start

    def record(self, new: Assessment, start: Start, is_own: cython.bint) -> bool:
        """Say whether this is a new iterate, and not the last one again. Only the method's own can be stuck."""
        if not is_own:
            self.restart()
        fun: float = new.fun
        optimality: float = new.optimality
        step, is_restart = new.step, self.least_optimality == INFINITY
        if not self.rows:
            self.first_value, self.best, self.rho = fun, new, start.iterate.rho
        elif is_restart:
            step = largest(new.iterate.point.user_x - self.last.iterate.point.user_x)
        new.decrease = fabs(fun - self.first_value) / new.iterate.point.scaling.f
        if is_new_point := not (self.rows and is_restart and not step):
            self.append(new, optimality, step)
            self.nit, self.own_nit = self.nit + 1, self.own_nit + is_own
            self.work, self.pending = self.work + self.pending, 0
            if self.prints:
                print_iteration(self.nit, self.rows[-1])
        else:
            self.rows[-1] = (*self.rows[-1][:2], optimality, *self.rows[-1][3:])
        if is_no_worse(new, self.best):
            self.best = new
        self.rho, self.pending = new.iterate.rho, self.pending + new.iterate.subproblem_nit

        if is_restart or optimality < 0.9 * self.least_optimality:
            self.least_optimality, self.idle = min(optimality, 1e300), 0
        else:
            self.idle = 0 if self.has_moved(start.problem, new) else self.idle + 1
        self.last = new
        return is_new_point

    @cython.cfunc
    def has_moved(self, problem: Problem, new: Assessment) -> cython.bint:
        if new.relative_step <= self.xtol:
            return False
        before, point = self.last.iterate.point, new.iterate.point
        if problem.is_noisy:  # Any step changes the values, so only a new low counts.
            if point.f < self.lowest_f - problem.f_error(point) or point.v < self.lowest_v - problem.v_error(point):
                self.lowest_f, self.lowest_v = point.f, min(point.v, self.lowest_v)
                return True
            return False
        return fabs(point.f - before.f) > problem.f_error(point) or fabs(point.v - before.v) > problem.v_error(point)


@cython.cfunc
def is_no_worse(new: Assessment, best: Assessment) -> cython.bint:
    if new.is_feasible and best.is_feasible:
        return new.fun <= best.fun
    return new.is_feasible or (not best.is_feasible and new.residuals.user_violation <= best.residuals.user_violation)
