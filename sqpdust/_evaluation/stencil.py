"""Functions that are differenced at the same points, and the layout of their Jacobian's entries."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sqpdust._arrays import Mask, Matrix, Vector
from sqpdust._evaluation.grouping import Groups
from sqpdust._evaluation.precision import Precision
from sqpdust._evaluation.workers import Job
from sqpdust._problem.functions import Function


class Stencil:
    """The entries are a dense matrix of all members' rows, or with `groups` those of one member's pattern."""

    def __init__(self, scheme: str, relative_step: Vector | None, groups: Groups | None) -> None:
        self._scheme, self.relative_step, self.groups = scheme, relative_step, groups
        self._members: list[int] = []
        self._functions: list[Function] = []
        self._places: Any = []  # Of the members' values among those of all differenced functions.
        self.has_objective = False

    def add(self, member: int, function: Function, first_value: int) -> None:
        self._members.append(member)
        self._functions.append(function)
        self._places += range(first_value, first_value + function.size)
        self.has_objective |= not function.label

    def scheme_for(self, precision: Precision) -> str:
        return self._scheme if self._scheme != "auto" else "3-point" if precision.is_central else "2-point"

    def by_row(self, values: Vector) -> Any:
        """For each entry, the element of `values` that belongs to its row."""
        if isinstance(self._places, list):
            self._places = np.array(self._places, dtype=np.intp)
        own = values[self._places]
        return own[:, None] if self.groups is None else own[self.groups.rows]

    def by_column(self, offset: Any) -> Any:
        steps = offset.imag if np.iscomplexobj(offset) else offset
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
            yield point, self._members

    def changes(self, answer: Callable[[], list[Any]], moved: list[int], values: Vector, offset: Any) -> Any:
        """From one `answer()` per move, the change of each entry's function."""
        for function in self._functions:
            function.nfev += len(moved)
        is_complex, centre = np.iscomplexobj(offset), self.by_row(values)
        centre = 0 * centre if is_complex else centre
        if self.groups is not None:
            found = centre.copy()
            for group in moved:
                entries = self.groups.entries[group]
                found[entries] = _table(self._functions[0], answer(), is_complex)[0, self.groups.rows[entries]]
            return found - centre
        answers = [answer() for _ in moved]
        tables = [_table(each, [row[k] for row in answers], is_complex) for k, each in enumerate(self._functions)]
        changes = (tables[0] if len(tables) == 1 else np.concatenate(tables, axis=1)).T - centre
        if len(moved) < offset.size:
            changes, found = np.zeros((centre.size, offset.size)), changes
            changes[:, moved] = found
        return changes

    def split(self, entries: Any) -> Iterator[tuple[int, Matrix]]:
        """Each member's position and Jacobian."""
        if self.groups is not None:
            yield self._members[0], self.groups.matrix(entries)
            return
        entries, first = np.ascontiguousarray(entries), 0
        for member, function in zip(self._members, self._functions, strict=True):
            yield member, entries[first : first + function.size]
            first += function.size


def _table(function: Function, returned: list[Any], is_complex: bool) -> Any:
    """A row per value that the function returned."""
    if is_complex:
        returned = [function.imaginary_part(value) for value in returned]
    if not any(isinstance(value, np.ma.MaskedArray) for value in returned):
        try:
            table = np.array(returned)
            if table.dtype.kind == "f":
                return table.astype(float, copy=False).reshape(len(returned), function.size)
        except ValueError:
            pass
    return np.array([function.checked(value) for value in returned]).reshape(len(returned), function.size)
