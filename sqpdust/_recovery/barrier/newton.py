"""The barrier problem of the l1 penalty function, and its primal-dual Newton steps.

With c + s - p = 0, it is to minimize f + weight (ceiling'p - floor's) - mu sum(log t), where the rooms t are
the distances of x from its bounds, then s, then p. Their reactions z are the bounds' multipliers, then the
distances of y from the two sides of its box. So it has an interior whatever the rows are, and y is bounded.
"""

import math
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import HUGE, Hessian, Vector
from sqpdust._scaled.problem import Point, Problem
from sqpdust._subproblem.sparse.kkt import KKT, FillError, NotConvexError
from sqpdust._vectors import combined, largest

INSIDE = 1e-2  # The least first room, relative to a variable's size or a row's.
FIRST_SHIFT, MOST_SHIFT = 1e-4, 1e20
LEAST_SCALE = 1e-3  # It stands in for the size of an H that is nearly 0.
SOFTNESS = 1e-8  # Of the rows, in the matrix alone. With less, rounding spoils the signs of the pivots.
ACCURACY = 1e-9
NARROWEST = 1e-10  # A variable with a narrower range is held.


class Move(NamedTuple):
    x: Vector
    y: Vector
    t: Vector
    z: Vector


def has_sides(problem: Problem) -> bool:
    """Whether there is an inequality or a bound for a barrier to keep off."""
    is_bounded = (np.isfinite(problem.lower) | np.isfinite(problem.upper)) & (problem.lower < problem.upper)
    return problem.m > problem.standard_form.equalities or bool(is_bounded.any())


def moved_inside(problem: Problem, point: Point) -> Point | None:
    margin = INSIDE * np.minimum(problem.upper - problem.lower, point.sizes)
    inner = problem.evaluate(np.clip(point.x, problem.lower + margin, problem.upper - margin))
    return inner if inner.f < math.inf and problem.accept(inner) else None


