# cython: infer_types=True, cdivision=True
"""Functions that are differenced at the same points, and the layout of their Jacobian's entries."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cython
import numpy as np
from cython.cimports.sqpdust._buffers import count_of
from cython.cimports.sqpdust._evaluation.precision import Precision
from cython.cimports.sqpdust._problem.functions import Function

from sqpdust._arrays import Indices, Mask, Matrix, Vector
from sqpdust._evaluation.grouping import Groups
from sqpdust._evaluation.workers import Job


@cython.cclass
class Stencil:
    """The entries are a dense matrix of all members' rows, or with `groups` those of their pattern."""

    members: list[int]  # The positions of its functions among all that are differenced.
    parts: list[slice]  # Of each member, among the rows.
    places: Indices | None  # Of the members' values among those of all the functions.

    def __init__(
        self,
        functions: Sequence[Function],
        members: list[int],
        scheme: Any = "auto",
        relative_step: Vector | None = None,
        groups: Groups | None = None,
    ) -> None:
        each: Function
        end: cython.Py_ssize_t = 0
        self.members, self.scheme, self.relative_step, self.groups = members, str(scheme), relative_step, groups
        self.functions = [functions[i] for i in members]
        self.has_objective = not self.functions[0].label
        self.parts = []
        for each in self.functions:
            self.parts.append(slice(end, end + each.size))
            end += each.size
        if len(members) < len(functions):
            starts = np.cumsum([0] + [each.size for each in functions])
            self.places = np.concatenate([np.arange(starts[i], starts[i + 1]) for i in members])

    def scheme_for(self, precision: Precision) -> str:
        return self.scheme if self.scheme != "auto" else "3-point" if precision.is_central else "2-point"

    def own(self, values: Vector) -> Vector:
        return values if self.places is None else values[self.places]

    def by_row(self, values: Vector) -> Vector:
        """The element of `values` for each row, or with `groups` for each entry."""
        return self.own(values) if self.groups is None else self.own(values)[self.groups.rows]

    def by_column(self, offset: Vector) -> Vector:
        steps = offset.imag.copy() if is_complex(offset) else offset
        return steps if self.groups is None else steps[self.groups.columns]

    def columns_of(self, entries: Mask) -> Any:
        """Whether each column has one of these entries."""
        if self.groups is None:
            return entries.any(axis=0)
        return np.bincount(self.groups.columns[entries], minlength=self.groups.of_column.size) > 0

    def moves(self, offset: Vector) -> Any:
        """The columns, or groups of them, in which some variable can move."""
        columns = offset.nonzero()[0]
        return (columns if self.groups is None else np.unique(self.groups.of_column[columns])).tolist()

    def jobs(self, x: Vector, target: Vector, moved: list[int]) -> Iterator[Job]:
        base = x.astype(target.dtype)
        for j in moved:
            if self.groups is None:
                point = base.copy()
                point[j] = target[j]
            else:
                point = np.where(self.groups.of_column == j, target, base)
            yield point, self.members

    def read(self, answer: Any, is_imaginary: cython.bint = False) -> Vector:
        """What the members returned for one job, end to end."""
        for function in self.functions:
            function.nfev += 1
        pairs = zip(self.functions, answer, strict=True)
        return np.concatenate(
            [each.checked(each.imaginary_part(value) if is_imaginary else value) for each, value in pairs]
        )

    def changes(self, answer: Callable[[], Any], moved: list[int], values: Vector, offset: Vector) -> Vector:
        """From one `answer()` per move, the change of each entry's function."""
        is_imaginary, groups, centre = is_complex(offset), self.groups, self.own(values)
        changes = np.zeros((centre.size, offset.size) if groups is None else groups.rows.size)
        for j in moved:
            change = self.read(answer(), is_imaginary)
            with np.errstate(all="ignore"):
                change -= 0.0 if is_imaginary else centre
            if groups is None:
                changes[:, j] = change
            else:
                changes[groups.entries[j]] = change[groups.rows[groups.entries[j]]]
        return changes

    def split(self, entries: Vector) -> list[Matrix]:
        """Each member's Jacobian."""
        whole = entries if self.groups is None else self.groups.matrix(entries)
        if len(self.functions) == 1:
            return [whole]
        return [whole[part] for part in self.parts]


def is_complex(offset: Vector) -> cython.bint:
    return count_of(offset, cython.sizeof(cython.double)) < 0
