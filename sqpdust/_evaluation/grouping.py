"""Columns of a sparse Jacobian that share no row, and so can be differenced together."""

from typing import Any

import numpy as np
from scipy import sparse

from sqpdust._arrays import Matrix, Vector, is_sparse, with_entries
from sqpdust._patterns import greedy_colors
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
