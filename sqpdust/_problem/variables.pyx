# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The start and the bounds, checked and copied."""

from libc.math cimport INFINITY, NAN, isfinite, isnan

from sqpdust._buffers cimport Input, Output, PyArrayObject, copy_of, count_of, doubles, empty, filled, load_numpy

import numpy as np
from scipy.optimize import Bounds

cdef extern from "numpy/ndarrayobject.h":
    enum: NPY_DOUBLE
    bint PyArray_CheckExact(object)
    int PyArray_TYPE(PyArrayObject*)
    bint PyArray_ISCARRAY_RO(PyArrayObject*)

load_numpy()


cdef Py_ssize_t plain_count(given) except -2:
    """The entries of an array that needs no reading: of native doubles in C's order, and of no subclass. Else -1."""
    cdef PyArrayObject* array = <PyArrayObject*>given
    if PyArray_CheckExact(given) and PyArray_TYPE(array) == NPY_DOUBLE and PyArray_ISCARRAY_RO(array):
        return count_of(given, sizeof(double))
    return -1


def as_array(value):
    """A PyTorch tensor refuses to be read while it tracks gradients."""
    return np.asarray(value.detach() if getattr(value, "requires_grad", False) else value)


cpdef real_array(value, name):
    """A float64 copy of anything that NumPy can read as real numbers. A masked entry is NaN."""
    if plain_count(value) >= 0:
        return copy_of(value)
    try:
        if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "fiub":
            return np.where(np.ma.getmaskarray(value), np.nan, value.data).astype(float, order="C")
        array = as_array(value)
        if array.dtype.kind in "fiub":
            return array.astype(float, order="C")
        if array.dtype.kind == "O" and value is not None:
            return np.array([float(entry) for entry in array.flat]).reshape(array.shape)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers in a regular array: {error}") from error
    raise TypeError(f"{name} must be real numbers, not {value!r:.60}")


def read_start(x0):
    x = real_array(x0, "`x0`")
    cdef Py_ssize_t j, n = x.size
    if x.ndim > 1 or not n:
        raise ValueError(f"`x0` must have one dimension and at least one entry, but its shape is {x.shape}")
    cdef Input entry = doubles(x, n)
    for j in range(n):
        if not isfinite(entry[j]):
            raise ValueError(f"`x0` must be finite, but entry {j} is not")
    return x.ravel()


cpdef spread(value, Py_ssize_t size, name):
    """One number, or `size` of them, as a vector of that size."""
    array = real_array(value, name)
    if array.size == size:
        return array.ravel()
    if array.size == 1:
        return filled(size, doubles(array, 1)[0])
    raise ValueError(f"{name} has {array.size} entries, but 1 or {size} are needed")


cpdef tuple read_limits(lb, ub, Py_ssize_t size, name):
    """Lower and upper limits, where NaN means no limit, as it does in SLSQP."""
    both = spread(lb, size, f"`lb` of {name}"), spread(ub, size, f"`ub` of {name}")
    cdef Output lower = doubles(both[0], size), upper = doubles(both[1], size)
    cdef Py_ssize_t i
    for i in range(size):
        lower[i], upper[i] = -INFINITY if isnan(lower[i]) else lower[i], INFINITY if isnan(upper[i]) else upper[i]
        if lower[i] > upper[i] or lower[i] == INFINITY or upper[i] == -INFINITY:
            raise ValueError(f"{name} admits no value at entry {i}: lb = {both[0][i]:g} and ub = {both[1][i]:g}")
    return both


def read_bounds(bounds, Py_ssize_t n):
    if bounds is None:
        return filled(n, -INFINITY), filled(n, INFINITY)
    if isinstance(bounds, Bounds):
        return read_limits(without_none(bounds.lb), without_none(bounds.ub), n, "`bounds`")
    try:
        listed = [(number(low), number(high)) for low, high in bounds]
    except (TypeError, ValueError) as error:
        raise ValueError(f"`bounds` must be a `Bounds` or a sequence of (min, max) pairs: {error}") from error
    cdef Py_ssize_t j, count = len(listed)
    if not count:
        return read_bounds(None, n)
    lb, ub = empty(count), empty(count)
    for j in range(count):
        doubles(lb, count)[j], doubles(ub, count)[j] = listed[j]
    return read_limits(lb, ub, n, "`bounds`")


cdef without_none(limits):
    if isinstance(limits, np.ndarray) and not limits.dtype.hasobject:
        return limits
    return [NAN if limit is None else limit for limit in np.array(limits, dtype=object).flat]


cdef double number(limit) except? -1:
    if limit is None:
        return NAN
    return float(limit if isinstance(limit, (float, int)) else np.asarray(limit).item())
