"""Sums of sparse blocks whose patterns seldom change. Building a SciPy matrix costs more than refilling one."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sqpdust._arrays import MOST_DENSE_ENTRIES, Matrix, require_room, with_entries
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
        matrices = {number: _compressed(block.matrix) for number, block in blocks.items()}
        changed = [
            number for number, block in blocks.items() if self._take_layout(number, matrices[number], block.first_row)
        ]
        if changed:
            self._find_places(changed)
        entries = np.zeros(self._template.indices.size)
        for number, block in blocks.items():
            places = self._places[number]
            add_at(entries, places, block.weight, np.ascontiguousarray(matrices[number].data[: places.size], float))
        return with_entries(self._template, entries)

    def _take_layout(self, number: int, matrix: Matrix, first_row: int) -> bool:
        by_rows, pattern, old = matrix.format == "csr", (matrix.indptr, matrix.indices), self._layouts.get(number)
        if old and old.by_rows == by_rows and all(map(_are_equal, old[2:], pattern)):
            return False
        self._layouts[number] = _Layout(by_rows, first_row, *(pattern if self._are_own else map(np.copy, pattern)))
        return True

    def _find_places(self, changed: list[int]) -> None:
        old = _Layout(True, 0, self._template.indptr, self._template.indices)
        parts = [np.array([-1]), self._keys(old), *(self._keys(self._layouts[number]) for number in changed)]
        keys = np.concatenate(parts)
        order = keys.argsort(kind="stable")  # It merges sorted runs fast.
        keys = keys[order]
        is_new = keys[1:] != keys[:-1]
        places = np.full(keys.size, -1, dtype=np.intc)
        places[order[1:]] = is_new.cumsum(dtype=np.intc) - 1
        _, moved, *of_changed = np.split(places, np.cumsum([part.size for part in parts[:-1]]))
        if (merged := keys[1:][is_new]).size > moved.size:
            rows = merged // self._shape[1]
            starts = np.append(0, np.bincount(rows, minlength=self._shape[0]).cumsum())
            pattern = (merged - rows * self._shape[1]).astype(np.intc), starts.astype(np.intc)
            self._template = with_entries(sparse.csr_array((np.zeros(rows.size), *pattern), self._shape), np.zeros(0))
            moved = np.append(moved, np.intc(-1))
            self._places = {number: moved[earlier] for number, earlier in self._places.items()}
        self._places |= {number: own.copy() for number, own in zip(changed, of_changed, strict=True)}

    def _keys(self, layout: _Layout) -> NDArray[np.int64]:
        """row * columns + column for each entry, or -1 for one that is left out."""
        major = np.repeat(np.arange(layout.starts.size - 1, dtype=np.int64), np.diff(layout.starts))
        minor = layout.indices[: major.size].astype(np.int64)
        rows, columns = (major, minor) if layout.by_rows else (minor, major)
        rows += layout.first_row
        keys: NDArray[np.int64] = rows * self._shape[1] + columns
        return np.where(columns > rows, -1, keys) if self._lower_triangle else keys


def _are_equal(one: Any, other: Any) -> bool:
    return one is other or np.array_equal(one, other)


def _compressed(matrix: Matrix) -> Matrix:
    if not isinstance(matrix, np.ndarray):
        return matrix
    if np.count_nonzero(matrix) > MOST_DENSE_ENTRIES:
        rows, columns = matrix.shape
        require_room(rows, columns, "A Jacobian or Hessian", "Return a scipy.sparse matrix, or pass `hessp`.")
    return sparse.csr_array(matrix)
