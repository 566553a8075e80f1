# cython: infer_types=True, cdivision=True
"""The inner loops of the differences. On a small problem, NumPy and generators would cost more than the calls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cython
from cython.cimports.libc.float import DBL_EPSILON
from cython.cimports.libc.math import INFINITY, fabs
from cython.cimports.sqpdust._buffers import copy_of, count_of, doubles, empty, empty_matrix
from cython.cimports.sqpdust._evaluation.limits import Limits
from cython.cimports.sqpdust._problem.functions import Function

from sqpdust._arrays import Dense, Vector


def real_offsets(point: Vector, lengths: Vector, lower: Vector, upper: Vector, is_central: cython.bint) -> list[Vector]:
    """One or two signed steps for each variable: within the bounds, exact in floating point, and 0 if it is fixed."""
    n = len(point)
    offsets = [empty(n), empty(n)] if is_central else [empty(n)]
    first, second = doubles(offsets[0], n), doubles(offsets[-1], n)
    x, length, low, high = doubles(point, n), doubles(lengths, n), doubles(lower, n), doubles(upper, n)
    for j in range(n):
        h: cython.double = max(length[j], 4 * DBL_EPSILON * fabs(x[j]))
        above, below, other = high[j] - x[j], x[j] - low[j], -h
        if not is_central:
            h = h if h <= above or above >= below else -h
        elif h > min(above, below):
            h = min(h, above / 2) if above >= below else -min(h, below / 2)
            other = 2 * h
        first[j] = min(max(x[j] + h, low[j]), high[j]) - x[j]
        if is_central:
            second[j] = min(max(x[j] + other, low[j]), high[j]) - x[j]
    return offsets


def changes_by_column(
    functions: Sequence[Function],
    point: Vector,
    offsets: Vector,
    lower: Vector,
    upper: Vector,
    centre: Vector,
    limits: Limits,
) -> Dense:
    """Call the functions here with each variable moved in turn, and return how their values change."""
    n, m = len(point), len(centre)
    result = empty_matrix(m, n)
    function: Function
    change = doubles(result, m * n)
    x, offset, low, high = doubles(point, n), doubles(offsets, n), doubles(lower, n), doubles(upper, n)
    before = doubles(centre, m)
    for j in range(n):
        if not offset[j]:
            for i in range(m):
                change[i * n + j] = 0
            continue
        row: cython.Py_ssize_t = 0
        for function in functions:
            moved = copy_of(point)
            doubles(moved, n)[j] = min(max(x[j] + offset[j], low[j]), high[j])
            function.nfev += 1
            function.read_changes(function.call(function.fun, moved), before + row, change + row * n + j, n)
            row += function.size
        limits.check()
    return result


def quotients(sides: Sequence[tuple[Any, Vector]], may_overwrite: cython.bint = False) -> Any:
    """The slope of the line through one point, or at 0 of the parabola through two. It is 0 for a fixed variable.

    A side is the changes, and the steps of each row of those.
    """
    (changes, steps), (other_changes, other_steps) = sides[0], sides[-1]
    n, size = len(steps), count_of(changes, cython.sizeof(cython.double))
    result = changes if may_overwrite else copy_of(changes)
    slope = doubles(result, size)
    other_change, h1, h2 = doubles(other_changes, size), doubles(steps, n), doubles(other_steps, n)
    is_one_sided: cython.bint = len(sides) == 1
    for i in range(size // n if n else 0):
        for j in range(n):
            if is_one_sided:
                slope[i * n + j] /= h1[j] or INFINITY
                continue
            first, second = slope[i * n + j] / (h1[j] or INFINITY), other_change[i * n + j] / (h2[j] or INFINITY)
            if h1[j] == h2[j] or not h1[j] or not h2[j]:
                slope[i * n + j] = first if h1[j] else second
            else:
                slope[i * n + j] = (first * h2[j] - second * h1[j]) / (h2[j] - h1[j])
    return result


def spans_of_all(spans: Vector, count: cython.Py_ssize_t) -> Vector:
    """A span for each of `count` values. The residuals of a sum of squares come first, and share one."""
    given, more = doubles(spans, len(spans)), count - len(spans)
    result = empty(count)
    span = doubles(result, count)
    for i in range(count):
        span[i] = given[max(i - more, 0)]
    return result


def are_within(changes: Vector, spans: Vector) -> cython.bint:
    """Whether no change is beyond the span of its row, or NaN."""
    m = len(spans)
    n = count_of(changes, cython.sizeof(cython.double)) // m if m else 0
    change, span = doubles(changes, m * n), doubles(spans, m)
    for i in range(m):
        for j in range(n):
            if not fabs(change[i * n + j]) <= span[i]:
                return False
    return True
