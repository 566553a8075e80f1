"""The residuals of a sum of squares at an iterate, in units in which x is scaled and f is the sum of their squares."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sqpdust._arrays import HUGE, MOST_DENSE_ENTRIES, Hessian, Matrix, Operator, Vector, densified, length, scaled
from sqpdust._least_squares.squares import SquaresObjective
from sqpdust._scaled.problem import Point, Problem
from sqpdust._vectors import largest, scattered


class Linearized:
    def __init__(self, problem: Problem, objective: SquaresObjective, point: Point) -> None:
        if objective.known_jacobian(point.user_x) is None:
            problem.differentiate(point)
        self._objective, self._unit, self._user_x = objective, problem.scaling.f**-0.5, point.user_x
        self._given = J = objective.known_jacobian(point.user_x)
        r, n = objective.residuals(point.user_x), problem.n
        if isinstance(J, LinearOperator):
            J = J @ aslinearoperator(sparse.diags(self._unit * problem.scaling.x))
            self.J: Matrix = J if problem.is_sparse else J @ np.eye(n)
        else:
            if J is None or not largest(J if isinstance(J, np.ndarray) else J.data) < HUGE:
                J = sparse.csr_array((r.size, n))  # On a bound with an infinite slope.
            J = scaled(J, np.full(r.size, self._unit), problem.scaling.x)
            self.J = J if problem.is_sparse else densified(J)
        # The residuals' weights in the gradient, and in the Hessian, where a robust loss may make them negative.
        self.slopes, self.bends = (np.broadcast_to(each, r.shape) for each in objective.weights(r))
        self.r = self._unit * r
        self._rounding, self._sizes = objective.rounding, np.abs(point.user_x) / problem.scaling.x
        self._steps = problem.steps.shortest * point.sizes if problem.steps and objective.jac is None else None
        self._noise = problem.precision.f_noise / problem.scaling.f

    @cached_property
    def root(self) -> Matrix:
        """R with R'R = 2 J'J, for dense residuals under their weights in the gradient."""
        return np.linalg.qr(np.sqrt(2 * np.abs(self.slopes))[:, None] * self.J, "r")

    @cached_property
    def roundings(self) -> Vector:
        """Of each residual, from the sizes of its terms, or from the noise that was measured in their sum."""
        terms = np.abs(self.r) + np.abs(self.J) @ self._sizes
        errors: Vector = np.maximum(self._rounding * terms, self._noise / (2 * length(self.r) or 1.0))
        return errors

    @cached_property
    def errors(self) -> Vector:
        """Of each column of the `root`."""
        own: Vector = self._rounding * np.linalg.norm(self.root, axis=0)
        return own if self._steps is None else own + length(self.roundings) / self._steps

    @property
    def f_error(self) -> float:
        return 2 * length(self.slopes * self.r * self.roundings)

    @property
    def slope_errors(self) -> Vector:
        errors: Vector = np.zeros(self._sizes.size) if self._steps is None else self.f_error / self._steps
        return errors

    def is_at(self, point: Point) -> bool:
        """And has not been differenced anew."""
        known = self._objective.known_jacobian(point.user_x)
        return np.array_equal(self._user_x, point.user_x) and (known is None or known is self._given)

    def surprise(self, step: Vector, trial: Point) -> Vector | None:
        """How far the residuals at the end of the step are from their linearization, if they are still known."""
        r = self._objective.known_residuals(trial.user_x)
        return None if r is None else self._unit * r - self.r - self.J @ step


def sparse_normal(J: Matrix, weights: Vector) -> Hessian:
    """J' diag(weights) J, by products if a few long rows would fill it."""
    n = J.shape[1]
    if not isinstance(J, LinearOperator):
        J = sparse.csr_array(J)
        if min(np.square(np.diff(J.indptr), dtype=float).sum(), n * n) <= MOST_DENSE_ENTRIES / 10:
            return sparse.csr_array(J.T @ scaled(J, weights, np.ones(n)))
    return by_products(lambda p: J.T @ (weights * (J @ p)), n)


def by_products(product: Callable[[Vector], Vector], n: int) -> Operator:
    signs = np.sign(scattered(n))
    return Operator(product, abs(float(signs @ product(signs))) / n)
