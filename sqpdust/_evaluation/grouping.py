"""Columns of a sparse Jacobian that share no row, and so can be differenced together."""

from typing import Any

import numpy as np
from scipy import sparse

from sqpdust._arrays import Indices, Matrix, Vector, is_sparse, with_entries
from sqpdust._problem.matrices import checked_sparse


class Groups:
    def __init__(self, sparsity: Any, shape: tuple[int, int], name: str) -> None:
        given = checked_sparse(sparsity, name) if is_sparse(sparsity) else np.atleast_2d(sparsity)
        if given.shape != shape:
            raise ValueError(f"{name} has shape {given.shape} instead of {shape}")
        self.pattern = pattern = sparse.csr_array(given, copy=True)
        pattern.sum_duplicates()
        pattern.eliminate_zeros()
        self.rows, self.columns = np.repeat(np.arange(shape[0]), np.diff(pattern.indptr)), pattern.indices
        self.of_column = greedy_colors(pattern.tocsc())
        self.count = int(self.of_column.max()) + 1
        of_entry = self.of_column[self.columns]
        # For each group, the places of its entries in the pattern.
        self.entries = np.split(of_entry.argsort(), np.bincount(of_entry, minlength=self.count).cumsum()[:-1])

    def matrix(self, entries: Vector) -> Matrix:
        return with_entries(self.pattern, entries)


def greedy_colors(pattern: Any) -> Indices:
    """For each column of a CSC matrix, the lowest color that no earlier column with a row in common has."""
    taken = [0] * pattern.shape[0]  # For each row, a bit per color that touches it.
    colors = np.empty(pattern.shape[1], dtype=np.intp)
    starts, rows = pattern.indptr.tolist(), pattern.indices.tolist()
    for column in range(colors.size):
        own = rows[starts[column] : starts[column + 1]]
        forbidden = 0
        for row in own:
            forbidden |= taken[row]
        lowest_free = ~forbidden & (forbidden + 1)
        colors[column] = lowest_free.bit_length() - 1
        for row in own:
            taken[row] |= lowest_free
    return colors
