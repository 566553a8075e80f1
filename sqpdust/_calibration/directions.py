"""Directions for probes, which keep to the rows and bounds that a point rests on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import Dense, Mask, Vector, length, scaled, scattered
from sqpdust._scaled.problem import Point, Problem
from sqpdust._subproblem.model import State
from sqpdust._subproblem.null_space import Face, new_face
from sqpdust._vectors import largest

MOST_ROUNDS = 8  # Of blocking, and of Lanczos' method.


class Ray(NamedTuple):
    direction: Vector  # Its largest relative move is 1.
    reach: float  # How far it goes before it meets a bound or a linearized row.


def inward_direction(problem: Problem, point: Point, reach: float) -> Vector:
    """A direction in all variables, in proportion to x, along which a step of `reach` stays within the bounds."""
    above, below, draws = (problem.upper - point.x) / reach, (point.x - problem.lower) / reach, scattered(problem.n)
    lengths = (1 + np.abs(draws)) / 2 * point.sizes
    upward = np.where(np.minimum(above, below) >= lengths, draws > 0, above >= below)
    direction: Vector = np.where(upward, np.minimum(lengths, above), -np.minimum(lengths, below))
    return direction


def resting_rows(problem: Problem, y: Vector) -> Mask:
    """The equalities, and the rows that have a multiplier."""
    resting: Mask = np.abs(y) != problem.floor
    return resting


class Tangents:
    """The moves, relative to the variables' sizes, that leave the `held` variables and `resting` rows as they are."""

    def __init__(self, problem: Problem, point: Point, held: Vector, resting: Mask) -> None:
        self._problem, self._point = problem, point
        self.sizes = point.sizes
        self._J, self._face = scaled(point.J, np.ones(problem.m), self.sizes), new_face(problem.shape)
        self._state = np.concatenate([held, ~resting]).astype(np.int8)
        self._selected, self._blocked = b"", 0

    def project(self, p: Vector, state: State | None = None) -> Vector:
        state, n = self._state if state is None else state, self._problem.n
        if state[n:].all():
            return np.where(state[:n] == 0, p, 0.0)
        return self._face_of(state).project(p)

    def project_each(self, rows: Dense) -> Dense:
        if not self._problem.is_sparse:
            return self.project(rows)
        return np.array([self.project(each) for each in rows]).reshape(rows.shape)

    def vertical(self, rows: Vector) -> Vector:
        """The shortest move in the scaled variables that takes the resting rows from these values to 0."""
        return self.sizes * self._face_of(self._state).vertical(rows * (self._state[self._problem.n :] == 0))

    def ray(self, wanted: Vector, horizon: float, either_way: bool = False, keeps_blocks: bool = False) -> Ray | None:
        """The tangent nearest `wanted` that meets no other bound or row before `horizon`, if there is one."""
        state = self._state
        for _ in range(MOST_ROUNDS):
            p = self.project(self.project(wanted, state), state)  # Twice, since most may lie across the face.
            if not (size := largest(p)) > 1e-9 * largest(wanted):
                break
            p = np.where(np.abs(p) > 1e-13 * size, p / size, 0.0)
            times = self._times(p, state)
            if either_way and times.min() < horizon and (back := self._times(-p, state)).min() > times.min():
                wanted, p, times = -wanted, -p, back
            if (reach := times.min()) >= horizon:
                return Ray(p * self.sizes, float(reach))
            state = state.copy()
            state[times < horizon] ^= 1
            if keeps_blocks:
                self._state, self._blocked = state, self._blocked + int(np.count_nonzero(times < horizon))
        return None

    def dimension(self, freedom: int) -> int:
        """What is left of that many directions, now that some are blocked."""
        return freedom - self._blocked

    def negative_curvature(self, product: Callable[[Vector], Vector]) -> Vector | None:
        """By Lanczos' method, on the products of a Hessian with moves in the scaled variables."""
        basis: list[Vector] = []
        products: list[Vector] = []
        candidate = scattered(self._problem.n)
        while len(basis) < MOST_ROUNDS:
            p = self.project(candidate)
            p -= sum((q @ p) * q for q in basis)
            if not length(p) > 1e-4 * length(candidate):
                break
            basis.append(p / length(p))
            products.append(candidate := self.sizes * product(self.sizes * basis[-1]))
            projected = np.array(basis) @ np.array(products).T
            values, vectors = np.linalg.eigh(projected + projected.T)
            if values[0] < -1e-3 * largest(values):
                direction: Vector = vectors[:, 0] @ np.array(basis)
                return direction
        return None

    def _face_of(self, state: State) -> Face:
        if self._selected != state.tobytes():
            self._face.select(self._J, state)
            self._selected = state.tobytes()
        return self._face

    def _times(self, p: Vector, state: State) -> Vector:
        """When each bound and each row off the face is met."""
        problem, point = self._problem, self._point
        rates = self._J @ p * (state[problem.n :] != 0)
        rooms = np.where(p > 0, problem.upper - point.x, point.x - problem.lower) / self.sizes
        # A row that is met within rounding blocks a move that would violate it.
        is_met = (np.abs(point.c) <= 1e-8) & (problem.floor == 0)
        speeds = np.concatenate([np.abs(p), np.where(is_met | (point.c < 0), rates, -rates)])
        times: Vector = np.concatenate([rooms, np.abs(point.c)]) / np.maximum(speeds, 1e-200)
        return np.where(speeds > 1e-200, times, np.inf)
