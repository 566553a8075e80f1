# cython: infer_types=True, cdivision=True
"""The Jacobians that the user did not give, by as few differences as their structure allows."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import cython
import numpy as np
from cython.cimports.sqpdust._evaluation.columns import real_offsets
from cython.cimports.sqpdust._evaluation.stencil import Stencil
from cython.cimports.sqpdust._problem.functions import Function
from cython.cimports.sqpdust._vectors import largest
from scipy import sparse

from sqpdust._arrays import EPS, MOST_DENSE_ENTRIES, Matrix, Vector
from sqpdust._evaluation.differences import Differences, Settings
from sqpdust._evaluation.grouping import Groups
from sqpdust._evaluation.limits import Limits
from sqpdust._evaluation.precision import Precision, Steps
from sqpdust._evaluation.structure import (
    LINEARITY_FROM,
    PATTERNS_FROM,
    Surveyor,
    is_unchanged,
    require_dense,
    seems_linear,
    sparse_pattern,
)
from sqpdust._evaluation.workers import Workers
from sqpdust._problem.variables import spread

SMALL = 1_000_000  # Entries. The pattern of a larger Jacobian is surveyed first, so that it is never stored dense.


class Site(NamedTuple):
    """Where differences are taken: with the variables' sizes, and what the values may change by over those."""

    x: Vector
    sizes: Vector
    precision: Precision
    values: Vector
    spans: Vector | None


