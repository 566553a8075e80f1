"""Finite differences that stay inside the bounds, with all the points of one iterate in one batch."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from sqpdust._arrays import EPS, Matrix, Vector, require_room
from sqpdust._evaluation.grouping import Groups
from sqpdust._evaluation.limits import Limits
from sqpdust._evaluation.precision import Precision
from sqpdust._evaluation.stencil import Stencil
from sqpdust._evaluation.workers import Workers
from sqpdust._problem.functions import Function
from sqpdust._problem.variables import spread
from sqpdust._vectors import clipped

BATCH_ENTRIES = 2_000_000  # In the points that exist at once.
JUMP = 1e3  # A change this many times that on the other side, and beyond the function's size, is no slope.
SPARSE_REMEDY = (
    "Pass a NonlinearConstraint whose `jac` returns a scipy.sparse matrix, or with `finite_diff_jac_sparsity`."
)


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
    """Jacobians of `functions`, whose values stand end to end in every vector here."""

    def __init__(
        self, functions: Sequence[Function], bounds: tuple[Vector, Vector], settings: Settings, limits: Limits
    ) -> None:
        self.functions, self._limits = functions, limits
        self._lower, self._upper = bounds
        self.workers = Workers(settings.workers, functions, limits)
        n = self._lower.size
        self._absolute_step = None if settings.absolute_step is None else _steps(settings.absolute_step, n, "`eps`")
        dense = [each for each in functions if each.sparsity is None]
        what = f"Differencing {dense[-1].label or '`fun`'}" if dense else ""
        rows = sum(each.size for each in dense if each.label)
        require_room(rows, n, what + " and the others" * (len(dense) > 2), SPARSE_REMEDY)
        stencils: dict[tuple[str, int, int], Stencil] = {}
        first = 0
        for i, function in enumerate(functions):
            own = function.relative_step
            relative = settings.relative_step if own is None else own
            key = (function.scheme or settings.scheme, id(relative), -1 if function.sparsity is None else i)
            if key not in stencils:
                name = "`finite_diff_rel_step`" if own is None else function.part("finite_diff_rel_step")
                steps = None if relative is None else _steps(relative, n, name)
                stencils[key] = Stencil(key[0], steps, _groups(function, n))
            stencils[key].add(i, function, first)
            first += function.size
        self._stencils = list(stencils.values())

    def steps(self, sizes: Vector, precision: Precision) -> Steps:
        shortest, longest, is_forward = np.inf, 0.0, False
        for stencil in self._stencils:
            if (scheme := stencil.scheme_for(precision)) != "cs":
                lengths = self._lengths(stencil, sizes, precision) / sizes
                shortest, longest = min(shortest, lengths.min()), max(longest, lengths.max())
                is_forward |= scheme == "2-point"
        return Steps(float(shortest), float(longest), is_forward)

    def jacobians(
        self, x: Vector, sizes: Vector, precision: Precision, values: Vector, spans: Vector | None
    ) -> list[Matrix]:
        """One Jacobian per function. `sizes` are the variables', and `spans` what the values may change by."""
        plans = [(stencil, self._offsets(stencil, x, sizes, precision)) for stencil in self._stencils]
        changes = iter(self._changes(x, values, [(stencil, each) for stencil, offsets in plans for each in offsets]))
        jacobians: list[Matrix] = [None] * len(self.functions)
        for stencil, offsets in plans:
            sides = [(next(changes), stencil.by_column(offset)) for offset in offsets]
            span = stencil.by_row(np.maximum(1.0 if spans is None else spans, np.abs(values)))
            if all((np.abs(change) <= span).all() for change, _ in sides):
                entries = _quotients(sides)
            else:
                entries = self._around_jumps(stencil, x, values, offsets[0], sides, span)
                if stencil.has_objective and spans is not None:
                    _mark_walled_in(entries[0], sides, JUMP * max(span[0, 0], 1.0))
            for i, jacobian in stencil.split(entries):
                jacobians[i] = jacobian
                self.functions[i].njev += 1
        return jacobians

    def _around_jumps(
        self, stencil: Stencil, x: Vector, values: Vector, offset: Any, sides: list[Any], span: Any
    ) -> Any:
        """Where a step met a value that is not finite, or a sentinel for "invalid", the other side's quotient."""
        entries = _quotients(sides)
        if np.iscomplexobj(offset):
            return entries
        if len(sides) == 1:
            back = self._inside(x - offset * stencil.columns_of(~(np.abs(sides[0][0]) <= span))) - x
            sides.append((*self._changes(x, values, [(stencil, back)]), stencil.by_column(back)))
        with np.errstate(all="ignore"):
            first, second = (np.where((step == 0) | np.isnan(change), np.inf, np.abs(change)) for change, step in sides)
            for here, there, other in ((first, second, sides[1]), (second, first, sides[0])):
                entries = np.where((here > span) & (here > JUMP * there), _quotients([other]), entries)
        return entries

    def _lengths(self, stencil: Stencil, sizes: Vector, precision: Precision) -> Vector:
        if stencil.relative_step is not None:
            return stencil.relative_step * sizes
        if self._absolute_step is not None:
            return self._absolute_step
        return precision.step(stencil.scheme_for(precision) == "3-point") * sizes

    def _offsets(self, stencil: Stencil, x: Vector, sizes: Vector, precision: Precision) -> list[Any]:
        """One or two signed steps for each variable, exact in floating point, and 0 for a fixed one."""
        scheme, h = stencil.scheme_for(precision), self._lengths(stencil, sizes, precision)
        if scheme == "cs":
            return [1j * h]
        h = np.maximum(h, 4 * EPS * np.abs(x))
        above, below = self._upper - x, x - self._lower
        if scheme == "2-point":
            fits = h <= above
            offsets = [h if fits.all() else np.where(fits | (above >= below), h, -h)]
        else:
            centred = h <= np.minimum(above, below)
            inward = np.where(above >= below, np.minimum(h, above / 2), -np.minimum(h, below / 2))
            offsets = [np.where(centred, h, inward), np.where(centred, -h, 2 * inward)]
        return [self._inside(x + offset) - x for offset in offsets]

    def _inside(self, x: Vector) -> Vector:
        return clipped(x, self._lower, self._upper)

    def _changes(self, x: Vector, values: Vector, plans: list[tuple[Stencil, Any]]) -> list[Any]:
        """For each stencil and offset, how the values change, in the shape of the Jacobian's entries."""
        moves = [stencil.moves(offset) for stencil, offset in plans]
        counts = [(stencil, len(moved)) for (stencil, _), moved in zip(plans, moves, strict=True)]
        self._limits.check(sum(count for stencil, count in counts if stencil.has_objective))
        jobs = chain.from_iterable(
            stencil.jobs(x, x + offset if np.iscomplexobj(offset) else self._inside(x + offset), moved)
            for (stencil, offset), moved in zip(plans, moves, strict=True)
        )
        answers = _Answers(self.workers, jobs, max(BATCH_ENTRIES // x.size, 1))
        return [
            stencil.changes(answers, moved, values, offset)
            for (stencil, offset), moved in zip(plans, moves, strict=True)
        ]


class _Answers:
    """Those of the jobs, in order, computed a batch at a time. A generator would swallow a user's StopIteration."""

    def __init__(self, workers: Workers, jobs: Iterator[Any], batch: int) -> None:
        self._workers, self._jobs, self._batch = workers, jobs, batch
        self._waiting: list[list[Any]] = []

    def __call__(self) -> list[Any]:
        if not self._waiting:
            self._waiting = self._workers.run(list(islice(self._jobs, self._batch)))[::-1]
        return self._waiting.pop()


def _mark_walled_in(gradient: Vector, sides: list[tuple[Any, Any]], most: float) -> None:
    """A variable whose every step leaps up has no slope, and the point is unfit to be an iterate."""
    leaps = np.array([(change[0] > most) | (step == 0) for change, step in sides])
    gradient[leaps.all(axis=0) & (sides[0][1] != 0)] = np.nan


def _quotients(sides: list[tuple[Any, Any]]) -> Any:
    """The slope of the line through one point, or at 0 of the parabola through two. It is 0 for a fixed variable."""
    with np.errstate(all="ignore"):
        slopes = [change / (step if step.all() else np.where(step == 0, np.inf, step)) for change, step in sides]
        if len(sides) == 1:
            return slopes[0]
        (_, h1), (_, h2) = sides
        return np.where((h1 == h2) | (h1 == 0) | (h2 == 0), sum(slopes) / np.where(h1 == h2, 2, 1),
                        (slopes[0] * h2 - slopes[1] * h1) / (h2 - h1))  # fmt: skip


def _steps(given: Any, n: int, name: str) -> Vector:
    steps = np.abs(spread(given, n, name))
    if not (np.isfinite(steps).all() and steps.all()):
        raise ValueError(f"{name} must be finite and not 0")
    return np.maximum(steps, 4 * EPS)


def _groups(function: Function, n: int) -> Groups | None:
    if function.sparsity is None:
        return None
    return Groups(function.sparsity, (function.size, n), function.part("finite_diff_jac_sparsity"))
