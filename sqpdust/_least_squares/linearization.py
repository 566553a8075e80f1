# cython: infer_types=True, binding=True, cpow=True
"""The residuals of a sum of squares at an iterate, their Jacobian, and the errors of both.

Moves and gradients are in the scaled problem's units. The residuals and the Jacobian stay in the user's, uncopied.
"""

import math
from collections.abc import Callable

import numpy as np
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._vectors import combined, largest, moved, multiple, product, scattered
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sqpdust._arrays import EPS, HUGE, MOST_DENSE_ENTRIES, Hessian, Matrix, Operator, Vector, densified, scaled
from sqpdust._least_squares.algebra import (
    column_norms,
    distance_from_sum,
    norm,
    over,
    term_sizes,
    times,
    triangular_factor,
)
from sqpdust._least_squares.squares import SquaresObjective, transposed_product

EXACT_FIT = 4  # Times their rounding errors, below which the residuals are 0.
SMALL_JACOBIAN = 100_000  # Entries. With few variables, a sparse Jacobian of this size is faster made dense.
FACTORIZATION_ERROR = 10 * EPS  # Of a column of R against its length, for each column that there is.


class Linearization:
    def __init__(self, problem: Problem, objective: SquaresObjective, point: Point) -> None:
        user_x, scaling = point.user_x, problem.scaling
        if (J := objective.known_jacobian(user_x)) is None:
            problem.differentiate(point)
            J = objective.known_jacobian(user_x)
        self._objective, self._user_x, self._gradient, self._given = objective, user_x, point.g, J
        self.r, self.x_unit, self.f_unit = objective.residuals(user_x), scaling.x, scaling.f
        self.J = _usable(J, len(self.r), problem.n, problem.is_sparse)
        # The residuals' weights in the gradient, and in the Hessian, where a robust loss may make them negative.
        self.weights, self.curvature_weights = objective.weights(self.r)
        if not problem.is_sparse:
            self._factor(problem, point)

    def _factor(self, problem: Problem, point: Point) -> None:
        n, rounding, roots = problem.n, self._objective.rounding, None
        terms = term_sizes(self.J, self._user_x, self.r)
        self._terms = norm(terms)
        if self.weights is not None:
            roots = np.sqrt(np.abs(self.weights))
        # R'R is 2 J'J in scaled units, under the weights of the gradient.
        self.root = triangular_factor(self.J, roots, multiple((2 / self.f_unit) ** 0.5, self.x_unit))
        self.column_norms = column_norms(self.root, n)
        self.term_size = (2 / self.f_unit) ** 0.5 * (self._terms if roots is None else norm(times(roots, terms)))

        # Each residual is off by the rounding of its terms, or by the noise that was measured in their sum.
        if problem.is_noisy:
            terms = np.maximum(terms, problem.precision.f_noise / (2 * norm(self.r) or 1.0) / rounding)
        self.residual_error = rounding * norm(terms) / self.f_unit**0.5
        self.f_error = 2 * rounding * norm(times(self.weighted(self.r), terms)) / self.f_unit
        self.column_errors = multiple(rounding + n * FACTORIZATION_ERROR, self.column_norms)
        self.gradient_errors = None
        if problem.steps and self._objective.jac is None:
            per_step = over(self._objective.ones, multiple(problem.steps.shortest, point.sizes))
            self.column_errors = moved(self.column_errors, self.residual_error, per_step)
            self.gradient_errors = multiple(self.f_error, per_step)

    def natural_sizes(self) -> Vector:
        """For each variable, the move that would change the residuals by as much as all their terms amount to."""
        return over(multiple(self.term_size, self._objective.ones), self.column_norms, 1 / HUGE)

    def is_exact_fit(self) -> bool:
        """Whether the residuals are within their rounding, or all but underflow."""
        return norm(self.r) <= max(EXACT_FIT * self._objective.rounding * self._terms, 1 / HUGE)

    def is_at(self, point: Point) -> bool:
        """And has not been differenced anew."""
        if point.g is self._gradient:
            return True
        known = self._objective.known_jacobian(point.user_x)
        return self._user_x.tobytes() == point.user_x.tobytes() and (known is None or known is self._given)

    def weighted(self, changes: Vector) -> Vector:
        return changes if self.weights is None else times(self.weights, changes)

    def along(self, step: Vector, J: Matrix = None) -> Vector:
        """The change of the residuals over a step, by their Jacobian or by another such matrix."""
        return product(self.J if J is None else J, times(step, self.x_unit))

    def gradient_of(self, changes: Vector, J: Matrix = None) -> Vector:
        """What these changes of the residuals add to the gradient of f, by their Jacobian or by another such matrix."""
        return multiple(
            2 / self.f_unit, times(transposed_product(self.J if J is None else J, self.weighted(changes)), self.x_unit)
        )

    def remainder(self, step: Vector, trial: Point) -> Vector | None:
        """How far the residuals at the end of the step are from their linearization, if they are still known."""
        r = self._objective.known_residuals(trial.user_x)
        return None if r is None else moved(moved(r, -1, self.r), -1, self.along(step))

    def nonlinearity(self, step: Vector, trial: Point) -> float:
        """The size of the `remainder` against that of the linear term."""
        if (r := self._objective.known_residuals(trial.user_x)) is None:
            return math.inf
        linear = self.along(step)
        return distance_from_sum(r, self.r, linear) / (norm(linear) + 1e-300)

    def gradient_terms(self) -> Vector:
        """The gradient of f if none of its terms cancelled."""
        return multiple(2 / self.f_unit, times(combined(self.weighted(self.r), self.J, True), self.x_unit))

    def normal_matrix(self, weights: Vector | None, factor: float) -> Hessian:
        """`factor` times the Hessian 2 J' diag(weights) J, by products if a few long rows would fill a sparse one."""
        J, n, columns = self.J, len(self.x_unit), multiple((2 * factor / self.f_unit) ** 0.5, self.x_unit)
        rows = np.ones(len(self.r)) if weights is None else weights
        if isinstance(J, np.ndarray):
            return scaled(J.T @ (rows[:, None] * J), columns, columns)
        if not isinstance(J, LinearOperator):
            entries = min(np.square(np.diff(J.indptr), dtype=float).sum(), n * n)
            if entries <= MOST_DENSE_ENTRIES / 10 or hasattr(self, "root"):
                return scaled(sparse.csr_array(J.T @ scaled(J, rows, np.ones(n))), columns, columns)
        return by_products(lambda p: columns * (J.T @ (rows * (J @ (columns * p)))), n)


def _usable(J: Matrix, m: int, n: int, is_sparse_problem: bool) -> Matrix:
    if isinstance(J, LinearOperator):
        return J if is_sparse_problem else np.ascontiguousarray(J @ np.eye(n))
    if J is None or not largest(J if isinstance(J, np.ndarray) else J.data) < HUGE:
        J = sparse.csr_array((m, n))  # On a bound with an infinite derivative.
    if is_sparse_problem or not (isinstance(J, np.ndarray) or m * n <= SMALL_JACOBIAN):
        return J if getattr(J, "format", None) == "csr" else sparse.csr_array(J)
    return densified(J)


def by_products(multiply: Callable[[Vector], Vector], n: int) -> Operator:
    signs = np.sign(scattered(n))
    return Operator(multiply, abs(float(signs @ multiply(signs))) / n)
