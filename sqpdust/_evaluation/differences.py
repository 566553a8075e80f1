# cython: infer_types=True, cdivision=True
"""Finite differences that stay inside the bounds, with all the points of one iterate in one batch."""

from __future__ import annotations

from itertools import chain
from typing import Any, NamedTuple

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, fabs
from cython.cimports.sqpdust._buffers import doubles, filled
from cython.cimports.sqpdust._evaluation.columns import (
    are_within,
    changes_by_column,
    quotients,
    real_offsets,
    spans_of_all,
)
from cython.cimports.sqpdust._evaluation.limits import Limits
from cython.cimports.sqpdust._evaluation.precision import Precision, Steps
from cython.cimports.sqpdust._evaluation.stencil import Stencil, is_complex
from cython.cimports.sqpdust._problem.functions import Function
from cython.cimports.sqpdust._vectors import clipped, multiple

from sqpdust._arrays import Mask, Matrix, Vector
from sqpdust._evaluation.jumps import around_jumps, mark_undefined
from sqpdust._evaluation.workers import Answers, Workers


class Settings(NamedTuple):
    scheme: str = "auto"
    absolute_step: Any = None
    relative_step: Any = None
    workers: Any = None


@cython.cclass
class Differences:
    workers: Workers = cython.declare(object, visibility="readonly")
    lower: Vector
    upper: Vector
    absolute_step: Vector | None
    limits: Limits
    count: cython.Py_ssize_t
    are_here: cython.bint  # Whether the functions are called in this thread, without workers.

    def __init__(
        self,
        functions: list[Function],
        bounds: tuple[Vector, Vector],
        absolute_step: Vector | None,
        workers: Any,
        limits: Limits,
    ) -> None:
        self.count, self.absolute_step, self.limits = len(functions), absolute_step, limits
        self.lower, self.upper = bounds
        self.workers = Workers(workers, functions, limits)
        self.are_here = self.workers.are_here

    def steps(self, stencils: list[Stencil], sizes: Vector, precision: Precision) -> Steps:
        stencil: Stencil
        n = len(sizes)
        shortest, longest = INFINITY, 0.0
        is_forward = False
        size = doubles(sizes, n)
        for stencil in stencils:
            if (scheme := stencil.scheme_for(precision)) != "cs":
                lengths = self.lengths(stencil, scheme, sizes, precision)
                length, is_forward = doubles(lengths, n), is_forward or scheme == "2-point"
                for j in range(n):
                    shortest, longest = min(shortest, length[j] / size[j]), max(longest, length[j] / size[j])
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
        stencil: Stencil
        done = 0
        plans = [(each, offset) for each in stencils for offset in self.offsets(each, x, sizes, precision)]
        changes = self.changes(x, values, plans)
        jacobians: list[Matrix] = [None] * self.count
        plausible = plausible_changes(values, spans)
        for stencil in stencils:
            sides, span, has_jumped = [], stencil.by_row(plausible), False
            while done < len(plans) and plans[done][0] is stencil:
                offset = plans[done][1]
                sides.append((changes[done], stencil.by_column(offset)))
                has_jumped |= not are_within(changes[done], span)
                done += 1
            entries = quotients(sides, not has_jumped)
            if has_jumped and not is_complex(offset):
                span = span[:, None] if stencil.groups is None else span
                if len(sides) == 1:
                    sides.append(self.other_side(stencil, x, values, offset, ~(np.abs(sides[0][0]) <= span)))
                entries = around_jumps(entries, sides, span)
                if not stencil.functions[0].is_vector and spans is not None:
                    mark_undefined(entries[0], sides, max(span[0, 0], 1.0))
            own = stencil.split(entries)
            for k in range(len(own)):
                jacobians[stencil.members[k]] = own[k]
                cython.cast(Function, stencil.functions[k]).njev += 1
        return jacobians

    @cython.cfunc
    def other_side(
        self, stencil: Stencil, x: Vector, values: Vector, offset: Vector, has_jumped: Mask
    ) -> tuple[Vector, Vector]:
        back = clipped(x - offset * stencil.columns_of(has_jumped), self.lower, self.upper) - x
        return self.changes(x, values, [(stencil, back)])[0], stencil.by_column(back)

    @cython.cfunc
    def lengths(self, stencil: Stencil, scheme: str, sizes: Vector, precision: Precision) -> Vector:
        if stencil.relative_step is not None and not precision.overrides_steps:
            return stencil.relative_step * sizes
        if self.absolute_step is not None and not precision.overrides_steps:
            return self.absolute_step
        return multiple(precision.step(scheme == "3-point"), sizes)

    @cython.cfunc
    def offsets(self, stencil: Stencil, x: Vector, sizes: Vector, precision: Precision) -> list[Any]:
        scheme = stencil.scheme_for(precision)
        h = self.lengths(stencil, scheme, sizes, precision)
        return [1j * h] if scheme == "cs" else real_offsets(x, h, self.lower, self.upper, scheme == "3-point")

    @cython.cfunc
    def changes(self, x: Vector, values: Vector, plans: list[tuple[Stencil, Vector]]) -> list[Vector]:
        """For each stencil and offset, how the values change."""
        if self.limits.maxfev is not None:
            self.limits.check(sum([len(stencil.moves(offset)) for stencil, offset in plans if stencil.has_objective]))
        if self.are_here:
            return [self.changes_here(x, values, stencil, offset) for stencil, offset in plans]
        return self.changes_by_jobs(x, values, plans)

    @cython.cfunc
    def changes_here(self, x: Vector, values: Vector, stencil: Stencil, offset: Vector) -> Vector:
        if stencil.groups is not None or is_complex(offset):
            return self.changes_by_jobs(x, values, [(stencil, offset)])[0]
        return changes_by_column(stencil.functions, x, offset, self.lower, self.upper, stencil.own(values), self.limits)

    @cython.cfunc
    def changes_by_jobs(self, x: Vector, values: Vector, plans: list[tuple[Stencil, Vector]]) -> list[Vector]:
        moves = [(stencil, offset, stencil.moves(offset)) for stencil, offset in plans]
        jobs = [
            stencil.jobs(x, x + offset if is_complex(offset) else clipped(x + offset, self.lower, self.upper), moved)
            for stencil, offset, moved in moves
        ]
        answers = Answers(self.workers, chain(*jobs), len(x))
        return [stencil.changes(answers, moved, values, offset) for stencil, offset, moved in moves]


@cython.cfunc
def plausible_changes(values: Vector, spans: Vector | None) -> Vector:
    """How far each value may change without suspicion: by its own size, or by its span, which is 1 if not known."""
    m = len(values)
    result = filled(m, 1) if spans is None else spans_of_all(spans, m)
    most, value = doubles(result, m), doubles(values, m)
    for i in range(m):
        most[i] = max(fabs(value[i]), most[i])
    return result
