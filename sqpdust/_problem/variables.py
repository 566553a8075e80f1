# cython: infer_types=True, cdivision=True
"""The start and the bounds, checked and copied."""

from __future__ import annotations

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, NAN, isfinite, isnan
from cython.cimports.sqpdust._buffers import (
    copy_of,
    doubles,
    empty,
    filled,
    plain_count,
)
from numpy.typing import NDArray
from scipy.optimize import Bounds

from sqpdust._arrays import Vector


def as_array(value: Any) -> Any:
    """A PyTorch tensor refuses to be read while it tracks gradients."""
    return np.asarray(value.detach() if getattr(value, "requires_grad", False) else value)


@cython.ccall
def real_array(value: Any, name: str) -> Vector:
    """A float64 copy of anything that NumPy can read as real numbers. A masked entry is NaN."""
    if plain_count(value) >= 0:
        return copy_of(value)
    try:
        if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "fiub":
            return np.where(np.ma.getmaskarray(value), np.nan, value.data).astype(float, order="C")
        array: NDArray[Any] = as_array(value)
        if array.dtype.kind in "fiub":
            return array.astype(float, order="C")
        if array.dtype.kind == "O" and value is not None:
            return np.array([float(entry) for entry in array.flat]).reshape(array.shape)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers in a regular array: {error}") from error
    raise TypeError(f"{name} must be real numbers, not {value!r:.60}")


def read_start(x0: Any) -> Vector:
    x = real_array(x0, "`x0`")
    n: cython.Py_ssize_t = x.size
    if x.ndim > 1 or not n:
        raise ValueError(f"`x0` must have one dimension and at least one entry, but its shape is {x.shape}")
    entry = doubles(x, n)
    for j in range(n):
        if not isfinite(entry[j]):
            raise ValueError(f"`x0` must be finite, but entry {j} is not")
    return x.ravel()


@cython.ccall
def spread(value: Any, size: cython.Py_ssize_t, name: str) -> Vector:
    """One number, or `size` of them, as a vector of that size."""
    array = real_array(value, name)
    if array.size == size:
        return array.ravel()
    if array.size == 1:
        return filled(size, doubles(array, 1)[0])
    raise ValueError(f"{name} has {array.size} entries, but 1 or {size} are needed")


@cython.ccall
def read_lb_ub(lb: Any, ub: Any, size: cython.Py_ssize_t, name: str) -> tuple[Vector, Vector]:
    """Lower and upper bounds, where NaN means no bound, as it does in SLSQP."""
    both = spread(lb, size, f"`lb` of {name}"), spread(ub, size, f"`ub` of {name}")
    lower, upper = doubles(both[0], size), doubles(both[1], size)
    for i in range(size):
        lower[i], upper[i] = -INFINITY if isnan(lower[i]) else lower[i], INFINITY if isnan(upper[i]) else upper[i]
        if lower[i] > upper[i] or lower[i] == INFINITY or upper[i] == -INFINITY:
            raise ValueError(f"{name} admits no value at entry {i}: lb = {both[0][i]:g} and ub = {both[1][i]:g}")
    return both


def read_bounds(bounds: Any, n: cython.Py_ssize_t) -> tuple[Vector, Vector]:
    if bounds is None:
        return filled(n, -INFINITY), filled(n, INFINITY)
    if isinstance(bounds, Bounds):
        return read_lb_ub(without_none(bounds.lb), without_none(bounds.ub), n, "`bounds`")
    try:
        listed = [(number(low), number(high)) for low, high in bounds]
    except (TypeError, ValueError) as error:
        raise ValueError(f"`bounds` must be a `Bounds` or a sequence of (min, max) pairs: {error}") from error
    count = len(listed)
    if not count:
        return read_bounds(None, n)
    lb, ub = empty(count), empty(count)
    for j in range(count):
        doubles(lb, count)[j], doubles(ub, count)[j] = listed[j]
    return read_lb_ub(lb, ub, n, "`bounds`")


@cython.cfunc
def without_none(bounds: Any) -> Any:
    if isinstance(bounds, np.ndarray) and not bounds.dtype.hasobject:
        return bounds
    return [NAN if bound is None else bound for bound in np.array(bounds, dtype=object).flat]


@cython.cfunc
def number(bound: Any) -> float:
    if bound is None:
        return NAN
    return float(bound if isinstance(bound, (float, int)) else np.asarray(bound).item())
