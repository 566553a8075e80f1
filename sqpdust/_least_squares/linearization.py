# cython: infer_types=True, cdivision=True, cpow=True
"""The residuals of a sum of squares at an iterate, their Jacobian, and the errors of both.

Moves and gradients are in the scaled problem's units. The residuals and the Jacobian stay in the user's, uncopied.
"""

from collections.abc import Callable
from functools import partial

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, sqrt
from cython.cimports.sqpdust._buffers import doubles, empty, filled, is_dense
from cython.cimports.sqpdust._least_squares.algebra import (
    column_norms,
    distance_from_sum,
    norm,
    norm_of_product,
    term_sizes,
    times,
    transposed_product,
    triangular_factor,
)
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._vectors import divided, largest, moved, multiple, product, scattered
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sqpdust._arrays import EPS, HUGE, MOST_DENSE_ENTRIES, TINY, Hessian, Matrix, Operator, Vector, densified, scaled
from sqpdust._least_squares.squares import SquaresObjective

EXACT_FIT = 4  # Times their rounding errors, below which the residuals are 0.
SMALL_JACOBIAN = 100_000  # Entries. With few variables, a sparse Jacobian of this size is faster made dense.
FACTORIZATION_ERROR = 10 * EPS  # Of a column of R against its length, for each column that there is.


@cython.no_gc
@cython.cclass
class Linearization:
    # The residuals' weights in the gradient, and in the Hessian, where a robust loss may make them negative.
    weights: Vector | None
    curvature_weights: Vector | None
    # The rest is known only for a dense problem.
    root: Matrix  # R'R is 2 J'J in scaled units, under the weights of the gradient.
    column_norms: Vector  # Of R.
    column_errors: Vector
    gradient_errors: Vector | None  # That differences cause.
    term_size: float  # The length that the residuals would have if none of their terms cancelled, in the units of R.
    f_error: float
    is_exact_fit: bool  # Whether the residuals are within their rounding, or all but underflow.

    def __init__(self, problem: Problem, objective: SquaresObjective, point: Point) -> None:
        if (J := objective.known_jacobian(point.user_x)) is None:
            problem.differentiate(point)
            J = objective.known_jacobian(point.user_x)
        self.objective, self.user_x, self.gradient, self.given = objective, point.user_x, point.g, J
        self.r, self.x_scaling, self.f_scaling = objective.residuals(point.user_x), problem.scaling.x, problem.scaling.f
        is_usable = is_dense(J) and not problem.is_sparse and largest(J) < HUGE
        self.J = J if is_usable else _usable(J, len(self.r), problem.n, problem.is_sparse)
        self.weights, self.curvature_weights = objective.weights(self.r)
        if not problem.is_sparse:
            self.factor(problem, point)

    def factor(self, problem: Problem, point: Point) -> cython.int:
        n, unit, terms = problem.n, sqrt(2 / self.f_scaling), term_sizes(self.J, self.user_x, self.r)
        rounding: cython.double = self.objective.rounding
        roots = None if self.weights is None else np.sqrt(np.abs(self.weights))
        self.root = triangular_factor(self.J, roots, multiple(unit, self.x_scaling))
        self.column_norms = column_norms(self.root, n)
        size, self.length = norm(terms), norm(self.r)
        self.term_size = unit * (size if roots is None else norm_of_product(roots, terms))
        self.is_exact_fit = self.length <= max(EXACT_FIT * rounding * size, TINY)

        # Each residual is off by the rounding of its terms, or by the noise that was measured in their sum.
        if problem.is_noisy:
            terms = np.maximum(terms, problem.precision.f_noise / (2 * self.length or 1.0) / rounding)
            size = norm(terms)
        self.f_error = 2 * rounding * norm_of_product(self.weighted(self.r), terms) / self.f_scaling
        self.column_errors = multiple(rounding + n * FACTORIZATION_ERROR, self.column_norms)
        if problem.steps is not None and self.objective.jac is None:
            self.gradient_errors, residual_error = empty(n), rounding * size / sqrt(self.f_scaling)
            of_column, of_gradient = doubles(self.column_errors, n), doubles(self.gradient_errors, n)
            for j in range(n):
                step = problem.steps.shortest * max(abs(doubles(point.x, n)[j]), 1.0)
                of_column[j], of_gradient[j] = of_column[j] + residual_error / step, self.f_error / step
        return 0

    def natural_sizes(self) -> Vector:
        """For each variable, the move that would change the residuals by as much as all their terms amount to."""
        return divided(filled(len(self.x_scaling), self.term_size), self.column_norms, TINY)

    def is_at(self, point: Point) -> cython.bint:
        """And has not been differenced anew."""
        if point.g is self.gradient:
            return True
        known = self.objective.known_jacobian(point.user_x)
        return self.user_x.tobytes() == point.user_x.tobytes() and (known is None or known is self.given)

    def weighted(self, changes: Vector) -> Vector:
        return changes if self.weights is None else times(self.weights, changes)

    def along(self, step: Vector, J: Matrix = None) -> Vector:
        """The change of the residuals over a step, by their Jacobian or by another such matrix."""
        return product(self.J if J is None else J, times(step, self.x_scaling))

    def gradient_of(self, changes: Vector, J: Matrix = None) -> Vector:
        """What these changes of the residuals add to the gradient of f, by their Jacobian or by another such matrix."""
        return transposed_product(self.J if J is None else J, changes, self.weights, 2 / self.f_scaling, self.x_scaling)

    def remainder(self, step: Vector, trial: Point) -> Vector | None:
        """How far the residuals at the end of the step are from their linearization, if they are still known."""
        r = self.objective.known_residuals(trial.user_x)
        return None if r is None else moved(moved(r, -1, self.r), -1, self.along(step))

    def nonlinearity(self, step: Vector, trial: Point) -> float:
        """The size of the `remainder` against that of the linear term."""
        if (r := self.objective.known_residuals(trial.user_x)) is None:
            return INFINITY
        linear = self.along(step)
        return distance_from_sum(r, self.r, linear) / (norm(linear) + 1e-300)

    def gradient_terms(self) -> Vector:
        """A bound on the gradient of f if none of its terms cancelled."""
        length = self.length if self.weights is None else norm_of_product(np.sqrt(np.abs(self.weights)), self.r)
        return multiple(length * sqrt(2 / self.f_scaling), self.column_norms)

    def normal_matrix(self, weights: Vector | None, factor: float) -> Hessian:
        """`factor` times the Hessian 2 J' diag(weights) J, by products if a few long rows would fill a sparse one."""
        J, n, columns = self.J, len(self.x_scaling), multiple((2 * factor / self.f_scaling) ** 0.5, self.x_scaling)
        rows = np.ones(len(self.r)) if weights is None else weights
        if isinstance(J, np.ndarray):
            return scaled(J.T @ (rows[:, None] * J), columns, columns)
        if not isinstance(J, LinearOperator):
            entries = min(np.square(np.diff(J.indptr), dtype=float).sum(), n * n)
            if entries <= MOST_DENSE_ENTRIES / 10 or self.root is not None:
                return scaled(sparse.csr_array(J.T @ scaled(J, rows, np.ones(n))), columns, columns)
        return by_products(partial(_normal_product, J, rows, columns), n)


def _normal_product(J: Matrix, rows: Vector, columns: Vector, p: Vector) -> Vector:
    return np.asarray(columns * (J.T @ (rows * (J @ (columns * p)))))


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
