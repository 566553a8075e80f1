"""When the gradients of the active constraints count as linearly dependent.

The dense active-set solver has a test of its own, since it updates its factors in the metric of H.
"""

from typing import NamedTuple

import numpy as np

from sqpdust._arrays import Dense, Vector

# Both are singular values, or pivots of QR factors, relative to the largest.
# For a step, the gradients are taken as they are. Below this, their inverse would keep too few digits.
RANK_TOL = 1e-9
# For a statement about the solution, they are known only as well as x is, and may come from differences.
RANK_TOL_AT_A_SOLUTION = 1e-6


class Decomposition(NamedTuple):
    inverse: Dense  # The pseudo-inverse.
    null_basis: Dense  # Orthonormal rows.
    singular_values: Vector


def decomposed(A: Dense, tol: float, scale: float | None = None) -> Decomposition:
    """A singular value counts if it is above `tol` times the `scale`, which by default is the largest of them."""
    rows, columns = A.shape
    if not A.size:
        return Decomposition(np.zeros((columns, rows)), np.eye(columns), np.zeros(0))
    left, values, right = np.linalg.svd(A, full_matrices=rows < columns)
    rank = np.count_nonzero(values > tol * (scale or values[0]))
    return Decomposition(right[:rank].T / values[:rank] @ left[:, :rank].T, right[rank:], values)
