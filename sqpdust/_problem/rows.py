"""The user's constraints as one-sided rows, sign * (value - limit) = 0 or <= 0."""

import numpy as np

from sqpdust._arrays import Indices, Mask, Vector
from sqpdust._problem.functions import Constraint

Piece = tuple[Indices, Vector | float, float]  # Values, their limits, and a sign.


class Rows:
    """Rows stand in the order of SLSQP's multipliers and have their sign: equalities first, then inequalities."""

    def __init__(self, constraints: list[Constraint]) -> None:
        equalities: list[Piece] = []
        inequalities: list[Piece] = []
        from_mixed: list[Piece] = []
        self.slices: list[slice] = []
        start = 0
        for constraint in constraints:
            end = start + constraint.size
            own = np.arange(start, end)
            self.slices.append(slice(start, end))
            start = end
            if constraint.kind == "eq":
                equalities.append((own, 0.0, -1.0))
            elif constraint.kind == "ineq":
                inequalities.append((own, 0.0, -1.0))
            else:
                lower, upper = constraint.limits()
                equal = lower == upper
                if count := np.count_nonzero(equal):
                    equalities.append((own[equal], lower[equal], -1.0))
                for side, sign in ((lower, -1.0), (upper, 1.0)) if count < own.size else ():
                    present = np.isfinite(side) & ~equal
                    (from_mixed if count else inequalities).append((own[present], side[present], sign))
        pieces = equalities + inequalities + from_mixed
        m = sum([len(index) for index, _, _ in pieces])
        self.index: Indices = np.empty(m, np.intp)  # Into all the constraints' values, end to end.
        self.limit, self.sign = np.empty(m), np.empty(m)
        self.equalities, row = sum([len(index) for index, _, _ in equalities]), 0
        for index, limits, sign in pieces:
            part, row = slice(row, row + len(index)), row + len(index)
            self.index[part], self.limit[part], self.sign[part] = index, limits, sign
        self.value_count = start
        self.kept: Mask | None = None
        if any(each.keep_feasible is not False and np.any(each.keep_feasible) for each in constraints):
            self.kept = np.concatenate([constraint.kept_rows() for constraint in constraints])[self.index]
            self.kept[: self.equalities] = False  # As in SciPy, the flag means nothing on an equality.

    def excess(self, values: Vector) -> Vector:
        """By how much each row is violated, in the user's units."""
        rows = self.sign * (values[self.index] - self.limit)
        rows[: self.equalities] = abs(rows[: self.equalities])
        return np.maximum(rows, 0.0)

    def by_constraint(self, y: Vector) -> list[Vector]:
        """Row multipliers as one array per constraint, positive at an upper limit and negative at a lower."""
        if not self.index.size:
            return [np.zeros(part.stop - part.start) for part in self.slices]
        merged = np.bincount(self.index, self.sign * y, self.value_count)
        return [merged[part] for part in self.slices]  # type: ignore[misc]  # With weights, these are floats.

    def owners(self) -> Indices:
        """For each row, the position of its constraint."""
        return np.searchsorted([part.stop for part in self.slices], self.index, side="right")

    def positions(self) -> Indices:
        """For each row, its position among its constraint's values."""
        return self.index - np.array([part.start for part in self.slices], dtype=np.intp)[self.owners()]
