"""Curvature learned from gradients.

The changes of the objective's gradient and of each row's are kept apart, and the matrix is rebuilt for
the weights asked for. So it follows any change of rho, as in [dust, section 5.1], and forgets the poor
multipliers of early iterations.
"""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from sqpdust._arrays import Dense, Hessian, LowRank, Matrix, Vector, difference
from sqpdust._scaled.bfgs import Pairs
from sqpdust._scaled.problem import Point, Problem
from sqpdust._vectors import combined, largest

MOST_STORED = 20_000_000  # Numbers in the dense memory.
SPARSE_MEMORY, LONGEST_SPARSE_MEMORY = 10, 100
CHEAP_TO_REBUILD = 4000  # Pairs times variables. With more, a matrix is rebuilt only once it is stale:
STALE_SHARE, STALE_WEIGHT = 1 / 8, 10.0  # when this share of the pairs is newer, or rho has changed by this factor.
DAMPING = 0.2  # Powell's.
TELLING = 5  # Times its error, for a change of the slopes to count.


def dense_memory(n: int, m: int) -> int:
    return max(min(20 + 2 * n, MOST_STORED // (n * (m + 1))), 5)


@dataclass(slots=True)
class _Kept:
    """A dense matrix for the weight `rho`, built from the first `built` pairs of a run and updated up to `updated`."""

    matrix: Dense
    rho: float
    built: int
    updated: int


class QuasiNewton:
    """Damped updates by the last pairs: a dense matrix, or a low-rank term if the problem is sparse."""

    is_exact = False

    def __init__(self, problem: Problem, strategy: HessianUpdateStrategy | None = None, is_bfgs: bool = False) -> None:
        n, m = problem.n, problem.m
        self._is_sparse, self._is_bfgs = problem.is_sparse, is_bfgs
        self._strategy = None if problem.is_sparse else strategy
        memory = dense_memory(n, m)
        if problem.is_sparse:  # Each pair slows every solve, which matters little beside a call per variable.
            is_dear = problem.statement.objective.jac is None
            memory = (
                max(min(LONGEST_SPARSE_MEMORY, MOST_STORED // (10 * n)), SPARSE_MEMORY) if is_dear else SPARSE_MEMORY
            )
        self._pairs = Pairs(n, 0 if problem.is_sparse else m, memory)
        self._row_differences: dict[int, Matrix] = {}  # By slot, where they are sparse.
        self._kept: dict[bool, _Kept] = {}  # With the objective, and without.
        self._added = 0
        self.allow_for_noise(problem)

    def allow_for_noise(self, problem: Problem) -> None:
        """Over a move shorter than the error of the slopes, their change is mostly that error."""
        self._pairs.noise = problem.precision.relative_noise * problem.is_noisy
        self._shortest = problem.derivative_error * TELLING * problem.is_noisy

    def update(self, old: Point, new: Point, is_measured: bool = False) -> None:
        """A pair that `is_measured` comes from a probe, and is taken at its word."""
        if self._shortest and largest(new.x - old.x) < self._shortest:
            return
        self._pairs.add(old, new, is_measured)
        if is_measured:
            self._kept.clear()
        self._added += 1
        if self._is_sparse:
            self._row_differences[self._pairs.newest] = difference(new.J, old.J)

    def matrix(self, point: Point, rho: float, y: Vector) -> Hessian:
        """A model of the Hessian of rho f + y'c."""
        if self._strategy is not None and rho > 0:
            return rho * _replayed(self._strategy, *self.pairs(y / rho))
        if self._is_sparse:
            self._weigh(rho, y)
            return LowRank(*self._pairs.low_rank(rho))
        self._pairs.weigh(rho, y, not self._is_bfgs)
        if self._pairs.count * point.x.size <= CHEAP_TO_REBUILD or self._is_bfgs:
            return self._pairs.dense(rho, self._is_bfgs)
        return self._updated(rho)

    def _updated(self, rho: float) -> Dense:
        pairs, added, kept = self._pairs, self._added, self._kept.get(rho > 0)
        factor = rho / kept.rho if kept and rho else 1.0
        is_fresh = kept and added - kept.built < int(STALE_SHARE * pairs.count)
        if not (kept and is_fresh and 1 / STALE_WEIGHT < factor < STALE_WEIGHT):
            self._kept[rho > 0] = kept = _Kept(pairs.dense(rho), rho, added, added)
            return kept.matrix
        matrix = factor * kept.matrix
        for slot in range(pairs.newest + 1 - (added - kept.updated), pairs.newest + 1):
            _update_by_bfgs(matrix, pairs.steps[slot], pairs.changes[slot])
        self._kept[rho > 0] = _Kept(matrix, rho, kept.built, added)
        return matrix

    def pairs(self, y: Vector, rho: float = 1.0) -> tuple[Dense, Dense]:
        """The steps, oldest first, and the changes along them of the gradient of rho f + y'c."""
        pairs = self._pairs
        self._weigh(rho, y)
        order = np.arange(pairs.newest + 1 - pairs.count, pairs.newest + 1)
        return pairs.steps.take(order, 0), pairs.changes.take(order, 0)

    def recall(self, steps: Dense, changes: Dense) -> None:
        """Start from another run's `pairs`, whose curvature all counts as the objective's."""
        pairs = self._pairs
        pairs.keep(len(steps))
        self._row_differences.clear()
        self._kept.clear()
        count = pairs.count
        pairs.steps[:count] = steps[len(steps) - count :]
        pairs.differences[:count] = 0
        pairs.differences[:count, 0] = changes[len(steps) - count :]

    def resume(self, steps: Dense, changes: Dense) -> None:
        """`recall` the pairs, condensed to conjugate ones so that a long sweep forgets no direction."""
        self.recall(steps, changes)
        pairs, n = self._pairs, steps.shape[1]
        if not self._is_sparse and n < pairs.count:
            self._weigh(1.0, np.zeros(pairs.differences.shape[1] - 1))
            values, vectors = np.linalg.eigh(pairs.dense(1.0, self._is_bfgs))
            self.recall(vectors.T, (vectors * values).T)

    def _weigh(self, rho: float, y: Vector) -> None:
        self._pairs.weigh(rho, y)
        for slot, change in self._row_differences.items():
            self._pairs.changes[slot] += combined(y, change)


def _update_by_bfgs(matrix: Dense, s: Vector, y: Vector) -> None:
    product = matrix @ s
    modelled, seen = s @ product, s @ y
    if modelled > 1e-13 * (s * s) @ matrix.diagonal():
        share = 1.0 if seen >= DAMPING * modelled else (1 - DAMPING) * modelled / (modelled - seen)
        y = share * y + (1 - share) * product
        vectors = np.array([product / np.sqrt(modelled), y / np.sqrt(s @ y)])
        matrix += (vectors.T * [-1, 1]) @ vectors


def _replayed(strategy: HessianUpdateStrategy, steps: Dense, changes: Dense) -> Dense:
    strategy = deepcopy(strategy)
    strategy.initialize(steps.shape[1], "hess")
    for step, change in zip(steps, changes, strict=True):
        if change.any():  # SciPy's strategies warn of a linear function otherwise.
            strategy.update(step, change)
    return np.array(strategy.get_matrix(), dtype=float, order="C")
