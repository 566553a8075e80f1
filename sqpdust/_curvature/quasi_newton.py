# cython: infer_types=True, cdivision=True
"""Curvature learned from gradients.

The changes of the objective's gradient and of each constraint's are kept apart, and the matrix is rebuilt for
the weights asked for. So it follows any change of rho, as in [dust, section 5.1], and forgets the poor
multipliers of early iterations.
"""

from __future__ import annotations

from copy import deepcopy
from typing import Any, NamedTuple

import cython
import numpy as np
from cython.cimports.libc.string import memcpy
from cython.cimports.sqpdust._buffers import Input, doubles, empty_matrix
from cython.cimports.sqpdust._curvature.bfgs import Pairs
from cython.cimports.sqpdust._scaled.curvature import Curvature
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._vectors import combined, largest
from scipy.optimize import HessianUpdateStrategy

from sqpdust._arrays import Dense, Hessian, LowRank, Matrix, Vector, difference
from sqpdust._evaluation.precision import DEVIATIONS

MOST_STORED = 20_000_000  # Numbers in the dense memory.
SPARSE_MEMORY, LONGEST_SPARSE_MEMORY = 10, 100
CHEAP_BESIDE_FACTORS = 4000  # Pairs times variables.
# Pairs times variables. With more, a matrix is rebuilt only once it is stale: when this share of the pairs is newer,
# or rho has changed by this factor.
CHEAP_TO_REBUILD = 4000
STALE_SHARE, STALE_WEIGHT = 0.125, 10.0


class Cached(NamedTuple):
    """A dense matrix for the weight `rho`, built from the first `built` pairs of a run and updated up to `updated`."""

    matrix: Dense
    rho: float
    built: int
    updated: int


