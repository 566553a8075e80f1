"""The Jacobians that the user did not give, by as few differences as their structure allows."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sqpdust._arrays import EPS, MOST_DENSE_ENTRIES, Matrix, Vector, require_room
from sqpdust._evaluation.differences import Differences, Settings, Steps
from sqpdust._evaluation.grouping import Groups
from sqpdust._evaluation.limits import Limits
from sqpdust._evaluation.precision import Precision
from sqpdust._evaluation.stencil import Stencil
from sqpdust._evaluation.structure import (
    ASIDE,
    LINEARITY_FROM,
    MISMATCH,
    PATTERNS_FROM,
    SPARSE_REMEDY,
    Surveyor,
    is_unchanged,
)
from sqpdust._problem.functions import Function
from sqpdust._problem.variables import spread
from sqpdust._vectors import largest


class Jacobians:
    """The values of `functions` stand end to end in every vector here."""

    def __init__(
        self, functions: Sequence[Function], bounds: tuple[Vector, Vector], settings: Settings, limits: Limits
    ) -> None:
        self.functions, self._settings, self._n = functions, settings, bounds[0].size
        absolute_step = None if settings.absolute_step is None else _steps(settings.absolute_step, self._n, "`eps`")
        self._differences = Differences(functions, bounds, absolute_step, settings.workers, limits)
        self.workers = self._differences.workers
        self._surveyor = Surveyor(functions, bounds, self.workers)
        # The constraints whose structure is ours to find.
        self._open = [
            i
            for i, each in enumerate(functions)
            if each.label and each.size and each.sparsity is None and each.relative_step is None and not each.scheme
        ] * (
            self._n >= LINEARITY_FROM and settings.scheme == "auto" and absolute_step is settings.relative_step is None
        )
        if len(self._open) * self._n > MOST_DENSE_ENTRIES / 5:  # Even one survey would take minutes.
            self._open = []
        self._patterns: dict[int, Matrix] = {}
        self._constant: dict[int, Matrix] = {}
        self._leeway = dict.fromkeys(self._open, 1.0)  # For mismatches that turned out to be noise.
        self._undecided = set(self._open)  # Whether they are linear.
        self._earlier: tuple[Vector, Precision, list[Matrix]] | None = None
        self._must_survey = bool(self._open) and self._n >= PATTERNS_FROM
        self._arrange()
        self._every_stencil = self._stencils

    def steps(self, sizes: Vector, precision: Precision) -> Steps:
        return self._differences.steps(self._every_stencil, sizes, precision)

    def at(self, x: Vector, sizes: Vector, precision: Precision, values: Vector, spans: Vector | None) -> list[Matrix]:
        """One Jacobian per function. `sizes` are the variables', and `spans` what the values may change by."""
        if self._must_survey:
            self._must_survey, self._patterns = False, self._surveyor.patterns(self._open, x, sizes, ASIDE)
            self._arrange()
        if self._constant and self._earlier and precision is not self._earlier[1]:
            self._undecided, self._constant, self._earlier = self._undecided | set(self._constant), {}, None
            self._arrange()
        jacobians = self._differences.jacobians(self._stencils, x, sizes, precision, values, spans)
        if self._checked:
            for i, jacobian in self._constant.items():
                jacobians[i] = jacobian
            steps = precision.step(False) * sizes
            floors = (
                MISMATCH
                * precision.step(False)
                * (np.zeros(values.size) if spans is None else np.minimum(spans, 1e100))
            )
            members = self._checked.members
            found = self._surveyor.mismatches(self._checked, [jacobians[i] for i in members], x, steps, values, floors)
            if wrong := {i: each for i, each in zip(members, found, strict=True) if each > self._leeway[i]}:
                self._relearn(wrong, x, sizes)
                return self.at(x, sizes, precision, values, spans)
        if self._undecided:
            self._look_for_linear(x, sizes, precision, jacobians)
        return jacobians

    def _relearn(self, mismatches: dict[int, float], x: Vector, sizes: Vector) -> None:
        suspects = [i for i in mismatches if self._constant.pop(i, None) is None]
        found = self._surveyor.patterns(suspects, x, sizes, 0.0)
        for i in suspects:
            old = self._patterns.pop(i)
            if i in found:
                self._patterns[i] = old + found[i]
                self._leeway[i] = 10 * mismatches[i] if self._patterns[i].nnz == old.nnz else self._leeway[i]
        self._arrange()

    def _look_for_linear(self, x: Vector, sizes: Vector, precision: Precision, jacobians: list[Matrix]) -> None:
        if self._earlier is None or precision is not self._earlier[1]:
            self._earlier = x, precision, jacobians
        elif largest((x - self._earlier[0]) / sizes) > 1e-3:
            linear = {
                i: jacobians[i] for i in self._undecided if is_unchanged(self._earlier[2][i], jacobians[i], sizes)
            }
            self._undecided = set()
            if linear:
                self._constant |= linear
                self._arrange()

    def _arrange(self) -> None:
        """Put together the functions that can be differenced at the same points."""
        functions, settings, n = self.functions, self._settings, self._n
        kinds: dict[tuple[str, int, int], list[int]] = {}
        for i, each in enumerate(functions):
            if i not in self._constant:
                pattern = i if each.sparsity is not None else -2 if i in self._patterns else -1
                kinds.setdefault((each.scheme or settings.scheme, id(each.relative_step), pattern), []).append(i)
        self._stencils = []
        for (scheme, _, pattern), members in kinds.items():
            first = functions[members[0]]
            own, groups = first.relative_step, None
            name = "`finite_diff_rel_step`" if own is None else first.part("finite_diff_rel_step")
            relative = settings.relative_step if own is None else own
            if pattern >= 0:
                groups = Groups(first.sparsity, (first.size, n), first.part("finite_diff_jac_sparsity"))
            elif pattern == -2:
                stacked = sparse.vstack([self._patterns[i] for i in members])
                groups = Groups(stacked, stacked.shape, "")
            elif not self._must_survey:
                rows, last = sum([functions[i].size for i in members if functions[i].label]), functions[members[-1]]
                require_room(rows, n, f"Differencing {last.label}" + " and others" * (len(members) > 2), SPARSE_REMEDY)
            steps = None if relative is None else _steps(relative, n, name)
            self._stencils.append(Stencil(functions, members, scheme, steps, groups))
        checked = sorted({*self._patterns, *self._constant})
        self._checked = Stencil(functions, checked) if checked else None


def _steps(given: object, n: int, name: str) -> Vector:
    steps = np.abs(spread(given, n, name))
    if not (np.isfinite(steps).all() and steps.all()):
        raise ValueError(f"{name} must be finite and not 0")
    return np.maximum(steps, 4 * EPS)
