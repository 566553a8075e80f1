# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Directions for probes, which keep to the rows and bounds that a point rests on."""

from libc.math cimport INFINITY, fabs

from sqpdust._buffers cimport (
    NPY_BOOL, Input, Output, copy_of, count_of, doubles, empty, entries, filled, zero_bytes, zeros,
)
from sqpdust._scaled.problem cimport Point, Problem
from sqpdust._vectors cimport largest, moved, multiple, product, scattered

import numpy as np

from sqpdust._arrays import length, scaled
from sqpdust._subproblem.null_space import new_face

cdef int MOST_ROUNDS = 8  # Of blocking, and of Lanczos' method.


cdef class Ray:
    """A direction whose largest relative move is 1, and how far it goes before it meets a bound or a linearized row."""

    def __init__(self, direction, double reach):
        self.direction, self.reach = direction, reach


def inward_direction(problem, point, reach):
    """A direction in all variables, in proportion to x, along which a step of `reach` stays within the bounds."""
    above, below, draws = (problem.upper - point.x) / reach, (point.x - problem.lower) / reach, scattered(problem.n)
    lengths = (1 + np.abs(draws)) / 2 * point.sizes
    upward = np.where(np.minimum(above, below) >= lengths, draws > 0, above >= below)
    direction = np.where(upward, np.minimum(lengths, above), -np.minimum(lengths, below))
    return direction


cpdef active_constraints(Problem problem, multipliers):
    """The equalities, and the rows that have a multiplier."""
    result = empty(problem.m, NPY_BOOL)
    cdef signed char* rests = <signed char*>entries(result, problem.m, 1)
    cdef Input y = doubles(multipliers, problem.m)
    for i in range(problem.m):
        rests[i] = i < problem.equalities or y[i] != 0
    return result


cdef tuple off_the_edges(Problem problem, Point point, held, multipliers):
    """How far x is from the bounds that hold it, and the slack of the inequalities that have a multiplier."""
    both = zeros(problem.n), zeros(problem.m)
    cdef Output move = doubles(both[0], problem.n), slack = doubles(both[1], problem.m)
    cdef Input x = doubles(point.x, problem.n), is_held = doubles(held, problem.n)
    cdef Input c = doubles(point.c, problem.m), y = doubles(multipliers, problem.m)
    for j in range(problem.n):
        move[j] = x[j] - nearest_bound(problem, j, x[j]) if is_held[j] else 0
    for i in range(problem.equalities, problem.m):
        slack[i] = max(-c[i], 0) * (y[i] > 0)
    return both


cdef onto_near_bounds(Problem problem, Point point, double nearness):
    """x with each variable on its nearest bound if that is within this share of its size. None if none moves."""
    result = copy_of(point.x)
    cdef Output x = doubles(result, problem.n)
    cdef double bound
    cdef bint has_moved = False
    for j in range(problem.n):
        bound = nearest_bound(problem, j, x[j])
        if 0 < fabs(bound - x[j]) < nearness * max(fabs(x[j]), 1):
            x[j], has_moved = bound, True
    return result if has_moved else None


