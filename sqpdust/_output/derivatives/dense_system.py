"""The KKT system of a dense solution, by a basis Z of the null space and the Hessian measured along it."""

import math
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import Dense, Vector, densified
from sqpdust._output.derivatives.face import ON_THE_LIMIT, SHORT_OF_IT, Face, NoDerivativeError
from sqpdust._output.derivatives.quotients import APART, Quotient, settled
from sqpdust._vectors import largest

SINGULAR = "the Hessian is singular along the active constraints, so the solution is not isolated"
NOT_A_MINIMUM = "the Hessian is not positive definite along the active constraints"
DEPENDENT = 1e-7  # A singular value of the rows, whose slopes may be differences.
ACCURACY = 1e-2  # Of the least curvature, and so of the inverse.
WELL_CONDITIONED, FLAT = 1e-4, 1e-11  # The least eigenvalue of the Hessian with a unit diagonal.
MOST_PASSES, MOST_SHIFT = 3, 1e-2


class NullSpace:
    """By the singular values of the active rows. A variable that they do not involve is a column of Z by itself."""

    def __init__(self, face: Face) -> None:
        A, n = densified(face.active_rows()[np.flatnonzero(face.active)]), face.x.size
        is_involved, self._active = A.any(axis=0), face.active
        left, values, right = np.linalg.svd(A[:, is_involved]) if is_involved.any() else (A, np.zeros(0), np.eye(0))
        rank = np.count_nonzero(values > DEPENDENT)
        self.has_dependent_rows = bool(
            np.count_nonzero(values > 10 * ON_THE_LIMIT) < len(A)
        )  # For all that the error in x lets us know.
        basis = np.zeros((n, len(right)))
        basis[is_involved] = right.T
        self.Z: Dense = np.hstack([np.eye(n)[:, face.free & ~is_involved], basis[:, rank:]])
        self.inverse = np.zeros((n, face.y.size))  # The pseudo-inverse of the rows.
        self.inverse[:, face.active] = basis[:, :rank] / values[:rank] @ left[:, :rank].T


class _Measured(NamedTuple):
    matrix: Dense
    share: float  # The largest relative error on its diagonal.
    is_sharp: bool
    reach: float  # How far from x each curvature holds, by how it varied with the step.


class DenseSystem:
    """`root @ root.T` is Z (Z'HZ)^-1 Z'.

    The errors of a first measurement swamp the curvature along the floor of a valley. So the basis is turned to
    its eigenvectors and measured again, at a Newton step's better x, until two passes agree.
    """

    def __init__(self, face: Face) -> None:
        self._face, self._space = face, NullSpace(face)
        self.has_dependent_rows = self._space.has_dependent_rows
        self.root = self._root(self._space) if self._space.Z.size else self._space.Z

    def solve(self, force: Vector, offsets: Vector) -> tuple[Vector, Vector]:
        """The d and y with H d + J'y = -force in the free variables, and J d = -offsets in the active rows."""
        d = self._move(force, offsets)
        return d, -(force + self._face.product(d)) @ self._space.inverse if self._face.active.any() else 0 * offsets

    def newton_step(self) -> Vector:
        step: Vector = -self._space.inverse @ self._face.c - self.root @ (self._face.gradient @ self.root)
        return step

    def _move(self, force: Vector, offsets: Vector) -> Vector:
        across: Vector = -self._space.inverse @ offsets
        if not self.root.size:
            return across
        return across - self.root @ ((force + self._face.product(across)) @ self.root)

    def _root(self, space: NullSpace) -> Dense:
        face, Z, foreseen, flatness = self._face, space.Z, None, 1.0
        for _ in range(MOST_PASSES):
            matrix, share, is_sharp, reach = self._measure(Z)
            if not np.isfinite(matrix).all():
                raise NoDerivativeError("a function is not finite beside x")
            diagonal = np.abs(matrix.diagonal())
            if is_sharp or not diagonal.all():
                raise NoDerivativeError("x is on a kink, or the functions are noisy" if is_sharp else SINGULAR)
            values, vectors = np.linalg.eigh(matrix / np.sqrt(np.outer(diagonal, diagonal)))
            least = max(np.abs(values).min(), 1e-100)
            flatness = flatness * (1.0 if foreseen is None else (diagonal / foreseen).min()) * least
            Z = (Z / np.sqrt(diagonal)) @ vectors
            root: Dense = Z / np.sqrt(np.maximum(np.abs(values), 1e-100))
            steps = -root * (face.gradient @ root)  # Newton's, along each eigenvector.
            if foreseen is None:
                is_steady = least >= WELL_CONDITIONED and largest(steps.sum(axis=1)) <= reach
            else:
                is_steady = np.abs(diagonal / foreseen - 1).max() <= 10 * ACCURACY
            if is_steady and share <= ACCURACY * least and flatness >= FLAT:
                if values[0] < 0:
                    raise NoDerivativeError(NOT_A_MINIMUM)
                return root
            face.shift(steps[:, (np.abs(steps).max(axis=0) <= MOST_SHIFT) & (values > 0)].sum(axis=1))
            lengths = np.abs(Z).max(axis=0)
            Z, foreseen = Z / lengths, np.maximum(np.abs(values), 1e-100) / lengths**2
        raise NoDerivativeError(SINGULAR)

    def _measure(self, Z: Dense) -> _Measured:
        face = self._face
        if face.has_hessians:
            matrix = Z.T @ np.column_stack([face.product(d) for d in Z.T])
            return _Measured((matrix + matrix.T) / 2, face.noise, False, 10 * ON_THE_LIMIT)
        if face.has_values_only:
            found = [self._by_values(d) for d in Z.T]
            matrix = self._cross_terms(Z, found)
        else:
            found = [self._by_gradients(d) for d in Z.T]
            columns = Z.T @ np.column_stack([each.value for each in found])
            # Of an entry's two estimates, that from the move with the smaller error counts for more.
            weights = 1 / np.maximum([each.error for each in found], 1e-100) ** 2
            with np.errstate(all="ignore"):
                matrix = (columns * weights + (columns * weights).T) / np.add.outer(weights, weights)
        order = 1 + face.has_values_only
        reach = min(SHORT_OF_IT, *(each.step * (ACCURACY / (each.share or 1e-100)) ** (1 / order) for each in found))
        return _Measured(matrix, max(each.share for each in found), any(each.is_sharp for each in found), reach)

    def _by_gradients(self, d: Vector) -> Quotient:
        face = self._face
        sign = 1 if face.reach(d) >= face.reach(-d) else -1
        first, longest = APART * math.sqrt(face.slope_noise), face.reach(sign * d)
        return settled(lambda h: face.turn(sign * h * d) / (sign * h), face.gradient_noise, 1, first, longest, d.dot)

    def _by_values(self, d: Vector) -> Quotient:
        face = self._face
        first, longest = APART * face.noise**0.25, min(face.reach(d), face.reach(-d))
        return settled(lambda h: self._bend(h * d) / h**2, 2 * face.value_noise, 2, first, longest)

    def _cross_terms(self, Z: Dense, diagonal: list[Quotient]) -> Dense:
        matrix = np.diag([each.value for each in diagonal])
        for i, j in zip(*np.tril_indices(len(diagonal), -1), strict=True):
            a, b = diagonal[i].step, diagonal[j].step
            both = self._bend(a * Z[:, i] + b * Z[:, j])
            matrix[i, j] = matrix[j, i] = (both - a * a * matrix[i, i] - b * b * matrix[j, j]) / (2 * a * b)
        return matrix

    def _bend(self, d: Vector) -> float:
        return self._face.rise(d) + self._face.rise(-d)
