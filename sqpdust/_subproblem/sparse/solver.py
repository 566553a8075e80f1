"""The model with sparse matrices.

Its optimality conditions treat d and y alike. Each entry of w = (d, y) lies in a box, and its force,
the same entry of signs * (K w + q) with q = (rho g, c), is 0 unless it pushes w against that box.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse

from sqpdust._arrays import Matrix, Vector
from sqpdust._subproblem.model import Goal, Model, State, Step, evaluated
from sqpdust._subproblem.shifts import Deficits, Mend, mended
from sqpdust._subproblem.sparse.box import Box
from sqpdust._subproblem.sparse.interior import CentralPath, Guess
from sqpdust._subproblem.sparse.kkt import KKT, NotConvexError
from sqpdust._vectors import clipped, largest

MOST_SWEEPS, MOST_POLISHING_SWEEPS, MOST_MISMATCHES = 12, 4, 1
MOST_INTERIOR_ITERATIONS = 60
LEAST_SCALE = 1e-3  # Of the gradient. It stands in for the size of an H that is nearly 0.
LIGHTEST = 1e-9
LEAST_SHARE = 1e-3  # Of the deficits.
INTERIOR_SHARE = 0.1  # The part of its share that the interior method starts with.
ROWS_MET, ROWS_MISSED = 1e-13, 1e-9  # Relative to the step and the rows.
FINEST_GAP, ROUGH_GAP = 1e-8, 0.1  # Relative to the gain.
FAR = 3  # This many interior solves in a row say that the working set is far from the final one.


class SparseSolver:
    """Sweeps that change many working constraints at once, and an interior-point method for when they thrash."""

    def __init__(self, n: int, m: int, check_limits: Callable[[], None], deficits: Deficits) -> None:
        self.kkt, self._n, self._deficits = KKT(n, m, check_limits), n, deficits
        self._streak = 0  # Of solves that sweeps did not settle.
        self._first_J: Matrix | None = None
        self._last: dict[bool, tuple[float, Guess]] = {}  # With the objective and its weight, and without.
        self._unpolished: tuple[State, CentralPath] | None = None

    def solve(self, model: Model, start: State, shift: float, goal: Goal, mend: Mend) -> Step | None:
        self._take(model, shift, mend)
        at_rest = model.violation(model.c)
        self._unpolished = None if model.rho else self._unpolished
        try:
            step = self._sweep(start, None, MOST_SWEEPS)
            if model.rho:
                self._streak = self._streak // 2 if step else self._streak + 1
            step = step or self._follow_central_path(start, goal, at_rest)
        except NotConvexError:
            return None
        self._last[model.rho > 0] = model.rho, Guess(step.y, abs(at_rest - step.value(model.rho)))
        return step

    def correct(self, model: Model, start: State, shift: float, mend: Mend) -> Step | None:
        """A correction is not worth an interior solve. If sweeps do not settle, the one on `start` stands."""
        self._take(model, shift, mend)
        try:
            if self._unpolished and self._unpolished[0] is start:  # Its working set is only a guess.
                return self._step(self._unpolished[1].moved_for(self._box.q), start)
            step = self._sweep(start, None, MOST_POLISHING_SWEEPS)
        except NotConvexError:
            return None
        return step or self._step(self._first_sweep, start)

    def _take(self, model: Model, shift: float, mend: Mend) -> None:
        self._model, self._nit, self._shift, self._centre = model, 0, shift, mend.centre
        self._box = Box(model)
        # A light objective leaves y of order 1, and a scale that followed it down would soften the rows.
        slope = largest(self._box.q[: self._n]) if model.rho else 1.0
        self._least_scale = LEAST_SCALE * max(slope, min(1.0, slope / LIGHTEST))
        self._load(mend.share)

    def _load(self, share: float) -> None:
        model, self._share = self._model, share
        added = share * self._deficits(model) if share else 0.0
        self.kkt.load(model.H, model.J, self._shift + added, model.softness, self._least_scale)
        self.kkt.is_convex = share >= 1
        if self._centre is not None:
            self._box.q[: self._n] = model.rho * model.g - added * self._centre  # In place, for a path under way.

    def _sweep(self, state: State, guess: Vector | None, most: int) -> Step | None:
        """The primal-dual active-set method: solve on the working set, then correct all of its errors."""
        kkt, box = self.kkt, self._box
        state, fewest, mismatches = box.possible(state), state.size + 1, 0
        for sweep in range(most):
            self._nit += 1
            try:
                kkt.factor(state)
            except NotConvexError:
                if not sweep:
                    raise
                return None  # A working set on the way says little of the one at the end.
            w = box.onto(state, None if sweep else guess)
            w -= kkt.solve(kkt.product(w) + box.q if largest(w) else box.q)
            dual_infeasibility = kkt.product(w) + box.q
            if not sweep:
                self._first_sweep = w
            before, (state, errors) = state, box.corrected(state, w, dual_infeasibility)
            if (kkt.needs_pivoting or not errors) and (
                closer := self._onto_rows(before, w, dual_infeasibility)
            ) is not None:
                w, (state, errors) = closer, box.corrected(before, closer, kkt.product(closer) + box.q)
            if not errors:
                return self._step(w, state) if math.isfinite(largest(w)) else None
            mismatches += errors >= fewest
            fewest = min(fewest, errors)
            if mismatches > (MOST_MISMATCHES if self._streak < FAR else 0):
                break
        return None

    def _onto_rows(self, state: State, w: Vector, dual_infeasibility: Vector) -> Vector | None:
        """A point that meets the working rows better, unless w meets them to rounding.

        A solve is accurate relative to the gradient, which near a solution is far larger than the rows.
        """
        miss, size = self._box.rows_missed(state, w, dual_infeasibility)
        if not miss > ROWS_MET * size:
            return None
        return w - self.kkt.sharpen(dual_infeasibility, self.kkt.solve(dual_infeasibility, 1e-6), ROWS_MISSED * size)

    def _follow_central_path(self, start: State, goal: Goal, at_rest: float) -> Step:
        model = self._model
        if sparse.issparse(model.H) and self._share > LEAST_SHARE:
            self._load(INTERIOR_SHARE * self._share)
        path = CentralPath(self.kkt, self._box, self._guess(at_rest))
        point, may_be_rough = path.point, goal.fraction and self._rows_bend(model.J) and self._streak >= FAR
        for _ in range(MOST_INTERIOR_ITERATIONS):
            self._nit += 1
            try:
                path.advance()
            except NotConvexError:
                self._load(min(max(4 * self._share, LEAST_SHARE), 1.0) if self._share < 1 else 4 * self._share)
                continue
            if path.is_spent:
                break
            if path.infeasibility <= 1e-4:
                reduction = at_rest - self._step(point.w, start).value(model.rho)
                # Far from the solution, central multipliers give the next H the curvature of nearly active rows too.
                if may_be_rough and point.gap <= ROUGH_GAP * reduction:
                    step = self._step(point.w, point.state(), point.gap)
                    if min(point.gap, step.violation) <= goal.most:
                        return self._left_inside(step, path)
                if point.gap <= max(min(goal.fraction * reduction, goal.most), FINEST_GAP * reduction):
                    break
        state = point.state()
        with suppress(NotConvexError):
            if polished := self._sweep(state, point.w, MOST_POLISHING_SWEEPS):
                return polished
        return self._left_inside(self._step(point.w, state, point.gap), path)

    def _left_inside(self, step: Step, path: CentralPath) -> Step:
        if self._model.rho:
            self._unpolished = step.state, path
        return step

    def _guess(self, at_rest: float) -> Guess | None:
        """A model may gain what the last one did, and the violation that has come since."""
        rho = self._model.rho
        if not (last := self._last.get(rho > 0)):
            return None
        factor = rho / last[0] if rho else 1.0
        return Guess(factor * last[1].y, max(factor, 1.0) * last[1].reduction + at_rest)

    def _rows_bend(self, J: Matrix) -> bool:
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
        return mended(step, self._shift, Mend(self._share, self._centre), self._deficits(self._model))
