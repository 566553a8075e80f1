"""The KKT system of a dense solution, by a basis Z of the null space and the Hessian measured along it."""

import math
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import Dense, Vector, densified, length
from sqpdust._output.derivatives.lagrangian import COARSE_ERROR, USUAL_ERROR, LagrangianAtSolution, NoDerivativeError
from sqpdust._output.derivatives.quotients import APART, Quotient, settled
from sqpdust._rank import RANK_TOL_AT_A_SOLUTION, decomposed
from sqpdust._vectors import largest

SINGULAR = "the Hessian is singular along the active constraints, so the solution is not isolated"
NOT_A_MINIMUM = "the Hessian is not positive definite along the active constraints"
KINK = "x is on a kink, or the functions are noisy"
BEYOND_ROUNDING = 1e-12  # Noise of this relative size does not come from double precision.
NOTABLE_NOISE = 1e-9  # Against the largest curvature. A large constant in f may cause this much by rounding alone.
ACCURACY = 1e-2  # Of the least curvature, and so of the inverse.
WELL_CONDITIONED, FLAT = 1e-4, 1e-11  # The least eigenvalue of the Hessian with a unit diagonal.
MOST_PASSES, MOST_SHIFT = 3, 1e-2


class SingularError(NoDerivativeError):
    """The solution is not isolated, so that its variance is infinite."""


class NullSpaceBasis:
    """By the singular values of the active Jacobian. A variable that is not in it is a column of Z by itself."""

    def __init__(self, lagrangian: LagrangianAtSolution) -> None:
        A, n = densified(lagrangian.active_jacobian()[np.flatnonzero(lagrangian.active)]), lagrangian.x.size
        is_involved, self._active = A.any(axis=0), lagrangian.active
        inverse, null_basis, values = decomposed(A[:, is_involved], RANK_TOL_AT_A_SOLUTION, 1.0)
        # As far as the error in x lets us know.
        self.has_dependent_constraints = bool(np.count_nonzero(values > 10 * USUAL_ERROR) < len(A))
        basis = np.zeros((n, len(null_basis)))
        basis[is_involved] = null_basis.T
        self.Z: Dense = np.hstack([np.eye(n)[:, lagrangian.free & ~is_involved], basis])
        self.inverse = np.zeros((n, lagrangian.y.size))  # The pseudo-inverse of the active Jacobian.
        self.inverse[np.ix_(is_involved, lagrangian.active)] = inverse


class _Measured(NamedTuple):
    matrix: Dense
    relative_error: float  # The largest relative error on its diagonal.
    is_sharp: bool
    reach: float  # How far from x each curvature holds, by how it varied with the step.


