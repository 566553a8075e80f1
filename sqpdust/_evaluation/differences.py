"""Finite differences that stay inside the bounds, with all the points of one iterate in one batch."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from sqpdust._arrays import Matrix, Vector, filled
from sqpdust._evaluation.columns import changes_by_column, dense_quotients, real_offsets
from sqpdust._evaluation.limits import Limits
from sqpdust._evaluation.precision import Precision
from sqpdust._evaluation.stencil import Stencil
from sqpdust._evaluation.validity import is_invalid
from sqpdust._evaluation.workers import Answers, Workers
from sqpdust._problem.functions import Function
from sqpdust._vectors import clipped, multiple

Side = tuple[Any, Any]  # The changes in the shape of a Jacobian's entries, and the step behind each.


class Settings(NamedTuple):
    scheme: str = "auto"
    absolute_step: Any = None
    relative_step: Any = None
    workers: Any = None


class Steps(NamedTuple):
    """The range of the steps in use, relative to the variables' sizes."""

    shortest: float
    longest: float
    is_forward: bool


class Differences:
    def __init__(
        self,
        functions: Sequence[Function],
        bounds: tuple[Vector, Vector],
        absolute_step: Vector | None,
        workers: Any,
        limits: Limits,
    ) -> None:
        self._count, self._absolute_step, self._limits = len(functions), absolute_step, limits
        self._lower, self._upper = bounds
        self.workers = Workers(workers, functions, limits)

    def steps(self, stencils: list[Stencil], sizes: Vector, precision: Precision) -> Steps:
        shortest, longest, is_forward = np.inf, 0.0, False
        for stencil in stencils:
            if (scheme := stencil.scheme_for(precision)) != "cs":
                lengths = (self._lengths(stencil, sizes, precision) / sizes).tolist()
                shortest, longest = min(shortest, *lengths), max(longest, *lengths)
                is_forward |= scheme == "2-point"
        return Steps(shortest, longest, is_forward)

    def jacobians(
        self,
        stencils: list[Stencil],
        x: Vector,
        sizes: Vector,
        precision: Precision,
        values: Vector,
        spans: Vector | None,
    ) -> list[Matrix]:
        """Those of the stencils' members, each at its function's position."""
        plans = [(stencil, self._offsets(stencil, x, sizes, precision)) for stencil in stencils]
        changes = self._changes(x, values, [(stencil, each) for stencil, offsets in plans for each in offsets])[::-1]
        jacobians: list[Matrix] = [None] * self._count
        known_spans = filled(values.size, 1.0) if spans is None else spans
        for stencil, offsets in plans:
            sides, entries = [(changes.pop(), stencil.by_column(offset)) for offset in offsets], None
            if len(sides) == 1 and stencil.groups is None and offsets[0].dtype.kind == "f":
                entries = dense_quotients(*sides[0], stencil.own(values), stencil.own(known_spans))
            if entries is None:
                entries, span = _quotients(sides), stencil.by_row(np.maximum(known_spans, np.abs(values)))
                if offsets[0].dtype.kind == "f" and not all((np.abs(change) <= span).all() for change, _ in sides):
                    entries = self._around_jumps(stencil, x, values, offsets[0], sides, span)
                    if stencil.has_objective and not stencil.functions[0].has_rows and spans is not None:
                        _mark_walled_in(entries[0], sides, max(span[0, 0], 1.0))
            for i, function, jacobian in zip(stencil.members, stencil.functions, stencil.split(entries), strict=True):
                jacobians[i] = jacobian
                function.njev += 1
        return jacobians

    def _around_jumps(
        self, stencil: Stencil, x: Vector, values: Vector, offset: Any, sides: list[Side], span: Any
    ) -> Any:
        """Where a step met a value that is not finite, or a sentinel for "invalid", the other side's quotient."""
        entries = _quotients(sides)
        if len(sides) == 1:
            back = self._inside(x - offset * stencil.columns_of(~(np.abs(sides[0][0]) <= span))) - x
            sides.append((self._changes(x, values, [(stencil, back)])[0], stencil.by_column(back)))
        with np.errstate(all="ignore"):
            first, second = (np.where((step == 0) | np.isnan(change), np.inf, np.abs(change)) for change, step in sides)
            for here, there, other in ((first, second, sides[1]), (second, first, sides[0])):
                entries = np.where((here > span) & is_invalid(here, there), _quotients([other]), entries)
        return entries

    def _lengths(self, stencil: Stencil, sizes: Vector, precision: Precision) -> Vector:
        if stencil.relative_step is not None and not precision.overrides_steps:
            return stencil.relative_step * sizes
        if self._absolute_step is not None and not precision.overrides_steps:
            return self._absolute_step
        return multiple(precision.step(stencil.scheme_for(precision) == "3-point"), sizes)

    def _offsets(self, stencil: Stencil, x: Vector, sizes: Vector, precision: Precision) -> list[Any]:
        scheme, h = stencil.scheme_for(precision), self._lengths(stencil, sizes, precision)
        return [1j * h] if scheme == "cs" else real_offsets(x, h, self._lower, self._upper, scheme == "3-point")

    def _inside(self, x: Vector) -> Vector:
        return clipped(x, self._lower, self._upper)

    def _changes(self, x: Vector, values: Vector, plans: list[tuple[Stencil, Any]]) -> list[Any]:
        """For each stencil and offset, how the values change."""
        limits = self._limits
        if limits.maxfev is not None:
            limits.check(sum(len(stencil.moves(offset)) for stencil, offset in plans if stencil.has_objective))
        if self.workers.are_here:
            return [self._changes_here(x, values, *plan) for plan in plans]
        return self._changes_by_jobs(x, values, plans)

    def _changes_here(self, x: Vector, values: Vector, stencil: Stencil, offset: Any) -> Any:
        if stencil.groups is not None or offset.dtype.kind == "c":
            return self._changes_by_jobs(x, values, [(stencil, offset)])[0]
        check = None if self._limits.maxtime is None else self._limits.check
        return changes_by_column(stencil.functions, x, offset, self._lower, self._upper, stencil.own(values), check)

    def _changes_by_jobs(self, x: Vector, values: Vector, plans: list[tuple[Stencil, Any]]) -> list[Any]:
        moves = [(stencil, offset, stencil.moves(offset)) for stencil, offset in plans]
        jobs = chain.from_iterable(
            stencil.jobs(x, x + offset if offset.dtype.kind == "c" else self._inside(x + offset), moved)
            for stencil, offset, moved in moves
        )
        answers = Answers(self.workers, jobs, x.size)
        return [stencil.changes(answers, moved, values, offset) for stencil, offset, moved in moves]


def _mark_walled_in(gradient: Vector, sides: list[Side], span: float) -> None:
    """A variable whose every step leaps up has no slope, and the point is unfit to be an iterate."""
    leaps = np.array([is_invalid(change[0], span) | (step == 0) for change, step in sides])
    gradient[leaps.all(axis=0) & (sides[0][1] != 0)] = np.nan


def _quotients(sides: list[Side]) -> Any:
    """The slope of the line through one point, or at 0 of the parabola through two. It is 0 for a fixed variable."""
    with np.errstate(all="ignore"):
        slopes = [change / np.where(step == 0, np.inf, step) for change, step in sides]
        if len(sides) == 1:
            return slopes[0]
        (_, h1), (_, h2) = sides
        on_a_line = np.where(h1 == 0, slopes[1], slopes[0])
        return np.where((h1 == h2) | (h1 == 0) | (h2 == 0), on_a_line, (slopes[0] * h2 - slopes[1] * h1) / (h2 - h1))
