# cython: infer_types=True, cdivision=True
"""Directions for probes, which keep the active constraints and bounds as they are."""

from collections.abc import Callable

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, fabs
from cython.cimports.sqpdust._buffers import (
    NPY_BOOL,
    copy_of,
    count_of,
    doubles,
    empty,
    filled,
    small_integers,
    zero_bytes,
    zeros,
)
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._vectors import largest, moved, multiple, product, scattered

from sqpdust._arrays import Dense, Mask, Vector, length, scaled
from sqpdust._subproblem.model import State
from sqpdust._subproblem.null_space import NullSpace, new_null_space

MOST_ROUNDS = cython.declare(cython.int, 8)  # Of blocking, and of Lanczos' method.


@cython.cclass
class Ray:
    """A direction whose largest relative move is 1, and the step to the nearest bound or linearized constraint."""

    def __init__(self, direction: Vector, reach: float) -> None:
        self.direction, self.reach = direction, reach


def inward_direction(problem: Problem, point: Point, reach: float) -> Vector:
    """A direction in all variables, in proportion to x, along which a step of `reach` stays within the bounds."""
    above, below, draws = (problem.upper - point.x) / reach, (point.x - problem.lower) / reach, scattered(problem.n)
    lengths = (1 + np.abs(draws)) / 2 * point.sizes
    upward = np.where(np.minimum(above, below) >= lengths, draws > 0, above >= below)
    return np.asarray(np.where(upward, np.minimum(lengths, above), -np.minimum(lengths, below)))


def active_constraints(problem: Problem, multipliers: Vector) -> Mask:
    """The equalities, and the inequalities that have a multiplier."""
    result = empty(problem.m, NPY_BOOL)
    active, y = small_integers(result, problem.m), doubles(multipliers, problem.m)
    for i in range(problem.m):
        active[i] = i < problem.equalities or y[i] != 0
    return result


def active_slacks(problem: Problem, point: Point, active_bounds: Vector, multipliers: Vector) -> tuple[Vector, Vector]:
    """How far x is from its active bounds, and the slack of the inequalities that have a multiplier."""
    n, m = problem.n, problem.m
    moves, slacks = zeros(n), zeros(m)
    move, x, active = doubles(moves, n), doubles(point.x, n), doubles(active_bounds, n)
    slack, c, y = doubles(slacks, m), doubles(point.c, m), doubles(multipliers, m)
    for j in range(n):
        move[j] = x[j] - nearest_bound(problem, j, x[j]) if active[j] else 0
    for i in range(problem.equalities, m):
        slack[i] = max(-c[i], 0) * (y[i] > 0)
    return moves, slacks


def onto_near_bounds(problem: Problem, point: Point, nearness: float) -> Vector | None:
    """x with each variable on its nearest bound if that is within this share of its size. None if none moves."""
    result, has_moved = copy_of(point.x), False
    x = doubles(result, problem.n)
    for j in range(problem.n):
        bound = nearest_bound(problem, j, x[j])
        if 0 < fabs(bound - x[j]) < nearness * max(fabs(x[j]), 1):
            x[j], has_moved = bound, True
    return result if has_moved else None