cdef class TangentSpace:
    """The moves, relative to the variables' sizes, that leave the `held` variables and `resting` rows as they are."""

    def __init__(self, Problem problem not None, Point point not None, held, resting):
        cdef Py_ssize_t j, n = problem.n, m = problem.m
        self.problem, self.point, self.n, self.m, self.sizes = problem, point, n, m, point.sizes
        self.state = zero_bytes(n + m)
        cdef signed char* state = self.sides_of(self.state)
        cdef Input is_held = doubles(held, n)
        cdef const signed char* rests = <signed char*>entries(resting, m, 1)
        for j in range(n + m):
            state[j] = is_held[j] != 0 if j < n else not rests[j - n]

    cpdef project(self, p, state=None):
        """Of a vector, or of each row of a dense problem's matrix."""
        state = self.state if state is None else state
        cdef Py_ssize_t j, count = count_of(p, sizeof(double))
        cdef signed char* is_held = self.sides_of(state)
        for j in range(self.m):
            if not is_held[self.n + j]:
                return self.face_of(state).project(p)
        result = copy_of(p)
        cdef Output entry = doubles(result, count)
        for j in range(count):
            entry[j] = 0 if is_held[j % self.n] else entry[j]
        return result

    cdef project_each(self, rows):
        if not self.problem.is_sparse:
            return self.project(rows)
        return np.array([self.project(each) for each in rows]).reshape(rows.shape)

    cpdef vertical(self, rows):
        """The shortest move in the scaled variables that takes the resting rows from these values to 0."""
        resting = copy_of(rows)
        cdef Output row = doubles(resting, self.m)
        cdef signed char* is_off = self.sides_of(self.state) + self.n
        for i in range(self.m):
            row[i] *= not is_off[i]
        return self.sizes * self.face_of(self.state).vertical(resting)

    cpdef Ray ray(self, wanted, double horizon, bint either_way=False, bint keeps_blocks=False):
        """The tangent nearest `wanted` that meets no other bound or row before `horizon`, if there is one."""
        cdef double size, reach
        cdef Output entry
        state = self.state
        for _ in range(MOST_ROUNDS):
            p = self.project(self.project(wanted, state), state)  # Twice, since most may lie across the face.
            size, entry = largest(p), doubles(p, self.n)
            if not size > 1e-9 * largest(wanted):
                break
            for j in range(self.n):
                entry[j] = entry[j] / size if fabs(entry[j]) > 1e-13 * size else 0
            times = self.times(p, state)
            if either_way and least(times) < horizon:
                if least(back := self.times(multiple(-1, p), state)) > least(times):
                    wanted, p, times = multiple(-1, wanted), multiple(-1, p), back
            if (reach := least(times)) >= horizon:
                return Ray(p * self.sizes, reach)
            state = state.copy()
            state[times < horizon] ^= 1
            if keeps_blocks:
                self.state, self.blocked = state, self.blocked + np.count_nonzero(times < horizon)
        return None

    cdef reflected(self, wanted, double horizon):
        """The tangent, mirrored in the bounds and rows that it meets before `horizon` until it leads off them all.

        A product of variables that are all 0 changes only along such a move.
        """
        p = self.project(wanted)
        for _ in range(MOST_ROUNDS):
            times = self.times(multiple(1 / (largest(p) or 1), p), self.state)
            if least(times) >= horizon:
                return p
            p = moved(multiple(-1, p), 2, self.project(p, self.state ^ (times < horizon)))
        return wanted

    cdef int dimension(self, int freedom) noexcept:
        """What is left of that many directions, now that some are blocked."""
        return freedom - self.blocked

    def negative_curvature(self, times_hessian):
        """By Lanczos' method, on the products of a Hessian with moves in the scaled variables."""
        basis = []
        products = []
        candidate = scattered(self.problem.n)
        while len(basis) < MOST_ROUNDS:
            p = self.project(candidate)
            p -= sum([(q @ p) * q for q in basis])
            if not length(p) > 1e-4 * length(candidate):
                break
            basis.append(p / length(p))
            products.append(candidate := self.sizes * times_hessian(self.sizes * basis[len(basis) - 1]))
            projected = np.array(basis) @ np.array(products).T
            values, vectors = np.linalg.eigh(projected + projected.T)
            if values[0] < -1e-3 * largest(values):
                direction = vectors[:, 0] @ np.array(basis)
                return direction
        return None

    cdef signed char* sides_of(self, state) except NULL:
        return <signed char*>entries(state, self.n + self.m, 1)

    cdef face_of(self, state):
        if self.face is None:
            self.J, self.face = scaled(self.point.J, filled(self.m, 1), self.sizes), new_face(self.problem.shape)
        if self.selected is not state:  # A state is never changed in place.
            self.face.select(self.J, state)
            self.selected = state
        return self.face

    cdef times(self, direction, state):
        """When each bound and each row off the face is met."""
        cdef Py_ssize_t i, n = self.n, m = self.m
        result, rates = empty(n + m), product(self.point.J, direction * self.sizes)
        cdef Output time = doubles(result, n + m)
        cdef Input p = doubles(direction, n), rate = doubles(rates, m), size = doubles(self.sizes, n)
        cdef Input x = doubles(self.point.x, n), c = doubles(self.point.c, m)
        cdef Input lower = doubles(self.problem.lower, n), upper = doubles(self.problem.upper, n)
        cdef signed char* is_off = self.sides_of(state) + n
        cdef bint is_met
        for i in range(n):
            time[i] = time_for((upper[i] - x[i] if p[i] > 0 else x[i] - lower[i]) / size[i], fabs(p[i]))
        for i in range(m):
            # A row that is met within rounding blocks a move that would violate it.
            is_met = fabs(c[i]) <= 1e-8 and i >= self.problem.equalities
            time[n + i] = time_for(fabs(c[i]), is_off[i] * (rate[i] if is_met or c[i] < 0 else -rate[i]))
        return result


cdef inline double nearest_bound(Problem problem, Py_ssize_t j, double x) noexcept:
    cdef double lower = problem.conversion.low[j], upper = problem.conversion.high[j]
    return lower if x - lower < upper - x else upper


cdef inline double time_for(double room, double speed) noexcept:
    return room / speed if speed > 1e-200 else INFINITY


cdef double least(values) except -1:
    cdef Input value = doubles(values, len(values))
    cdef double found = INFINITY
    for i in range(len(values)):
        found = min(found, value[i])
    return found
