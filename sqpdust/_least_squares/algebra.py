# cython: infer_types=True, cdivision=True, cpow=True
"""Dense linear algebra for a few parameters, where a call of NumPy or LAPACK costs more than the arithmetic."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import copysign, sqrt
from cython.cimports.sqpdust._buffers import (
    columns_of,
    copy_of,
    doubles,
    empty,
    empty_matrix,
    entries,
    is_dense,
    zeros,
)

from sqpdust._arrays import EPS, Dense, Mask, Matrix, Vector, densified, scaled

FEW_COLUMNS = cython.declare(cython.int, 16)  # With more, LAPACK is faster than these loops.
# Of the part of a matrix that these loops, or LAPACK, work on at a time.
BLOCK_ROWS = cython.declare(cython.Py_ssize_t, 128)
BLOCK_ENTRIES = 500_000
WELL_CONDITIONED = 1e-8  # The least eigenvalue of J'J with a unit diagonal.
MOST_SWEEPS = 30  # Jacobi's method converges quadratically, as a rule in five.


def times(first: Vector, second: Vector) -> Vector:
    n = len(first)
    result: Vector = copy_of(first)
    out, factor = doubles(result, n), doubles(second, n)
    for j in range(n):
        out[j] *= factor[j]
    return result


def norm(vector: Vector) -> float:
    n = len(vector)
    entry = doubles(vector, n)
    return sqrt(_dot(n, entry, entry))


def norm_of_product(first: Vector, second: Vector) -> float:
    n = len(first)
    a, b, total = doubles(first, n), doubles(second, n), 0.0
    for i in range(n):
        total += (a[i] * b[i]) ** 2
    return sqrt(total)


def relative_inner(first: Vector, second: Vector, sizes: Vector) -> float:
    """(first / sizes) @ (second / sizes)"""
    n = len(sizes)
    a, b, size, total = doubles(first, n), doubles(second, n), doubles(sizes, n), 0.0
    for j in range(n):
        total += a[j] / size[j] * b[j] / size[j]
    return total


def distance_from_sum(vector: Vector, first: Vector, second: Vector) -> float:
    n = len(vector)
    entry, a, b = doubles(vector, n), doubles(first, n), doubles(second, n)
    total: cython.double = 0
    for i in range(n):
        total += (entry[i] - a[i] - b[i]) ** 2
    return sqrt(total)


def absolute_sum(total: Vector, more: Vector) -> Vector:
    n = len(total)
    result: Vector = copy_of(total)
    out, added = doubles(result, n), doubles(more, n)
    for j in range(n):
        out[j] += abs(added[j])
    return result


def at_least(values: Vector, least: Vector) -> Vector:
    """max(|values|, least)"""
    n = len(values)
    result: Vector = copy_of(least)
    out, value = doubles(result, n), doubles(values, n)
    for j in range(n):
        out[j] = max(out[j], abs(value[j]))
    return result


def column_norms(matrix: Dense, n: cython.Py_ssize_t) -> Vector:
    m = len(matrix)
    result: Vector = zeros(n)
    out, entry = doubles(result, n), doubles(matrix, m * n)
    for j in range(n):
        total = 0.0
        for i in range(m):
            total += entry[i * n + j] * entry[i * n + j]
        out[j] = sqrt(total)
    return result


def row_norms(matrix: Dense, weights: Vector) -> Vector:
    """Those of `matrix * weights`."""
    m, n = len(matrix), len(weights)
    result: Vector = zeros(m)
    out, entry, weight = doubles(result, m), doubles(matrix, m * n), doubles(weights, n)
    for i in range(m):
        for j in range(n):
            out[i] += (entry[i * n + j] * weight[j]) ** 2
        out[i] = sqrt(out[i])
    return result


def transposed_product(
    matrix: Matrix, vector: Vector, weights: Vector | None, factor: float, columns: Vector
) -> Vector:
    """factor * (weights * vector) @ matrix * columns, in which a 0 does not hide an entry that is not finite."""
    if weights is not None:
        vector = times(weights, vector)
    if not is_dense(matrix):
        with np.errstate(all="ignore"):
            return np.asarray(factor * (matrix.T @ vector) * columns)
    m, n = len(vector), len(columns)
    result: Vector = zeros(n)
    out, entry, weight, column = doubles(result, n), doubles(matrix, m * n), doubles(vector, m), doubles(columns, n)
    for block in range(m // BLOCK_ROWS + 1):  # Each sum stays in a register, and the block in the cache.
        for j in range(n):
            total = 0.0
            for i in range(block * BLOCK_ROWS, min((block + 1) * BLOCK_ROWS, m)):
                total += weight[i] * entry[i * n + j]
            out[j] += total
    for j in range(n):
        out[j] *= factor * column[j]
    return result


def term_sizes(J: Matrix, x: Vector, r: Vector) -> Vector:
    """|r| + |J| |x|: the size of the terms that each residual is the sum of."""
    if not is_dense(J):
        return np.asarray(np.abs(r) + abs(J) @ np.abs(x))
    m, n = len(r), len(x)
    result: Vector = empty(m)
    out, entry, value, residual = doubles(result, m), doubles(J, m * n), doubles(x, n), doubles(r, m)
    for i in range(m):
        total: cython.double = abs(residual[i])
        for j in range(n):
            total += abs(entry[i * n + j] * value[j])
        out[i] = total
    return result


def free_axes(sizes: Vector, free: Mask | None) -> Dense:
    """The rows of diag(sizes) for the free variables. None stands for all."""
    n = len(sizes)
    is_free: cython.p_char = cython.NULL if free is None else cython.cast(cython.p_char, entries(free, n, 1))
    size = doubles(sizes, n)
    count: cython.Py_ssize_t = 0
    for j in range(n):
        count += not is_free or is_free[j] != 0
    result: Dense = empty_matrix(count, n)
    row = doubles(result, count * n)
    for j in range(n):
        if not is_free or is_free[j]:
            for i in range(n):
                row[i] = size[j] if i == j else 0
            row += n
    return result


def shifted(matrix: Dense, factor: float, shift: float, sizes: Vector) -> Dense:
    """factor * matrix + diag(shift / sizes**2)"""
    n = len(sizes)
    result: Dense = copy_of(matrix)
    out, size = doubles(result, n * n), doubles(sizes, n)
    for i in range(n * n):
        out[i] *= factor
    for j in range(n):
        out[j * n + j] += shift / size[j] / size[j]
    return result


def row_products(first: Dense, second: Dense, n: cython.Py_ssize_t) -> Dense:
    """first @ second.T, for rows of length n."""
    rows, columns = len(first), len(second)
    if n > FEW_COLUMNS:
        return first @ second.T
    result: Dense = empty_matrix(rows, columns)
    out, left, right = doubles(result, rows * columns), doubles(first, rows * n), doubles(second, columns * n)
    for i in range(rows):
        for j in range(columns):
            out[i * columns + j] = _dot(n, left + i * n, right + j * n)
    return result


def gram(matrix: Dense, n: cython.Py_ssize_t) -> Dense:
    """matrix.T @ matrix, for n columns."""
    m = len(matrix)
    if n > FEW_COLUMNS:
        return matrix.T @ matrix
    result: Dense = empty_matrix(n, n)
    out, entry = doubles(result, n * n), doubles(matrix, m * n)
    for j in range(n):
        for k in range(n):
            out[j * n + k] = 0
            for i in range(m):
                out[j * n + k] += entry[i * n + j] * entry[i * n + k]
    return result


def triangular_factor(J: Matrix, weights: Vector | None, columns: Vector) -> Dense:
    """The square R of the QR factorization of diag(weights) J diag(columns).

    It takes in a block of rows at a time, so J is neither copied nor, if it is sparse, made dense.
    """
    n = len(columns)
    if n > FEW_COLUMNS or not is_dense(J):
        return _factor_by_lapack(J, weights, columns)
    m = len(J)
    most = min(BLOCK_ROWS, m)
    result: Dense = empty_matrix(n, n)
    room = empty(most * n)
    R, block, entry, column = doubles(result, n * n), doubles(room, most * n), doubles(J, m * n), doubles(columns, n)
    weight: cython.p_double = cython.NULL if weights is None else doubles(weights, m)
    for i in range(n * n):
        R[i] = 0
    first: cython.Py_ssize_t = 0
    while first < m:
        count = min(most, m - first)
        for i in range(count):
            for j in range(n):
                block[j * count + i] = entry[(first + i) * n + j] * column[j] * (weight[first + i] if weight else 1)
        _reflect(R, block, n, count)
        first += count
    return result


@cython.cfunc
@cython.exceptval(check=False)
def _reflect(R: cython.p_double, block: cython.p_double, n: cython.Py_ssize_t, count: cython.Py_ssize_t) -> cython.void:
    """Householder's reflections that take the `count` rows of a block, which is stored by columns, into R."""
    for j in range(n):
        below, top = block + j * count, R[j * n + j]
        squares = _dot(count, below, below)
        if squares < 1e-300:
            continue
        R[j * n + j] = -copysign(sqrt(top * top + squares), top)
        head = top - R[j * n + j]
        for k in range(j + 1, n):
            other = block + k * count
            share = (R[j * n + k] + _dot(count, below, other) / head) / R[j * n + j]
            R[j * n + k] += share * head
            for i in range(count):
                other[i] += share * below[i]


