"""The model with sparse matrices.

Its optimality conditions treat d and y alike. Each entry of w = (d, y) lies between bounds, and its entry of the
residual K w + q, with q = (rho g, c), is 0 unless it is at one of them.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import Matrix, Vector, is_sparse
from sqpdust._subproblem.model import Goal, Model, State, Step, evaluated
from sqpdust._subproblem.shifts import Deficits, Regularization, regularized
from sqpdust._subproblem.sparse.accuracy import Accuracy
from sqpdust._subproblem.sparse.interior import CONSTRAINT_ACCURACY, CentralPath, Guess
from sqpdust._subproblem.sparse.kernels import Box
from sqpdust._subproblem.sparse.kkt import KKT, NotConvexError
from sqpdust._vectors import clipped, largest, largest_ratio

MOST_INTERIOR_ITERATIONS = 60
LEAST_SCALE = 1e-3  # Of the gradient. It stands in for the size of an H that is nearly 0.
LEAST_GRADIENT = 1e-9  # Down to this, the scale stays that of a gradient of 1.
LEAST_SHARE = 1e-3  # Of the deficits.
INTERIOR_SHARE = 0.1  # The part of its share that the interior method starts with.
CONSTRAINT_ROUNDING = 1e-13  # Relative to the step and the constraints' values.
FAR = 3  # This many interior solves in a row say that the working set is far from the final one.
FIRST_GAP = 0.1  # Of a warm interior solve, relative to the reduction that it may predict.
SATURATED = 0.999  # A multiplier over its bound.


class LastSolve(NamedTuple):
    rho: float
    y: Vector
    reduction: float


class SparseSolver:
    """A primal-dual active-set method, and an interior-point method for when that does not settle."""

    def __init__(
        self,
        n: int,
        m: int,
        check_limits: Callable[[], None],
        deficits: Deficits,
        most_active_sets: int = 12,
        most_polishing: int = 4,
    ) -> None:
        """The last two limit the active-set iterations: from the start, and after an interior solve."""
        self._most_active_sets, self._most_polishing = most_active_sets, most_polishing
        self.kkt, self._n, self._deficits = KKT(n, m, check_limits), n, deficits
        self._streak = 0  # Of interior solves.
        self._first_J: Matrix | None = None
        self._last: dict[bool, LastSolve] = {}  # With the objective, and without.
        self._unpolished: tuple[State, CentralPath] | None = None

    def solve(
        self, model: Model, start: State, shift: float, goal: Goal, regularization: Regularization
    ) -> Step | None:
        """None if the model is not convex enough."""
        self._take(model, shift, regularization)
        self._unpolished = None if model.rho else self._unpolished
        try:
            settled = self._by_active_sets(start, None, self._most_active_sets)
        except NotConvexError:
            return None
        if model.rho:
            self._streak = self._streak // 2 if settled else self._streak + 1
        step = settled or self._by_central_path(start, goal, self._last.get(model.rho > 0))
        self._last[model.rho > 0] = LastSolve(model.rho, step.y, abs(self._accuracy.reduction(step)))
        return step

    def correct(self, model: Model, start: State, shift: float, regularization: Regularization) -> Step | None:
        """A correction is not worth an interior solve. If the working set does not settle, `start` stands."""
        self._take(model, shift, regularization)
        try:
            if self._unpolished and self._unpolished[0] is start:  # That working set is only a guess.
                return self._step(self._unpolished[1].moved_for(self._box.q), start)
            step = self._by_active_sets(start, None, self._most_polishing)
        except NotConvexError:
            return None
        return step or self._step(self._on_first_working_set, start)

    def _take(self, model: Model, shift: float, regularization: Regularization) -> None:
        self._model, self._nit, self._shift, self._centre = model, 0, shift, regularization.centre
        self._box, self._accuracy = Box(model), Accuracy(model)
        # A small rho leaves y of order 1, and a scale that followed it down would relax the constraints.
        gradient = largest(self._box.q[: self._n]) if model.rho else 1.0
        self._least_scale = LEAST_SCALE * max(gradient, min(1.0, gradient / LEAST_GRADIENT))
        self._load(regularization.share)

    def _load(self, share: float) -> None:
        model, self._share = self._model, share
        added = share * self._deficits(model) if share else 0.0
        self.kkt.load(model.H, model.J, self._shift + added, model.softness, self._least_scale)
        self.kkt.is_convex = share >= 1
        if self._centre is not None:
            self._box.q[: self._n] = model.rho * model.g - added * self._centre  # In place, for a path under way.

    def _by_active_sets(self, state: State, guess: Vector | None, most: int) -> Step | None:
        """Solve on the working set, then correct all of its errors at once, for as long as they grow fewer."""
        kkt, box = self.kkt, self._box
        state, fewest, chances = box.possible(state), state.size + 1, int(self._streak < FAR)
        for iteration in range(most):
            self._nit += 1
            try:
                kkt.factor(state)
            except NotConvexError:
                if not iteration:
                    raise
                return None  # A working set on the way says little of the one at the end.
            w = box.onto(state, None if iteration else guess)
            w -= kkt.solve(kkt.product(w) + box.q if largest(w) else box.q)
            residual = kkt.product(w) + box.q
            if not iteration:
                self._on_first_working_set = w
            before, (state, changes) = state, box.corrected(state, w, residual)
            if (kkt.needs_pivoting or not changes) and (closer := self._refined(before, w, residual)) is not None:
                w, (state, changes) = closer, box.corrected(before, closer, kkt.product(closer) + box.q)
            if not changes:
                return self._step(w, state) if math.isfinite(largest(w)) else None
            chances, fewest = chances - (changes >= fewest), min(fewest, changes)
            if chances < 0:
                break
        return None

    def _refined(self, state: State, w: Vector, residual: Vector) -> Vector | None:
        """A point that meets the constraints of the working set better, unless w meets them to rounding.

        A solve is accurate relative to the gradient, which near a solution is far larger than the constraints.
        """
        error, size = self._box.constraint_error(state, w, residual)
        if not error > CONSTRAINT_ROUNDING * size:
            return None
        move = self.kkt.solve(residual, 1e-6)
        return w - self.kkt.sharpen(residual, move, CONSTRAINT_ACCURACY * size, self._accuracy.tolerable_miss)

    def _by_central_path(self, start: State, goal: Goal, last: LastSolve | None) -> Step:
        model, accuracy = self._model, self._accuracy
        if is_sparse(model.H) and self._share > LEAST_SHARE:
            self._load(INTERIOR_SHARE * self._share)
        path, is_nonlinear = CentralPath(self.kkt, self._box, last and self._guess(last)), self._is_nonlinear(model.J)
        # Far from the solution, central multipliers give the next H the curvature of nearly active constraints too.
        point, may_be_rough = path.point, goal.fraction and is_nonlinear and self._streak >= FAR
        for _ in range(MOST_INTERIOR_ITERATIONS):
            self._nit += 1
            try:
                path.advance(accuracy.tolerable_miss)
            except NotConvexError:
                self._load(min(max(4 * self._share, LEAST_SHARE), 1.0) if self._share < 1 else 4 * self._share)
                continue
            if path.has_stalled:
                break
            if path.infeasibility <= 1e-4:
                step = self._step(point.w, start, point.gap)
                rough, fine = accuracy.gaps(step, goal)
                if may_be_rough and point.gap <= rough and min(point.gap, step.violation) <= goal.most:
                    return self._left_inside(path, is_nonlinear)
                if point.gap <= fine:
                    break
        with suppress(NotConvexError):
            if polished := self._by_active_sets(point.state(), point.w, self._most_polishing):
                return polished
        return self._left_inside(path, is_nonlinear)

    def _left_inside(self, path: CentralPath, is_nonlinear: bool) -> Step:
        model, point = self._model, path.point
        step = self._step(point.w, point.state(), point.gap)
        if not model.rho:
            return step
        self._unpolished = step.state, path
        # Where the constraints leave no interior, the path takes y to the middle of its bounds, whatever f needs.
        # Such multipliers would keep rho from rising, and fill H with curvature that is not there.
        if is_nonlinear and 0 < largest_ratio(step.y, model.y_max) < SATURATED:
            with suppress(NotConvexError):
                y = clipped(path.least_multipliers(step.y), model.y_min, model.y_max)
                step.y = y if 2 * largest(y) < largest(step.y) else step.y
        return step

    def _guess(self, last: LastSolve) -> Guess:
        """A model may predict the reduction that the last one did, and remove the violation that has come since."""
        factor = self._model.rho / last.rho if last.rho else 1.0
        return Guess(factor * last.y, FIRST_GAP * (max(factor, 1.0) * last.reduction + self._accuracy.violation))

    def _is_nonlinear(self, J: Matrix) -> bool:
        """Whether the Jacobian has been seen to change."""
        if self._first_J is None:
            self._first_J = J
        return not np.array_equal(J.data, self._first_J.data)

    def _step(self, w: Vector, state: State, gap: float | None = None) -> Step:
        w = clipped(w, self._box.low, self._box.high)
        step = evaluated(self._model, w[: self._n], w[self._n :], state, self._nit, self._shift)
        if gap is not None:
            step.gap = gap
        if not self._share:
            return step
        return regularized(step, self._shift, Regularization(self._share, self._centre), self._deficits(self._model))