class Barrier:
    """From a point that was `moved_inside`. `unit` is the size of the objective's slopes."""

    def __init__(self, problem: Problem, point: Point, unit: float, mu: float, weight: float) -> None:
        self._problem, self.point, self.unit, self.mu, self.weight = problem, point, unit, mu, weight
        self._kkt, self._shift = KKT(problem.n, problem.m, problem.shape.check_limits), 0.0
        self._is_free = problem.upper - problem.lower > NARROWEST
        self._held = np.append(~self._is_free, np.zeros(problem.m, dtype=bool))
        low, high = (np.flatnonzero(np.isfinite(side) & self._is_free) for side in (problem.lower, problem.upper))
        self._owners, self._inward = np.append(low, high), np.repeat([1.0, -1.0], [low.size, high.size])
        b, m, e = self._owners.size, problem.m, problem.standard_form.equalities
        self._bounds, self._s, self._p = slice(b), slice(b, b + m), slice(b + m, None)
        self._slacks = slice(b + e, b + m)  # The part of s that costs nothing.
        self.t = np.zeros(b + 2 * m)
        limits = np.append(problem.lower[low], problem.upper[high])
        self.t[:b] = np.maximum(self._inward * (point.x[self._owners] - limits), INSIDE * NARROWEST)
        self.y = np.minimum(unit, weight * problem.y_max / 2) * (problem.y_min == 0)
        self.z = np.concatenate([np.full(b, unit), self.y - weight * problem.y_min, weight * problem.y_max - self.y])
        self.t[b:] = mu / self.z[b:]
        self.t[self._slacks] = np.maximum(-point.c[e:], INSIDE)

    def recentre(self) -> None:
        """Take the best s and p for the point as it is, which meet the rows exactly, and central reactions."""
        problem, c = self._problem, self.point.c
        width = self.weight * (problem.y_max - problem.y_min) / self.mu
        both = (1 + 2 / (np.hypot(width * c, 2) + width * np.abs(c))) / width
        self.t[self._s], self.t[self._p] = both + np.maximum(-c, 0), both + np.maximum(c, 0)
        self.z = self.mu / self.t
        self.y = self.weight * problem.y_min + self.z[self._s]

    def raise_weight(self, factor: float) -> None:
        added, self.weight = (factor - 1) * self.weight, factor * self.weight
        self.z[self._s] -= added * self._problem.y_min
        self.z[self._p] += added * self._problem.y_max

    def missed(self, point: Point, t: Vector) -> Vector:
        return point.c + t[self._s] - t[self._p]

    def value(self, point: Point, t: Vector) -> float:
        return point.f + self._cost(t) - self.mu * float(np.log(t).sum())

    def slope(self, move: Move) -> float:
        return float(self.point.g @ move.x) + self._cost(move.t) - self.mu * float((move.t / self.t).sum())

    def rooms_at(self, trial: Point, change: Vector) -> Vector:
        """A slack follows a row that has gained more room than was foreseen."""
        t: Vector = self.t + change
        e = self._problem.standard_form.equalities
        t[self._slacks] = np.maximum(t[self._slacks], (t[self._p] - trial.c)[e:])
        return t

    def error(self) -> float:
        """In the conditions for this mu. Large multipliers excuse more."""
        point, z = self.point, self.z[self._bounds]
        size = max((np.abs(self.y).sum() + z.sum()) / max(self.y.size + z.size, 1) / (100 * self.unit), 1.0)
        dual_infeasibility = (point.g + combined(self.y, point.J) - self._spread(self._inward * z)) * self._is_free
        dual = max(largest(dual_infeasibility), largest(self.t * self.z - self.mu)) / size
        return float(max(dual, self.unit * largest(self.missed(point, self.t))))

    def binding_multipliers(self) -> Vector:
        """With 0 for the inequalities that have more room than pull."""
        y: Vector = self.y.copy()
        e = self._problem.standard_form.equalities
        y[e:] *= y[e:] > self.unit * self.t[self._slacks]
        return y

    def newton(self, H: Hessian) -> Move | None:
        """Newton's move, with roughly the least multiple of I added to H that makes it one of descent."""
        point, bounds, give, aim = self.point, self._bounds, self.t / self.z, self.mu / self.z
        stiffness = np.append(self._spread(1 / give[bounds]), give[self._s] + give[self._p] + SOFTNESS / self.unit)
        downhill = self._spread(self._inward * self.mu / self.t[bounds]) - point.g - combined(self.y, point.J)
        self._wanted, shift = np.append(downhill, aim[self._p] - aim[self._s] - point.c), 0.0
        while shift < MOST_SHIFT * self.unit:
            try:
                self._kkt.load(H, point.J, shift, None, LEAST_SCALE * self.unit)
                self._kkt.factor(self._held, stiffness)
                move = self._move(self._wanted)
            except FillError:
                break
            except NotConvexError:
                shift = shift * (8 if self._shift else 100) or self._shift / 3 or FIRST_SHIFT * self.unit
            else:
                self._shift = shift or self._shift
                return move
        return None

    def corrected(self, bend: Vector) -> Move | None:
        """The last Newton's move, as if the rows were higher by `bend`."""
        try:
            return self._move(self._wanted - np.append(np.zeros(self._problem.n), bend))
        except NotConvexError:
            return None

    def longest(self, positive: Vector, change: Vector) -> float:
        """The share of the change, up to all, that leaves a little of each entry."""
        return 1 / max(float((-change / positive).max(initial=0.0)) / (1 - min(0.01, self.mu / self.unit)), 1.0)

    def advance(self, point: Point, t: Vector, move: Move) -> None:
        length = self.longest(self.z, move.z)
        self.point, self.t, self.y, self.z = point, t, self.y + length * move.y, self.z + length * move.z

    def _move(self, wanted: Vector) -> Move | None:
        n, t, z, bounds = self._problem.n, self.t, self.z, self._bounds
        w = self._kkt.solve(wanted, ACCURACY)
        if not largest(w) < HUGE:
            return None
        of_bounds, rows = self._inward * w[self._owners], slice(self._owners.size, None)
        of_rows = np.append(w[n:], -w[n:])
        dt = np.append(of_bounds, (self.mu - t[rows] * of_rows) / z[rows] - t[rows])
        dz = np.append((self.mu - z[bounds] * of_bounds) / t[bounds] - z[bounds], of_rows)
        return Move(w[:n], w[n:], dt, dz)

    def _cost(self, t: Vector) -> float:
        return self.weight * float(self._problem.y_max @ t[self._p] - self._problem.y_min @ t[self._s])

    def _spread(self, of_bounds: Vector) -> Vector:
        return np.bincount(self._owners, of_bounds, self._problem.n).astype(float, copy=False)
