# cython: infer_types=True, cdivision=True
"""The model with dense matrices, where H need only be positive definite on the working set."""

from __future__ import annotations

import cython
from cython.cimports.libc.math import isfinite
from cython.cimports.sqpdust._buffers import add_multiple, doubles, empty, small_integers
from cython.cimports.sqpdust._subproblem.model import Model, Step, evaluated
from cython.cimports.sqpdust._vectors import largest, moved, multiple, product

from sqpdust._arrays import Vector
from sqpdust._subproblem.model import Goal, Solver, State

# Relative to H. The smallest that serves costs the fewest digits.
PENALTIES = (1e1, 1e4, 1e7)


@cython.cclass
class PenalizingAdapter:
    """Lets a solver of convex models take an H that is indefinite off the working set.

    A quadratic penalty k r^2/2 on each working constraint adds the missing curvature, and changes neither step
    nor multipliers while that constraint stays active. One that leaves the working set loses its penalty.
    """

    convex: Solver

    def __init__(self, convex: Solver) -> None:
        self.convex = convex

    def solve(self, model: Model, start: State, shift: float, goal: Goal) -> Step | None:
        step: Step | None = self.convex.solve(model, start, shift, goal)
        if step is not None:
            return step
        nit, n = 0, len(model.g)
        size = largest(model.H) + shift
        active = active_flags(model, start)
        while largest(active):
            for penalty in PENALTIES:
                penalties = penalties_for(model, active, penalty * size)
                step = self.convex.solve(penalized(model, penalties, start), start, shift, goal)
                if step is not None:
                    break
            else:
                return None
            nit += step.nit
            if not drop_inactive(active, start, step.state):
                if model.softness is not None:
                    step.y = step.y + penalties[n:] * moved(model.c, 1, product(model.J, step.d))
                return evaluated(model, step.d, step.y, step.state, nit, shift)
        return None


@cython.cfunc
def active_flags(model: Model, start: State) -> Vector:
    """1 for each finite bound and each constraint that is in it."""
    n, size = len(model.g), len(start)
    result = empty(size)
    active = doubles(result, size)
    lower, upper = doubles(model.lower, n), doubles(model.upper, n)
    state = small_integers(start, size)
    for j in range(size):
        is_active: cython.bint = state[j] != 0 if j < n else state[j] == 0
        active[j] = is_active and (j >= n or isfinite(upper[j] if state[j] > 0 else lower[j]))
    return result


@cython.cfunc
def drop_inactive(working_set: Vector, start: State, end: State) -> cython.bint:
    """Take out of the working set what has left it by the end, and say if anything has."""
    size = len(start)
    active = doubles(working_set, size)
    before = small_integers(start, size)
    after = small_integers(end, size)
    has_left = False
    for j in range(size):
        if active[j] and before[j] != after[j]:
            active[j], has_left = 0, True
    return has_left


@cython.cfunc
def penalties_for(model: Model, active: Vector, penalty: float) -> Vector:
    n, m = len(model.g), len(model.c)
    result = multiple(penalty, active)
    on_constraints = doubles(result, n + m) + n
    if model.softness is not None:
        for i in range(m):
            on_constraints[i] = min(on_constraints[i], 0.99 / doubles(model.softness, m)[i])
    return result


@cython.cfunc
def penalized(model: Model, penalties: Vector, start: State) -> Model:
    n, m = len(model.g), len(model.c)
    result = model.with_hessian(model.H.copy())
    result.rho, result.g = 1, multiple(model.rho, model.g)
    H, g = doubles(result.H, n * n), doubles(result.g, n)
    on_bounds = doubles(penalties, n + m)
    on_constraints = on_bounds + n
    J, c = doubles(model.J, m * n), doubles(model.c, m)
    lower, upper = doubles(model.lower, n), doubles(model.upper, n)
    state = small_integers(start, n + m)
    for i in range(m):
        if on_constraints[i]:
            add_multiple(n, on_constraints[i] * c[i], J + i * n, g)
            for j in range(n):
                if J[i * n + j]:
                    add_multiple(n, on_constraints[i] * J[i * n + j], J + i * n, H + j * n)
    for j in range(n):
        if on_bounds[j]:
            H[j * n + j] += on_bounds[j]
            g[j] -= on_bounds[j] * (upper[j] if state[j] > 0 else lower[j])
    if model.softness is not None:  # A soft constraint has such a penalty already, and gives up what H gets.
        result.softness = model.softness / (1 - penalties[n:] * model.softness)
    return result
