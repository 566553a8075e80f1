"""Functions that are differenced at the same points, and the layout of their Jacobian's entries."""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from sqpdust._arrays import Mask, Matrix, Vector
from sqpdust._evaluation.grouping import Groups
from sqpdust._evaluation.precision import Precision
from sqpdust._evaluation.workers import Job
from sqpdust._problem.functions import Function


class Stencil:
    """The entries are a dense matrix of all members' rows, or with `groups` those of their pattern."""

    def __init__(
        self,
        functions: Sequence[Function],
        members: list[int],
        scheme: str = "auto",
        relative_step: Vector | None = None,
        groups: Groups | None = None,
    ) -> None:
        self.members, self.scheme, self.relative_step, self.groups = members, scheme, relative_step, groups
        self.functions = [functions[i] for i in members]
        self.has_objective = not self.functions[0].label
        ends = list(accumulate([each.size for each in self.functions], initial=0))
        self._parts = list(map(slice, ends, ends[1:]))  # Of each member, among the rows.
        self._places: Any = None  # Of the members' values among those of all the functions.
        if len(members) < len(functions):
            starts = np.cumsum([0, *(each.size for each in functions)])
            self._places = np.concatenate([np.arange(starts[i], starts[i + 1]) for i in members])

    def scheme_for(self, precision: Precision) -> str:
        return self.scheme if self.scheme != "auto" else "3-point" if precision.is_central else "2-point"

    def own(self, values: Vector) -> Vector:
        return values if self._places is None else values[self._places]

    def by_row(self, values: Vector) -> Any:
        """The element of `values` for each row, or with `groups` for each entry."""
        return self.own(values) if self.groups is None else self.own(values)[self.groups.rows]

    def by_column(self, offset: Any) -> Any:
        steps = offset.imag.copy() if offset.dtype.kind == "c" else offset
        return steps if self.groups is None else steps[self.groups.columns]

    def columns_of(self, entries: Mask) -> Any:
        """Whether each column has one of these entries."""
        if self.groups is None:
            return entries.any(axis=0)
        return np.bincount(self.groups.columns[entries], minlength=self.groups.of_column.size) > 0

    def moves(self, offset: Any) -> list[int]:
        """The columns, or groups of them, in which some variable can move."""
        columns = offset.nonzero()[0]
        moved: list[int] = (columns if self.groups is None else np.unique(self.groups.of_column[columns])).tolist()
        return moved

    def jobs(self, x: Vector, target: Any, moved: list[int]) -> Iterator[Job]:
        base = x.astype(target.dtype)
        for j in moved:
            if self.groups is None:
                point = base.copy()
                point[j] = target[j]
            else:
                point = np.where(self.groups.of_column == j, target, base)
            yield point, self.members

    def read(self, answer: list[Any], is_complex: bool = False) -> Vector:
        """What the members returned for one job, end to end."""
        for function in self.functions:
            function.nfev += 1
        pairs = zip(self.functions, answer, strict=True)
        return np.concatenate(
            [each.checked(each.imaginary_part(value) if is_complex else value) for each, value in pairs]
        )

    def changes(self, answer: Callable[[], list[Any]], moved: list[int], values: Vector, offset: Any) -> Any:
        """From one `answer()` per move, the change of each entry's function."""
        is_complex, groups, centre = offset.dtype.kind == "c", self.groups, self.own(values)
        changes = np.zeros((centre.size, offset.size) if groups is None else groups.rows.size)
        for j in moved:
            change = self.read(answer(), is_complex)
            with np.errstate(all="ignore"):
                change -= 0.0 if is_complex else centre
            if groups is None:
                changes[:, j] = change
            else:
                changes[groups.entries[j]] = change[groups.rows[groups.entries[j]]]
        return changes

    def split(self, entries: Any) -> list[Matrix]:
        """Each member's Jacobian."""
        whole = entries if self.groups is None else self.groups.matrix(entries)
        if len(self.functions) == 1:
            return [whole]
        return [whole[part] for part in self._parts]
