"""The barrier problem of the l1 penalty function, and its primal-dual Newton steps.

With c + s - p = 0, it is to minimize rho f + weight (y_max'p - y_min's) - mu sum(log t), where the slacks t are
the distances of x from its bounds, then s, then p. Their multipliers z are those of the bounds, then the distances
of y from its two bounds. So the problem has an interior whatever the constraints are, and y is bounded.
"""

import math
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import HUGE, Hessian, Vector
from sqpdust._scaled.problem import Point, Problem
from sqpdust._subproblem.sparse.kkt import KKT, FillError, NotConvexError
from sqpdust._vectors import combined, largest, moved

BOUND_PUSH = 1e-2  # The least first slack, relative to a variable's size or a constraint's.
FIRST_SHIFT, MOST_SHIFT = 1e-4, 1e20
LEAST_SCALE = 1e-3  # It stands in for the size of an H that is nearly 0.
DUAL_REGULARIZATION = 1e-8  # With less, rounding spoils the signs of the pivots.
ACCURACY = 1e-9
NARROWEST = 1e-10  # A variable with a narrower range counts as fixed.


class Move(NamedTuple):
    x: Vector
    y: Vector
    t: Vector
    z: Vector


def has_inequalities(problem: Problem) -> bool:
    """Whether there is an inequality or a bound to put a barrier on."""
    is_bounded = (np.isfinite(problem.lower) | np.isfinite(problem.upper)) & (problem.lower < problem.upper)
    return problem.m > problem.standard_form.equalities or bool(is_bounded.any())


def moved_inside(problem: Problem, point: Point) -> Point | None:
    margin = BOUND_PUSH * np.minimum(problem.upper - problem.lower, point.sizes)
    inner = problem.evaluate(np.clip(point.x, problem.lower + margin, problem.upper - margin))
    return inner if inner.f < math.inf and problem.accept(inner) else None


