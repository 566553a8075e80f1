# cython: infer_types=True, cdivision=True
"""Sums of sparse blocks whose patterns seldom change. Building a SciPy matrix costs more than refilling one."""

from __future__ import annotations

from typing import Any

import cython
import numpy as np
from cython.cimports.sqpdust._buffers import is_dense, zeros

from sqpdust._arrays import MOST_DENSE_ENTRIES, Matrix, Vector, from_pattern, require_room, with_entries
from sqpdust._patterns import add_at, are_equal, by_rows, union


@cython.cclass
class Block:
    matrix: Matrix = cython.declare(object, visibility="readonly")  # Dense, CSR or CSC.
    weight: float = cython.declare(cython.double, visibility="readonly")
    first_row: int = cython.declare(cython.Py_ssize_t, visibility="readonly")

    def __init__(self, matrix: Matrix, weight: float = 1, first_row: cython.Py_ssize_t = 0) -> None:
        self.matrix, self.weight, self.first_row = matrix, weight, first_row


@cython.cclass
class Assembly:
    """The sum's pattern grows to hold every entry that has ever appeared, and is shared until it grows again.

    With `are_own` no one changes a block's pattern in place, as a user's function may, so it needs no copy.
    """

    shape: tuple[Any, Any]
    lower_triangle: cython.bint
    are_own: cython.bint
    layouts: dict[int, tuple[Any, ...]]  # As `union` takes them.
    places: dict[int, Any]  # -1 for an entry that is left out.
    template: Matrix

    def __init__(
        self, shape: tuple[Any, Any], lower_triangle: cython.bint = False, are_own: cython.bint = False
    ) -> None:
        self.shape, self.lower_triangle, self.are_own = (shape[0], shape[1]), lower_triangle, are_own
        self.layouts, self.places = {}, {}
        self.template = from_pattern(self.shape, np.zeros(shape[0] + 1, np.intc), np.zeros(0, np.intc))

    def total(self, blocks: dict[int, Block]) -> Matrix:
        """A CSR matrix. A block should keep its number from call to call."""
        parts = {number: compressed(block) for number, block in blocks.items()}
        if changed := [number for number, (layout, _) in parts.items() if self.take_layout(number, layout)]:
            self.find_places(changed)
        total = zeros(len(self.template.indices))
        for number, (_, values) in parts.items():
            add_at(total, self.places[number], blocks[number].weight, values)
        return with_entries(self.template, total)

    @cython.cfunc
    def take_layout(self, number: Any, layout: tuple[Any, ...]) -> cython.bint:
        old = self.layouts.get(number)
        if old is not None and old[0] == layout[0] and are_equal(old[2], layout[2]) and are_equal(old[3], layout[3]):
            return False
        self.layouts[number] = layout if self.are_own else (*layout[:2], np.copy(layout[2]), np.copy(layout[3]))
        return True

    @cython.cfunc
    def find_places(self, changed: list[int]) -> None:
        layouts = [(True, 0, self.template.indptr, self.template.indices)] + [self.layouts[each] for each in changed]
        starts, columns, places = union(*self.shape, self.lower_triangle, layouts)
        first = len(self.template.indices)
        if len(columns) > first:
            self.template = from_pattern(self.shape, starts, columns)
            moved = np.append(places[:first], np.intc(-1))
            self.places = {number: moved[earlier] for number, earlier in self.places.items()}
        for number, (_, _, starts, _) in zip(changed, layouts[1:], strict=True):
            last = first + int(starts[-1])
            self.places[number], first = places[first:last].copy(), last


@cython.cfunc
def compressed(block: Block) -> tuple[tuple[Any, ...], Vector]:
    """Its layout, and its values."""
    matrix = block.matrix
    if not is_dense(matrix):
        values = np.ascontiguousarray(matrix.data, float)
        return (matrix.format == "csr", block.first_row, matrix.indptr, matrix.indices), values
    if matrix.size > MOST_DENSE_ENTRIES and np.count_nonzero(matrix) > MOST_DENSE_ENTRIES:
        rows, columns = matrix.shape
        require_room(rows, columns, "A Jacobian or Hessian", "Return a scipy.sparse matrix, or pass `hessp`.")
    starts, indices, values = by_rows(np.ascontiguousarray(matrix, float))
    return (True, block.first_row, starts, indices), values
