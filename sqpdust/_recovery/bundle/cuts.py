"""The gradients seen near a point on a kink, and the convex combinations of them that a model's multipliers give."""

import math

import numpy as np
from scipy import sparse

from sqpdust._arrays import Indices, Vector, densified
from sqpdust._scaled.problem import Point, Problem
from sqpdust._subproblem.dense.cuts import NOBODY, OBJECTIVE, CutModel, CutStep
from sqpdust._subproblem.model import Model

SUDDEN = 10.0  # A slope bends if it changes this many times faster than by its own size over the size of x.
SURE_BEND = 0.3  # A change of this share of a slope counts however far it took.
ROW_LOCALITY = 1e-2  # As `Bundle.locality`, for a row, whose slopes are of size 1.
LEAST_BEND = 1e-4  # And by this share of itself, which no error of a difference reaches.


class Bundle:
    """Moves are relative to `sizes`. A cut belongs to the objective, or to a row whose slope was seen to jump."""

    def __init__(self, problem: Problem, centre: Point) -> None:
        self._problem, self.centre = problem, centre
        self.locality = 0.0  # Times the squared distance, the least error of a cut: a far one may fit by chance.
        self.sizes = np.maximum(np.abs(centre.x), 1.0)
        capacity = min(3 * problem.n, problem.n + 200) + 20 + 2 * min(problem.m, problem.n)
        self._owners: Indices = np.full(capacity, NOBODY)
        self._slopes, self._places = np.zeros((2, capacity, problem.n))
        self._values, self._misses, self._distances, self._last_used = np.zeros((4, capacity))
        self._clock = 0
        self._J = densified(centre.J) * self.sizes
        # A bent equality counts as an inequality, on the side where it was seen to be violated.
        self._sides, self._is_bent = np.ones(problem.m), np.zeros(problem.m, dtype=bool)
        self._model: CutModel | None = None
        self._is_stale = True

    def add(self, sample: Point) -> None:
        problem, J = self._problem, densified(sample.J) * self.sizes
        place = sample.x / self.sizes
        self._put(OBJECTIVE, sample.g * self.sizes, place, sample.f)
        distance = np.linalg.norm(place - self.centre.x / self.sizes)
        change, size = np.linalg.norm(J - self._J, axis=1), np.linalg.norm(np.abs(J) + np.abs(self._J), axis=1) / 2
        matters = (problem.y_min < 0) | (np.maximum(sample.c, self.centre.c) > -10 * distance * size)
        has_jumped = change > min(max(SUDDEN * distance, LEAST_BEND), SURE_BEND) * size
        for row in np.flatnonzero(matters & (self._is_bent | has_jumped)).tolist():
            if not self._is_bent[row]:
                if 3 * np.count_nonzero(self._is_bent) > self._owners.size:
                    continue
                self._is_bent[row], self._is_stale = True, True
                self._sides[row] = -1.0 if problem.y_min[row] < 0 and sample.c[row] < 0 else 1.0
                if not problem.steps:  # A difference at the centre may straddle the kink.
                    self._put(
                        row,
                        self._sides[row] * self._J[row],
                        self.centre.x / self.sizes,
                        self._sides[row] * self.centre.c[row],
                    )
            self._put(row, self._sides[row] * J[row], place, self._sides[row] * sample.c[row])

    def recognize(self, trial: Point) -> bool:
        """Give the trial the slopes of cuts that foretell all its values, as those of linear pieces do."""
        problem, centre = self._problem, self.centre
        if not math.isfinite(trial.f):
            return False
        moves, step = trial.x / self.sizes - self._places, (trial.x - centre.x) / self.sizes
        values = np.append(self._sides * trial.c, [np.inf, trial.f])[self._owners]
        misses = np.abs(values - self._values - np.einsum("ij,ij->i", self._slopes, moves))
        # Of each slope, by the rounding of the differences.
        errors = np.append(problem.constraint_errors(centre), [0.0, problem.f_error(centre)]) / problem.derivative_error
        fits, J = misses <= errors[self._owners] * np.linalg.norm(moves, axis=1), self._J.copy()
        is_linear = np.abs(trial.c - centre.c - J @ step) <= errors[:-2] * np.linalg.norm(step)
        for owner in [*np.flatnonzero(~is_linear | self._is_bent).tolist(), OBJECTIVE]:
            if not (own := np.flatnonzero(fits & (self._owners == owner))).size:
                return False
            slope = self._slopes[own[misses[own].argmin()]]
            if owner != OBJECTIVE:
                J[owner] = self._sides[owner] * slope
        trial.g, trial.J = slope / self.sizes, sparse.csr_array(J / self.sizes) if problem.is_sparse else J / self.sizes
        return True

    def move(self, centre: Point) -> None:
        J = densified(centre.J) * self.sizes
        self._is_stale |= np.abs(J - self._J)[~self._is_bent].max(initial=0.0) > 1e-12
        self.centre, self._J = centre, J
        self._relate(slice(None))

    def solve(self, rho: float, stiffness: float, margins: Vector | float = 0.0) -> CutStep | None:
        problem, x, sides = self._problem, self.centre.x, self._sides
        if self._is_stale or self._model is None:
            earlier, bent = self._model, np.flatnonzero(self._is_bent)
            self._model = CutModel(self._J, bent, self._owners, self._slopes, problem.evaluator.limits.check)
            if earlier:
                self._model.resume(earlier)
            self._is_stale = False
        bounds = (problem.lower - x) / self.sizes, (problem.upper - x) / self.sizes
        rows = Model(
            rho,
            x,
            None,
            sides * self.centre.c + margins,
            None,
            problem.y_min * ~self._is_bent,
            problem.y_max,
            *bounds,
        )
        locality = np.where(self._owners == OBJECTIVE, self.locality, ROW_LOCALITY)
        self._errors = np.maximum(self._misses, locality * self._distances**2)
        step = self._model.solve(rho, stiffness, rows, self._owners, self._errors)
        if step:
            self._clock += 1
            self._last_used[step.shares > 0] = self._clock
        return step and step._replace(y=sides * step.y, rows=sides * (step.rows - margins))

    def combination(self, step: CutStep) -> tuple[Point, float, list[int]]:
        """The centre with the combined slopes, the weighted error of their cuts, and the functions that bend."""
        centre, g, J, kinks = self.centre, self.centre.g, self._J / self.sizes, []
        for owner in np.unique(self._owners[step.shares > 0]).tolist():
            own = np.flatnonzero((self._owners == owner) & (step.shares > 0))
            shares, slopes = step.shares[own] / step.shares[own].sum(), self._slopes[own]
            mean = shares @ slopes
            squares = shares @ np.einsum("ij,ij->i", slopes, slopes)
            spread, size = math.sqrt(max(squares - mean.dot(mean), 0.0)), math.sqrt(squares)
            if spread > max(SUDDEN * math.sqrt(shares @ self._distances[own] ** 2), LEAST_BEND) * size:
                kinks.append(owner)
            if owner == OBJECTIVE:
                g = mean / self.sizes
            else:
                J[owner] = self._sides[owner] * mean / self.sizes
        combined = Point(centre.x, centre.user_x, centre.f, centre.c, centre.v, centre.values, centre.scaling, g, J)
        return combined, float(step.shares @ self._errors), kinks

    def error_of_smooth_rows(self, step: CutStep, trial: Point) -> float:
        """The violation at the trial point that the model did not foresee, and that no cut will teach it."""
        problem = self._problem
        return problem.violation(np.where(self._is_bent, step.rows, trial.c)) - problem.violation(step.rows)

    def _relate(self, slots: slice) -> None:
        """Find how far these cuts were taken from the centre, and by how much they miss its value."""
        centre = self.centre
        moves = centre.x / self.sizes - self._places[slots]
        here = np.append(self._sides * centre.c, [0.0, centre.f])[self._owners[slots]]
        self._misses[slots] = np.abs(here - self._values[slots] - np.einsum("ij,ij->i", self._slopes[slots], moves))
        self._distances[slots] = np.sqrt(np.einsum("ij,ij->i", moves, moves))

    def _put(self, owner: int, slope: Vector, place: Vector, value: float) -> None:
        """In the slot that has long been unused, though never a function's last."""
        counts = np.bincount(self._owners - NOBODY)[self._owners - NOBODY]
        slot = int(np.where((counts > 1) | (self._owners == NOBODY), self._last_used, np.inf).argmin())
        self._owners[slot], self._slopes[slot], self._places[slot], self._values[slot] = owner, slope, place, value
        self._clock += 1
        self._last_used[slot] = self._clock
        self._relate(slice(slot, slot + 1))
        if self._model and not self._is_stale:
            self._model.replace(slot, owner, slope)