def _factor_by_lapack(J: Matrix, weights: Vector | None, columns: Vector) -> Dense:
    if not is_dense(J) and (by_normal := _factor_by_normal_matrix(J, weights, columns)) is not None:
        return by_normal
    R, rows = np.zeros((len(columns), len(columns))), max(BLOCK_ENTRIES // len(columns), 4 * len(columns))
    for first in range(0, J.shape[0], rows):
        block = densified(J[first : first + rows]) * columns
        if weights is not None:
            block *= weights[first : first + rows, None]
        R = np.asarray(np.linalg.qr(np.vstack([R, block]), "r"))
    return np.ascontiguousarray(R)


def _factor_by_normal_matrix(J: Matrix, weights: Vector | None, columns: Vector) -> Dense | None:
    """Far cheaper for a sparse J, but None unless J is so well conditioned that J'J keeps enough digits."""
    J = scaled(J, np.ones(J.shape[0]) if weights is None else weights, columns)
    normal = densified(J.T @ J)
    norms = np.sqrt(normal.diagonal())
    if not (np.isfinite(norms).all() and norms.all()):
        return None
    normal /= np.outer(norms, norms)
    if np.linalg.eigvalsh(normal)[0] < WELL_CONDITIONED:
        return None
    return np.ascontiguousarray(np.linalg.cholesky(normal).T * norms)


def cholesky(matrix: Dense) -> Dense | None:
    """The lower factor, or None if the matrix is not positive definite."""
    n = len(matrix)
    result: Dense = copy_of(matrix)
    L = doubles(result, n * n)
    for i in range(n):
        for j in range(i + 1):
            rest = L[i * n + j] - _dot(j, L + i * n, L + j * n)
            if i == j and not rest > 0:
                return None
            L[j * n + i] = 0
            L[i * n + j] = sqrt(rest) if i == j else rest / L[j * n + j]
    return result


def principal_axes(images: Dense, basis: Dense, errors: Vector, share: float) -> tuple[Vector, Dense, Any]:
    """Rotate the rows of `basis` so that their `images` under a linear map, also rows, become orthogonal.

    It returns the squared singular values of the map, their axes, and the axes of those that count as 0: below a
    `share` of the largest, or below what the `errors` of the map's columns explain. Both matrices may be overwritten.
    """
    count, n = len(basis), len(errors)
    squares: Vector = empty(count)
    if count > FEW_COLUMNS:
        left, singular, _ = np.linalg.svd(images, full_matrices=False)
        squares, basis, share = singular**2, left.T @ basis, max(share, (EPS * count) ** 2)
    elif count:
        width = columns_of(images)
        _rotate(doubles(images, count * width), width, doubles(basis, count * n), n, doubles(squares, count), count)
    floors = row_norms(basis, errors)
    square, floor = doubles(squares, count), doubles(floors, count)
    most: cython.double = 0
    for i in range(count):
        most = max(most, square[i])
    has_flat: cython.bint = False
    for i in range(count):
        floor[i] = floor[i] ** 2 + share * most
        has_flat |= not square[i] > floor[i]
    if not has_flat:
        return squares, basis, ()
    is_kept = squares > floors
    return squares[is_kept], basis[is_kept], basis[~is_kept]


@cython.cfunc
@cython.exceptval(check=False)
def _rotate(
    images: cython.p_double,
    width: cython.Py_ssize_t,
    basis: cython.p_double,
    n: cython.Py_ssize_t,
    squares: cython.p_double,
    count: cython.Py_ssize_t,
) -> cython.void:
    """One-sided Jacobi, which finds small singular values to their own precision however the rows are scaled.

    Demmel and Veselić, "Jacobi's Method is More Accurate than QR".
    """
    sweeps: cython.int = MOST_SWEEPS
    is_done: cython.bint = False
    while sweeps and not is_done:
        sweeps, is_done = sweeps - 1, True
        for i in range(count):
            for k in range(i):
                a, b = images + i * width, images + k * width
                aa, bb, ab = _dot(width, a, a), _dot(width, b, b), _dot(width, a, b)
                if abs(ab) > 1e-15 * sqrt(aa) * sqrt(bb) > 0:
                    is_done, cotangent = False, (bb - aa) / (2 * ab)  # Of twice the angle.
                    tangent = copysign(1, cotangent) / (abs(cotangent) + sqrt(1 + cotangent * cotangent))
                    cosine = 1 / sqrt(1 + tangent * tangent)
                    _turn(width, a, b, cosine, cosine * tangent)
                    _turn(n, basis + i * n, basis + k * n, cosine, cosine * tangent)
    for i in range(count):
        squares[i] = _dot(width, images + i * width, images + i * width)


@cython.cfunc
@cython.exceptval(check=False)
def _turn(n: cython.Py_ssize_t, a: cython.p_double, b: cython.p_double, cosine: float, sine: float) -> cython.void:
    for j in range(n):
        a[j], b[j] = cosine * a[j] - sine * b[j], sine * a[j] + cosine * b[j]


@cython.cfunc
@cython.exceptval(check=False)
def _dot(n: cython.Py_ssize_t, a: cython.p_double, b: cython.p_double) -> float:
    """Two sums, so that the additions need not wait for each other."""
    even: cython.double = a[n - 1] * b[n - 1] if n % 2 else 0
    odd: cython.double = 0
    for j in range(n // 2):
        even += a[2 * j] * b[2 * j]
        odd += a[2 * j + 1] * b[2 * j + 1]
    return even + odd
