# cython: infer_types=True, cdivision=True
"""The user's constraints in standard form: one-sided, as sign * (value - bound) = 0 or <= 0."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, fabs, isfinite
from cython.cimports.sqpdust._buffers import NPY_INTP, doubles, empty, filled, indices, zeros
from cython.cimports.sqpdust._problem.functions import Constraint

from sqpdust._arrays import Indices, Mask, Vector


@cython.cclass
class StandardForm:
    """The rows stand in the order of SLSQP's multipliers and have their sign: equalities first, then inequalities."""

    index: Indices  # Into the values of all the user's constraints, end to end. Its memory is `source`.
    keep_feasible: Mask | None
    slices: list[slice]  # Of each of the user's constraints, among those values.
    value_count: int
    m: int

    def __init__(self, constraints: list[Constraint]) -> None:
        constraint: Constraint
        most: cython.Py_ssize_t = 0
        self.slices, bounds = [], []
        for constraint in constraints:
            self.slices.append(slice(self.value_count, self.value_count + constraint.size))
            bounds.append((self.value_count, *bounds_of(constraint)))
            self.value_count += constraint.size
            most += constraint.size * (2 if constraint.kind == "object" else 1)
        self.index, self.bound, self.sign = empty(most, NPY_INTP), empty(most), empty(most)
        self.source = indices(self.index, most)
        counts = [self.append(first, lb, ub, -1, True) for first, lb, ub in bounds]
        self.equalities = self.m
        for is_mixed in (False, True):  # The inequalities of a constraint that has both kinds come last.
            for k, (first, lb, ub) in enumerate(bounds):
                if (counts[k] > 0) == is_mixed:
                    self.append(first, lb, ub, -1, False)
                    self.append(first, lb, ub, 1, False)
        if self.m < most:
            self.index, self.bound, self.sign = self.index[: self.m], self.bound[: self.m], self.sign[: self.m]
        if [each for each in constraints if each.keep_feasible is not False and np.count_nonzero(each.keep_feasible)]:
            self.keep_feasible = np.concatenate([constraint.keep_feasible_mask() for constraint in constraints])[
                self.index
            ]
            self.keep_feasible[: self.equalities] = False  # As in SciPy, the flag means nothing on an equality.

    def append(
        self, first: cython.Py_ssize_t, lb: Vector, ub: Vector, sign: cython.int, are_equalities: cython.bint
    ) -> cython.Py_ssize_t:
        """Append a constraint's rows of one kind, at its lower bounds or its upper ones, and count them."""
        size, before = len(lb), self.m
        lower, upper = doubles(lb, size), doubles(ub, size)
        side = lower if sign < 0 else upper
        bounds, signs = doubles(self.bound, len(self.bound)), doubles(self.sign, len(self.sign))
        for i in range(size):
            if (lower[i] == upper[i]) == are_equalities and isfinite(side[i]):
                self.source[self.m], bounds[self.m], signs[self.m] = first + i, side[i], sign
                self.m += 1
        return self.m - before

    def violations(self, values: Vector) -> Vector:
        """The unscaled violation of each row."""
        result = empty(self.m)
        row = doubles(result, self.m)
        value = doubles(values, self.value_count)
        bound, sign = doubles(self.bound, self.m), doubles(self.sign, self.m)
        for i in range(self.m):
            row[i] = sign[i] * (value[self.source[i]] - bound[i])
            row[i] = fabs(row[i]) if i < self.equalities else max(row[i], 0)
        return result

    def by_constraint(self, multipliers: Vector) -> list[Vector]:
        """The multipliers as one array for each of the user's constraints, positive at an upper bound."""
        merged = zeros(self.value_count)
        total = doubles(merged, self.value_count)
        y, sign = doubles(multipliers, self.m), doubles(self.sign, self.m)
        for i in range(self.m):
            total[self.source[i]] += sign[i] * y[i]
        return [merged[part] for part in self.slices]

    def owners(self) -> Indices:
        """For each row, the position of its constraint."""
        return np.searchsorted([part.stop for part in self.slices], self.index, side="right")

    def positions(self) -> Indices:
        """For each row, its position among its constraint's values."""
        return self.index - np.array([part.start for part in self.slices], dtype=np.intp)[self.owners()]


@cython.cfunc
def bounds_of(constraint: Constraint) -> tuple[Vector, Vector]:
    if constraint.kind == "object":
        return constraint.bounds()
    return zeros(constraint.size), filled(constraint.size, 0 if constraint.kind == "eq" else INFINITY)
