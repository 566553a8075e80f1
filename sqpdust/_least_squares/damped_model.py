# cython: infer_types=True, cdivision=True, cpow=True
"""The dense, damped model of a sum of squares at one iterate, and the path along which its steps are tried.

The path follows a curved valley, as in Transtrum and Sethna, "Improvements to the Levenberg-Marquardt algorithm for
nonlinear least-squares minimization".
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY
from cython.cimports.sqpdust._buffers import doubles, empty, small_integers
from cython.cimports.sqpdust._least_squares.algebra import gram, relative_inner
from cython.cimports.sqpdust._least_squares.linearization import Linearization
from cython.cimports.sqpdust._least_squares.reduced_model import ReducedModel, WorkingSet
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._vectors import combined, moved, multiple, product

from sqpdust._arrays import Dense, Mask, Matrix, Vector

MOST_CORRECTION = 0.75  # Of a step. A larger second-order term says that the series does not converge.
CONTRACTION = 0.25  # The share of a rise that one correction may leave, for another to be worth its call.
# Of a step or a size, by which a point may miss a constraint or a bound that it is meant to be on.
ON_A_BOUND = cython.declare(cython.double, 1e-8)
# A variable often loses its effect on a bound, as a width does at 0, and can then never come back. So a step that
# changes it by more than NEAR_A_BOUND of its value goes only this share of the way, unless its effect is steady.
TO_THE_BOUND = cython.declare(cython.double, 0.6)
NEAR_A_BOUND = cython.declare(cython.double, 0.25)
# Relative changes of a column of the Jacobian: that which a step onto a bound may cause, and that of mere differences.
STEADY = cython.declare(cython.double, 0.25)
CONSTANT = cython.declare(cython.double, 1e-6)

ActiveSet = tuple[Mask | None, Mask | None]  # The `active` and `free` of a working set.


class Path(NamedTuple):
    """The points x + t step + t^2 correction, and another end for them in view of a rejected one."""

    step: Vector
    correction: Vector | None
    correct: Callable[[Point], Vector | None]


@cython.no_gc
@cython.cclass
class JacobianChange:
    """A step, and how the Jacobians changed along it."""

    def __init__(self, step: Vector, of_residuals: Matrix, of_gradient: Any, of_constraints: Matrix) -> None:
        """A change that is too large to keep is None, and `of_gradient` what it adds to the gradient at the end."""
        self.step, self.of_residuals, self.of_gradient = step, of_residuals, of_gradient
        self.of_constraints = of_constraints


def trusted_moves(step: Vector, old_norms: Vector, new_norms: Vector) -> Vector:
    """How far each variable may move before the length of its column has changed much, if it goes on as it did."""
    n = len(step)
    result: Vector = empty(n)
    move, s, old, new = doubles(result, n), doubles(step, n), doubles(old_norms, n), doubles(new_norms, n)
    for j in range(n):
        change = abs(new[j] - old[j]) / new[j] if new[j] else INFINITY
        move[j] = STEADY * abs(s[j]) / change if change > CONSTANT else INFINITY
    return result


@cython.no_gc
@cython.cclass
class DampedModel:
    reduced: ReducedModel
    damping: float
    # Of the last path:
    step: Any
    searched: ReducedModel  # On the working set at its end.
    trusted: Vector | None
    rise: float  # Of the merit function at its last rejected end.

    def __init__(
        self,
        problem: Problem,
        point: Point,
        at: Linearization,
        y: Vector,
        sizes: Vector,
        radius: float,
        H: Dense | None,
    ) -> None:
        """With `H` if that is convex on the working set that the multipliers suggest, and otherwise with J'J."""
        self.problem, self.point, self.at, self.y, self.sizes = problem, point, at, y, sizes
        self.has_bounds = problem.statement.has_bounds
        active, free = self.active_set(y)
        working = WorkingSet(point.J, active, free, sizes)
        if H is not None:
            self.reduced = ReducedModel(working, H, None, at.column_errors)
        if H is None or not self.reduced.is_convex:
            self.reduced = self.gauss_newton(working)
        self.damping = self.reduced.damping(point.g, point.c, radius)

    def gauss_newton(self, working: WorkingSet) -> ReducedModel:
        return ReducedModel(working, gram(self.at.root, self.problem.n), self.at.root, self.at.column_errors)

    def lagrangian_gradient(self, y: Vector) -> Vector:
        return moved(self.point.g, 1, combined(y, self.point.J)) if self.problem.m else self.point.g

    def active_set(self, y: Vector) -> ActiveSet:
        """That under these multipliers."""
        free = self.free_variables(self.point.x, self.sizes, self.lagrangian_gradient(y))
        return (y != 0) | (self.problem.y_min < 0) if self.problem.m else None, free

    def free_variables(self, x: Vector, margins: Vector, gradient: Vector | None) -> Mask | None:
        """Those that are clear of both bounds, or with a gradient of the one downhill. None if all are."""
        n, result = self.problem.n, None
        value, margin = doubles(x, n), doubles(margins, n)
        lower, upper = doubles(self.problem.lower, n), doubles(self.problem.upper, n)
        for j in range(n):
            below, above = value[j] - lower[j], upper[j] - value[j]
            room = min(below, above) if gradient is None else below if doubles(gradient, n)[j] >= 0 else above
            if not room > ON_A_BOUND * abs(margin[j]):
                result = np.ones(n, bool) if result is None else result
                small_integers(result, n)[j] = 0
        return result

    def on(self, active_set: ActiveSet) -> ReducedModel:
        (active, free), reduced = active_set, self.reduced
        if reduced.working.equals(active, free):
            return reduced
        working = WorkingSet(self.point.J, active, free, self.sizes)
        other = ReducedModel(working, reduced.H, reduced.root, self.at.column_errors)
        return other if reduced.root is not None or other.is_convex else self.gauss_newton(working)

    def path(self, d: Vector, last: JacobianChange | None, trusted: Vector | None) -> Path:
        """For a step of the subproblem. The last change of the Jacobians predicts its correction; a trial shows it."""
        problem, point, active = self.problem, self.point, None
        if problem.m:
            active = (problem.y_min < 0) | (np.abs(point.c + point.J @ d) <= ON_A_BOUND * (np.abs(point.J) @ np.abs(d)))
        self.searched = self.on(
            (active, self.free_variables(moved(point.x, 1, d), d, None) if self.has_bounds else None)
        )
        if self.searched.has_lost_digits:
            d = self._refined(d)
        self.trusted, self.rise = trusted, INFINITY
        share = self.share_of_the_way(d)
        self.step = d = multiple(TO_THE_BOUND / share, d) if share > TO_THE_BOUND else d
        if last is None or last.of_residuals is None:
            return Path(d, None, self._correction)
        # Half the second derivative along d, but for its part across the last step.
        share = relative_inner(last.step, d, self.sizes) / relative_inner(last.step, last.step, self.sizes)
        along = multiple(share, moved(d, -share / 2, last.step))
        of_constraints = product(last.of_constraints, along) if problem.m else point.c
        return Path(d, self.correction_for(self.at.along(along, last.of_residuals), of_constraints), self._correction)

    def share_of_the_way(self, d: Vector) -> float:
        """The most that the step takes of a variable's distance to a bound, among those that it moves far."""
        n, share = self.problem.n, 0.0
        x, step = doubles(self.point.x, n), doubles(d, n)
        lower, upper = doubles(self.problem.lower, n), doubles(self.problem.upper, n)
        for j in range(n if self.has_bounds else 0):
            trusted = 0.0 if self.trusted is None else doubles(self.trusted, n)[j]
            if abs(step[j]) > max(NEAR_A_BOUND * abs(x[j]), trusted):
                share = max(share, step[j] / ((upper[j] if step[j] > 0 else lower[j]) - x[j]))
        return min(share, 1.0)

    def correction_for(self, of_residuals: Vector, of_constraints: Vector) -> Vector | None:
        """The move that makes up for these second-order terms."""
        move, d = self.searched.step(self.at.gradient_of(of_residuals), of_constraints, self.damping), self.step
        if not relative_inner(move, move, self.sizes) <= MOST_CORRECTION**2 * relative_inner(d, d, self.sizes):
            return None
        return None if self.has_bounds and self.share_of_the_way(moved(d, 1, move)) > (1 + TO_THE_BOUND) / 2 else move

    def _correction(self, trial: Point) -> Vector | None:
        problem, point, earlier = self.problem, self.point, self.rise
        self.rise, s = trial.f - point.f, moved(trial.x, -1, point.x)
        if problem.m:
            self.rise += float(np.abs(self.y) @ np.abs(problem.violations(trial.c)))
        if not self.rise < CONTRACTION * earlier or (remainder := self.at.remainder(s, trial)) is None:
            return None
        correction = self.correction_for(remainder, moved(moved(trial.c, -1, point.c), -1, product(point.J, s)))
        return None if correction is None else moved(self.step, 1, correction)

    def _refined(self, d: Vector) -> Vector:
        """The step with the digits that the subproblem lost to J'J, as far as the inactive constraints allow."""
        problem, point, at, end = self.problem, self.point, self.at, self.point.x + d
        gradient, c = at.gradient_of(at.r + at.along(d)) + self.damping * d / self.sizes**2, point.c + point.J @ d
        more, active = self.searched.step(gradient, c, self.damping), self.searched.working.active
        others = slice(0) if active is None else ~active
        rates = np.concatenate([more, -more, (point.J @ more)[others]])
        rooms = np.concatenate([problem.upper - end, end - problem.lower, -c[others]])
        return d + float(np.min(np.maximum(rooms, 0.0)[rates > 0] / rates[rates > 0], initial=1.0)) * more
