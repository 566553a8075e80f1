"""The curvature of a sum of squares: J'J of the residuals' Jacobian, and what secants add to it.

After Dennis, Gay and Welsch, "An Adaptive Nonlinear Least-Squares Algorithm": of the plain model and the one with
the residuals' own curvature, each step uses that which foresaw the last step better.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sqpdust._arrays import (
    MOST_DENSE_ENTRIES,
    Dense,
    Hessian,
    Mask,
    Matrix,
    Operator,
    Vector,
    densified,
    length,
    scaled,
    scattered,
)
from sqpdust._problem.squares import SquaresObjective
from sqpdust._scaled.exact_hessian import ExactHessian
from sqpdust._scaled.partial_hessian import symmetric_rank_one
from sqpdust._scaled.problem import Point, Problem
from sqpdust._scaled.quasi_newton import MOST_STORED, QuasiNewton
from sqpdust._vectors import largest


class Linearized(NamedTuple):
    """The residuals at a point, in units in which f is the sum of their squares and x is scaled."""

    x: Vector
    r: Vector
    J: Matrix
    slopes: Vector  # Of the loss, which are the residuals' weights in the gradient.
    bends: Vector  # Their weights in the Hessian, which a robust loss makes smaller, and even negative.


class GaussNewton:
    is_exact = False

    def __init__(self, problem: Problem, objective: SquaresObjective, has_row: Mask) -> None:
        """`has_row` marks the rows that are linear, or have a Hessian."""
        self._problem, self._objective, self._has_row = problem, objective, has_row
        self._known, self._learned = ExactHessian(problem), QuasiNewton(problem)
        self._at: Linearized | None = None
        self._own: Hessian | None = None  # Of the objective there.
        memory = 1 if problem.is_sparse else min(problem.n, MOST_STORED // (problem.n * objective.source.size + 1))
        self._pairs: deque[tuple[Vector, Matrix]] = deque(maxlen=memory)  # Steps, and the changes of J along them.
        self._is_augmented = False

    def update(self, old: Point, new: Point) -> None:
        before, s = self._linearized(old), new.x - old.x
        along, second = before.J @ s, self._second_order(before)
        plain = before.slopes @ along**2
        augmented = before.bends @ along**2 + s @ np.dot(second, s)
        actual = new.f - old.f - old.g @ s
        self._is_augmented = abs(augmented - actual) < abs(plain - actual)
        self._pairs.append((s, self._linearized(new).J - before.J))
        self._own = None
        if not self._has_row.all():
            self._learned.update(old, new)

    def matrix(self, point: Point, rho: float, y: Vector) -> Hessian:
        at, known, others = self._linearized(point), y * self._has_row, y * ~self._has_row
        if self._own is None:
            self._own = self._of_objective(at)
        parts = [self._known.matrix(point, 0.0, known)] if largest(known) else []
        if largest(others):
            parts.append(self._of_rows(point, others))
        return _sum(rho, self._own, parts, self._problem.n)

    def _linearized(self, point: Point) -> Linearized:
        if self._at is not None and np.array_equal(self._at.x, point.x):
            return self._at
        problem, objective, x = self._problem, self._objective, point.user_x
        if objective.known_jacobian(x) is None:
            problem.differentiate(point)
        r, J, unit = objective.residuals(x), objective.known_jacobian(x), problem.units.f**-0.5
        if J is None or (not isinstance(J, LinearOperator) and not np.isfinite(largest(_entries(J)))):
            J = sparse.csr_array((r.size, x.size))  # On a bound with an infinite slope.
        if isinstance(J, LinearOperator):
            J = J @ sparse.linalg.aslinearoperator(sparse.diags(unit * problem.units.x))
        else:
            J = scaled(J, np.full(r.size, unit), problem.units.x)
        if not problem.is_sparse:
            J = J @ np.eye(x.size) if isinstance(J, LinearOperator) else densified(J)
        slopes, bends = (np.broadcast_to(each, r.shape) for each in objective.weights(r))
        self._at, self._own = Linearized(point.x, unit * r, J, slopes, bends), None
        return self._at

    def _of_objective(self, at: Linearized) -> Hessian:
        if self._problem.is_sparse:
            weights = np.maximum(at.bends, 0.0) if self._is_augmented else at.slopes
            return _sparse_normal(at.J, 2 * weights, 2 * self._is_augmented * max(self._second_order(at), 0.0))
        if self._is_augmented:
            whole: Dense = 2 * ((at.J.T * at.bends) @ at.J + self._second_order(at))
            if _is_definite(whole):
                return whole
        root = np.sqrt(2 * at.slopes)[:, None] * at.J
        return root.T @ root

    def _second_order(self, at: Linearized) -> Matrix:
        """The residuals' Hessians under their weights at this point: a matrix, or if sparse a multiple of I."""
        if not self._pairs:
            return 0.0
        steps = np.array([step for step, _ in self._pairs])
        changes = np.array([change.T @ (at.slopes * at.r) for _, change in self._pairs])
        if self._problem.is_sparse:
            return _mean_curvature(steps[-1], changes[-1])
        error = 10 * self._problem.derivative_error * length(np.abs(at.slopes * at.r) @ np.abs(at.J))
        return symmetric_rank_one(steps, changes, error)

    def _of_rows(self, point: Point, y: Vector) -> Matrix:
        steps, changes = self._learned.pairs(y, 0.0)
        if self._problem.is_sparse:
            size = max(_mean_curvature(steps[-1], changes[-1]), 0.0) if len(steps) else 0.0
            return sparse.csr_array(size * sparse.identity(point.x.size))
        error = 10 * self._problem.derivative_error * length(np.abs(y) @ np.abs(point.J))
        return symmetric_rank_one(steps, changes, error)


def _entries(matrix: Matrix) -> Vector:
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def _mean_curvature(step: Vector, change: Vector) -> float:
    return float(step @ change / (step @ step)) if step.any() else 0.0


def _is_definite(matrix: Dense) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix)).all())
    except np.linalg.LinAlgError:
        return False


def _sparse_normal(J: Matrix, weights: Vector, shift: float) -> Hessian:
    """J' diag(weights) J + shift I, by products if a few long rows would fill it."""
    n = J.shape[1]
    if not isinstance(J, LinearOperator):
        J = sparse.csr_array(J)
        if min(np.square(np.diff(J.indptr), dtype=float).sum(), n * n) <= MOST_DENSE_ENTRIES / 10:
            return sparse.csr_array(J.T @ scaled(J, weights, np.ones(n)) + shift * sparse.identity(n))
    return _operator(lambda p: J.T @ (weights * (J @ p)) + shift * p, n)


def _sum(rho: float, own: Matrix, parts: list[Matrix], n: int) -> Hessian:
    if any(isinstance(each, Operator) for each in (own, *parts)):
        return _operator(lambda p: sum((each @ p for each in parts), rho * (own @ p)), n)
    return sum(parts, rho * own)


def _operator(product: Matrix, n: int) -> Operator:
    signs = np.sign(scattered(n))
    return Operator(product, abs(float(signs @ product(signs))) / n)
