# cython: infer_types=True, binding=True, cpow=True
"""An objective that is a sum of squares: as the user writes it, and as a run sees it."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from cython.cimports.sqpdust._buffers import doubles, filled, is_dense
from cython.cimports.sqpdust._least_squares.algebra import column_norms, norm, transposed_product
from cython.cimports.sqpdust._vectors import inner
from scipy.sparse.linalg import LinearOperator

from sqpdust._arrays import Matrix, Vector, own_copy
from sqpdust._least_squares.losses import LOSSES, Loss
from sqpdust._problem.functions import SCHEMES, Function, Objective
from sqpdust._problem.variables import as_array, real_array

KEPT_RESIDUALS, KEPT_JACOBIANS = 8, 2  # Of the latest points: those of a line search, and the two ends of a step.
MANY_RESIDUALS = 100_000  # With more, only those at the two ends of a step are kept, and one Jacobian.
LEAST_CHANGE = 1e4  # Roundings by which a difference must change the residuals, to have four correct digits.
NO_VECTOR = np.empty(0)
MOST_COLUMNS = 1000  # Of an operator that is turned into a matrix, by a product for each.


class SumOfSquares:
    """The objective ``sum(residuals(x, *args) ** 2)``, for any method of `scipy.optimize.minimize`.

    This package's methods see the residuals. They difference those and not the sum, take the curvature from
    their Jacobian as Gauss and Newton did, and add the field `residuals` to the result.

    Parameters
    ----------
    residuals : callable
        ``residuals(x, *args) -> array``, always of the same size.
    jac : callable, bool or str, optional
        Their Jacobian ``jac(x, *args)``, of shape (m, n): dense, sparse or a LinearOperator. True says that
        `residuals` returns it as well. By default it is found by differences, whose scheme a string may name.
    jac_sparsity : array_like or sparse matrix, optional
        The pattern of that Jacobian, with which the differences need fewer calls.
    loss : str or callable, optional
        As for `scipy.optimize.least_squares`: 'linear', 'soft_l1', 'huber', 'cauchy', 'arctan', or a function
        of the squared residuals that returns the loss and its first two derivatives, in shape (3, m).
    f_scale : float, optional
        The size of residual from which a loss takes effect. The objective is
        ``f_scale**2 * sum(loss(residuals**2 / f_scale**2))``, which is twice the cost of `least_squares`.

    Examples
    --------
    >>> import sqpdust
    >>> total = sqpdust.SumOfSquares(lambda x: x - [1, 3])
    >>> sqpdust.dust(total, [0, 0], constraints={"type": "eq", "fun": lambda x: x[0] - x[1]}).residuals.round(6)
    array([ 1., -1.])
    """

    __module__ = "sqpdust"  # Where pickle finds it.

    def __init__(
        self,
        residuals: Callable[..., Any],
        jac: Callable[..., Any] | str | bool | None = None,
        *,
        jac_sparsity: Any = None,
        loss: str | Loss = "linear",
        f_scale: float = 1.0,
    ) -> None:
        if not (callable(residuals) and (jac is None or callable(jac))):
            Residuals(residuals, jac, jac_sparsity, ())  # For its checks.
        if not (callable(loss) or (isinstance(loss, str) and loss in LOSSES)):
            raise ValueError(f"`loss` must be callable or one of {tuple(LOSSES)}, not {loss!r:.60}")
        if not (isinstance(f_scale, (float, int, Real)) and 0 < float(f_scale) < math.inf):
            raise ValueError(f"`f_scale` must be a finite number above 0, not {f_scale!r:.60}")
        self.residuals, self.jac, self.jac_sparsity = residuals, jac, jac_sparsity
        self.loss, self.f_scale = loss, float(f_scale)

    def __call__(self, x: Any, *args: Any) -> Any:
        total = _total(self, _residuals_of(self, x, args))
        return total if np.iscomplexobj(total) else float(total)

    def _objective(self, args: Any, jac: Any, hess: Any, hessp: Any) -> "SquaresObjective":
        return SquaresObjective(self, args, jac, hess, hessp)


def _residuals_of(squares: SumOfSquares, x: Any, args: tuple[Any, ...]) -> Any:
    """They are complex at a complex step."""
    returned = squares.residuals(x, *args)
    returned = returned[0] if squares.jac is True else returned
    is_complex = np.iscomplexobj(x) and np.iscomplexobj(as_array(returned))
    return (as_array(returned) if is_complex else real_array(returned, "The value of `residuals`")).reshape(-1)


def _losses(squares: SumOfSquares, residuals: Any) -> Any:
    """The rows rho(z), rho'(z) and z rho''(z), or None for plain squares."""
    loss = LOSSES[squares.loss] if isinstance(squares.loss, str) else squares.loss
    if loss is None:
        return None
    z = (residuals / squares.f_scale) ** 2
    rows = np.array(loss(z.copy()), dtype=z.dtype)
    if rows.shape != (3, z.size):
        raise ValueError(f"`loss` returned shape {rows.shape} instead of {(3, z.size)}")
    rows[2] *= z
    return rows


def _total(squares: SumOfSquares, residuals: Any) -> Any:
    with np.errstate(all="ignore"):
        if (rows := _losses(squares, residuals)) is None:
            return residuals.dot(residuals)
        return squares.f_scale**2 * rows[0].sum() if np.isfinite(residuals).all() else math.inf


