# cython: infer_types=True, cdivision=True
"""The working set from which a method's first subproblem is solved."""

import cython
from cython.cimports.libc.math import fabs
from cython.cimports.sqpdust._buffers import doubles, small_integers
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._subproblem.model import cold_state
from cython.cimports.sqpdust._vectors import combined, largest

from sqpdust._arrays import Vector
from sqpdust._subproblem.model import State

AT_A_BOUND = cython.declare(cython.double, 1e-7)  # Interior-point methods end this near, relative to the size of x.


def first_working_set(problem: Problem, point: Point, rho: float, y: Vector, as_published: cython.bint) -> State:
    """The equalities, the inequalities with a multiplier, and the bounds at x that the Lagrangian presses on.

    Without multipliers the gradient tells nothing of which bounds hold, so none is taken.
    """
    n = problem.n
    result = cold_state(n, problem.y_min, y)
    if as_published or not largest(y):
        return result
    gradient = combined(y, point.J)
    state, of_constraints, g = small_integers(result, n + problem.m), doubles(gradient, n), doubles(point.g, n)
    x, lower, upper = doubles(point.x, n), doubles(problem.lower, n), doubles(problem.upper, n)
    for j in range(n):
        derivative, near = rho * g[j] + of_constraints[j], AT_A_BOUND * max(fabs(x[j]), 1)
        if derivative > 0 and x[j] - lower[j] <= near:
            state[j] = -1
        elif derivative < 0 and upper[j] - x[j] <= near:
            state[j] = 1
    return result
