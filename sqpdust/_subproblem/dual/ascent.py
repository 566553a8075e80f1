"""The dual of a convex model whose Hessian is easy to invert, and its ascent by sweeps [dust, section 5.2]."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from sqpdust._arrays import EPS, Dense, LowRank, Matrix, Vector, with_entries
from sqpdust._subproblem.dual.sweeps import DualSweeps
from sqpdust._vectors import combined, largest

LONGEST_BATCH, WORK_BETWEEN_CHECKS = 200, 2e7
NEGLIGIBLE_MOVE = 1e-13  # A move, relative to d.


class InverseHessian(NamedTuple):
    """diag(diagonal) + U C U'. That of a dense Hessian has no diagonal part."""

    diagonal: Vector | None
    U: Dense
    C: Dense


def diagonal_inverse(diagonal: Vector) -> InverseHessian:
    return InverseHessian(diagonal, np.zeros((diagonal.size, 0)), np.zeros((0, 0)))


def inverse_of(H: Dense | LowRank, shift: float) -> InverseHessian | None:
    """That of H + shift I, or None if that is not positive definite."""
    try:
        if isinstance(H, LowRank):  # By the Woodbury formula.
            diagonal, V = H.diagonal + shift, H.vectors
            if not diagonal > 0:
                return None
            inner = np.diag(H.signs) * diagonal + V @ V.T
            return InverseHessian(np.full(V.shape[1], 1 / diagonal), V.T, -np.linalg.inv(inner) / diagonal)
        identity = np.eye(H.shape[0])
        factor = np.linalg.cholesky(H + shift * identity)
    except np.linalg.LinAlgError:
        return None
    if not np.diag(factor).min() > 1e-6 * np.diag(factor).max():  # Sweeps would never converge.
        return None
    return InverseHessian(None, solve_triangular(factor, identity, lower=True).T, identity)


class Dual:
    """Of minimizing q'd + d'Hd/2 with low <= A d <= high, where A is the rows of J and then those of I.

    `bounds` has five rows: the softness, low, high, and the box of the multipliers u. For any u, `d` minimizes the
    Lagrangian, and `values` is A d.
    """

    def __init__(self, J: Matrix, inverse: InverseHessian, bounds: Dense, q: Vector, u: Vector) -> None:
        (m, n), (diagonal, U, C) = J.shape, inverse
        self._J, self._inverse, self._m = J, inverse, m
        self._softness, self._low, self._high, y_min, y_max = bounds
        loads = np.empty((m + n, U.shape[1]))
        loads[m:] = U
        loads[:m] = J @ loads[m:]
        responses, rows = loads @ C, None
        self._compliance = np.einsum("ij,ij->i", loads, responses)
        if diagonal is not None:
            rows = J.data, J.indices.astype(np.intc, copy=False), J.indptr.astype(np.intc, copy=False)
            self._compliance += np.append(with_entries(J, J.data**2) @ diagonal, diagonal)
        state = np.zeros(m + 2 * n + U.shape[1])
        self.u, self._v, self._p = state[: m + n], state[m + n : m + 2 * n], state[m + 2 * n :]
        self.u[:] = np.clip(u, y_min, y_max)
        self._sweeps = DualSweeps(
            m, n, diagonal, rows, (loads, responses), np.vstack([self._compliance, bounds]), state
        )
        self.cost = (rows[0].size if rows else 0) + m + n + m * U.shape[1]  # Of a sweep, in entries.
        self.moved = np.inf  # The most that one move of the last sweep changed d, in its squared H norm.
        self.aim(q)

    def aim(self, q: Vector) -> None:
        """Go on with this linear term."""
        (diagonal, U, C), m, v = self._inverse, self._m, self._v
        self._q = q
        v[:] = q + combined(self.u[:m], self._J) + self.u[m:]
        self._p[:] = v @ U
        self.d: Vector = np.zeros(v.size) if diagonal is None else -diagonal * v
        if C.size:
            self.d -= U @ (C @ self._p)
        self.values = np.concatenate([self._J @ self.d, self.d])

    def ascend(self, wanted: float, is_plain: bool = False) -> int:
        """Make about so many sweeps, unless that takes long, and return how many."""
        count = int(max(min(wanted, LONGEST_BATCH, WORK_BETWEEN_CHECKS / self.cost), 1))
        count += 0 if is_plain else count % 2
        self.moved = self._sweeps.run(count, self.values, is_plain)
        self.aim(self._q)
        return count

    def bound(self) -> float:
        """The dual's value, which no d is below."""
        u = self.u
        bound = np.where(u > 0, self._high, np.where(u < 0, self._low, 0))
        return float(self._v @ self.d / 2 - u @ (bound + self._softness * u / 2))

    def rounding(self) -> float:
        """A squared H norm of a move that is lost in d, or in the terms that cancel in it."""
        forces = max(largest(self.u**2 * self._compliance), largest(self._q**2 * self._compliance[self._m :]))
        return NEGLIGIBLE_MOVE**2 * largest(self._v * self.d) + (8 * EPS) ** 2 * forces

    def has_converged(self) -> bool:
        """Whether the last sweep moved by rounding alone, and no constraint that it skipped has left its bounds."""
        rounding = self.rounding()
        if self.moved > rounding:
            return False
        excess = (self.values - np.clip(self.values, self._low, self._high)) * (self.u == 0)
        return bool((excess**2 <= 4 * rounding * self._compliance).all())
