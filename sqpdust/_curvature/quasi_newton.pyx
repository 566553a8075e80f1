# cython: language_level=3, boundscheck=False, cdivision=True, initializedcheck=False
"""Curvature learned from gradients.

The changes of the objective's gradient and of each row's are kept apart, and the matrix is rebuilt for
the weights asked for. So it follows any change of rho, as in [dust, section 5.1], and forgets the poor
multipliers of early iterations.
"""

from libc.string cimport memcpy

from sqpdust._buffers cimport Input, Output, doubles, empty_matrix
from sqpdust._evaluation.precision cimport DEVIATIONS
from sqpdust._curvature.bfgs cimport Pairs
from sqpdust._scaled.curvature cimport Curvature
from sqpdust._scaled.problem cimport Point, Problem
from sqpdust._vectors cimport combined, largest

from collections import namedtuple
from copy import deepcopy

import numpy as np

from sqpdust._arrays import LowRank, difference

MOST_STORED = 20_000_000  # Numbers in the dense memory.
SPARSE_MEMORY, LONGEST_SPARSE_MEMORY = 10, 100
CHEAP_BESIDE_FACTORS = 4000  # Pairs times variables.
cdef Py_ssize_t CHEAP_TO_REBUILD = 4000  # Pairs times variables. With more, a matrix is rebuilt only once it is stale:
STALE_SHARE, STALE_WEIGHT = 0.125, 10.0  # when this share of the pairs is newer, or rho has changed by this factor.
DAMPING = 0.2  # Powell's.

# A dense matrix for the weight `rho`, built from the first `built` pairs of a run and updated up to `updated`.
Kept = namedtuple("Kept", "matrix rho built updated")


