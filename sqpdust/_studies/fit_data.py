"""The data of a fit, read as SciPy's `curve_fit` reads them, and the residuals that they give a curve."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from sqpdust._arrays import Vector, densified, own_copy
from sqpdust._problem.matrices import read_matrix
from sqpdust._problem.variables import as_array, real_array


class Misfit:
    """The residuals, over `sigma` or its Cholesky factor. It pickles if the curve does, for `workers`."""

    def __init__(
        self, f: Callable[..., Any], jac: Any, xdata: Any, ydata: Any, sigma: Any, check_finite: Any, nan_policy: Any
    ) -> None:
        if nan_policy == "propagate":
            raise ValueError("`nan_policy='propagate'` is not supported by this function.")
        if nan_policy not in (None, "raise", "omit"):
            raise ValueError(f"nan_policy must be one of {{None, 'raise', 'omit'}}, not {nan_policy!r:.60}")
        y, sigma = real_array(ydata, "`ydata`"), None if sigma is None else real_array(sigma, "`sigma`")
        # Any other object is for the curve alone to read.
        x = real_array(xdata, "`xdata`") if isinstance(xdata, list | tuple | np.ndarray) else xdata
        if not y.size:
            raise ValueError("`ydata` must not be empty!")
        if sigma is not None and not (sigma.size == 1 or sigma.shape in ((y.size,), (y.size, y.size))):
            raise ValueError(f"`sigma` has incorrect shape {sigma.shape}, for {y.size} data")
        if nan_policy is None if check_finite is None else check_finite:
            for name, data in (("ydata", y), ("xdata", x)):
                if isinstance(data, np.ndarray) and not np.isfinite(data).all():
                    raise ValueError(f"`{name}` must not contain infs or NaNs. To leave out NaNs, set `nan_policy`")
        elif nan_policy is not None:
            x, y, sigma = _without_nan(x, y, sigma, nan_policy)
        self._f, self._jac, self._x, self.y = f, jac, x, y
        self._divisor = None if sigma is None else _divisor(sigma)
        self._last: tuple[bytes, Any] = b"", None
        self._last_jacobian, self.spared = self._last, 0  # The calls that were answered from memory.

    def __call__(self, p: Vector) -> Any:
        at, residuals = self._last
        if p.tobytes() == at:  # The covariance begins where the fit ended.
            self.spared += 1
            return residuals
        curve = as_array(self._f(self._x, *p))
        try:
            # One datum may stand for all, as 0 does for a function that returns residuals itself.
            fits = self.y.size == 1 or np.broadcast_shapes(curve.shape, self.y.shape) == self.y.shape
        except ValueError:
            fits = False
        if not fits:
            raise ValueError(f"`f` returned shape {curve.shape}, but `ydata` has shape {self.y.shape}")
        with np.errstate(all="ignore"):
            residuals = self._whitened((curve - self.y).reshape(-1))
        if curve.dtype == np.float32:  # The type tells the run how precise the values are.
            residuals = residuals.astype(curve.dtype)
        self._last = p.tobytes(), residuals
        return residuals

    def jacobian(self, p: Vector) -> Any:
        if p.tobytes() != self._last_jacobian[0]:
            J = read_matrix(self._jac(self._x, *p), self._last[1].size, p.size, "`jac`")
            self._last_jacobian = p.tobytes(), own_copy(J) if self._divisor is None else self._whitened(densified(J))
        return self._last_jacobian[1]

    def _whitened(self, rows: Any) -> Any:
        if self._divisor is None:
            return rows
        if self._divisor.ndim == 2:
            return solve_triangular(self._divisor, rows, lower=True, check_finite=False)
        return (rows.T / self._divisor).T


def _without_nan(x: Any, y: Vector, sigma: Any, policy: str) -> tuple[Any, Vector, Any]:
    points = real_array(x, "With `nan_policy`, `xdata`")
    if not (np.isnan(points).any() or np.isnan(y).any()):
        return x, y, sigma
    if policy == "raise":
        raise ValueError("The input contains nan values, in `xdata` or `ydata`")
    if y.ndim != 1 or points.shape[-1:] != y.shape:
        raise ValueError("To omit NaNs, the last axis of `xdata` must be as long as `ydata`")
    kept = ~(np.isnan(points).reshape(-1, y.size).any(axis=0) | np.isnan(y))
    if not kept.any():
        raise ValueError("`ydata` must not be empty! Every datum has a NaN")
    if sigma is not None and sigma.size > 1:
        sigma = sigma[kept] if sigma.ndim == 1 else sigma[np.ix_(kept, kept)]
    return points[..., kept], y[kept], sigma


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
