# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Finite differences that stay inside the bounds, with all the points of one iterate in one batch."""

from libc.math cimport INFINITY, fabs

from sqpdust._buffers cimport Input, Output, doubles, empty
from sqpdust._evaluation.columns cimport are_within, changes_by_column, quotients, real_offsets
from sqpdust._evaluation.limits cimport Limits
from sqpdust._evaluation.precision cimport Precision, Steps
from sqpdust._evaluation.stencil cimport Stencil, is_complex
from sqpdust._problem.functions cimport Function
from sqpdust._vectors cimport clipped, multiple

from collections import namedtuple
from itertools import chain

import numpy as np

from sqpdust._evaluation.jumps import around_jumps, mark_walled_in
from sqpdust._evaluation.workers import Answers, Workers

Settings = namedtuple("Settings", "scheme absolute_step relative_step workers", defaults=("auto", None, None, None))


cdef class Differences:
    cdef readonly object workers
    cdef object lower, upper, absolute_step
    cdef Limits limits
    cdef Py_ssize_t count
    cdef bint are_here

    def __init__(self, functions, bounds, absolute_step, workers, Limits limits not None):
        self.count, self.absolute_step, self.limits = len(functions), absolute_step, limits
        self.lower, self.upper = bounds
        self.workers = Workers(workers, functions, limits)
        self.are_here = self.workers.are_here

    def steps(self, list stencils, sizes, Precision precision not None):
        cdef Stencil stencil
        cdef Py_ssize_t j, n = len(sizes)
        cdef double shortest = INFINITY, longest = 0
        cdef bint is_forward = False
        cdef Input length, size = doubles(sizes, n)
        for stencil in stencils:
            if (scheme := stencil.scheme_for(precision)) != "cs":
                lengths = self.lengths(stencil, scheme, sizes, precision)
                length, is_forward = doubles(lengths, n), is_forward or scheme == "2-point"
                for j in range(n):
                    shortest, longest = min(shortest, length[j] / size[j]), max(longest, length[j] / size[j])
        return Steps(shortest, longest, is_forward)

    def jacobians(self, list stencils, x, sizes, Precision precision not None, values, spans):
        """Those of the stencils' members, each at its function's position."""
        cdef Stencil stencil
        cdef list sides, own
        cdef Py_ssize_t k, done = 0
        cdef bint has_jumped
        cdef list plans = [(each, offset) for each in stencils for offset in self.offsets(each, x, sizes, precision)]
        cdef list changes = self.changes(x, values, plans), jacobians = [None] * self.count
        reaches = reaches_of(values, spans)
        for stencil in stencils:
            sides, span, has_jumped = [], stencil.by_row(reaches), False
            while done < len(plans) and plans[done][0] is stencil:
                offset = plans[done][1]
                sides.append((changes[done], stencil.by_column(offset)))
                has_jumped |= not are_within(changes[done], span)
                done += 1
            entries = quotients(sides)
            if has_jumped and not is_complex(offset):
                span = span[:, None] if stencil.groups is None else span
                if len(sides) == 1:
                    sides.append(self.other_side(stencil, x, values, offset, ~(np.abs(sides[0][0]) <= span)))
                entries = around_jumps(entries, sides, span)
                if not stencil.functions[0].has_rows and spans is not None:
                    mark_walled_in(entries[0], sides, max(span[0, 0], 1.0))
            own = stencil.split(entries)
            for k in range(len(own)):
                jacobians[stencil.members[k]] = own[k]
                (<Function>stencil.functions[k]).njev += 1
        return jacobians

    cdef other_side(self, Stencil stencil, x, values, offset, has_jumped):
        back = clipped(x - offset * stencil.columns_of(has_jumped), self.lower, self.upper) - x
        return self.changes(x, values, [(stencil, back)])[0], stencil.by_column(back)

    cdef lengths(self, Stencil stencil, str scheme, sizes, Precision precision):
        if stencil.relative_step is not None and not precision.overrides_steps:
            return stencil.relative_step * sizes
        if self.absolute_step is not None and not precision.overrides_steps:
            return self.absolute_step
        return multiple(precision.step(scheme == "3-point"), sizes)

    cdef list offsets(self, Stencil stencil, x, sizes, Precision precision):
        scheme = stencil.scheme_for(precision)
        h = self.lengths(stencil, scheme, sizes, precision)
        return [1j * h] if scheme == "cs" else real_offsets(x, h, self.lower, self.upper, scheme == "3-point")

    cdef list changes(self, x, values, list plans):
        """For each stencil and offset, how the values change."""
        if self.limits.maxfev is not None:
            self.limits.check(sum([len(stencil.moves(offset)) for stencil, offset in plans if stencil.has_objective]))
        if self.are_here:
            return [self.changes_here(x, values, stencil, offset) for stencil, offset in plans]
        return self.changes_by_jobs(x, values, plans)

    cdef changes_here(self, x, values, Stencil stencil, offset):
        if stencil.groups is not None or is_complex(offset):
            return self.changes_by_jobs(x, values, [(stencil, offset)])[0]
        return changes_by_column(stencil.functions, x, offset, self.lower, self.upper, stencil.own(values), self.limits)

    cdef list changes_by_jobs(self, x, values, list plans):
        moves = [(stencil, offset, stencil.moves(offset)) for stencil, offset in plans]
        jobs = [
            stencil.jobs(x, x + offset if is_complex(offset) else clipped(x + offset, self.lower, self.upper), moved)
            for stencil, offset, moved in moves
        ]
        answers = Answers(self.workers, chain(*jobs), len(x))
        return [stencil.changes(answers, moved, values, offset) for stencil, offset, moved in moves]


cdef reaches_of(values, spans):
    """How far each value may change without suspicion: by its own size, or by its span, which is 1 if not known."""
    cdef Py_ssize_t i, m = len(values)
    result = empty(m)
    cdef Output reach = doubles(result, m)
    cdef Input value = doubles(values, m), span = NULL if spans is None else doubles(spans, m)
    for i in range(m):
        reach[i] = max(fabs(value[i]), span[i] if span else 1)
    return result
