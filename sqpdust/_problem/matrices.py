"""Matrices from the user, checked once, before any compiled code reads them."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sqpdust._arrays import Matrix, is_sparse
from sqpdust._patterns import are_sound
from sqpdust._problem.variables import real_array

FLOAT = np.dtype(float)


def read_matrix(matrix: Any, rows: int, columns: int, name: str) -> Matrix:
    """A float64 array, or a CSR or CSC matrix, of this shape. It may share the user's memory."""
    if type(matrix) is not np.ndarray or matrix.dtype is not FLOAT:
        if is_sparse(matrix):
            matrix = checked_sparse(matrix, f"The value of {name}")
        elif isinstance(matrix, LinearOperator):
            matrix = _by_columns(matrix, name)
        else:
            matrix = real_array(matrix, f"The value of {name}")
    if matrix.shape == (rows, columns):
        return matrix
    if isinstance(matrix, np.ndarray) and matrix.size == rows * columns:
        is_flat = matrix.size in (0, *matrix.shape) or matrix.ndim == 0
        if (is_flat and min(rows, columns) <= 1) or matrix.squeeze().shape == (rows, columns):
            return matrix.reshape(rows, columns)
    raise ValueError(f"{name} returned shape {matrix.shape} instead of {(rows, columns)}")


def checked_sparse(matrix: Any, name: str) -> Matrix:
    """SciPy's constructors trust the indices that they get, and its conversions write where those point."""
    if matrix.dtype.kind not in "fiub":
        raise TypeError(f"{name} must be real numbers, not {matrix.dtype}")
    if not _has_sound_indices(matrix):
        raise ValueError(f"{name} is a sparse matrix whose indices do not fit its shape {matrix.shape}")
    if matrix.ndim != 2:
        return matrix.toarray().astype(float)
    if matrix.format in ("csr", "csc") and matrix.dtype is FLOAT:
        return matrix
    return sparse.csr_array(matrix, dtype=float)


def _has_sound_indices(matrix: Any) -> bool:
    def within(indices: Any, count: int) -> bool:
        return not indices.size or bool(indices.min() >= 0 and indices.max() < count)

    shape = matrix.shape if matrix.ndim == 2 else (1, *matrix.shape)
    if matrix.format == "coo":
        places = matrix.coords if hasattr(matrix, "coords") else (matrix.row, matrix.col)
        return all(
            each.size == matrix.data.size and within(each, count)
            for each, count in zip(places, matrix.shape, strict=True)
        )
    if matrix.format not in ("csr", "csc", "bsr"):
        return True
    major, minor = shape[::-1] if matrix.format == "csc" else shape
    if matrix.format == "bsr":
        major, minor = major // matrix.blocksize[0], minor // matrix.blocksize[1]
    return are_sound(matrix.indptr, matrix.indices, major, minor, len(matrix.data))


def _by_columns(operator: Any, name: str) -> Matrix:
    """An operator's matrix, with room for its nonzeros alone."""
    rows, columns = operator.shape
    places, entries = [], []
    for j in range(columns):
        unit = np.zeros(columns)
        unit[j] = 1
        column = real_array(operator @ unit, f"A product with the value of {name}").reshape(rows)
        places.append(column.nonzero()[0])
        entries.append(column[places[-1]])
    starts = np.cumsum([0, *map(len, places)])
    return sparse.csc_array((np.concatenate(entries), np.concatenate(places), starts), shape=(rows, columns))
