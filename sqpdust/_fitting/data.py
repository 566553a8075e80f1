"""The data of a fit, read as SciPy's `curve_fit` reads them. Beyond that, they may be masked or complex."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.ma import MaskedArray

from sqpdust._arrays import Indices, Vector
from sqpdust._problem.matrices import FLOAT
from sqpdust._problem.variables import as_array, real_array
from sqpdust._vectors import largest


class Data:
    """`x` goes to the curve, whose values must have the `shape` of `ydata`. `y` has those at the positions `kept`."""

    def __init__(self, xdata: Any, ydata: Any, sigma: Any, check_finite: Any, nan_policy: Any) -> None:
        if nan_policy == "propagate":
            raise ValueError("`nan_policy='propagate'` is not supported by this function.")
        if nan_policy not in (None, "raise", "omit"):
            raise ValueError(f"nan_policy must be one of {{None, 'raise', 'omit'}}, not {nan_policy!r:.60}")
        y, errors = _numbers(ydata, "`ydata`"), None if sigma is None else real_array(sigma, "`sigma`")
        # Any other object is for the curve alone to read.
        x = _numbers(xdata, "`xdata`") if isinstance(xdata, (list, tuple, np.ndarray)) else xdata
        x = x.copy() if x is xdata and isinstance(x, np.ndarray) else x  # The curve may write to it.
        if not y.size:
            raise ValueError("`ydata` must not be empty!")
        if errors is not None and not (errors.size == 1 or errors.shape in ((y.size,), (y.size, y.size))):
            raise ValueError(f"`sigma` has incorrect shape {errors.shape}, for {y.size} data")
        self.x, self.y, self.sigma, self.shape = x, y.ravel(), errors, y.shape
        self.kept: Indices | None = None  # None stands for all.
        if isinstance(xdata, MaskedArray) or isinstance(ydata, MaskedArray) or isinstance(sigma, MaskedArray):
            self._leave_out_masked(xdata, ydata, sigma)
        if nan_policy is None if check_finite is None else check_finite:
            for name, values in (("ydata", self.y), ("xdata", self.x)):
                if isinstance(values, np.ndarray) and not _is_finite(values):
                    raise ValueError(f"`{name}` must not contain infs or NaNs. To leave out NaNs, set `nan_policy`")
        elif nan_policy is not None:
            self._leave_out_nan(nan_policy)
        self.is_complex = self.y.dtype is not FLOAT and np.iscomplexobj(self.y)

    def _leave_out_masked(self, xdata: Any, ydata: Any, sigma: Any) -> None:
        """The curve still gets all of x if it can, since it may need an unbroken grid."""
        masked = np.ma.getmaskarray(ydata).reshape(-1)
        if np.ma.is_masked(sigma):
            masked = masked | (np.ma.getmaskarray(sigma) if np.ndim(sigma) < 2 else sigma.mask.diagonal())
        if np.ma.is_masked(xdata) or (isinstance(self.x, np.ndarray) and not _is_finite(self.x)):
            self._drop(masked | self._by_point(np.ma.getmaskarray(xdata), "masked data"))
        elif masked.any():
            self.kept = np.flatnonzero(~masked)
            self._keep(self.kept)

    def _leave_out_nan(self, policy: str) -> None:
        points = _numbers(self.x, "With `nan_policy`, `xdata`")
        if not (np.isnan(points).any() or np.isnan(self.y).any()):
            return
        if policy == "raise":
            raise ValueError("The input contains nan values, in `xdata` or `ydata`")
        self.x, missing = points, self._by_point(np.isnan(points), "NaNs")
        kept = slice(None) if self.kept is None else self.kept
        is_wanted = np.zeros(missing.size, bool)
        is_wanted[kept] = ~np.isnan(self.y)
        self._drop(missing | ~is_wanted)

    def _by_point(self, flags: Any, what: str) -> Any:
        """Whether any coordinate of each point has its flag."""
        if flags.shape[flags.ndim - len(self.shape) :] != self.shape:
            raise ValueError(f"To omit {what}, the last axes of `xdata` must have the shape of `ydata`")
        return flags.reshape(-1, math.prod(self.shape)).any(axis=0)

    def _drop(self, missing: Any) -> None:
        """From x too, whose axes of points become one."""
        self.x = self.x[..., ~missing.reshape(self.shape)]
        self._keep(np.flatnonzero(~missing if self.kept is None else ~missing[self.kept]))
        self.kept, self.shape = None, self.y.shape

    def _keep(self, kept: Indices) -> None:
        if not kept.size:
            raise ValueError("`ydata` must not be empty! Every datum is masked or has a NaN")
        if self.sigma is not None and self.sigma.size > 1:
            self.sigma = self.sigma[kept] if self.sigma.ndim == 1 else self.sigma[np.ix_(kept, kept)]
        self.y = self.y[kept]

    def coordinates(self) -> list[Vector]:
        """The values of each coordinate in `xdata`, as far as that consists of numbers. It may be a dict or a table."""
        x: Any = self.x
        is_table = isinstance(x, Mapping) or (hasattr(x, "columns") and hasattr(x, "items"))
        parts = [part for _, part in x.items()] if is_table else [x]
        return [values for part in parts for values in self._coordinates_of(part)]

    def _coordinates_of(self, part: Any) -> list[Vector]:
        try:
            points = _numbers(part, "")
        except (TypeError, ValueError):
            return []
        if not points.size:
            return []
        points, count = np.abs(points) if np.iscomplexobj(points) else points, math.prod(self.shape)
        if points.shape[: len(self.shape)] == self.shape != points.shape[-len(self.shape) :]:
            return list(points.reshape(count, -1).T)
        return list(points.reshape(-1, count if points.size % count == 0 else points.size))


def _numbers(given: Any, name: str) -> Any:
    """In doubles or complex numbers. Dates count in their own unit, as in SciPy. Masked entries are NaN."""
    if type(given) is np.ndarray and given.dtype is FLOAT:
        return given
    try:
        array = as_array(given)
    except ValueError:  # It is ragged, which the reader below puts in words.
        return real_array(given, name)
    if array.dtype.kind not in "cMmUS":
        return real_array(given, name)
    try:
        numbers = array.astype(complex if array.dtype.kind == "c" else float)
    except ValueError as error:
        raise ValueError(f"{name} must be numbers: {error}") from error
    is_missing = np.ma.getmaskarray(given) if isinstance(given, MaskedArray) else False
    return np.where(is_missing | (array != array), np.nan, numbers)


def _is_finite(values: Any) -> bool:
    return largest(values) < math.inf if values.dtype is FLOAT else bool(np.isfinite(values).all())
