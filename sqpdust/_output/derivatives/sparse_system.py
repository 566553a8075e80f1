"""The KKT system of a sparse solution, by one factorization."""

import copy
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sqpdust._arrays import Hessian, Mask, Matrix, Operator, Vector, magnitude, scaled, with_entries
from sqpdust._curvature.hessian_pattern import entries, find_pattern
from sqpdust._output.derivatives.dense_system import curvature_by_gradients, singular_or_unmeasurable
from sqpdust._output.derivatives.lagrangian import LagrangianAtSolution, NoDerivativeError
from sqpdust._output.derivatives.quotients import ROUGH
from sqpdust._subproblem.sparse.kkt import KKT, NotConvexError
from sqpdust._vectors import largest, scattered

MOST_RESIDUAL = 1e-4  # Of a right-hand side. A solve that leaves more has met a singular matrix.
INVERSE_ITERATIONS = 2
CURVATURE_ERROR = 0.02  # Of the least curvature, and so of the inverse.


class Inverse(LinearOperator):
    """Z (Z'HZ)^-1 Z' in the user's units. It pickles as its matrices, and factors them again when it is first used.

    Stored results refer to this class, so it stays here.
    """

    def __init__(self, H: Hessian, J: Matrix, is_left_out: Mask, sizes: Vector) -> None:
        """`is_left_out` marks the variables on a bound, and then the constraints that are not active."""
        super().__init__(np.dtype(float), (sizes.size, sizes.size))  # type: ignore[call-arg]
        self._given, self._sizes = (H, J, is_left_out), sizes
        self._kkt: KKT | None = None
        self._lock = threading.RLock()  # A solve writes to the work arrays of the factors.

    def __reduce__(self) -> tuple[Any, ...]:
        return Inverse, (*self._given, self._sizes)

    def solve(self, b: Vector) -> Vector:
        H, J, is_left_out = self._given
        with self._lock:
            if self._kkt is None:
                kkt = KKT(self._sizes.size, J.shape[0], lambda: None)
                kkt.load(H, J)
                kkt.factor(is_left_out)
                self._kkt = kkt
            b = b * ~is_left_out
            return self._kkt.sharpen(b, self._kkt.solve(b), 1e-10 * largest(b))

    def residual(self, b: Vector) -> float:
        """The relative_error of b that a solve leaves."""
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
    def __init__(self, lagrangian: LagrangianAtSolution, H: Hessian) -> None:
        n, m, J = lagrangian.x.size, lagrangian.y.size, lagrangian.active_jacobian()
        self._lagrangian, self.calls_functions = lagrangian, isinstance(H, Operator)
        self.inverse = Inverse(H, J, ~np.append(lagrangian.free, lagrangian.active), lagrangian.sizes)
        try:
            is_regular = self.inverse.residual(np.append(scattered(n), np.zeros(m))) <= MOST_RESIDUAL
            is_regular = is_regular and self._has_its_least_curvature(H)
        except NotConvexError:
            is_regular = False
        if not is_regular:
            error = singular_or_unmeasurable(lagrangian)
            raise type(error)(f"{error} (or it is indefinite, or too ill-conditioned to tell)")
        w = self.inverse.solve(b := np.append(np.zeros(n), scattered(m) * lagrangian.active))
        self.has_dependent_constraints = largest(J @ w[:n] - b[n:]) > MOST_RESIDUAL

    def _has_its_least_curvature(self, H: Hessian) -> bool:
        """The errors of differences, or that of x, make a singular Hessian regular.

        So inverse iteration finds the direction of least curvature, which is measured again at a better x.
        """
        n, none = self._lagrangian.x.size, np.zeros(self._lagrangian.y.size)
        d = 1 + 3 * scattered(n)
        for _ in range(INVERSE_ITERATIONS):
            d = self.solve(force := d / largest(d), none)[0]
            if largest(d) * (self._lagrangian.curvature or magnitude(H)) <= MOST_RESIDUAL:
                return True  # The active constraints fix x.
        predicted, d = -(force @ d) / largest(d) ** 2, d / largest(d)
        better = copy.copy(self._lagrangian)
        better.shift(self.newton_step())
        if better.has_hessians:
            return bool(abs(d @ better.product(d) - predicted) <= CURVATURE_ERROR * predicted)
        found = curvature_by_gradients(better, d)
        return bool(abs(d @ found.value - predicted) <= CURVATURE_ERROR * predicted and found.relative_error < ROUGH)

    def solve(self, force: Vector, offsets: Vector) -> tuple[Vector, Vector]:
        w = self.inverse.solve(-np.append(force, offsets))
        return w[: force.size], w[force.size :]

    def response(self, force: Vector, offsets: Vector) -> Vector:
        """The d of `solve`, if that takes no call of the user's functions."""
        return np.zeros(force.size) if self.calls_functions else self.solve(force, offsets)[0]

    def newton_step(self) -> Vector:
        return self.solve(self._lagrangian.gradient, self._lagrangian.c)[0]


def sparse_hessian(lagrangian: LagrangianAtSolution, is_central: bool = False) -> Matrix:
    """The user's, or one from a few products if its pattern is sparse, or else None."""
    if lagrangian.has_hessians and not any(isinstance(each, LinearOperator) for each in lagrangian.hessians()):
        first, *others = map(sparse.csr_array, lagrangian.hessians())
        return scaled(sum(others, first), lagrangian.sizes, lagrangian.sizes)
    if lagrangian.has_values_only:  # Its gradient's noise would drown the pattern.
        return None
    x, sizes, (below, above) = lagrangian.x, lagrangian.sizes, lagrangian.room()
    steps = lagrangian.relative_gradient_noise ** (1 / (2 + is_central)) * (1.5 + scattered(x.size) / 2)
    room = np.minimum(below, above) if is_central else np.maximum(below, above)
    steps = np.where(above >= below, 1, -1) * np.minimum(steps, room / 2) * lagrangian.free
    steps = (x + sizes * steps - x) / sizes  # As rounding leaves them.
    respond: Callable[[Vector], Vector] = lagrangian.product if lagrangian.has_hessians else lagrangian.gradient_change
    noise = 0.0 if lagrangian.has_hessians else 10 * lagrangian.relative_gradient_noise * lagrangian.gradient_terms
    pattern = find_pattern(x.size, lambda moved: (np.abs(respond(steps * moved)) > noise) & lagrangian.free)
    if pattern is None:
        return None
    moves = [steps * (pattern.groups == group) for group in range(pattern.groups.max() + 1)]
    changes = np.array([(respond(d) - respond(-d)) / 2 if is_central else respond(d) for d in moves])
    if not np.isfinite(changes).all():
        raise NoDerivativeError("a function is not finite beside x")
    return with_entries(pattern.matrix, entries(pattern, changes, steps))


def hessian_by_products(lagrangian: LagrangianAtSolution) -> Operator:
    signs = np.sign(scattered(lagrangian.x.size)) * lagrangian.free
    diagonal = abs(float(signs @ lagrangian.product(signs))) / signs.size
    return Operator(lambda d: lagrangian.product(d * lagrangian.free), diagonal)
