"""The null space of a working set: the moves that leave its constraints and bounds as they are."""

from typing import Protocol

import numpy as np

from sqpdust._arrays import Matrix, Shape, Vector, absolute
from sqpdust._subproblem.cost import SweepBudget
from sqpdust._subproblem.dense.kernels import DenseNullSpace
from sqpdust._subproblem.dual.ascent import Dual, diagonal_inverse
from sqpdust._subproblem.model import FREE, State
from sqpdust._subproblem.sparse.kkt import KKT, NotConvexError

FIRST_SWEEPS = 16  # Fewer seldom reach the rounding error, so there is no need to look.


class NullSpace(Protocol):
    def select(self, J: Matrix, state: State) -> None: ...

    def project(self, p: Vector) -> Vector:
        """The part of p in the null space."""

    def vertical(self, r: Vector) -> Vector:
        """The shortest move that takes the working constraints from the values r to 0."""

    def multipliers(self, gradient: Vector) -> Vector:
        """The y on the working constraints, and 0 elsewhere, that leaves the least of gradient + J'y."""


def new_null_space(shape: Shape) -> NullSpace:
    return SparseNullSpace(shape) if shape.is_sparse else DenseNullSpace()


class SparseNullSpace:
    """By the factors of [[I, J'], [J, 0]], or by sweeps where those would fill in. No basis is formed."""

    def __init__(self, shape: Shape) -> None:
        self._n, self._m, self._check_limits = shape.n, shape.m, shape.check_limits
        self._kkt = KKT(shape.n, shape.m, shape.check_limits)
        self._budget = SweepBudget(self._kkt)

    def select(self, J: Matrix, state: State) -> None:
        self._J, self._fixed, self._swept = J, state != FREE, 0.0
        self._kkt.take(None, J)
        self._is_factored = not self._budget.favours_sweeps()
        if self._is_factored:
            self._factor()

    def _factor(self) -> None:
        self._budget.note_factors()
        for softness in (0.0, *np.logspace(-8, 200, 53)):  # Rounding may spoil the signs of the pivots.
            self._kkt.load(None, self._J, 1.0, np.full(self._m, softness))
            try:
                return self._kkt.factor(self._fixed)
            except NotConvexError:
                continue
        raise AssertionError("Enough softness makes the matrix diagonally dominant")

    def project(self, p: Vector) -> Vector:
        return self._solve(p, np.zeros(self._m))[: self._n]

    def vertical(self, r: Vector) -> Vector:
        return self._solve(np.zeros(self._n), -r)[: self._n]

    def multipliers(self, gradient: Vector) -> Vector:
        return self._solve(-gradient, np.zeros(self._m))[self._n :]

    def _solve(self, wanted: Vector, values: Vector) -> Vector:
        """The d nearest `wanted` that gives the working constraints these values, followed by its multipliers."""
        if not self._is_factored and (w := self._sweep(wanted, values)) is not None:
            return w
        return self._kkt.solve(np.append(wanted, values))

    def _sweep(self, wanted: Vector, values: Vector) -> Vector | None:
        """All solves for one working set share a budget, since they would share its factors."""
        n, m, free = self._n, self._m, 1.0 - self._fixed[: self._n]
        working = np.flatnonzero(~self._fixed[n:] & (absolute(self._J) @ free > 0))
        bounds = np.repeat([[0], [-np.inf], [np.inf], [-np.inf], [np.inf]], m + n, axis=1)
        bounds[1:3, working] = values[working]
        dual, nit = Dual(self._J, diagonal_inverse(free), bounds, -wanted, np.zeros(m + n)), 0
        while not dual.has_converged() and self._budget.allows(self._swept + nit * dual.cost):
            self._check_limits()
            nit += dual.ascend(max(nit / 2, FIRST_SWEEPS))
        self._swept += nit * dual.cost
        if dual.has_converged():
            return np.append(dual.d, dual.u[:m])
        self._budget.note_crawl()
        self._is_factored = True
        self._factor()
        return None