@cython.cclass
class Jacobians:
    """The values of `functions` stand end to end in every vector here."""

    functions: list[Function] = cython.declare(list, visibility="readonly")
    workers: Workers = cython.declare(object, visibility="readonly")
    settings: Settings
    bounds: tuple[Vector, Vector]
    differences: Differences
    surveyor: Surveyor
    n: cython.Py_ssize_t
    open: list[int]  # The constraints whose structure is ours to find.
    undecided: set[int]  # Those that may yet prove linear.
    patterns: dict[int, Matrix]
    constant: dict[int, Matrix]
    stencils: list[Stencil]
    every_stencil: list[Stencil]
    checked: Stencil | None  # Of the functions that rest on a guess.
    earlier: tuple[Vector, Precision, list[Matrix]] | None  # An x, its precision and its Jacobians.
    last: tuple[Any, list[Matrix]]  # The key of the last point, and its Jacobians.
    corrections: cython.long  # Of the guesses, so far.
    guessed: dict[int, int]  # For each point whose Jacobians rest on guesses, the corrections till then.
    pause: cython.long  # Jacobians that go without a check.
    next_pause: cython.long
    must_survey: cython.bint

    def __init__(
        self, functions: list[Function], bounds: tuple[Vector, Vector], settings: Settings, limits: Limits
    ) -> None:
        self.functions, self.settings, self.bounds, self.n = functions, settings, bounds, len(bounds[0])
        if (absolute_step := settings.absolute_step) is not None:
            absolute_step = checked_steps(absolute_step, self.n, "`eps`")
        self.differences = Differences(functions, bounds, absolute_step, settings.workers, limits)
        self.workers, self.open = self.differences.workers, []
        if self.n >= LINEARITY_FROM and settings.scheme == "auto" and absolute_step is settings.relative_step is None:
            self.open = [i for i, each in enumerate(functions) if is_open(each)]
        if len(self.open) * self.n > MOST_DENSE_ENTRIES / 5:  # Even one survey would take minutes.
            self.open = []
        if self.open:
            self.surveyor = Surveyor(functions, bounds, self.workers, limits)
        self.patterns, self.constant, self.guessed, self.undecided = {}, {}, {}, set(self.open)
        self.last, self.next_pause, self.must_survey = (0, []), 1, bool(self.open) and self.n >= PATTERNS_FROM
        self.arrange()
        self.every_stencil = self.stencils

    @property
    def rests_on_a_guess(self) -> bool:
        return bool(self.checked or self.guessed)

    def steps(self, sizes: Vector, precision: Precision) -> Steps:
        return self.differences.steps(self.every_stencil, sizes, precision)

    def at(self, x: Vector, sizes: Vector, precision: Precision, values: Vector, spans: Vector | None) -> list[Matrix]:
        """One Jacobian per function. `sizes` are the variables', and `spans` what the values may change by."""
        if not self.open:
            return self.differences.jacobians(self.stencils, x, sizes, precision, values, spans)
        site, key = Site(x, sizes, precision, values, spans), hash(x.tobytes())
        if self.constant and self.earlier and precision is not self.earlier[1]:
            self.undecided, self.constant, self.earlier = self.undecided | set(self.constant), {}, None
            self.corrections += 1
            self.arrange()
        if self.must_survey:
            self.must_survey = False
            jacobians = self.in_full(range(len(self.functions)), self.open, site)
        else:
            jacobians = self.differences.jacobians(self.stencils, *site)
            if self.checked and self.check(self.checked, jacobians, site):
                self.guessed[key] = self.corrections
            else:
                self.guessed.pop(key, None)
        if self.undecided:
            self.look_for_linear(site, jacobians)
        self.last = key, jacobians
        return jacobians

    def unguessed(
        self, x: Vector, sizes: Vector, precision: Precision, values: Vector, spans: Vector | None
    ) -> list[Matrix] | None:
        """None if the Jacobians last given for this point need no guess, or if full differences bear it out."""
        site = Site(x, sizes, precision, values, spans)
        if (key := hash(site.x.tobytes())) not in self.guessed:
            return None
        is_at_hand = self.last[0] == key and self.guessed[key] == self.corrections
        jacobians = list(self.last[1]) if is_at_hand else [None] * len(self.functions)
        self.confirm(self.checked.members if self.checked else [], jacobians, site)
        if self.guessed.pop(key) == self.corrections:
            return None
        others = [i for i, each in enumerate(jacobians) if each is None]
        found = self.differences.jacobians(self.stencils_of(others, {}), *site)
        return [found[i] if each is None else each for i, each in enumerate(jacobians)]

    @cython.cfunc
    def check(self, guessed: Stencil, jacobians: list[Matrix], site: Site) -> cython.bint:
        """Complete the Jacobians, correct those that one more call contradicts, and say whether a guess is left."""
        for i, jacobian in self.constant.items():
            jacobians[i] = jacobian
        if self.pause:
            self.pause -= 1
            return True
        x, sizes, precision, values, spans = site
        suspects = self.surveyor.suspects(guessed, jacobians, x, sizes, precision.step(False), values, spans)
        if suspects and not self.confirm(suspects, jacobians, site):
            # Noise or strong curvature would raise this false alarm at every iterate, for n calls each time.
            self.pause, self.next_pause = self.next_pause, 2 * self.next_pause
        return len(suspects) < len(guessed.members)

    @cython.cfunc
    def confirm(self, members: Sequence[int], jacobians: list[Matrix], site: Site) -> cython.bint:
        """Put the members' full differences into `jacobians`. True if a pattern or a linearity was refuted."""
        counts = {i: self.patterns[i].nnz for i in members if i in self.patterns}
        found = self.in_full(members, counts, site)
        is_refuted = bool([i for i in counts if i not in self.patterns or self.patterns[i].nnz > counts[i]])
        steps, is_off = site.precision.step(site.precision.is_central) * site.sizes, False
        starts = np.cumsum([0] + [each.size for each in self.functions])
        for i in members:
            jacobians[i], old, values = found[i], self.constant.get(i), site.values[starts[i] : starts[i + 1]]
            if old is None or is_unchanged(self.functions[i], old, found[i], site.x, steps, values):
                continue
            self.constant[i], is_off = found[i], True
            if not seems_linear(old, found[i], site.sizes):
                del self.constant[i]
                is_refuted = True
        self.corrections += is_refuted or is_off
        if is_refuted:
            self.arrange()
        return is_refuted

    @cython.cfunc
    def in_full(self, members: Iterable[int], sought: Collection[int], site: Site) -> list[Matrix]:
        """The members' Jacobians, with each variable moved alone. The patterns of the `sought` take in what shows."""
        is_small, is_first = sum([self.functions[i].size for i in sought]) * self.n <= SMALL, not self.patterns
        if not is_small:
            steps = site.precision.step(is_central := site.precision.is_central) * site.sizes
            offsets = real_offsets(site.x, steps, self.bounds[0], self.bounds[1], is_central)
            responses = self.surveyor.responses(list(sought), site.x, offsets, site.values)
            self.widen({i: responses.get(i) for i in sought})
        jacobians = self.differences.jacobians(self.stencils_of(members, {} if is_small else self.patterns), *site)
        if is_small:
            self.widen({i: jacobians[i] for i in sought})
        if is_first and sought:
            self.arrange()
        return jacobians

    @cython.cfunc
    def widen(self, entries: dict[int, Matrix]) -> None:
        """None stands for a dense Jacobian."""
        for i, seen in entries.items():
            old = self.patterns.pop(i, None)
            if seen is not None and (pattern := sparse_pattern(seen, old)) is not None:
                self.patterns[i] = pattern

    @cython.cfunc
    def look_for_linear(self, site: Site, jacobians: list[Matrix]) -> None:
        if self.earlier is None or site.precision is not self.earlier[1]:
            self.earlier = site.x, site.precision, jacobians
        elif largest((site.x - self.earlier[0]) / site.sizes) > 1e-3:
            earlier = self.earlier[2]
            linear = {i: jacobians[i] for i in self.undecided if seems_linear(earlier[i], jacobians[i], site.sizes)}
            self.undecided = set()
            if linear:
                self.constant |= linear
                self.arrange()

    @cython.cfunc
    def arrange(self) -> None:
        varying = [i for i in range(len(self.functions)) if i not in self.constant]
        self.stencils, guessed = self.stencils_of(varying, self.patterns), sorted({*self.patterns, *self.constant})
        self.checked = Stencil(self.functions, guessed) if guessed else None

    @cython.cfunc
    def stencils_of(self, wanted: Iterable[int], patterns: dict[int, Matrix]) -> list[Stencil]:
        """Put together the functions that can be differenced at the same points."""
        functions, settings, n = self.functions, self.settings, self.n
        kinds: dict[Any, list[int]] = {}
        each: Function
        first: Function
        for i in wanted:
            each = functions[i]
            pattern = i if each.sparsity is not None else -2 if i in patterns else -1
            kinds.setdefault((each.scheme or settings.scheme, id(each.relative_step), pattern), []).append(i)
        stencils = []
        for (scheme, _, pattern), members in kinds.items():
            first = functions[members[0]]
            own, groups = first.relative_step, None
            name = "`finite_diff_rel_step`" if own is None else first.part("finite_diff_rel_step")
            relative = settings.relative_step if own is None else own
            if pattern >= 0:
                groups = Groups(first.sparsity, (first.size, n), first.part("finite_diff_jac_sparsity"))
            elif pattern == -2:
                stacked = sparse.vstack([patterns[i] for i in members])
                groups = Groups(stacked, stacked.shape, "")
            elif not self.must_survey:
                rows, last = sum([functions[i].size for i in members if functions[i].is_vector]), functions[members[-1]]
                require_dense(last, rows, n, " and others" * (len(members) > 2))
            steps = None if relative is None else checked_steps(relative, n, name)
            stencils.append(Stencil(functions, members, scheme, steps, groups))
        return stencils


@cython.cfunc
def is_open(function: Function) -> cython.bint:
    has_no_settings = function.sparsity is function.relative_step is function.scheme is None
    return function.is_vector and function.size > 0 and has_no_settings


@cython.cfunc
def checked_steps(given: Any, n: cython.Py_ssize_t, name: str) -> Vector:
    steps = np.abs(spread(given, n, name))
    if not (np.isfinite(steps).all() and steps.all()):
        raise ValueError(f"{name} must be finite and not 0")
    return np.maximum(steps, 4 * EPS)
