"""The constraints' Jacobians as one sparse matrix, in the order of the standard form."""

import numpy as np

from sqpdust._arrays import Matrix, from_pattern, with_entries
from sqpdust._assembly import Assembly, Block
from sqpdust._problem.standard_form import StandardForm


class SparseRows:
    def __init__(self, form: StandardForm, n: int) -> None:
        self._form, self._assembly = form, Assembly((form.value_count, n))
        self._pattern: Matrix = None

    def stack(self, jacobians: list[Matrix]) -> Matrix:
        """`vstack(jacobians)[form.index]`"""
        blocks = [Block(jacobian, 1.0, part.start) for jacobian, part in zip(jacobians, self._form.slices, strict=True)]
        stacked = self._assembly.total(dict(enumerate(blocks)))
        if stacked.indptr is not self._pattern:
            self._select_rows(stacked)
        return with_entries(self._template, stacked.data.take(self._sources))

    def _select_rows(self, stacked: Matrix) -> None:
        self._pattern, index = stacked.indptr, self._form.index
        firsts, starts = stacked.indptr[index], np.zeros(index.size + 1, np.intc)
        lengths = stacked.indptr[index + 1] - firsts
        lengths.cumsum(out=starts[1:])
        self._sources = np.arange(starts[-1]) + (firsts - starts[:-1]).repeat(lengths)
        self._template = from_pattern((index.size, stacked.shape[1]), starts, stacked.indices.take(self._sources))