@cython.cclass
class TangentSpace:
    """The moves, relative to the variables' sizes, that leave the active bounds and constraints as they are."""

    state: State  # Nonzero for the active bounds and the inactive constraints. It is never changed in place.
    null_space: NullSpace | None
    selected: State | None  # The state that `null_space` is set up for.
    blocked: int  # The bounds and constraints that rays have added to the state.

    def __init__(self, problem: Problem, point: Point, active_bounds: Vector, active_constraints: Mask) -> None:
        n, m = problem.n, problem.m
        self.problem, self.point, self.n, self.m, self.sizes = problem, point, n, m, point.sizes
        self.state = zero_bytes(n + m)
        state = small_integers(self.state, n + m)
        is_on_bound, is_active = doubles(active_bounds, n), small_integers(active_constraints, m)
        for j in range(n + m):
            state[j] = is_on_bound[j] != 0 if j < n else not is_active[j - n]

    def project(self, p: Vector, state: State | None = None) -> Vector:
        """Of a vector, or of each row of a matrix if the problem is dense."""
        state = self.state if state is None else state
        is_set = small_integers(state, self.n + self.m)
        for i in range(self.m):
            if not is_set[self.n + i]:
                return self.null_space_of(state).project(p)
        result, count = copy_of(p), count_of(p, cython.sizeof(cython.double))
        entry = doubles(result, count)
        for j in range(count):
            entry[j] = 0 if is_set[j % self.n] else entry[j]
        return result

    def project_each(self, vectors: Dense) -> Dense:
        if not self.problem.is_sparse:
            return self.project(vectors)
        return np.array([self.project(each) for each in vectors]).reshape(vectors.shape)

    def vertical(self, c: Vector) -> Vector:
        """The shortest move in the scaled variables that takes the active constraints from these values to 0."""
        values = copy_of(c)
        value, is_inactive = doubles(values, self.m), small_integers(self.state, self.n + self.m) + self.n
        for i in range(self.m):
            value[i] *= not is_inactive[i]
        return self.sizes * self.null_space_of(self.state).vertical(values)

    def ray(
        self, wanted: Vector, horizon: float, either_way: cython.bint = False, keeps_blocks: cython.bint = False
    ) -> Ray | None:
        """The tangent nearest `wanted` that meets no other bound or constraint before `horizon`, if there is one."""
        state = self.state
        for _ in range(MOST_ROUNDS):
            p = self.project(self.project(wanted, state), state)  # Twice, since the projection may be a tiny share.
            size, entry = largest(p), doubles(p, self.n)
            if not size > 1e-9 * largest(wanted):
                break
            for j in range(self.n):
                entry[j] = entry[j] / size if fabs(entry[j]) > 1e-13 * size else 0
            steps = self.breakpoints(p, state)
            if either_way and least(steps) < horizon:
                backward = self.breakpoints(multiple(-1, p), state)
                if least(backward) > least(steps):
                    wanted, p, steps = multiple(-1, wanted), multiple(-1, p), backward
            if (reach := least(steps)) >= horizon:
                return Ray(p * self.sizes, reach)
            state = state.copy()
            state[steps < horizon] ^= 1
            if keeps_blocks:
                self.state, self.blocked = state, self.blocked + int(np.count_nonzero(steps < horizon))
        return None

    def reflected(self, wanted: Vector, horizon: float) -> Vector:
        """The tangent, mirrored in the bounds and constraints that it meets before `horizon`, until it meets none.

        A product of variables that are all 0 changes only along such a move.
        """
        p = self.project(wanted)
        for _ in range(MOST_ROUNDS):
            steps = self.breakpoints(multiple(1 / (largest(p) or 1), p), self.state)
            if least(steps) >= horizon:
                return p
            p = moved(multiple(-1, p), 2, self.project(p, self.state ^ (steps < horizon)))
        return wanted

    def dimension(self, freedom: cython.int) -> cython.int:
        """What is left of that many directions, now that some are blocked."""
        return freedom - self.blocked

    def negative_curvature(self, times_hessian: Callable[[Vector], Vector]) -> Vector | None:
        """By Lanczos' method, on the products of a Hessian with moves in the scaled variables."""
        basis: list[Vector] = []
        products = []
        candidate = scattered(self.problem.n)
        while len(basis) < MOST_ROUNDS:
            p = self.project(candidate)
            p -= sum([(q @ p) * q for q in basis])
            if not length(p) > 1e-4 * length(candidate):
                break
            basis.append(p / length(p))
            products.append(candidate := self.sizes * times_hessian(self.sizes * basis[-1]))
            projected = np.array(basis) @ np.array(products).T
            values, vectors = np.linalg.eigh(projected + projected.T)
            if values[0] < -1e-3 * largest(values):
                return np.asarray(vectors[:, 0] @ np.array(basis))
        return None

    def null_space_of(self, state: State) -> NullSpace:
        if self.null_space is None:
            self.J = scaled(self.point.J, filled(self.m, 1), self.sizes)
            self.null_space = new_null_space(self.problem.shape)
        if self.selected is not state:
            self.null_space.select(self.J, state)
            self.selected = state
        return self.null_space

    def breakpoints(self, direction: Vector, state: State) -> Vector:
        """The step to each bound and each inactive constraint."""
        n, m = self.n, self.m
        result, rates = empty(n + m), product(self.point.J, direction * self.sizes)
        step, p, rate, size = doubles(result, n + m), doubles(direction, n), doubles(rates, m), doubles(self.sizes, n)
        x, c = doubles(self.point.x, n), doubles(self.point.c, m)
        lower, upper = doubles(self.problem.lower, n), doubles(self.problem.upper, n)
        is_inactive = small_integers(state, n + m) + n
        for j in range(n):
            step[j] = step_across((upper[j] - x[j] if p[j] > 0 else x[j] - lower[j]) / size[j], fabs(p[j]))
        for i in range(m):
            # An inequality that is met within rounding blocks a move that would violate it.
            is_met: cython.bint = fabs(c[i]) <= 1e-8 and i >= self.problem.equalities
            step[n + i] = step_across(fabs(c[i]), is_inactive[i] * (rate[i] if is_met or c[i] < 0 else -rate[i]))
        return result


@cython.cfunc
def nearest_bound(problem: Problem, j: cython.Py_ssize_t, x: float) -> float:
    lower, upper = problem.conversion.low[j], problem.conversion.high[j]
    return lower if x - lower < upper - x else upper


@cython.cfunc
def step_across(room: float, rate: float) -> float:
    return room / rate if rate > 1e-200 else INFINITY


@cython.cfunc
def least(values: Vector) -> float:
    value, found = doubles(values, len(values)), INFINITY
    for i in range(len(values)):
        found = min(found, value[i])
    return found
