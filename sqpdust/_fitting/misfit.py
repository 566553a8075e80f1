# cython: infer_types=True, binding=True, cpow=True
"""The weighted residuals of a curve against its data, and their sum of squares as a run sees it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from cython.cimports.sqpdust._vectors import clipped, moved
from scipy.linalg import solve_triangular

from sqpdust._arrays import Matrix, Vector, densified, is_sparse, require_room, scaled
from sqpdust._fitting.data import Data
from sqpdust._least_squares.squares import SquaresObjective, SumOfSquares
from sqpdust._problem.matrices import FLOAT, read_matrix
from sqpdust._problem.variables import as_array, real_array


class Misfit:
    """The residuals, over `sigma` or its Cholesky factor. It pickles if the curve does, for `workers`.

    Complex data have two residuals each: first all real parts, and then all imaginary ones.
    """

    def __init__(self, f: Callable[..., Any], jac: Any, is_transposed: bool, data: Data, bounds: Any) -> None:
        self._f, self._jac, self._is_transposed, self.data = f, jac, is_transposed, data
        self._interior = None if bounds is None else (_beside(bounds.lb, bounds.ub), _beside(bounds.ub, bounds.lb))
        self._x, self._y, self._count = data.x, data.y, math.prod(data.shape)
        self._divisor = None if data.sigma is None else _divisor(data.sigma)
        self._plain_shape = data.shape if data.kept is None and not data.is_complex else None

    def __call__(self, p: Vector) -> Any:
        inside = p if self._interior is None else self.inside(p)
        try:
            curve = self._f(self._x, *[inside[j] for j in range(len(p))])  # An iterator would cost an IndexError.
        except (ArithmeticError, ValueError):
            if (inside == p).all():  # Else the curve may well overflow, so near a bound that it is not defined on.
                raise
            curve = np.full(self._count, math.nan).reshape(self.data.shape if self._y.size > 1 else -1)
        if type(curve) is np.ndarray and curve.dtype is FLOAT and curve.shape == self._plain_shape:
            return self.weighted(moved(curve.ravel(), -1, self._y))
        curve = self._checked(curve, p)
        with np.errstate(all="ignore"):
            residuals = self.weighted(curve - self._y)
        # The type tells the run how precise the values are.
        return residuals.astype(np.float32) if curve.dtype in (np.float32, np.complex64) else residuals

    def curve(self, p: Vector) -> Vector:
        """Its weighted values, of which the residuals lose the digits if the data are far larger."""
        curve = self._checked(self._f(self._x, *self.inside(p)), p)
        return np.asarray(self.weighted(curve.astype(complex) if self.data.is_complex else curve), dtype=float)

    def target(self) -> Vector:
        """The weighted data. The curve must have been called."""
        return np.asarray(self.weighted(self._y if self._y.size > 1 else np.full(self._count, self._y[0])))

    def level(self) -> Vector:
        """The weighted values of a constant curve of 1."""
        return np.asarray(self.weighted(np.ones(self._y.size if self._y.size > 1 else self._count, self._y.dtype)))

    def jacobian(self, p: Vector) -> Matrix:
        given = self._jac(self._x, *self.inside(p))
        if self._is_transposed:
            given = given.T if is_sparse(given) else as_array(given).T
        if self.data.is_complex:
            parts = [read_matrix(each(given), self._count, p.size, "`jac`") for each in (np.real, np.imag)]
            J = parts[0] + 1j * parts[1]
        else:
            J = read_matrix(given, self._count, p.size, "`jac`")
        if not isinstance(J, np.ndarray):
            J = J.tocsr()
        J = J if self.data.kept is None else J[self.data.kept]
        if isinstance(J, np.ndarray) or (self._divisor is None and not self.data.is_complex):
            return self.weighted(J)
        if not self.data.is_complex and self._divisor is not None and self._divisor.ndim == 1:
            return scaled(J, np.ones(J.shape[0]) / self._divisor, np.ones(p.size))
        require_room(J.shape[0], p.size, "A sparse `jac` of correlated or complex data", "Give `sigma` as a vector.")
        return self.weighted(densified(J))

    def weighted(self, rows: Any) -> Any:
        if self._divisor is not None and self._divisor.ndim == 2:
            rows = solve_triangular(self._divisor, rows, lower=True, check_finite=False)
        elif self._divisor is not None:
            rows = (rows.T / self._divisor).T
        return np.concatenate([rows.real, rows.imag]) if self.data.is_complex else rows

    def inside(self, p: Vector) -> Vector:
        """SciPy never calls a curve on a bound, so its users give bounds that their curves exclude, such as 0."""
        if self._interior is None:
            return p
        lower, upper = self._interior
        if p.dtype is FLOAT:
            return clipped(np.ascontiguousarray(p), lower, upper)
        return np.asarray(np.clip(p.real, lower, upper) + 1j * p.imag)  # A complex step.

    def _checked(self, returned: Any, p: Vector) -> Any:
        """One value for each datum that counts. A masked one is NaN."""
        shape = self.data.shape
        curve = as_array(returned)
        if curve.dtype.kind == "c" and not (self.data.is_complex or np.iscomplexobj(p)):
            raise TypeError("`f` returned complex values, but `ydata` is real")
        if isinstance(returned, np.ma.MaskedArray):
            curve = np.where(np.ma.getmaskarray(returned), np.nan, curve)
        if curve.dtype.kind not in "fc":
            curve = real_array(returned, "The value of `f`")
        if math.prod(shape) == 1:  # One datum may stand for all, as 0 does for a function that returns residuals.
            self._count = curve.size
            return curve.reshape(-1)
        try:
            curve = (curve if curve.shape == shape else np.broadcast_to(curve, shape)).reshape(-1)
        except ValueError:
            raise ValueError(f"`f` returned shape {curve.shape}, but `ydata` has shape {shape}") from None
        return curve if self.data.kept is None else curve[self.data.kept]


def _beside(bounds: Vector, opposite: Vector) -> Vector:
    """The nearest numbers toward the opposite bounds, but for those below the normal range, which are slow."""
    nearest = np.where(bounds == 0, np.sign(opposite) * np.finfo(float).tiny, np.nextafter(bounds, opposite))
    return np.where(np.isinf(bounds), bounds, nearest)


def _divisor(sigma: Vector) -> Vector:
    if sigma.size == 1 or sigma.ndim == 1:
        if not (np.abs(sigma) > 0).all():  # An infinite one leaves its datum out.
            raise ValueError("`sigma` must not be 0 or NaN")
        return sigma.reshape(-1)
    try:
        if np.isfinite(factor := np.linalg.cholesky(sigma)).all():
            return factor  # type: ignore[return-value]
    except np.linalg.LinAlgError:
        pass
    raise ValueError("`sigma` must be positive definite.")


class CurveObjective(SquaresObjective):
    def value(self, x: Vector) -> float:
        """A run ends with a call at its answer, for models that keep a state. A curve needs that only for its `jac`."""
        known = None if self.jac is not None else self.known_residuals(x)
        return super().value(x) if known is None else self.total(known)


class CurveSquares(SumOfSquares):
    """It hands back the objective of its last run, whose Jacobian at the answer serves for the covariance."""

    _last: SquaresObjective | None = None

    def _objective(self, args: Any, jac: Any, hess: Any, hessp: Any) -> SquaresObjective:
        self._last = CurveObjective(self, args, jac, hess, hessp)
        return self._last

    def take_objective(self) -> SquaresObjective:
        objective, self._last = self._last or CurveObjective(self, (), None, None, None), None
        return objective