def dense_memory(n, m):
    return max(min(20 + 2 * n, MOST_STORED // (n * (m + 1))), 5)


cdef sparse_memory(Problem problem):
    """Each pair slows every solve. That matters little beside a call per variable, or a small problem's factors."""
    if problem.evaluator.objective.jac is None:
        affordable = MOST_STORED // (10 * problem.n)
    else:
        affordable = CHEAP_BESIDE_FACTORS // problem.n if problem.m else 0
    return max(min(LONGEST_SPARSE_MEMORY, affordable), SPARSE_MEMORY)


cdef class QuasiNewton(Curvature):
    """Damped updates by the last pairs: a dense matrix, or a low-rank term if the problem is sparse."""

    cdef Pairs memory
    cdef object strategy
    cdef dict row_differences  # By slot, where they are sparse.
    cdef dict kept  # With the objective, and without.
    cdef bint is_sparse, is_bfgs
    cdef Py_ssize_t added
    cdef tuple blur

    def __init__(self, Problem problem not None, strategy=None, bint is_bfgs=False):
        n, m = problem.n, problem.m
        self.is_sparse, self.is_bfgs = problem.is_sparse, is_bfgs
        self.strategy = None if problem.is_sparse else strategy
        memory = sparse_memory(problem) if problem.is_sparse else dense_memory(n, m)
        self.memory = Pairs(n, 0 if problem.is_sparse else m, memory)
        self.row_differences, self.kept = {}, {}
        self.adapt(problem)

    def adapt(self, Problem problem not None):
        """Note by how much the objective's slopes and the rows' may change from noise alone."""
        self.memory.noise = problem.precision.relative_noise * problem.is_noisy
        self.blur = None
        if problem.is_noisy and problem.steps:
            per_noise = DEVIATIONS / problem.steps.shortest
            self.blur = per_noise * problem.precision.f_noise / problem.scaling.f, per_noise * largest(problem.constraint_noise)

    def update(self, Point old not None, Point new not None, bint is_measured=False):
        """A pair that `is_measured` comes from a probe, and is taken at its word."""
        if self.blur and largest(new.g - old.g) <= self.blur[0]:
            if largest(difference(new.J, old.J).data if self.is_sparse else new.J - old.J) <= self.blur[1]:
                return
        self.memory.add(old, new, is_measured)
        if is_measured:
            self.kept.clear()
        self.added += 1
        self.row_differences.pop(self.memory.newest, None)
        if self.is_sparse and len(new.c) and largest((change := difference(new.J, old.J)).data):
            self.row_differences[self.memory.newest] = change

    def learn(self, point, probe):
        self.update(point, probe, True)
        return True

    def matrix(self, point, double rho, y):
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

    cdef updated(self, double rho):
        pairs, added, kept = self.memory, self.added, self.kept.get(rho > 0)
        factor = rho / kept.rho if kept and rho else 1.0
        is_fresh = kept and added - kept.built < int(STALE_SHARE * pairs.count)
        if not (kept and is_fresh and 1 / STALE_WEIGHT < factor < STALE_WEIGHT):
            self.kept[rho > 0] = kept = Kept(pairs.dense(rho), rho, added, added)
            return kept.matrix
        matrix = factor * kept.matrix
        for slot in range(pairs.newest + 1 - (added - kept.updated), pairs.newest + 1):
            update_by_bfgs(matrix, pairs.steps[slot], pairs.changes[slot])
        self.kept[rho > 0] = Kept(matrix, rho, kept.built, added)
        return matrix

    def pairs(self, y, double rho=1):
        """The steps, oldest first, and the changes along them of the gradient of rho f + y'c."""
        self.weigh(rho, y)
        return self.oldest_first(self.memory.step), self.oldest_first(self.memory.change)

    def recall(self, steps, changes):
        """Start from another run's `pairs`, whose curvature all counts as the objective's."""
        pairs = self.memory
        pairs.keep(len(steps))
        self.row_differences.clear()
        self.kept.clear()
        count = pairs.count
        pairs.steps[:count] = steps[len(steps) - count :]
        pairs.differences[:count] = 0
        pairs.differences[:count, 0] = changes[len(steps) - count :]

    def resume(self, steps, changes):
        """`recall` the pairs, condensed to conjugate ones so that a long sweep forgets no direction."""
        self.recall(steps, changes)
        pairs, n = self.memory, steps.shape[1]
        if not self.is_sparse and n < pairs.count:
            self.weigh(1.0, np.zeros(pairs.differences.shape[1] - 1))
            values, vectors = np.linalg.eigh(pairs.dense(1.0, self.is_bfgs))
            self.recall(vectors.T, (vectors * values).T)

    cdef oldest_first(self, Input ring):
        cdef Py_ssize_t k, n = self.memory.n, count = self.memory.count
        result = empty_matrix(count, n)
        cdef Output rows = doubles(result, count * n)
        for k in range(count):
            memcpy(rows + k * n, ring + (self.memory.newest + 1 + k) % count * n, n * sizeof(double))
        return result

    cdef weigh(self, double rho, y):
        self.memory.weigh(rho, y)
        for slot, change in self.row_differences.items():
            self.memory.changes[slot] += combined(y, change)


cdef update_by_bfgs(matrix, s, y):
    product = matrix @ s
    modelled, seen = s @ product, s @ y
    if modelled > 1e-13 * (s * s) @ matrix.diagonal():
        share = 1.0 if seen >= DAMPING * modelled else (1 - DAMPING) * modelled / (modelled - seen)
        y = share * y + (1 - share) * product
        vectors = np.array([product / np.sqrt(modelled), y / np.sqrt(s @ y)])
        matrix += (vectors.T * [-1, 1]) @ vectors


cdef replayed(strategy, steps, changes):
    strategy = deepcopy(strategy)
    strategy.initialize(steps.shape[1], "hess")
    for step, change in zip(steps, changes):
        if change.any():  # SciPy's strategies warn of a linear function otherwise.
            strategy.update(step, change)
    return np.array(strategy.get_matrix(), dtype=float, order="C")
