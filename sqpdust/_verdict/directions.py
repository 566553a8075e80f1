"""Directions for probes, which keep to the rows and bounds that a point rests on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import Dense, Mask, Vector, length, scaled, scattered
from sqpdust._scaled.problem import Point, Problem
from sqpdust._subproblem.model import State
from sqpdust._subproblem.null_space import new_face
from sqpdust._vectors import largest
from sqpdust._verdict.evidence import EXPLORED

MOST_BLOCKINGS = 6
MOST_PRODUCTS = 8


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


class Tangents:
    """The moves, relative to the variables' sizes, that leave the `held` variables and `resting` rows as they are."""

    def __init__(self, problem: Problem, point: Point, held: Vector, resting: Mask) -> None:
        self._problem, self._point = problem, point
        self.sizes = point.sizes
        self._J, self._face = scaled(point.J, np.ones(problem.m), self.sizes), new_face(problem.shape)
        self._state = np.concatenate([held, ~resting]).astype(np.int8)
        self._selected = b""

    def project(self, p: Vector, state: State | None = None) -> Vector:
        state, n = self._state if state is None else state, self._problem.n
        if state[n:].all():
            return np.where(state[:n] == 0, p, 0.0)
        if self._selected != state.tobytes():
            self._face.select(self._J, state)
            self._selected = state.tobytes()
        return self._face.project(p)

    def ray(self, wanted: Vector, horizon: float, either_way: bool = False) -> Ray | None:
        """The tangent nearest `wanted` that meets no other bound or row before `horizon`, if there is one."""
        state = self._state
        for _ in range(MOST_BLOCKINGS):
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
        return None

    def unexplored(self, changes: Dense) -> Vector | None:
        """A tangent that is conjugate to all moves that made these changes of the slopes, if there is one."""
        p = self.project(draws := scattered(self._problem.n))
        if changes.size:
            seen = (
                np.array([self.project(each) for each in changes[-5:]])
                if self._problem.is_sparse
                else self.project(changes)
            )
            _, values, basis = np.linalg.svd(seen, full_matrices=False)
            basis = basis[values > EXPLORED]
            p -= basis.dot(p).dot(basis)
        return p if length(p) > 1e-6 * length(draws) else None

    def negative_curvature(self, product: Callable[[Vector], Vector]) -> Vector | None:
        """By Lanczos' method, on the products of a Hessian with moves in the scaled variables."""
        basis: list[Vector] = []
        products: list[Vector] = []
        candidate = scattered(self._problem.n)
        while len(basis) < MOST_PRODUCTS:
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
