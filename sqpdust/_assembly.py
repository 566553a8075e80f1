"""Sums of sparse blocks whose patterns seldom change. Building a SciPy matrix costs more than refilling one."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sqpdust._arrays import MOST_DENSE_ENTRIES, Matrix, Vector, require_room, with_entries
from sqpdust._patterns import by_rows, union
from sqpdust._vectors import add_at


class Block(NamedTuple):
    matrix: Matrix  # Dense, CSR or CSC.
    weight: float = 1.0
    first_row: int = 0


class _Layout(NamedTuple):
    by_rows: bool
    first_row: int
    starts: Any
    indices: Any


class Assembly:
    """The sum's pattern grows to hold every entry that has ever appeared, and is shared until it grows again.

    With `are_own` no one changes a block's pattern in place, as a user's function may, so it needs no copy.
    """

    def __init__(self, shape: tuple[int, int], lower_triangle: bool = False, are_own: bool = False) -> None:
        self._shape, self._lower_triangle, self._are_own = shape, lower_triangle, are_own
        self._layouts: dict[int, _Layout] = {}
        self._places: dict[int, NDArray[np.intc]] = {}  # -1 for an entry that is left out.
        self._template = sparse.csr_array(shape)

    def total(self, blocks: Mapping[int, Block]) -> Matrix:
        """A CSR matrix. A block should keep its number from call to call."""
        parts = {number: _compressed(block) for number, block in blocks.items()}
        if changed := [number for number, (layout, _) in parts.items() if self._take_layout(number, layout)]:
            self._find_places(changed)
        entries = np.zeros(self._template.indices.size)
        for number, (_, values) in parts.items():
            places = self._places[number]
            add_at(entries, places, blocks[number].weight, np.ascontiguousarray(values[: places.size], float))
        return with_entries(self._template, entries)

    def _take_layout(self, number: int, layout: _Layout) -> bool:
        old = self._layouts.get(number)
        if old and old.by_rows == layout.by_rows and all(map(_are_equal, old[2:], layout[2:])):
            return False
        self._layouts[number] = layout if self._are_own else _Layout(*layout[:2], *map(np.copy, layout[2:]))
        return True

    def _find_places(self, changed: list[int]) -> None:
        template = self._template
        layouts = [_Layout(True, 0, template.indptr, template.indices), *(self._layouts[number] for number in changed)]
        starts, columns, places = union(*self._shape, self._lower_triangle, layouts)
        moved, *of_changed = np.split(places, np.cumsum([layout.starts[-1] for layout in layouts[:-1]]))
        if columns.size > moved.size:
            self._template = with_entries(
                sparse.csr_array((np.empty(columns.size), columns, starts), self._shape), np.zeros(0)
            )
            moved = np.append(moved, np.intc(-1))
            self._places = {number: moved[earlier] for number, earlier in self._places.items()}
        self._places |= {number: own.copy() for number, own in zip(changed, of_changed, strict=True)}


def _are_equal(one: Any, other: Any) -> bool:
    return one is other or np.array_equal(one, other)


def _compressed(block: Block) -> tuple[_Layout, Vector]:
    matrix = block.matrix
    if not isinstance(matrix, np.ndarray):
        return _Layout(matrix.format == "csr", block.first_row, matrix.indptr, matrix.indices), matrix.data
    if matrix.size > MOST_DENSE_ENTRIES and np.count_nonzero(matrix) > MOST_DENSE_ENTRIES:
        rows, columns = matrix.shape
        require_room(rows, columns, "A Jacobian or Hessian", "Return a scipy.sparse matrix, or pass `hessp`.")
    starts, indices, values = by_rows(np.ascontiguousarray(matrix, float))
    return _Layout(True, block.first_row, starts, indices), values