class Barrier:
    """From a point that was `moved_inside`. `gradient_size` is that of the objective, whose weight `rho` is 1 or 0."""

    def __init__(
        self, problem: Problem, point: Point, gradient_size: float, mu: float, weight: float, rho: float = 1.0
    ) -> None:
        self._rho = rho
        self._problem, self.point, self.gradient_size, self.mu, self.weight = problem, point, gradient_size, mu, weight
        self._kkt, self._shift = KKT(problem.n, problem.m, problem.shape.check_limits), 0.0
        self._is_free = problem.upper - problem.lower > NARROWEST
        self._is_fixed = np.append(~self._is_free, np.zeros(problem.m, dtype=bool))
        low, high = (np.flatnonzero(np.isfinite(side) & self._is_free) for side in (problem.lower, problem.upper))
        self._owners, self._inward = np.append(low, high), np.repeat([1.0, -1.0], [low.size, high.size])
        b, m, e = self._owners.size, problem.m, problem.standard_form.equalities
        self._bounds, self._s, self._p = slice(b), slice(b, b + m), slice(b + m, None)
        self._slacks = slice(b + e, b + m)  # The part of s that costs nothing.
        self.t = np.zeros(b + 2 * m)
        limits = np.append(problem.lower[low], problem.upper[high])
        self.t[:b] = np.maximum(self._inward * (point.x[self._owners] - limits), BOUND_PUSH * NARROWEST)
        self.y = np.minimum(gradient_size, weight * problem.y_max / 2) * (problem.y_min == 0)
        self.z = np.concatenate(
            [np.full(b, gradient_size), self.y - weight * problem.y_min, weight * problem.y_max - self.y]
        )
        self.t[b:] = mu / self.z[b:]
        self.t[self._slacks] = np.maximum(-point.c[e:], BOUND_PUSH)

    def recentre(self) -> None:
        """Take the best s and p for the point as it is, which meet the constraints exactly, and central multipliers."""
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

    def residual(self, point: Point, t: Vector) -> Vector:
        return point.c + t[self._s] - t[self._p]

    def value(self, point: Point, t: Vector) -> float:
        return self._rho * point.f + self._cost(t) - self.mu * float(np.log(t).sum())

    def slope(self, move: Move) -> float:
        return self._rho * float(self.point.g @ move.x) + self._cost(move.t) - self.mu * float((move.t / self.t).sum())

    def slacks_at(self, trial: Point, change: Vector) -> Vector:
        """A slack follows a constraint that has fallen by more than was predicted."""
        t: Vector = self.t + change
        e = self._problem.standard_form.equalities
        t[self._slacks] = np.maximum(t[self._slacks], (t[self._p] - trial.c)[e:])
        return t

    def error(self) -> float:
        """In the conditions for this mu. Large multipliers excuse more."""
        point, z = self.point, self.z[self._bounds]
        size = max((np.abs(self.y).sum() + z.sum()) / max(self.y.size + z.size, 1) / (100 * self.gradient_size), 1.0)
        dual_infeasibility = (self._gradient() - self._spread(self._inward * z)) * self._is_free
        dual = max(largest(dual_infeasibility), largest(self.t * self.z - self.mu)) / size
        return float(max(dual, self.gradient_size * largest(self.residual(point, self.t))))

    def active_multipliers(self) -> Vector:
        """With 0 for the inequalities whose slack exceeds their multiplier."""
        y: Vector = self.y.copy()
        e = self._problem.standard_form.equalities
        y[e:] *= y[e:] > self.gradient_size * self.t[self._slacks]
        return y

    def newton(self, H: Hessian) -> Move | None:
        """The Newton step, with roughly the least multiple of I added to H that makes it one of descent."""
        point, bounds, ratio, aim = self.point, self._bounds, self.t / self.z, self.mu / self.z
        diagonal = np.append(
            self._spread(1 / ratio[bounds]), ratio[self._s] + ratio[self._p] + DUAL_REGULARIZATION / self.gradient_size
        )
        descent = self._spread(self._inward * self.mu / self.t[bounds]) - self._gradient()
        self._wanted, shift = np.append(descent, aim[self._p] - aim[self._s] - point.c), 0.0
        while shift < MOST_SHIFT * self.gradient_size:
            try:
                self._kkt.load(H, point.J, shift, None, LEAST_SCALE * self.gradient_size)
                self._kkt.factor(self._is_fixed, diagonal)
                move = self._move(self._wanted)
            except FillError:
                break
            except NotConvexError:
                shift = shift * (8 if self._shift else 100) or self._shift / 3 or FIRST_SHIFT * self.gradient_size
            else:
                self._shift = shift or self._shift
                return move
        return None

    def corrected(self, correction: Vector) -> Move | None:
        """The last Newton step, as if the constraints were higher by `correction`."""
        try:
            return self._move(self._wanted - np.append(np.zeros(self._problem.n), correction))
        except NotConvexError:
            return None

    def longest(self, positive: Vector, change: Vector) -> float:
        """The share of the change, up to all, that leaves a little of each entry."""
        return 1 / max(
            float((-change / positive).max(initial=0.0)) / (1 - min(0.01, self.mu / self.gradient_size)), 1.0
        )

    def advance(self, point: Point, t: Vector, move: Move) -> None:
        length = self.longest(self.z, move.z)
        self.point, self.t, self.y, self.z = point, t, self.y + length * move.y, self.z + length * move.z

    def _move(self, wanted: Vector) -> Move | None:
        n, t, z, bounds = self._problem.n, self.t, self.z, self._bounds
        w = self._kkt.solve(wanted, ACCURACY)
        if not largest(w) < HUGE:
            return None
        of_bounds, slacks = self._inward * w[self._owners], slice(self._owners.size, None)
        of_constraints = np.append(w[n:], -w[n:])
        dt = np.append(of_bounds, (self.mu - t[slacks] * of_constraints) / z[slacks] - t[slacks])
        dz = np.append((self.mu - z[bounds] * of_bounds) / t[bounds] - z[bounds], of_constraints)
        return Move(w[:n], w[n:], dt, dz)

    def _gradient(self) -> Vector:
        """Of the Lagrangian, without the bounds."""
        return moved(combined(self.y, self.point.J), self._rho, self.point.g)

    def _cost(self, t: Vector) -> float:
        return self.weight * float(self._problem.y_max @ t[self._p] - self._problem.y_min @ t[self._s])

    def _spread(self, of_bounds: Vector) -> Vector:
        return np.bincount(self._owners, of_bounds, self._problem.n).astype(float, copy=False)
