# cython: infer_types=True, binding=True, cpow=True
"""The dense, damped model of a sum of squares at one iterate, and the path along which its steps are tried.

The path follows a curved valley, as in Transtrum and Sethna, "Improvements to the Levenberg-Marquardt algorithm for
nonlinear least-squares minimization".
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._vectors import combined, inner, moved, multiple, product

from sqpdust._arrays import Dense, Mask, Matrix, Vector
from sqpdust._least_squares.algebra import at_least, clear_of_bounds, gram, norm, over, share_of_the_way
from sqpdust._least_squares.linearization import Linearization
from sqpdust._least_squares.reduced_model import ReducedModel, WorkingSet, key_of

MOST_BEND = 0.75  # Of a step. A larger second-order term says that the series does not converge.
CONTRACTION = 0.25  # The share of a rise that one correction may leave, for another to be worth its call.
ON_A_BOUND = 1e-8  # Of a step or a size, by which a point may miss a constraint or a bound that it is meant to be on.
# A variable often loses its effect on a bound, as a width does at 0, and can then never come back. So a step that
# changes it by more than NEAR_A_BOUND of its value goes only this share of the way, unless its effect is steady.
TO_THE_BOUND, NEAR_A_BOUND = 0.6, 0.25
STEADY, CONSTANT = 0.25, 1e-6  # Relative changes of a column: that a step may cause, and that differences explain.


class Path(NamedTuple):
    """The points x + t step + t^2 bend, and another end for them in view of a rejected one."""

    step: Vector
    bend: Vector | None
    correct: Callable[[Point], Vector | None]


class JacobianChange:
    """A step, and how the Jacobians changed along it."""

    def __init__(self, step: Vector, of_residuals: Matrix, of_gradient: Any, of_constraints: Matrix) -> None:
        """A change that is too large to keep is None, and `of_gradient` what it adds to the gradient at the end."""
        self.step, self.of_residuals, self.of_gradient = step, of_residuals, of_gradient
        self.of_constraints = of_constraints


def trusted_moves(step: Vector, old_norms: Vector, new_norms: Vector) -> Vector:
    """How far each variable may move before the length of its column has changed much, if it goes on as it did."""
    changes = np.abs(new_norms - old_norms) / (new_norms + 1e-300)
    return np.where(
        new_norms > 0, np.where(changes > CONSTANT, STEADY * np.abs(step) / (changes + CONSTANT), math.inf), 0.0
    )


class DampedModel:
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
        self.problem, self.point, self.at, self._y, self.sizes = problem, point, at, y, sizes
        working = WorkingSet(point.J, *self.active_set(y), sizes)
        reduced = None if H is None else ReducedModel(working, H, None, at.column_errors)
        self.reduced = reduced if reduced and reduced.is_convex else self.gauss_newton(working)
        self.damping = self.reduced.damping(point.g, point.c, radius)
        self.step: Vector | None = None  # The last one tried.

    def gauss_newton(self, working: WorkingSet) -> ReducedModel:
        return ReducedModel(working, gram(self.at.root, self.problem.n), self.at.root, self.at.column_errors)

    def lagrangian_gradient(self, y: Vector) -> Vector:
        return moved(self.point.g, 1, combined(y, self.point.J)) if self.problem.m else self.point.g

    def active_set(self, y: Vector) -> tuple[Mask | None, Mask]:
        """The constraints that are active under these multipliers, and the variables that are free."""
        problem, margins = self.problem, multiple(ON_A_BOUND, self.sizes)
        free = clear_of_bounds(self.point.x, problem.lower, problem.upper, margins, self.lagrangian_gradient(y))
        return (y != 0) | (problem.y_min < 0) if problem.m else None, free

    def on(self, active: Mask | None, free: Mask) -> ReducedModel:
        reduced = self.reduced
        if key_of(active, free) == reduced.working.key:
            return reduced
        working = WorkingSet(self.point.J, active, free, self.sizes)
        other = ReducedModel(working, reduced.H, reduced.root, self.at.column_errors)
        return other if reduced.root is not None or other.is_convex else self.gauss_newton(working)

    def path(self, d: Vector, last: JacobianChange | None, trusted: Vector | None) -> Path:
        """For a step of the subproblem. The last change of the Jacobians predicts its bend, and a trial shows it."""
        problem, point, at, sizes = self.problem, self.point, self.at, self.sizes
        slack, active = multiple(ON_A_BOUND, d), None
        if problem.m:
            active = (problem.y_min < 0) | (np.abs(point.c + point.J @ d) <= np.abs(point.J) @ np.abs(slack))
        self._searched = self.on(active, clear_of_bounds(moved(point.x, 1, d), problem.lower, problem.upper, slack))
        if self._searched.has_lost_digits:
            d = self._refined(d)
        self._least_move = None
        if problem.statement.has_bounds:
            near = multiple(NEAR_A_BOUND, point.x)
            self._least_move = near if trusted is None else at_least(near, trusted)
        share = self._share_of_the_way(d)
        self.step = d = multiple(TO_THE_BOUND / share, d) if share > TO_THE_BOUND else d
        self._rise = math.inf
        if last is None or last.of_residuals is None:
            return Path(d, None, self._correction)
        # Half the second derivative along d, but for its part across the last step.
        relative = over(last.step, sizes)
        share = inner(relative, over(d, sizes)) / inner(relative, relative)
        along = multiple(share, moved(d, -share / 2, last.step))
        of_constraints = product(last.of_constraints, along) if problem.m else point.c
        return Path(d, self._bend(at.along(along, last.of_residuals), of_constraints), self._correction)

    def _share_of_the_way(self, d: Vector) -> float:
        if self._least_move is None:
            return 0.0
        return share_of_the_way(self.point.x, d, self.problem.lower, self.problem.upper, self._least_move)

    def _bend(self, of_residuals: Vector, of_constraints: Vector) -> Vector | None:
        """The move that makes up for these second-order terms."""
        assert self.step is not None
        bend = self._searched.step(self.at.gradient_of(of_residuals), of_constraints, self.damping)
        is_short = norm(over(bend, self.sizes)) <= MOST_BEND * norm(over(self.step, self.sizes))
        return bend if is_short and self._share_of_the_way(moved(self.step, 1, bend)) < (1 + TO_THE_BOUND) / 2 else None

    def _correction(self, trial: Point) -> Vector | None:
        problem, point, earlier = self.problem, self.point, self._rise
        self._rise, s = trial.f - point.f, moved(trial.x, -1, point.x)
        if problem.m:
            self._rise += float(np.abs(self._y) @ np.abs(problem.violations(trial.c)))
        if not self._rise < CONTRACTION * earlier or (remainder := self.at.remainder(s, trial)) is None:
            return None
        bend = self._bend(remainder, moved(moved(trial.c, -1, point.c), -1, product(point.J, s)))
        return None if bend is None or self.step is None else moved(self.step, 1, bend)

    def _refined(self, d: Vector) -> Vector:
        """The step with the digits that the subproblem lost to J'J, as far as the inactive constraints allow."""
        problem, point, at, end = self.problem, self.point, self.at, self.point.x + d
        gradient, c = at.gradient_of(at.r + at.along(d)) + self.damping * d / self.sizes**2, point.c + point.J @ d
        more, active = self._searched.step(gradient, c, self.damping), self._searched.working.active
        others = slice(0) if active is None else ~active
        rates = np.concatenate([more, -more, (point.J @ more)[others]])
        rooms = np.concatenate([problem.upper - end, end - problem.lower, -c[others]])
        return d + float(np.min(np.maximum(rooms, 0.0)[rates > 0] / rates[rates > 0], initial=1.0)) * more
