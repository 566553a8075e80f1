"""Which active constraints add nothing, to first order, to the others."""

import numpy as np
from scipy.optimize import lsq_linear

from sqpdust._arrays import Indices, Mask, Matrix
from sqpdust._rank import RANK_TOL_AT_A_SOLUTION, decomposed

MOST_ENTRIES = 1_000_000
MOST_SUSPECTS = 200


def implied_members(A: Matrix, is_equality: Mask) -> dict[int, Indices] | None:
    """For each member of A d <= 0 or == 0 that follows from others, those others. None if there are too many to tell.

    Of members that imply one another, the first ones stay.
    """
    A = A[:, np.unique(A.indices)]
    if A.shape[0] * max(A.shape) > MOST_ENTRIES:
        return None
    normals = A.toarray()
    lengths = np.linalg.norm(normals, axis=1)
    normals /= np.where(lengths > RANK_TOL_AT_A_SOLUTION, lengths, np.inf)[:, None]
    suspects = _in_a_dependence(normals) if normals.size else np.zeros(len(normals), dtype=bool)
    if suspects.sum() > MOST_SUSPECTS:
        return None
    # A gradient that vanishes says nothing of what its constraint implies.
    suspects &= lengths > RANK_TOL_AT_A_SOLUTION
    implied = {}
    for member in np.flatnonzero(suspects)[::-1].tolist():
        suspects[member] = False
        others = np.flatnonzero(suspects)
        sides = [1.0, -1.0] if is_equality[member] else [1.0]
        used = [_combination(normals[others], is_equality[others], side * normals[member]) for side in sides]
        if any(each is None for each in used):
            suspects[member] = True
        else:
            implied[member] = others[np.any([each for each in used if each is not None], axis=0)]
    return dict(sorted(implied.items()))


def _in_a_dependence(normals: Matrix) -> Mask:
    found: Mask = np.abs(decomposed(normals.T, RANK_TOL_AT_A_SOLUTION).null_basis).sum(axis=0) > 1e-4
    return found


def _combination(normals: Matrix, is_equality: Mask, wanted: Matrix) -> Mask | None:
    """The normals that add up to `wanted`, where only an equality's may count negatively."""
    if not len(normals):
        return None
    shares = lsq_linear(normals.T, wanted, (np.where(is_equality, -np.inf, 0), np.inf), method="bvls").x
    return np.abs(shares) > 1e-4 if np.linalg.norm(shares @ normals - wanted) <= 10 * RANK_TOL_AT_A_SOLUTION else None
