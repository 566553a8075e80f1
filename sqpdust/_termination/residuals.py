# cython: infer_types=True, cdivision=True
"""The norms that the termination tests need, in one pass. A move is relative to its variable's size, max(|x|, 1)."""

import cython
from cython.cimports.libc.float import DBL_EPSILON
from cython.cimports.libc.math import INFINITY, fabs, isnan, sqrt
from cython.cimports.libc.stdlib import calloc, free
from cython.cimports.sqpdust._buffers import Output, doubles, empty
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._vectors import add_combined, combined

from sqpdust._arrays import Vector
from sqpdust._problem.statement import Statement

NEAR = cython.declare(cython.double, 1e-5)  # A bound this close may have a multiplier.


@cython.no_gc
@cython.cclass
class KKTResiduals:
    """Of the Lagrangian weight f + y'c at a point. A bound is active if it is near and the gradient presses on it."""

    gradient: Vector  # Per relative move, and 0 at active bounds.
    terms: Vector  # The sum of the sizes of the terms of each entry.
    active_bounds: Vector  # 1 or 0 for each variable.
    dual_infeasibility: float  # The most that one variable could reduce it to first order, over its size or room.
    user_dual_infeasibility: float  # The same per unit of the unscaled variable, and with the inactive constraints.
    gradient_norm: float  # The largest entry of the gradient of f among the free variables.
    user_gradient_norm: float
    max_violation: float
    user_violation: float
    complementarity: float  # The sum of |multiplier times value| over the constraints and the active bounds.
    reduction: float  # Half the first-order reduction along the step, in the free variables.
    least_multiplier: float  # Of the bounds and inequalities that have one.
    f_rounding: float  # In the two parts of the Lagrangian's value.
    constraint_rounding: float
    resolution: float  # What the last digit of x does to those parts.
    x_norm: float  # The largest of the user's variables over its scale factor, or 1.
    free: int  # The variables whose bounds are inactive.
    freedom: int  # Their number less that of the constraints with multipliers.

    def __init__(self, problem: Problem, point: Point, weight: float, multipliers: Vector, step: Vector | None) -> None:
        self.least_multiplier, self.f_rounding = INFINITY, fabs(weight * point.f) if weight else 0
        self.add_constraints(problem, point, multipliers)
        self.gradient, self.terms = combined(multipliers, point.J), combined(multipliers, point.J, True)
        self.add_variables(problem, point, weight, step)
        self.freedom += self.free
        self.f_rounding *= problem.precision.f_rounding
        self.constraint_rounding *= problem.precision.constraint_rounding

    def add_constraints(self, problem: Problem, point: Point, multipliers: Vector) -> None:
        c, y = doubles(point.c, problem.m), doubles(multipliers, problem.m)
        c_factor, bound = problem.conversion.c_factor, problem.conversion.c_bound
        for i in range(problem.m):
            violation = INFINITY if isnan(c[i]) else fabs(c[i]) if i < problem.equalities else c[i]
            self.max_violation = max(self.max_violation, violation)
            self.user_violation = max(self.user_violation, violation * c_factor[i])
            if y[i]:
                self.complementarity += fabs(y[i] * c[i])
                self.constraint_rounding += fabs(y[i]) * (fabs(bound[i]) / c_factor[i] + fabs(c[i]))
                self.freedom -= 1
                if i >= problem.equalities:
                    self.least_multiplier = min(self.least_multiplier, y[i])
                    self.user_dual_infeasibility = max(self.user_dual_infeasibility, -y[i] * c[i], -y[i])

    def add_variables(self, problem: Problem, point: Point, weight: float, step: Vector | None) -> None:
        """`gradient` and `terms` hold the part of the constraints so far."""
        n, self.active_bounds = problem.n, empty(problem.n)
        r, terms, active = doubles(self.gradient, n), doubles(self.terms, n), doubles(self.active_bounds, n)
        x, user_x, g = doubles(point.x, n), doubles(point.user_x, n), doubles(point.g, n)
        lower, upper, x_factor = problem.conversion.low, problem.conversion.high, problem.conversion.x_factor
        d, slope = x if step is None else doubles(step, n), 0.0
        for j in range(n):
            size, r[j] = max(fabs(x[j]), 1), r[j] + weight * g[j]
            if isnan(r[j]):
                r[j] = INFINITY
            self.f_rounding += fabs(weight * g[j] * x[j])
            self.constraint_rounding += terms[j] * fabs(x[j])
            terms[j] += fabs(weight * g[j])
            self.resolution += DBL_EPSILON * terms[j] * fabs(user_x[j]) / x_factor[j]
            terms[j] *= size
            self.x_norm = max(self.x_norm, fabs(user_x[j]) / x_factor[j], 1)
            room = x[j] - lower[j] if r[j] > 0 else upper[j] - x[j]
            active[j] = room <= NEAR * size and (r[j] != 0 or lower[j] == upper[j])
            unscaled = fabs(r[j]) * min(room if active[j] else INFINITY, 1 / x_factor[j])
            self.user_dual_infeasibility = max(self.user_dual_infeasibility, unscaled)
            if active[j]:
                self.complementarity += fabs(r[j]) * room
                if lower[j] < upper[j]:
                    self.least_multiplier = min(self.least_multiplier, fabs(r[j]) * size)
                r[j] = 0
            else:
                self.free += 1
                self.dual_infeasibility = max(self.dual_infeasibility, fabs(r[j]) * min(room, size))
                self.gradient_norm = max(self.gradient_norm, fabs(g[j]) * size)
                self.user_gradient_norm = max(self.user_gradient_norm, fabs(g[j]) / x_factor[j])
                slope += r[j] * d[j]
                r[j] *= size
        self.reduction = 0 if step is None else fabs(slope) / 2