class DenseSystem:
    """`root @ root.T` is Z (Z'HZ)^-1 Z'.

    The errors of a first measurement swamp the curvature along the floor of a valley. So the basis is turned to
    its eigenvectors and measured again, at a Newton step's better x, until two passes agree.
    """

    def __init__(self, lagrangian: LagrangianAtSolution) -> None:
        self._lagrangian, self._space = lagrangian, NullSpaceBasis(lagrangian)
        self.has_dependent_constraints = self._space.has_dependent_constraints
        # A coarse run may have poor multipliers, and they weigh the curvature of the constraints.
        change = -lagrangian.gradient @ self._space.inverse
        if largest(change) > ACCURACY / 10 * largest(lagrangian.y) and not self.has_dependent_constraints:
            lagrangian.correct_multipliers(change)
        self.root = self._root(self._space) if self._space.Z.size else self._space.Z

    def solve(self, force: Vector, offsets: Vector) -> tuple[Vector, Vector]:
        """The d and y with H d + J'y = -force in the free variables, and J d = -offsets in the active constraints."""
        d = self._move(force, offsets)
        if not self._lagrangian.active.any():
            return d, 0 * offsets
        return d, -(force + self._lagrangian.product(d)) @ self._space.inverse

    def newton_step(self) -> Vector:
        return self.response(self._lagrangian.gradient, self._lagrangian.c)

    def response(self, force: Vector, offsets: Vector) -> Vector:
        """About the d of `solve`, without a call of the user's functions."""
        step: Vector = -self._space.inverse @ offsets - self.root @ (force @ self.root)
        return step

    def _move(self, force: Vector, offsets: Vector) -> Vector:
        across: Vector = -self._space.inverse @ offsets
        if not self.root.size:
            return across
        return across - self.root @ ((force + self._lagrangian.product(across)) @ self.root)

    def _root(self, space: NullSpaceBasis) -> Dense:
        lagrangian, Z, predicted, flatness = self._lagrangian, space.Z, None, 1.0
        for _ in range(MOST_PASSES):
            matrix, relative_error, is_sharp, reach = self._measure(Z)
            if not np.isfinite(matrix).all():
                raise NoDerivativeError("a function is not finite beside x")
            diagonal = np.abs(matrix.diagonal())
            if is_sharp or not diagonal.all():
                raise NoDerivativeError(KINK) if is_sharp else singular_or_unmeasurable(lagrangian)
            values, vectors = np.linalg.eigh(matrix / np.sqrt(np.outer(diagonal, diagonal)))
            least = max(np.abs(values).min(), 1e-100)
            flatness = flatness * (1.0 if predicted is None else (diagonal / predicted).min()) * least
            Z = (Z / np.sqrt(diagonal)) @ vectors
            root: Dense = Z / np.sqrt(np.maximum(np.abs(values), 1e-100))
            steps = -root * (lagrangian.gradient @ root)  # Newton's, along each eigenvector.
            if predicted is None:
                is_steady = least >= WELL_CONDITIONED and largest(steps.sum(axis=1)) <= reach
            else:
                is_steady = np.abs(diagonal / predicted - 1).max() <= 10 * ACCURACY
            if is_steady and relative_error <= ACCURACY * least and flatness >= FLAT:
                if values[0] < 0:
                    raise NoDerivativeError(NOT_A_MINIMUM)
                return root
            lagrangian.shift(steps[:, (np.abs(steps).max(axis=0) <= MOST_SHIFT) & (values > 0)].sum(axis=1))
            lengths = np.abs(Z).max(axis=0)
            Z, predicted = Z / lengths, np.maximum(np.abs(values), 1e-100) / lengths**2
        raise singular_or_unmeasurable(lagrangian)

    def _measure(self, Z: Dense) -> _Measured:
        lagrangian = self._lagrangian
        if lagrangian.has_hessians:
            matrix = Z.T @ np.column_stack([lagrangian.product(d) for d in Z.T])
            return _Measured((matrix + matrix.T) / 2, lagrangian.rounding, False, 10 * USUAL_ERROR)
        if lagrangian.has_values_only:
            found = [self._by_values(d) for d in Z.T]
            matrix = self._cross_terms(Z, found)
        else:
            found = [curvature_by_gradients(lagrangian, d) for d in Z.T]
            columns = Z.T @ np.column_stack([each.value for each in found])
            # Of an entry's two estimates, that from the step with the smaller error counts for more.
            weights = 1 / np.maximum([each.error for each in found], 1e-100) ** 2
            with np.errstate(all="ignore"):
                matrix = (columns * weights + (columns * weights).T) / np.add.outer(weights, weights)
        order = 1 + lagrangian.has_values_only
        reaches = [each.step * (ACCURACY / (each.relative_error or 1e-100)) ** (1 / order) for each in found]
        error, is_sharp = max(each.relative_error for each in found), any(each.is_sharp for each in found)
        return _Measured(matrix, error, is_sharp, min(COARSE_ERROR, *reaches))

    def _by_values(self, d: Vector) -> Quotient:
        lagrangian = self._lagrangian
        first, longest = APART * lagrangian.relative_value_noise**0.25, min(lagrangian.reach(d), lagrangian.reach(-d))
        return settled(lambda h: self._second_difference(h * d) / h**2, 2 * lagrangian.value_noise, 2, first, longest)

    def _cross_terms(self, Z: Dense, diagonal: list[Quotient]) -> Dense:
        matrix = np.diag([each.value for each in diagonal])
        for i, j in zip(*np.tril_indices(len(diagonal), -1), strict=True):
            a, b = diagonal[i].step, diagonal[j].step
            both = self._second_difference(a * Z[:, i] + b * Z[:, j])
            matrix[i, j] = matrix[j, i] = (both - a * a * matrix[i, i] - b * b * matrix[j, j]) / (2 * a * b)
        return matrix

    def _second_difference(self, d: Vector) -> float:
        return self._lagrangian.change(d) + self._lagrangian.change(-d)


def curvature_by_gradients(lagrangian: LagrangianAtSolution, d: Vector) -> Quotient:
    """Its value is H d, and its error that of d'H d."""
    sign = 1 if lagrangian.reach(d) >= lagrangian.reach(-d) else -1
    first, longest = APART * math.sqrt(lagrangian.relative_gradient_noise), lagrangian.reach(sign * d)
    noise = lagrangian.gradient_noise * length(d)
    return settled(lambda h: lagrangian.gradient_change(sign * h * d) / (sign * h), noise, 1, first, longest, d.dot)


def singular_or_unmeasurable(lagrangian: LagrangianAtSolution) -> NoDerivativeError:
    """Why the curvature along some direction could not be told from 0."""
    if lagrangian.has_values_only:
        noise, terms = lagrangian.value_noise, lagrangian.value_terms
    else:
        noise, terms = largest(lagrangian.noise.gradient * lagrangian.sizes), largest(lagrangian.gradient_terms)
    is_noisy = noise > BEYOND_ROUNDING * (terms + lagrangian.curvature)
    if (is_noisy or noise > NOTABLE_NOISE * lagrangian.curvature > 0) and not lagrangian.has_hessians:
        return NoDerivativeError(
            f"the {'values' if lagrangian.has_values_only else 'gradients'} are too noisy or too coarsely rounded "
            "to measure the Hessian, unless it is singular"
        )
    distances = np.where(lagrangian.free, np.minimum(*lagrangian.room()), np.inf)
    if lagrangian.has_values_only and not lagrangian.has_hessians and distances.min() < COARSE_ERROR:
        bound = lagrangian.label(lagrangian.y.size + int(distances.argmin()))
        return NoDerivativeError(f"{bound} is too close to x to measure the Hessian without `jac`, or it is singular")
    return SingularError(SINGULAR)
