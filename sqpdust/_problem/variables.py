"""The start and the bounds, checked and copied."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds

from sqpdust._arrays import Vector, filled


def as_array(value: Any) -> Any:
    """A PyTorch tensor refuses to be read while it tracks gradients."""
    return np.asarray(value.detach() if getattr(value, "requires_grad", False) else value)


def real_array(value: Any, name: str) -> Vector:
    """A float64 copy of anything that NumPy can read as real numbers. A masked entry is NaN."""
    try:
        if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "fiub":
            return np.where(np.ma.getmaskarray(value), np.nan, value.data).astype(float, order="C")
        array: Vector = as_array(value)
        if array.dtype.kind in "fiub":
            return array.astype(float, order="C")
        if array.dtype.kind == "O" and value is not None:
            return np.array([float(entry) for entry in array.flat]).reshape(array.shape)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers in a regular array: {error}") from error
    raise TypeError(f"{name} must be real numbers, not {value!r:.60}")


def read_start(x0: Any) -> Vector:
    x = real_array(x0, "`x0`")
    if x.ndim > 1 or not x.size:
        raise ValueError(f"`x0` must have one dimension and at least one entry, but its shape is {x.shape}")
    if np.count_nonzero(np.isfinite(x)) < x.size:
        raise ValueError(f"`x0` must be finite, but entry {np.argmin(np.isfinite(x))} is not")
    return x.reshape(-1)


def spread(value: Any, size: int, name: str) -> Vector:
    """One number, or `size` of them, as a vector of that size."""
    array = real_array(value, name)
    if array.size == size:
        return array.reshape(-1)
    if array.size == 1:
        return array.repeat(size)
    raise ValueError(f"{name} has {array.size} entries, but 1 or {size} are needed")


def read_limits(lb: Any, ub: Any, size: int, name: str) -> tuple[Vector, Vector]:
    """Lower and upper limits, where NaN means no limit, as it does in SLSQP."""
    lower = np.fmax(spread(lb, size, f"`lb` of {name}"), -np.inf)
    upper = np.fmin(spread(ub, size, f"`ub` of {name}"), np.inf)
    if np.count_nonzero(lower < upper) < size:
        wrong = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        if wrong.any():
            i = wrong.argmax()
            raise ValueError(f"{name} admits no value at entry {i}: lb = {lower[i]:g} and ub = {upper[i]:g}")
    return lower, upper


def read_bounds(bounds: Any, n: int) -> tuple[Vector, Vector]:
    if bounds is None:
        return filled(n, -np.inf), filled(n, np.inf)
    if isinstance(bounds, Bounds):
        return read_limits(_without_none(bounds.lb), _without_none(bounds.ub), n, "`bounds`")
    try:
        listed = [(_number(low), _number(high)) for low, high in bounds]
    except (TypeError, ValueError) as error:
        raise ValueError(f"`bounds` must be a `Bounds` or a sequence of (min, max) pairs: {error}") from error
    if not listed:
        return read_bounds(None, n)
    pairs = np.array(listed)
    return read_limits(pairs[:, 0], pairs[:, 1], n, "`bounds`")


def _without_none(limits: Any) -> Any:
    if isinstance(limits, np.ndarray) and limits.dtype != object:
        return limits
    return [np.nan if limit is None else limit for limit in np.array(limits, dtype=object).flat]


def _number(limit: Any) -> float:
    if limit is None:
        return np.nan
    return float(limit if isinstance(limit, float | int) else np.asarray(limit).item())
