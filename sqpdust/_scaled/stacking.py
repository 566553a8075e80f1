"""The constraints' Jacobians as one sparse matrix of rows."""

import numpy as np
from scipy import sparse

from sqpdust._arrays import Matrix, with_entries
from sqpdust._assembly import Assembly, Block
from sqpdust._problem.standard_form import StandardForm


class SparseRows:
    def __init__(self, rows: StandardForm, n: int) -> None:
        self._rows, self._assembly = rows, Assembly((rows.value_count, n))
        self._pattern: Matrix = None

    def stack(self, jacobians: list[Matrix]) -> Matrix:
        """`vstack(jacobians)[rows.index]`"""
        blocks = [Block(jacobian, 1.0, part.start) for jacobian, part in zip(jacobians, self._rows.slices, strict=True)]
        stacked = self._assembly.total(dict(enumerate(blocks)))
        if stacked.indptr is not self._pattern:
            numbered = with_entries(stacked, np.arange(1.0, stacked.data.size + 1))
            self._pattern, self._template = stacked.indptr, sparse.csr_array(numbered[self._rows.index])
            self._sources, self._template.data = self._template.data.astype(np.intp) - 1, np.zeros(0)
        return with_entries(self._template, stacked.data.take(self._sources))
