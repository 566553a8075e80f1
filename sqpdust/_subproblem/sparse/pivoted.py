"""A saddle-point system by LU with pivoting: far dearer than LDL', but it does not square the rows' condition."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sqpdust._arrays import MOST_DENSE_ENTRIES, Matrix, Vector


def pivoted(lower: Matrix, diagonal: Vector, units: Vector) -> Callable[[Vector], Vector] | None:
    """The inverse of a symmetric matrix on the unknowns whose `units` are not 0, unless it is singular or too dense."""
    kept = np.flatnonzero(units)
    strict, scaling = sparse.tril(lower, -1), sparse.diags(units, format="csc")[:, kept]
    matrix = sparse.csc_matrix(scaling.T @ (strict + strict.T + sparse.diags(diagonal)) @ scaling)
    # Pivoting may join all the entries of a row with one another.
    if not np.isfinite(matrix.data).all() or np.square(np.diff(matrix.indptr), dtype=float).sum() > MOST_DENSE_ENTRIES:
        return None
    try:
        factors = splu(matrix)
    except RuntimeError:
        return None

    def solve(b: Vector) -> Vector:
        w = np.zeros(b.size)
        w[kept] = factors.solve((units * b)[kept])
        return units * w

    return solve
