"""The parameters that enter a curve linearly, and the fit with those solved for.

Golub and Pereyra, "The Differentiation of Pseudo-Inverses and Nonlinear Least Squares Problems Whose Variables
Separate".
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from sqpdust._arrays import HUGE, Dense, Mask, Vector
from sqpdust._vectors import largest

Curve = Callable[[Vector], Vector | None]  # None where it is not defined.

WITNESSES = 3  # Points at which a parameter must have a linear effect. One may lie where another has none.
MOST_POINTS = 30
STRAIGHT = 1e-6  # The share of a change, and of the curve for single precision, by which a line may miss.
PARTWAY = 0.37  # No symmetry makes a curve look straight at this share of a move.
DEPENDENT = 1e-10  # A singular value of the linear parameters' columns.


def linear_parameters(curve: Curve, points: Iterable[Vector], lower: Vector, upper: Vector) -> Mask:
    """A set of parameters in which the curve is jointly linear at all of the points that it takes to tell."""
    may_be_linear, witnesses = lower < upper, np.zeros(lower.size, int)
    for _, p in zip(range(MOST_POINTS), points, strict=False):
        if (witnesses >= WITNESSES)[may_be_linear].all():
            break
        if (here := curve(p)) is None:
            continue
        moves, joint, joint_change = _moves(p, lower, upper), p.copy(), np.zeros(here.size)
        for j in np.flatnonzero(may_be_linear).tolist():
            alone, together = p.copy(), joint.copy()
            alone[j], together[j] = p[j] + moves[j], p[j] + PARTWAY * moves[j]
            there, between = curve(alone), curve(together)
            if there is None or between is None:
                may_be_linear[j] = False
                continue
            change = joint_change + PARTWAY * (there - here)
            if largest(between - here - change) > STRAIGHT * (largest(change) + largest(here)):
                may_be_linear[j] = False
            else:
                witnesses[j] += largest(there - here) > math.sqrt(STRAIGHT) * largest(here)
                joint, joint_change = together, change
    return np.asarray(may_be_linear & (witnesses > 0))


def _moves(p: Vector, lower: Vector, upper: Vector) -> Vector:
    """About each parameter's own size, and within its bounds."""
    above, below = upper - p, p - lower
    return np.asarray(
        np.where(above >= below, 1, -1) * np.minimum(np.maximum(np.abs(p), 1.0), np.maximum(above, below) / 2)
    )


class Projection:
    """The residuals as a function of the other parameters, with the linear ones at their best within their bounds."""

    def __init__(self, curve: Curve, target: Vector, is_linear: Mask, lower: Vector, upper: Vector) -> None:
        self._curve, self._target, self.is_linear = curve, target, is_linear
        self._lower, self._upper, self._positions = lower[is_linear], upper[is_linear], np.flatnonzero(is_linear)
        self._base = np.clip(0.0, lower, upper)
        self._moves = _moves(self._base, lower, upper)[is_linear]

    def __call__(self, others: Vector) -> Vector:
        found = self.solve(others)
        return np.full(self._target.size, math.nan) if found is None else found[1]

    def solve(self, others: Vector) -> tuple[Vector, Vector] | None:
        """All parameters and the residuals, or None where the curve is not defined."""
        p = self._base.copy()
        p[~self.is_linear] = others
        if (rest := self._curve(p)) is None:
            return None
        if not self._positions.size:
            return p, rest - self._target
        columns = np.empty((self._positions.size, rest.size))
        for column, j, move in zip(columns, self._positions.tolist(), self._moves.tolist(), strict=True):
            moved = p.copy()
            moved[j] += move
            if (there := self._curve(moved)) is None:
                return None
            column[:] = (there - rest) / move
        base = p[self._positions]
        change = _bounded_least_squares(columns, self._target - rest, self._lower - base, self._upper - base)
        p[self._positions] = np.minimum(np.maximum(base + change, self._lower), self._upper)
        return (p, rest + change @ columns - self._target) if largest(p) < HUGE else None


def _bounded_least_squares(columns: Dense, target: Vector, lower: Vector, upper: Vector) -> Vector:
    """Unknowns that break their bounds are held there. That is near enough the least for a start."""
    sizes = np.maximum(np.abs(columns).max(axis=1), 1e-300)
    columns, free, x = columns / sizes[:, None], np.ones(sizes.size, bool), np.zeros(sizes.size)
    while free.any():
        x[free] = np.linalg.lstsq(columns[free].T, target, DEPENDENT)[0] / sizes[free]
        if not (is_outside := (x < lower) | (x > upper)).any():
            break
        x, free = np.clip(x, lower, upper), free & ~is_outside
        target = target - (x * sizes * is_outside) @ columns
    return x
