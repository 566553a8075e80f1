"""Sparse saddle-point systems, by quasi-definite LDL' with one ordering per pattern."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from sqpdust._arrays import EPS, Hessian, Indices, LowRank, Mask, Matrix, Operator, Vector, length, magnitude
from sqpdust._assembly import Assembly, Block
from sqpdust._subproblem.pivoted import pivoted
from sqpdust._subproblem.triangle import Triangle, substituted
from sqpdust._vectors import largest

HELD = 1e40  # On the diagonal, this takes an unknown out of the system without changing the pattern.
PRIMAL_REGULARIZATION, DUAL_REGULARIZATION = 1e-10, 1e-11
BOOST, MOST_BOOST = 1e3, 1e6  # Of the regularization, when rounding spoils the signs of the pivots.
LEAST_SINGULAR_VALUE = 1e-11  # Of rows that pivoted factors tell from dependent ones.
PIVOTING_BIAS = 1e-5  # The size of H against J in those factors, so that the pivots come from J.
MOST_REFINEMENTS, MOST_PRODUCTS = 8, 500


class NotConvexError(Exception):
    """H is not positive definite on the null space of the rows in the system."""


class KKT:
    """K = [[H + shift I, J'], [J, -softness]] on w = (d, y), plus `signs * stiffness` on its diagonal.

    The factors are of a regularized K, and refinement takes the difference out. A low-rank H enters by
    the Woodbury formula. An operator is met by conjugate gradients, with its diagonal in the factors.
    Rows too ill-conditioned for that are met by `sharpen`.
    """

    def __init__(self, n: int, m: int, check_limits: Callable[[], None]) -> None:
        self._n, self._check_limits = n, check_limits
        self.signs = np.append(np.ones(n), -np.ones(m))
        self._assembly = Assembly((n + m, n + m), lower_triangle=True)
        self._whole_diagonal = Block(sparse.identity(n + m, format="csr"), 0.0)
        self._pattern: Indices | None = None
        self._loaded: tuple[Any, Any] = (None, None)
        self._factored: Vector | None = None
        self._pivoted: Callable[[Vector], Vector] | None = None
        self._patience = self._waited = 0
        self.needs_pivoting = False  # Whether the last try of pivoted factors paid.

    def load(
        self,
        H: Hessian | None,
        J: Matrix,
        shift: float | Vector = 0.0,
        softness: Vector | None = None,
        least_scale: float = 0.0,
    ) -> None:
        n = self._n
        if H is not self._loaded[0] or J is not self._loaded[1]:
            self._implicit = H if isinstance(H, LowRank | Operator) else None
            blocks = {0: self._whole_diagonal, 1: Block(J, 1.0, n)}
            lower = self._assembly.total(blocks if H is self._implicit else blocks | {2: Block(H)})
            if lower.indptr is not self._pattern:
                self._order(lower)
            self._matrix.data, self._diagonal_of_H = lower.data, lower.data[self._on_diagonal]
            self._loaded, self._factored, self._boost = (H, J), None, 1.0
            self._size_of_H = 0.0 if H is None else magnitude(H)
        self._diagonal = self._diagonal_of_H.copy()
        self._diagonal[:n] += shift
        if softness is not None:
            self._diagonal[n:] -= softness
        self.scale = (
            max(self._size_of_H + (largest(shift) if isinstance(shift, np.ndarray) else shift), least_scale) or 1.0
        )
        self._regularization = np.where(
            self.signs > 0, PRIMAL_REGULARIZATION * self.scale, -DUAL_REGULARIZATION / self.scale
        )
        self._in_factors = self._diagonal.copy()
        if self._implicit is not None:
            self._in_factors[:n] += self._implicit.diagonal
        self.is_convex = False  # Whoever knows that H + shift is positive semidefinite may say so.
        self._weights = np.where(self.signs > 0, 1 / self.scale, 1.0)  # They put both blocks in the units of d.

    def product(self, w: Vector, diagonal: Vector | None = None) -> Vector:
        """K w, without the stiffness."""
        result = self._triangle.product(self._matrix.data, self._diagonal if diagonal is None else diagonal, w)
        if self._implicit is not None:
            result[: self._n] += self._implicit @ w[: self._n]
        return result

    def factor(self, held: Mask, stiffness: Vector | None = None) -> None:
        """Factor the system in the unknowns that are not `held`. The signs of D tell whether it is convex."""
        n, H = self._n, self._implicit
        added = self.signs * (HELD * held if stiffness is None else HELD * held + stiffness)
        self._free = 1.0 - held
        self._stiffened, diagonal = self._diagonal + added * self._free, self._in_factors + added
        if self._factored is not None and diagonal.tobytes() == self._factored.tobytes():
            return
        self._factored, self._pivoted, boost = None, None, self._boost
        while True:
            self._check_limits()
            self._matrix.data[self._on_diagonal] = diagonal + self._boost * self._regularization
            self._ldl.update(self._matrix, upper=True)
            L, pivots, order = self._ldl.factors()
            if np.count_nonzero(pivots > 0) == n and np.count_nonzero(pivots < 0) == pivots.size - n:
                break
            if self._boost >= MOST_BOOST or not self._may_be_rounding(pivots, order):
                self._boost = boost
                raise NotConvexError
            self._boost *= BOOST
        if isinstance(H, LowRank) and H.signs.size:
            halves = substituted(H.vectors, L, order)
            try:
                self._coupling = np.linalg.inv(np.diag(H.signs) + (halves.T / pivots) @ halves)
            except np.linalg.LinAlgError:
                raise NotConvexError from None
        self._factored = diagonal

    def solve(self, b: Vector, tolerance: float = 1e-12) -> Vector:
        """The solution in the free unknowns, and 0 in the others."""
        b = b * self._free
        w = self._precondition(b)
        if isinstance(self._implicit, Operator):
            return self._conjugate_gradients(b, w, tolerance)
        return self._refine(b, w, tolerance) if tolerance < 1 else w

    def sharpen(self, b: Vector, w: Vector, wanted: float) -> Vector:
        """The solution w itself if it meets the rows to `wanted`, or else the best that can be had."""
        if not self.error(b, w) > wanted:
            return w
        if not self.needs_pivoting:
            w = w + self.solve(b - self._apply(w))
        return self._by_pivoting(b, w) if self.error(b, w) > wanted else w

    def _by_pivoting(self, b: Vector, w: Vector) -> Vector:
        """A far better solution, by factors that then serve until the next `factor`, or else w.

        Rows that contradict one another look like ill-conditioned ones, so each try in vain doubles the wait.
        """
        self._waited += 1
        if self._pivoted or self._implicit is not None or self._waited <= self._patience:
            return w
        self._check_limits()
        is_primal, unit = self.signs > 0, (PIVOTING_BIAS / self.scale) ** 0.5
        regularization = np.where(is_primal, self._regularization, -(LEAST_SINGULAR_VALUE**2) / self.scale)
        units = self._free * np.where(is_primal, unit, 1 / unit)
        self._pivoted = pivoted(self._matrix, self._stiffened + regularization, units)
        if self._pivoted:
            better = self.solve(b)
            if self.error(b, better) < 1e-2 * self.error(b, w):
                self._patience, self._waited, self.needs_pivoting = 0, 0, True
                return better
        self._pivoted, self._patience, self._waited, self.needs_pivoting = None, 2 * self._patience + 1, 0, False
        return w

    def error(self, b: Vector, w: Vector) -> float:
        """What w leaves of the free rows' equations."""
        return length((b * self._free - self._apply(w))[self._n :])

    def _may_be_rounding(self, pivots: Vector, order: Indices) -> bool:
        """H can only cause a surplus of negative pivots. So can a row eliminated early, which swamps small ones."""
        if self.is_convex or np.count_nonzero(pivots < 0) <= pivots.size - self._n:
            return True
        swamped = 10 * EPS * self.scale / (self._boost * DUAL_REGULARIZATION)
        if np.any((pivots < 0) & (pivots > -swamped) & (order < self._n)):
            return True
        is_primal = (self.signs > 0).astype(float)
        others = self._triangle.product(np.abs(self._matrix.data), np.zeros(pivots.size), is_primal)
        return bool((others <= (1 + 1e-12) * self._in_factors)[: self._n].all())  # Gershgorin's theorem

    def _order(self, lower: Matrix) -> None:
        import qdldl

        self._pattern, self._on_diagonal = lower.indptr, lower.indptr[1:].astype(np.intp) - 1
        self._triangle = Triangle(lower.indptr, lower.indices)
        entries = np.zeros(lower.data.size)  # The ordering sees only the pattern, and these values cannot break down.
        entries[self._on_diagonal] = 1
        self._matrix = sparse.csc_matrix((entries, lower.indices, lower.indptr), shape=lower.shape)
        self._ldl = qdldl.Solver(self._matrix, upper=True)

    def _precondition(self, b: Vector) -> Vector:
        if self._pivoted:
            return self._pivoted(b)
        w: Vector = self._ldl.solve(b)
        H = self._implicit
        if isinstance(H, LowRank) and H.signs.size:
            b = b.copy()
            b[: self._n] -= self._coupling.dot(H.vectors.dot(w[: self._n])).dot(H.vectors)
            w = self._ldl.solve(b)
        return w * self._free

    def _apply(self, w: Vector) -> Vector:
        return self.product(w, self._stiffened) * self._free

    def _refine(self, b: Vector, w: Vector, tolerance: float) -> Vector:
        """Minimal-residual refinement, which copes with the few directions that the regularization distorts."""
        weights = self._weights
        residual = weights * (b - self._apply(w))
        size, wanted = length(residual), tolerance * length(weights * b)
        earlier: list[tuple[Vector, Vector]] = []
        while size > wanted and len(earlier) < MOST_REFINEMENTS:
            move = self._precondition(residual / weights)
            effect = weights * self._apply(move)
            for old_move, old_effect in earlier:
                overlap = effect @ old_effect
                move -= overlap * old_move
                effect -= overlap * old_effect
            norm = length(effect)
            if not norm > 1e-6 * size:  # The rows contradict one another, so the regularized answer stands.
                break
            earlier.append((move / norm, effect / norm))
            share = residual @ effect / norm**2
            residual -= share * effect
            size, before = length(residual), size
            if size > 0.9 * before:
                break
            w += share * move
        return w

    def _conjugate_gradients(self, b: Vector, w: Vector, tolerance: float) -> Vector:
        """The preconditioner has the true rows, so the iterates satisfy them and K acts as a definite matrix."""
        n = self._n
        residual = b - self._apply(w)
        residual[n:] = 0
        direction, last, first = np.zeros(w.size), 1.0, 0.0
        for _ in range(MOST_PRODUCTS):
            self._check_limits()
            z = self._precondition(residual)
            size = float(residual @ z)
            first = first or max(size, largest(w[:n]) ** 2 * self.scale)
            if not size > min(max(tolerance, 1e-8), 1e-4) ** 2 * first:
                break
            direction, last = z + size / last * direction, size
            effect = self._apply(direction)
            effect[n:] = 0
            curvature = direction @ effect
            if not curvature > 0:
                raise NotConvexError
            w += size / curvature * direction
            residual -= size / curvature * effect
        # What is left of the residual lies along the rows' normals, and belongs to the multipliers.
        w[n:] += self._precondition(residual)[n:]
        return w
