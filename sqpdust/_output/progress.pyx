# cython: language_level=3, boundscheck=False, cdivision=True, initializedcheck=False
"""The iterates so far: their history, the best of them, and whether they still get anywhere."""

from libc.math cimport INFINITY, fabs

from sqpdust._buffers cimport NPY_INTP, Output, doubles, empty, entries
from sqpdust._scaled.problem cimport Problem
from sqpdust._vectors cimport largest
from sqpdust._termination.criteria cimport TELLING, Assessment

from sqpdust._output.log import print_iteration

cdef int PATIENCE = 5  # Iterations that change no value beyond rounding, and bring x no nearer a solution.
WINDOW = 10  # The iterations that a review of the pace looks back on.
COLUMNS = ("fun", "maxcv", "optimality")


cdef class Progress:
    """Entry k of `rows` holds iterate k, and the rho and subproblem iterations of the step that led there."""

    cdef readonly list rows
    cdef readonly long nit
    cdef readonly long own_nit  # Those of the method itself.
    cdef readonly long work  # The iterations of all subproblems.
    cdef readonly double first_value
    cdef readonly Assessment last, best
    cdef object objective
    cdef bint prints
    cdef int idle
    cdef long pending  # The work toward the next iterate.
    cdef double xtol, rho, least_optimality, lowest_f, lowest_v

    def __init__(self, objective, bint prints, double xtol):
        self.objective, self.prints, self.xtol = objective, prints, xtol
        self.rows, self.nit, self.own_nit = [], -1, -1
        self.restart()

    @property
    def is_advancing(self):
        return not self.idle

    @property
    def is_stuck(self):
        return self.idle >= PATIENCE

    cpdef restart(self):
        self.idle, self.least_optimality, self.lowest_f, self.lowest_v = 0, INFINITY, INFINITY, INFINITY

    def is_slow(self, window=WINDOW, double factor=TELLING):
        """Whether the least optimality fell by less than the factor, from one half of the window to the other."""
        optimalities = [row[2] for row in self.rows[-window:]]
        return factor * min(optimalities[window // 2 :]) >= min(optimalities[: window // 2])

    def spread(self, column):
        values = [row[COLUMNS.index(column)] for row in self.rows[-WINDOW:]]
        return max(values) - min(values)

    def columns(self):
        """Those of the rows, as arrays."""
        cdef Py_ssize_t j, k, count = len(self.rows)
        cdef list result = [empty(count) for _ in range(5)]
        cdef Output column
        for j in range(5):
            column = doubles(result[j], count)
            for k in range(count):
                column[k] = (<tuple>self.rows[k])[j]
        result.append(empty(count, NPY_INTP))
        for k in range(count):
            (<Py_ssize_t*>entries(result[5], count, sizeof(Py_ssize_t)))[k] = (<tuple>self.rows[k])[5]
        return result

    def record_alone(self, start):
        """For a run that ended before its first iterate."""
        self.rows.append((start.fun, start.residuals.user_violation, INFINITY, 0.0, start.iterate.rho, 0))
        self.nit, self.last, self.best = 0, start, start

    def record(self, Assessment new not None, start, bint is_own):
        """Say whether this is a new iterate, and not the last one again. Only the method's own can be stuck."""
        if not is_own:
            self.restart()
        cdef double optimality = new.optimality, step = new.step
        cdef bint is_restart = self.least_optimality == INFINITY
        if not self.rows:
            self.first_value, self.best, self.rho = new.fun, new, start.iterate.rho
        elif is_restart:
            step = largest(new.iterate.point.user_x - self.last.iterate.point.user_x)
        new.fall = fabs(<double>new.fun - self.first_value) / new.iterate.point.scaling.f
        if is_new_point := not (self.rows and is_restart and not step):
            self.rows.append((new.fun, new.residuals.user_violation, optimality, step, self.rho, self.pending))
            self.nit, self.own_nit = self.nit + 1, self.own_nit + is_own
            self.work, self.pending = self.work + self.pending, 0
            if self.prints:
                print_iteration(self.nit, self.objective.nfev, self.rows[-1])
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

    cdef bint has_moved(self, Problem problem, Assessment new) except -1:
        if new.relative_step <= self.xtol:
            return False
        before, point = self.last.iterate.point, new.iterate.point
        if problem.is_noisy:  # Any step changes the values, so only a new low counts.
            if point.f < self.lowest_f - problem.f_error(point) or point.v < self.lowest_v - problem.v_error(point):
                self.lowest_f, self.lowest_v = point.f, min(point.v, self.lowest_v)
                return True
            return False
        return abs(point.f - before.f) > problem.f_error(point) or abs(point.v - before.v) > problem.v_error(point)


cdef bint is_no_worse(Assessment new, Assessment best) except -1:
    if new.is_feasible and best.is_feasible:
        return new.fun <= best.fun
    return new.is_feasible or (not best.is_feasible and new.residuals.user_violation <= best.residuals.user_violation)