@cython.no_gc
@cython.cclass
class SecantPair:
    """What the move between two points shows of the Lagrangian for given multipliers, in the free variables."""

    move: Output  # Relative. Plain memory, since a check makes a pair of each recent step.
    change: Output  # Of the gradient per relative move.
    length: float  # The 2-norms of those two.
    change_length: float
    largest_move: float  # Of any variable, relative.
    user_largest_move: float
    rise: float  # Of the value.
    linear_reduction: float  # By the gradient at the start.
    curvature: float  # move'change
    misfit: float  # How far the rise is from that of a parabola with these two gradients.
    curvature_error: float  # By which the Hessian there may differ from that at the iterate.

    def __init__(self, old: Point, new: Point, multipliers: Vector, active_bounds: Vector, x_factors: Vector) -> None:
        n, m = len(x_factors), len(multipliers)
        self.move = relative = cython.cast(Output, calloc(2 * n + 1, cython.sizeof(cython.double)))
        if not relative:
            raise MemoryError
        self.change = change = relative + n
        add_combined(n, multipliers, new.J, False, change)
        add_combined(n, multipliers, old.J, False, relative)
        x, g, old_x, old_g = doubles(new.x, n), doubles(new.g, n), doubles(old.x, n), doubles(old.g, n)
        y, c, old_c = doubles(multipliers, m), doubles(new.c, m), doubles(old.c, m)
        active, x_factor = doubles(active_bounds, n), doubles(x_factors, n)
        self.rise = new.f - old.f
        for i in range(m):
            self.rise += y[i] * (c[i] - old_c[i])
        self.misfit = self.rise
        for j in range(n):
            size, move, before = max(fabs(x[j]), 1), x[j] - old_x[j], relative[j]
            self.largest_move = max(self.largest_move, fabs(move) / size)
            self.user_largest_move = max(self.user_largest_move, fabs(move) * x_factor[j])
            self.misfit -= (change[j] + g[j] + before + old_g[j]) * move / 2
            change[j] = 0 if active[j] else ((change[j] - before) + (g[j] - old_g[j])) * size
            relative[j] = 0 if active[j] else move / size
            if not active[j]:
                self.linear_reduction -= (before + old_g[j]) * move
                self.curvature += change[j] * move / size
                self.change_length += change[j] * change[j]
                self.length += move * move / (size * size)
        self.change_length, self.length = sqrt(self.change_length), sqrt(self.length)

    def __dealloc__(self) -> None:
        free(self.move)


def split_off_bounds(point: Point, statement: Statement, gradient: Vector) -> Vector:
    """Take out of the unscaled `gradient` the entries that press on a bound, and return them negated."""
    n = len(gradient)
    result = empty(n)
    r, z = doubles(gradient, n), doubles(result, n)
    x, user_x, x_factor = doubles(point.x, n), doubles(point.user_x, n), doubles(point.scaling.x, n)
    lower, upper = doubles(statement.lower, n), doubles(statement.upper, n)
    for j in range(n):
        z[j] = 0
        if (user_x[j] - lower[j] if r[j] > 0 else upper[j] - user_x[j]) <= NEAR * max(fabs(x[j]), 1) * x_factor[j]:
            z[j], r[j] = 0 - r[j], 0
    return result
