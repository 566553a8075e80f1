"""Sparse saddle-point systems, by quasi-definite LDL' with one ordering per pattern."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sqpdust._arrays import (
    EPS,
    Hessian,
    LowRank,
    Mask,
    Matrix,
    Operator,
    Vector,
    from_pattern,
    is_sparse,
    magnitude,
    with_entries,
)
from sqpdust._assembly import Assembly, Block
from sqpdust._subproblem.model import State
from sqpdust._subproblem.sparse.kernels import System
from sqpdust._subproblem.sparse.pivoted import pivoted
from sqpdust._vectors import largest

PRIMAL_REGULARIZATION, DUAL_REGULARIZATION = 1e-10, 1e-11
BOOST, MOST_BOOST = 1e3, 1e6  # Of the regularization, when rounding spoils the signs of the pivots.
LEAST_SINGULAR_VALUE = 1e-11  # Of a Jacobian whose rows pivoted factors tell from dependent ones.
PIVOTING_BIAS = 1e-5  # The size of H against J in those factors, so that the pivots come from J.
MEDIAN_SAMPLE = 500
MOST_PRODUCTS = 500
MOST_FACTOR_ENTRIES = 250_000_000  # 2 GB.
USUAL_FILL = 30  # Factors within this multiple of the matrix's own entries are never too large.
MOST_WORK_TO_PIVOT = 1e10  # Of LDL'. Pivoted factors take many times as long, and no limit can interrupt them.


class NotConvexError(Exception):
    """H is not positive definite on the null space of the constraints in the system."""


class FillError(ValueError):
    """The factors would not fit."""

    def __init__(self, limit: str) -> None:
        super().__init__(
            f"The sparse factors of this problem's Hessian and Jacobian would exceed {limit}. "
            "If it is the Hessian that fills them, pass `hessp` in place of `hess`. Otherwise leave `qp_solver` at "
            "'auto', which needs no factors as long as the constraints are far from dependent."
        )


class KKT:
    """K = [[H + shift I, J'], [J, -softness]] on w = (d, y), plus `signs * barrier` on its diagonal.

    The factors are of a regularized K, and refinement takes the difference out. A low-rank H enters by
    the Woodbury formula. An operator is met by conjugate gradients, with its diagonal in the factors.
    Constraints too ill-conditioned for that are met by `sharpen`.
    """

    def __init__(self, n: int, m: int, check_limits: Callable[[], None]) -> None:
        self._n, self._check_limits = n, check_limits
        self.signs, counts = np.ones(n + m), np.arange(n + m + 1, dtype=np.intc)
        self.signs[n:] = -1
        self._assembly = Assembly((n + m, n + m), lower_triangle=True, are_own=True)
        self._whole_diagonal = Block(with_entries(from_pattern((n + m, n + m), counts, counts[:-1]), self.signs), 0.0)
        self._lower: Matrix = None
        self._loaded: tuple[Any, Any] = (None, None)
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
        self.take(H, J)
        # The regularization follows the median curvature. If it followed the largest, it would damp flat directions.
        size, typical = (self._median_of_H, _median) if self._median_of_H else (self._size_of_H, largest)
        self.scale = max(size + (typical(shift) if isinstance(shift, np.ndarray) else shift), least_scale) or 1.0
        diagonal = self._system.diagonal
        diagonal[:] = self._own_diagonal
        diagonal[:n] += shift
        if softness is not None:
            diagonal[n:] -= softness
        self.is_convex = False  # Whoever knows that H + shift is positive semidefinite may say so.

    def take(self, H: Hessian | None, J: Matrix) -> None:
        """The part of `load` that tells what the factors will cost."""
        if H is self._loaded[0] and J is self._loaded[1]:
            return
        n, is_implicit = self._n, isinstance(H, LowRank | Operator)
        blocks = {0: self._whole_diagonal, 1: Block(J, 1.0, n)}
        lower = self._assembly.total(blocks if H is None or is_implicit else blocks | {2: Block(H)})
        if self._lower is None or lower.indptr is not self._lower.indptr:
            self._system = System(n, lower.indptr, lower.indices, self._check_limits)
            self._is_known_to_fit = False
            self._on_diagonal = lower.indptr[1:].astype(np.intp) - 1
        self._lower, self._loaded, self._boosts = lower, (H, J), [1.0, 1.0]
        self._own_diagonal, self._size_of_H = lower.data[self._on_diagonal], 0.0 if H is None else magnitude(H)
        self._median_of_H = _median_entry(H) if self._size_of_H and is_sparse(H) else 0.0
        self._operator = H if isinstance(H, Operator) else None
        self._is_implicit, self.entries = is_implicit, lower.data.size
        if is_implicit:
            self._own_diagonal[:n] += self._size_of_H
        self._system.load(lower.data, *((H.vectors, H.signs) if isinstance(H, LowRank) else (None, None)))

    def takes_more_than(self, work: float) -> bool:
        """Whether a factorization takes more operations. It costs far less to find out than they would."""
        return not self._system.is_within(work, math.inf)

    def fits(self) -> bool:
        if not self._is_known_to_fit:
            most = max(MOST_FACTOR_ENTRIES, USUAL_FILL * self.entries)
            self._is_known_to_fit = self._system.is_within(math.inf, most)
        return self._is_known_to_fit

    def product(self, w: Vector) -> Vector:
        """K w, without the barrier."""
        return self._with_operator(self._system.product(w), w)

    def factor(self, held: Mask | State, barrier: Vector | None = None) -> None:
        """Factor the system in the unknowns that are not `held`. The signs of D tell whether it is convex."""
        # What a working set needed says nothing of a barrier, whose steps a needless boost would spoil.
        system, is_barrier = self._system, barrier is not None
        boost = self._boosts[is_barrier]
        if not system.hold(held, barrier):
            return
        if not (self._is_known_to_fit or self.fits()):
            raise FillError(f"the limit of {MOST_FACTOR_ENTRIES:,} entries")
        while True:
            try:
                surplus = system.factor(
                    boost * PRIMAL_REGULARIZATION * self.scale, boost * DUAL_REGULARIZATION / self.scale
                )
            except MemoryError:
                raise FillError("the limit of the memory that is free") from None
            if not surplus:
                self._boosts[is_barrier] = boost
                return
            if boost >= MOST_BOOST or not (surplus < 0 or self._may_be_rounding(boost)):
                raise NotConvexError
            boost *= BOOST

    def solve(self, b: Vector, tolerance: float = 1e-12) -> Vector:
        """The solution in the free unknowns, and 0 in the others."""
        if self._operator:
            return self._conjugate_gradients(b * self._system.free, self._precondition(b), tolerance)
        return self._system.solve(b, tolerance, self.scale)

    def sharpen(self, b: Vector, w: Vector, wanted: float, tolerable: float = 0.0) -> Vector:
        """The solution w itself if it meets the constraints to `wanted`, or else a better one.

        A `tolerable` error is not worth pivoted factors.
        """
        if not (error := self.error(b, w)) > wanted:
            return w
        if not (self.needs_pivoting and error > tolerable):
            w = w + self.solve(b - self._apply(w))
        return self._by_pivoting(b, w) if self.error(b, w) > max(wanted, tolerable) else w

    def _by_pivoting(self, b: Vector, w: Vector) -> Vector:
        """A far better solution, by factors that then serve until the next `factor`, or else w.

        Inconsistent constraints look like ill-conditioned ones, so each try in vain doubles the wait.
        """
        system = self._system
        self._waited += 1
        if system.inverse or self._is_implicit or self._waited <= self._patience:
            return w
        if self.takes_more_than(MOST_WORK_TO_PIVOT):
            return w
        self._check_limits()
        is_primal, unit = self.signs > 0, (PIVOTING_BIAS / self.scale) ** 0.5
        least = np.where(is_primal, PRIMAL_REGULARIZATION * self.scale, -(LEAST_SINGULAR_VALUE**2) / self.scale)
        system.inverse = pivoted(
            self._lower, system.full_diagonal + least, system.free * np.where(is_primal, unit, 1 / unit)
        )
        if system.inverse:
            better = self.solve(b)
            if self.error(b, better) < 1e-2 * self.error(b, w):
                self._patience, self._waited, self.needs_pivoting = 0, 0, True
                return better
        system.inverse, self._patience, self._waited, self.needs_pivoting = None, 2 * self._patience + 1, 0, False
        return w

    def error(self, b: Vector, w: Vector) -> float:
        """What w leaves of the equations of the constraints in the system."""
        return self._system.error(b, w)

    def _may_be_rounding(self, boost: float) -> bool:
        """H can cause a surplus of negative pivots. So can a multiplier eliminated early, which swamps small ones."""
        n, system = self._n, self._system
        swamped, pivots = 10 * EPS * self.scale / (boost * DUAL_REGULARIZATION), system.pivots[:n]
        return self.is_convex or bool(((pivots < 0) & (pivots > -swamped)).any()) or system.is_dominant()

    def _precondition(self, b: Vector) -> Vector:
        return self._system.solve(b, 1.0, self.scale)

    def _apply(self, w: Vector) -> Vector:
        product = self._system.product(w, True)
        return self._with_operator(product, w) * self._system.free if self._operator else product

    def _with_operator(self, product: Vector, w: Vector) -> Vector:
        if H := self._operator:
            product[: self._n] += H @ w[: self._n] - H.diagonal * w[: self._n]
        return product

    def _conjugate_gradients(self, b: Vector, w: Vector, tolerance: float) -> Vector:
        """The preconditioner has the true Jacobian, so the iterates satisfy them and K acts as a definite matrix."""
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
        # What is left of the residual lies along the constraints' gradients, and belongs to the multipliers.
        w[n:] += self._precondition(residual)[n:]
        return w


def _median_entry(matrix: Matrix) -> float:
    return _median(np.abs(matrix.data[matrix.data != 0]))


def _median(values: Vector) -> float:
    sample = values[:: values.size // MEDIAN_SAMPLE | 1].copy()
    sample.partition(middle := sample.size // 2)
    return float(sample[middle])
