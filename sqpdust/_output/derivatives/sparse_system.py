"""The KKT system of a sparse solution, by one factorization."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sqpdust._arrays import Hessian, Mask, Matrix, Operator, Vector, absolute, scaled, with_entries
from sqpdust._curvature.hessian_pattern import entries, find_pattern
from sqpdust._output.derivatives.dense_system import NOT_A_MINIMUM, SINGULAR
from sqpdust._output.derivatives.face import Face, NoDerivativeError
from sqpdust._subproblem.sparse.kkt import KKT, NotConvexError
from sqpdust._vectors import largest, scattered

MISS = 1e-4  # Of a right-hand side. A solve that leaves more has met a singular matrix.


class Inverse(LinearOperator):
    """Z (Z'HZ)^-1 Z' in the user's units. It pickles as its matrices, and factors them again when it is first used.

    Stored results refer to this class, so it stays here.
    """

    def __init__(self, H: Hessian, J: Matrix, held: Mask, sizes: Vector) -> None:
        """`held` marks the variables on a bound, and then the rows that are not active."""
        super().__init__(np.dtype(float), (sizes.size, sizes.size))  # type: ignore[call-arg]
        self._given, self._sizes = (H, J, held), sizes
        self._kkt: KKT | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Inverse, (*self._given, self._sizes)

    def solve(self, b: Vector) -> Vector:
        H, J, held = self._given
        if self._kkt is None:
            kkt = KKT(self._sizes.size, J.shape[0], lambda: None)
            kkt.load(H, J)
            kkt.factor(held)
            self._kkt = kkt
        b = b * ~held
        return self._kkt.sharpen(b, self._kkt.solve(b), 1e-10 * largest(b))

    def miss(self, b: Vector) -> float:
        """The share of b that a solve leaves."""
        b = b * ~self._given[2]
        w = self.solve(b)
        assert self._kkt
        return largest((self._kkt.product(w) - b) * ~self._given[2]) / (largest(b) or 1.0)

    def _matvec(self, v: Any) -> Any:
        n = self._sizes.size
        return self._sizes * self.solve(np.append(self._sizes * np.ravel(v), np.zeros(self._given[2].size - n)))[:n]

    def _adjoint(self) -> "Inverse":
        return self


class SparseSystem:
    def __init__(self, face: Face, H: Hessian) -> None:
        n, m = face.x.size, face.y.size
        self._face, self.inverse = face, Inverse(H, face.active_rows(), ~np.append(face.free, face.active), face.sizes)
        try:
            if not self.inverse.miss(np.append(scattered(n), np.zeros(m))) <= MISS:
                raise NoDerivativeError(SINGULAR + " (or it is too ill-conditioned to tell)")
        except NotConvexError:
            raise NoDerivativeError(NOT_A_MINIMUM) from None
        w = self.inverse.solve(b := np.append(np.zeros(n), scattered(m) * face.active))
        self.has_dependent_rows = largest(face.active_rows() @ w[:n] - b[n:]) > MISS

    def solve(self, force: Vector, offsets: Vector) -> tuple[Vector, Vector]:
        w = self.inverse.solve(-np.append(force, offsets))
        return w[: force.size], w[force.size :]

    def newton_step(self) -> Vector:
        return self.solve(self._face.gradient, self._face.c)[0]


def sparse_hessian(face: Face) -> Matrix:
    """The user's, or one from a few products if its pattern is sparse, or else None."""
    if face.has_hessians and not any(isinstance(each, LinearOperator) for each in face.hessians()):
        first, *others = map(sparse.csr_array, face.hessians())
        return scaled(sum(others, first), face.sizes, face.sizes)
    if face.has_values_only:  # Its gradient's noise would drown the pattern.
        return None
    n, (below, above) = face.x.size, face.room()
    steps = face.slope_noise**0.5 * (1.5 + scattered(n) / 2)
    steps = np.where(above >= below, np.minimum(steps, above / 2), -np.minimum(steps, below / 2)) * face.free
    steps = (face.x + face.sizes * steps - face.x) / face.sizes  # As rounding leaves them.
    respond: Callable[[Vector], Vector] = face.product if face.has_hessians else face.turn
    terms = np.abs(face.g) + absolute(face.J).T @ np.abs(face.y)
    noise = 0.0 if face.has_hessians else 10 * face.slope_noise * terms
    pattern = find_pattern(n, lambda moved: (np.abs(respond(steps * moved)) > noise) & face.free)
    if pattern is None:
        return None
    changes = np.array([respond(steps * (pattern.groups == group)) for group in range(pattern.groups.max() + 1)])
    if not np.isfinite(changes).all():
        raise NoDerivativeError("a function is not finite beside x")
    return with_entries(pattern.matrix, entries(pattern, changes, steps))


def hessian_by_products(face: Face) -> Operator:
    signs = np.sign(scattered(face.x.size)) * face.free
    return Operator(lambda d: face.product(d * face.free), abs(float(signs @ face.product(signs))) / signs.size)
