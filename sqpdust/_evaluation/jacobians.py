"""The Jacobians that the user did not give, by as few differences as their structure allows."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sqpdust._arrays import EPS, MOST_DENSE_ENTRIES, Matrix, Vector
from sqpdust._evaluation.columns import real_offsets
from sqpdust._evaluation.differences import Differences, Settings
from sqpdust._evaluation.grouping import Groups
from sqpdust._evaluation.limits import Limits
from sqpdust._evaluation.precision import Precision, Steps
from sqpdust._evaluation.stencil import Stencil
from sqpdust._evaluation.structure import (
    LINEARITY_FROM,
    PATTERNS_FROM,
    Surveyor,
    is_unchanged,
    require_dense,
    seems_linear,
    sparse_pattern,
)
from sqpdust._problem.functions import Function
from sqpdust._problem.variables import spread
from sqpdust._vectors import largest

SMALL = 1_000_000  # Entries. The pattern of a larger Jacobian is surveyed first, so that it is never stored dense.


class Site(NamedTuple):
    """Where differences are taken, and by which steps."""

    x: Vector
    sizes: Vector  # Of the variables.
    precision: Precision
    values: Vector
    spans: Vector | None  # What the values may change by over those sizes.


class Jacobians:
    """The values of `functions` stand end to end in every vector here."""

    def __init__(
        self, functions: Sequence[Function], bounds: tuple[Vector, Vector], settings: Settings, limits: Limits
    ) -> None:
        self.functions, self._settings, self._bounds, self._n = functions, settings, bounds, bounds[0].size
        absolute_step = None if settings.absolute_step is None else _steps(settings.absolute_step, self._n, "`eps`")
        self._differences = Differences(functions, bounds, absolute_step, settings.workers, limits)
        self.workers = self._differences.workers
        self._surveyor = Surveyor(functions, bounds, self.workers, limits)
        # The constraints whose structure is ours to find.
        self._open = [
            i
            for i, each in enumerate(functions)
            if each.has_rows and each.size and each.sparsity is each.relative_step is each.scheme is None
        ] * (
            self._n >= LINEARITY_FROM and settings.scheme == "auto" and absolute_step is settings.relative_step is None
        )
        if len(self._open) * self._n > MOST_DENSE_ENTRIES / 5:  # Even one survey would take minutes.
            self._open = []
        self._patterns: dict[int, Matrix] = {}
        self._constant: dict[int, Matrix] = {}
        self._undecided = set(self._open)  # Whether they are linear.
        self._earlier: tuple[Vector, Precision, list[Matrix]] | None = None
        self._corrections = 0  # Of the guesses, so far.
        self._guessed: dict[int, int] = {}  # For each point whose Jacobians rest on guesses, the corrections till then.
        self._last: tuple[int, list[Matrix]] = 0, []
        self._pause, self._next_pause = 0, 1  # Jacobians that go without a check.
        self._must_survey = bool(self._open) and self._n >= PATTERNS_FROM
        self._arrange()
        self._every_stencil = self._stencils

    @property
    def rests_on_a_guess(self) -> bool:
        return bool(self._checked or self._guessed)

    def steps(self, sizes: Vector, precision: Precision) -> Steps:
        return self._differences.steps(self._every_stencil, sizes, precision)

    def at(self, x: Vector, sizes: Vector, precision: Precision, values: Vector, spans: Vector | None) -> list[Matrix]:
        """One Jacobian per function. `sizes` are the variables', and `spans` what the values may change by."""
        if not self._open:
            return self._differences.jacobians(self._stencils, x, sizes, precision, values, spans)
        site, key = Site(x, sizes, precision, values, spans), hash(x.tobytes())
        if self._constant and self._earlier and precision is not self._earlier[1]:
            self._undecided, self._constant, self._earlier = self._undecided | set(self._constant), {}, None
            self._corrections += 1
            self._arrange()
        if self._must_survey:
            self._must_survey = False
            jacobians = self._in_full(range(len(self.functions)), self._open, site)
        else:
            jacobians = self._differences.jacobians(self._stencils, *site)
            if self._checked and self._check(self._checked, jacobians, site):
                self._guessed[key] = self._corrections
            else:
                self._guessed.pop(key, None)
        if self._undecided:
            self._look_for_linear(site, jacobians)
        self._last = key, jacobians
        return jacobians

    def unguessed(
        self, x: Vector, sizes: Vector, precision: Precision, values: Vector, spans: Vector | None
    ) -> list[Matrix] | None:
        """None if the Jacobians last given for this point need no guess, or if full differences bear it out."""
        site = Site(x, sizes, precision, values, spans)
        if (key := hash(site.x.tobytes())) not in self._guessed:
            return None
        is_at_hand = self._last[0] == key and self._guessed[key] == self._corrections
        jacobians = list(self._last[1]) if is_at_hand else [None] * len(self.functions)
        self._confirm(self._checked.members if self._checked else [], jacobians, site)
        if self._guessed.pop(key) == self._corrections:
            return None
        others = [i for i, each in enumerate(jacobians) if each is None]
        found = self._differences.jacobians(self._stencils_of(others, {}), *site)
        return [found[i] if each is None else each for i, each in enumerate(jacobians)]

    def _check(self, guessed: Stencil, jacobians: list[Matrix], site: Site) -> bool:
        """Complete the Jacobians, mend those that one more call casts doubt on, and say whether a guess is left."""
        for i, jacobian in self._constant.items():
            jacobians[i] = jacobian
        if self._pause:
            self._pause -= 1
            return True
        x, sizes, precision, values, spans = site
        suspects = self._surveyor.suspects(guessed, jacobians, x, sizes, precision.step(False), values, spans)
        if suspects and not self._confirm(suspects, jacobians, site):
            # Noise or a sharp bend would raise this false alarm at every iterate, for a call per variable each time.
            self._pause, self._next_pause = self._next_pause, 2 * self._next_pause
        return len(suspects) < len(guessed.members)

    def _confirm(self, members: list[int], jacobians: list[Matrix], site: Site) -> bool:
        """Put the members' full differences into `jacobians`. True if a pattern or a linearity was refuted."""
        counts = {i: self._patterns[i].nnz for i in members if i in self._patterns}
        found = self._in_full(members, counts, site)
        is_refuted = any(i not in self._patterns or self._patterns[i].nnz > count for i, count in counts.items())
        steps, is_off = site.precision.step(site.precision.is_central) * site.sizes, False
        starts = np.cumsum([0, *(each.size for each in self.functions)])
        for i in members:
            jacobians[i], old, values = found[i], self._constant.get(i), site.values[starts[i] : starts[i + 1]]
            if old is None or is_unchanged(self.functions[i], old, found[i], site.x, steps, values):
                continue
            self._constant[i], is_off = found[i], True
            if not seems_linear(old, found[i], site.sizes):
                del self._constant[i]
                is_refuted = True
        self._corrections += is_refuted or is_off
        if is_refuted:
            self._arrange()
        return is_refuted

    def _in_full(self, members: Iterable[int], sought: Collection[int], site: Site) -> list[Matrix]:
        """The members' Jacobians, with each variable moved alone. The patterns of the `sought` take in what shows."""
        is_small, is_first = sum([self.functions[i].size for i in sought]) * self._n <= SMALL, not self._patterns
        if not is_small:
            steps = site.precision.step(is_central := site.precision.is_central) * site.sizes
            offsets = real_offsets(site.x, steps, *self._bounds, is_central)
            responses = self._surveyor.responses(list(sought), site.x, offsets, site.values)
            self._widen({i: responses.get(i) for i in sought})
        jacobians = self._differences.jacobians(self._stencils_of(members, {} if is_small else self._patterns), *site)
        if is_small:
            self._widen({i: jacobians[i] for i in sought})
        if is_first and sought:
            self._arrange()
        return jacobians

    def _widen(self, entries: Mapping[int, Matrix]) -> None:
        """None stands for a dense Jacobian."""
        for i, seen in entries.items():
            old = self._patterns.pop(i, None)
            if seen is not None and (pattern := sparse_pattern(seen, old)) is not None:
                self._patterns[i] = pattern

    def _look_for_linear(self, site: Site, jacobians: list[Matrix]) -> None:
        if self._earlier is None or site.precision is not self._earlier[1]:
            self._earlier = site.x, site.precision, jacobians
        elif largest((site.x - self._earlier[0]) / site.sizes) > 1e-3:
            earlier = self._earlier[2]
            linear = {i: jacobians[i] for i in self._undecided if seems_linear(earlier[i], jacobians[i], site.sizes)}
            self._undecided = set()
            if linear:
                self._constant |= linear
                self._arrange()

    def _arrange(self) -> None:
        varying = [i for i in range(len(self.functions)) if i not in self._constant]
        self._stencils, guessed = self._stencils_of(varying, self._patterns), sorted({*self._patterns, *self._constant})
        self._checked = Stencil(self.functions, guessed) if guessed else None

    def _stencils_of(self, wanted: Iterable[int], patterns: Mapping[int, Matrix]) -> list[Stencil]:
        """Put together the functions that can be differenced at the same points."""
        functions, settings, n = self.functions, self._settings, self._n
        kinds: dict[tuple[str, int, int], list[int]] = {}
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
            elif not self._must_survey:
                rows, last = sum([functions[i].size for i in members if functions[i].has_rows]), functions[members[-1]]
                require_dense(last, rows, n, " and others" * (len(members) > 2))
            steps = None if relative is None else _steps(relative, n, name)
            stencils.append(Stencil(functions, members, scheme, steps, groups))
        return stencils


def _steps(given: object, n: int, name: str) -> Vector:
    steps = np.abs(spread(given, n, name))
    if not (np.isfinite(steps).all() and steps.all()):
        raise ValueError(f"{name} must be finite and not 0")
    return np.maximum(steps, 4 * EPS)