class Residuals(Function):
    def __init__(self, residuals: Any, jac: Any, sparsity: Any, args: tuple[Any, ...]) -> None:
        super().__init__("", residuals, jac, args)
        self.sparsity = sparsity
        if self.scheme == SCHEMES[0]:  # The default of `least_squares`, so no choice of the user's.
            self.scheme = None

    def part(self, argument: str) -> str:
        names = {"fun": "`residuals`", "finite_diff_jac_sparsity": "`jac_sparsity`"}
        return names.get(argument, f"`{argument}` of the residuals")

    def jacobian(self, x: Vector) -> Matrix | LinearOperator:
        assert self.jac is not None
        self.njev += 1
        returned = self.jac(x.copy(), *self.args)
        if isinstance(returned, LinearOperator) and returned.shape == (self.size, x.size) and x.size > MOST_COLUMNS:
            return returned
        matrix = own_copy(self._matrix(returned, self.size, x.size, "jac"))
        return matrix if isinstance(matrix, np.ndarray) else matrix.tocsr()


class SquaresObjective(Objective):
    """It counts the calls of the residuals as its own, and remembers them and their Jacobian by x."""

    def __init__(self, squares: SumOfSquares, args: Any, jac: Any, hess: Any, hessp: Any) -> None:
        super().__init__(squares, args, jac, hess, hessp)
        self._squares, self.source = squares, Residuals(squares.residuals, squares.jac, squares.jac_sparsity, self.args)
        self.source.scheme = self.source.scheme or self.scheme
        # A gradient of the sum is better than differences, though it tells no curvature.
        self.has_jacobian = self.jac is None or self.source.jac is not None
        self.jac = self.source.jac if self.has_jacobian else self.jac
        self._is_plain = squares.loss == "linear"
        self._residuals: dict[bytes, Vector] = {}
        self._jacobians: dict[bytes, Matrix] = {}
        # What the models of one run share, across changes of scaling.
        self.radius = 0.0
        self.first_value, self.first_x, self.steps_to_zero, self.ones = math.nan, NO_VECTOR, 0, NO_VECTOR

    @property
    def nfev(self) -> int:  # type: ignore[override]
        return self.source.nfev

    @property
    def njev(self) -> int:
        return self.source.njev

    @njev.setter
    def njev(self, count: int) -> None:
        self.source.njev = count

    def part(self, argument: str) -> str:
        is_theirs = "source" in vars(self) and self.has_jacobian and argument in ("fun", "jac")
        return self.source.part(argument) if is_theirs else super().part(argument)

    def run_under(self, errstate: Any) -> None:
        super().run_under(errstate)
        self.source.run_under(errstate)

    def value(self, x: Vector) -> float:
        residuals = self.source.values(x)
        self.rounding = self.source.rounding
        _remember(self._residuals, x, residuals, KEPT_RESIDUALS if len(residuals) <= MANY_RESIDUALS else 2)
        total = self.total(residuals)
        if not self.first_value < math.inf:
            self.first_value, self.first_x, self.ones = total, x, filled(len(x), 1.0)
        return total

    def total(self, residuals: Vector) -> float:
        return inner(residuals, residuals) if self._is_plain else float(_total(self._squares, residuals))

    def gradient(self, x: Vector) -> Vector:
        if self.has_jacobian:
            return self.gradient_by(x, self.source.jacobian(x))
        self.source.njev += 1
        return super().gradient(x)

    def jacobian(self, x: Vector) -> Matrix:
        return self.gradient(x)[None]

    def gradient_by(self, x: Vector, jacobian: Matrix) -> Vector:
        residuals = self.residuals(x)
        _remember(self._jacobians, x, jacobian, KEPT_JACOBIANS if len(residuals) <= MANY_RESIDUALS else 1)
        return transposed_product(jacobian, residuals, self.weights(residuals)[0], 2, self.ones)

    def shows_every_variable(self, x: Vector, steps: Vector) -> bool:
        """Whether differences with these steps have changed the residuals by far more than their rounding."""
        if not is_dense(J := self.known_jacobian(x)):
            return False
        n, norms = len(x), column_norms(J, len(x))
        column, value, step = doubles(norms, n), doubles(x, n), doubles(steps, n)
        terms: float = norm(self.residuals(x))
        for j in range(n):
            terms += column[j] * abs(value[j])
        least: float = LEAST_CHANGE * self.rounding * terms
        return all([column[j] * step[j] > least for j in range(n)])  # noqa: C419  A generator cannot hold pointers.

    def residuals(self, x: Vector) -> Vector:
        if (key := x.tobytes()) not in self._residuals:
            self.value(x)
        return self._residuals[key]

    def known_residuals(self, x: Vector) -> Vector | None:
        return self._residuals.get(x.tobytes())

    def known_jacobian(self, x: Vector) -> Matrix:
        """That of the residuals, or None unless x is one of the points last differentiated."""
        return self._jacobians.get(x.tobytes())

    def weights(self, residuals: Vector) -> tuple[Vector | None, Vector | None]:
        """Of each residual, in the gradient and in the Hessian. Plain squares have none."""
        if self._is_plain:
            return None, None
        with np.errstate(all="ignore"):
            rows = _losses(self._squares, residuals)
            return rows[1], rows[1] + 2 * rows[2]


def read_objective(fun: Any, args: Any, jac: Any, hess: Any, hessp: Any) -> Objective:
    if isinstance(fun, SumOfSquares):
        return fun._objective(args, jac, hess, hessp)
    return Objective(fun, args, jac, hess, hessp)


def _remember(memory: dict[bytes, Any], x: Vector, value: Any, most: int) -> None:
    memory.pop(key := x.tobytes(), None)
    memory[key] = value
    if len(memory) > most:
        del memory[next(iter(memory))]
