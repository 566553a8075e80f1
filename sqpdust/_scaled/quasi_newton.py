"""Curvature learned from gradients.

The changes of the objective's gradient and of each row's are kept apart, and the matrix is rebuilt for
the weights asked for. So it follows any change of rho, as in [dust, section 5.1], and forgets the poor
multipliers of early iterations.
"""

from copy import deepcopy

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from sqpdust._arrays import Dense, Hessian, LowRank, Matrix, Vector, difference
from sqpdust._scaled.bfgs import Pairs
from sqpdust._scaled.problem import Point, Problem
from sqpdust._vectors import combined

MOST_STORED = 20_000_000  # Numbers in the dense memory.
DENSE_MEMORY, SPARSE_MEMORY, LONGEST_SPARSE_MEMORY = 300, 10, 100


class QuasiNewton:
    """Damped updates by the last pairs: a dense matrix, or a low-rank term if the problem is sparse."""

    is_exact = False

    def __init__(self, problem: Problem, strategy: HessianUpdateStrategy | None = None, is_bfgs: bool = False) -> None:
        n, m = problem.n, problem.m
        self._is_sparse, self._is_bfgs = problem.is_sparse, is_bfgs
        self._strategy = None if problem.is_sparse else strategy
        memory = max(min(20 + 2 * n, DENSE_MEMORY, MOST_STORED // (n * (m + 1))), 5)
        if problem.is_sparse:  # Each pair slows every solve, which matters little beside a call per variable.
            is_dear = problem.statement.objective.jac is None
            memory = (
                max(min(LONGEST_SPARSE_MEMORY, MOST_STORED // (10 * n)), SPARSE_MEMORY) if is_dear else SPARSE_MEMORY
            )
        self._pairs = Pairs(n, 0 if problem.is_sparse else m, memory)
        self._row_differences: dict[int, Matrix] = {}  # By slot, where they are sparse.

    def update(self, old: Point, new: Point) -> None:
        self._pairs.add(old, new)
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
        return self._pairs.dense(rho, self._is_bfgs)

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


def _replayed(strategy: HessianUpdateStrategy, steps: Dense, changes: Dense) -> Dense:
    strategy = deepcopy(strategy)
    strategy.initialize(steps.shape[1], "hess")
    for step, change in zip(steps, changes, strict=True):
        if change.any():  # SciPy's strategies warn of a linear function otherwise.
            strategy.update(step, change)
    return np.array(strategy.get_matrix(), dtype=float, order="C")