def dense_memory(n: cython.Py_ssize_t, m: cython.Py_ssize_t) -> int:
    return max(min(20 + 2 * n, MOST_STORED // (n * (m + 1))), 5)


@cython.cfunc
def sparse_memory(problem: Problem) -> int:
    """Each pair slows every solve. That matters little beside a call per variable, or a small problem's factors."""
    if problem.evaluator.objective.jac is None:
        affordable = MOST_STORED // (10 * problem.n)
    else:
        affordable = CHEAP_BESIDE_FACTORS // problem.n if problem.m else 0
    return max(min(LONGEST_SPARSE_MEMORY, affordable), SPARSE_MEMORY)


@cython.cclass
class QuasiNewton(Curvature):
    """Damped updates by the last pairs: a dense matrix, or a low-rank term if the problem is sparse."""

    memory: Pairs
    strategy: HessianUpdateStrategy | None
    jacobian_changes: dict[int, Matrix]  # By slot, where they are sparse.
    cache: dict[bool, Cached]  # With the objective, and without.
    is_sparse: cython.bint
    is_bfgs: cython.bint
    added: cython.Py_ssize_t
    noise: Any  # How much g and J may change from noise alone, if there is any.

    def __init__(
        self, problem: Problem, strategy: HessianUpdateStrategy | None = None, is_bfgs: cython.bint = False
    ) -> None:
        n, m = problem.n, problem.m
        self.is_sparse, self.is_bfgs = problem.is_sparse, is_bfgs
        self.strategy = None if problem.is_sparse else strategy
        memory = sparse_memory(problem) if problem.is_sparse else dense_memory(n, m)
        self.memory = Pairs(n, 0 if problem.is_sparse else m, memory)
        self.jacobian_changes, self.cache = {}, {}
        self.adapt(problem)

    def adapt(self, problem: Problem) -> None:
        self.memory.noise = problem.precision.relative_noise * problem.is_noisy
        self.noise = None
        if problem.is_noisy and problem.steps:
            per_noise = DEVIATIONS / problem.steps.shortest
            in_gradient = per_noise * problem.precision.f_noise / problem.scaling.f
            self.noise = in_gradient, per_noise * largest(problem.constraint_noise)

    def update(self, old: Point, new: Point, is_measured: cython.bint = False) -> None:
        """A pair that `is_measured` comes from a probe, and is taken at its word."""
        if self.noise and largest(new.g - old.g) <= self.noise[0]:
            in_jacobian = difference(new.J, old.J).data if self.is_sparse else new.J - old.J
            if largest(in_jacobian) <= self.noise[1]:
                return
        self.memory.add(old, new, is_measured)
        if is_measured:
            self.cache.clear()
        self.added += 1
        self.jacobian_changes.pop(self.memory.newest, None)
        if self.is_sparse and len(new.c) and largest((change := difference(new.J, old.J)).data):
            self.jacobian_changes[self.memory.newest] = change

    def learn(self, point: Point, probe: Point) -> bool:
        self.update(point, probe, True)
        return True

    def matrix(self, point: Point, rho: float, y: Vector) -> Hessian:
        """A model of the Hessian of rho f + y'c."""
        if self.strategy is not None and rho > 0:
            steps, changes = self.pairs(y / rho)
            return rho * replayed(self.strategy, steps, changes)
        if self.is_sparse:
            self.weigh(rho, y)
            return LowRank(*self.memory.low_rank(rho, not len(y)))
        self.memory.weigh(rho, y, not self.is_bfgs)
        if self.memory.count * self.memory.n <= CHEAP_TO_REBUILD or self.is_bfgs:
            return self.memory.dense(rho, self.is_bfgs)
        return self.updated(rho)

    @cython.cfunc
    def updated(self, rho: float) -> Dense:
        pairs, added, cached = self.memory, self.added, self.cache.get(rho > 0)
        factor = rho / cached.rho if cached and rho else 1.0
        is_fresh = cached and added - cached.built < int(STALE_SHARE * pairs.count)
        if not (cached and is_fresh and 1 / STALE_WEIGHT < factor < STALE_WEIGHT):
            self.cache[rho > 0] = cached = Cached(pairs.dense(rho), rho, added, added)
            return cached.matrix
        matrix = factor * cached.matrix
        pairs.apply_newest(matrix, added - cached.updated)
        self.cache[rho > 0] = Cached(matrix, rho, cached.built, added)
        return matrix

    def pairs(self, y: Vector, rho: float = 1) -> tuple[Dense, Dense]:
        """The steps, oldest first, and the changes along them of the gradient of rho f + y'c."""
        self.weigh(rho, y)
        return self.oldest_first(self.memory.step), self.oldest_first(self.memory.change)

    def recall(self, steps: Dense, changes: Dense) -> None:
        """Start from another run's `pairs`, whose curvature all counts as the objective's."""
        pairs = self.memory
        pairs.keep(len(steps))
        self.jacobian_changes.clear()
        self.cache.clear()
        count = pairs.count
        pairs.steps[:count] = steps[len(steps) - count :]
        pairs.differences[:count] = 0
        pairs.differences[:count, 0] = changes[len(steps) - count :]

    def resume(self, steps: Dense, changes: Dense) -> None:
        """`recall` the pairs, condensed to conjugate ones so that a long sweep forgets no direction."""
        self.recall(steps, changes)
        pairs, n = self.memory, steps.shape[1]
        if not self.is_sparse and n < pairs.count:
            self.weigh(1.0, np.zeros(pairs.differences.shape[1] - 1))
            values, vectors = np.linalg.eigh(pairs.dense(1.0, self.is_bfgs))
            self.recall(vectors.T, (vectors * values).T)

    @cython.cfunc
    def oldest_first(self, ring: Input) -> Dense:
        n, count = self.memory.n, self.memory.count
        result = empty_matrix(count, n)
        rows = doubles(result, count * n)
        for k in range(count):
            memcpy(rows + k * n, ring + (self.memory.newest + 1 + k) % count * n, n * cython.sizeof(cython.double))
        return result

    @cython.cfunc
    def weigh(self, rho: float, y: Vector) -> None:
        self.memory.weigh(rho, y)
        for slot, change in self.jacobian_changes.items():
            self.memory.changes[slot] += combined(y, change)


@cython.cfunc
def replayed(strategy: Any, steps: Dense, changes: Dense) -> Dense:
    strategy = deepcopy(strategy)
    strategy.initialize(steps.shape[1], "hess")
    for step, change in zip(steps, changes, strict=True):
        if change.any():  # SciPy's strategies warn of a linear function otherwise.
            strategy.update(step, change)
    return np.array(strategy.get_matrix(), dtype=float, order="C")
