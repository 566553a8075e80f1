"""The gradients seen near a point on a kink, and the convex combinations of them that a model's multipliers give."""

import math

import numpy as np
from scipy import sparse

from sqpdust._arrays import Indices, Vector, densified
from sqpdust._scaled.problem import Point, Problem
from sqpdust._subproblem.dense.cuts import EMPTY, OBJECTIVE, CutModel, CutStep
from sqpdust._subproblem.model import Model

SUDDEN = 10.0  # A gradient jumps if its relative change is this many times the relative move of x.
SURE_JUMP = 0.3  # A relative change this large is a jump, however long the move was.
CONSTRAINT_LOCALITY = 1e-2  # As `Bundle.locality`, for a constraint, whose gradients are of size 1.
LEAST_JUMP = 1e-4  # A smaller relative change is no jump: it may be the error of a difference.


class Bundle:
    """Moves are relative to `sizes`. A cut belongs to the objective, or to a constraint whose gradient has jumped."""

    def __init__(self, problem: Problem, centre: Point) -> None:
        self._problem, self.centre = problem, centre
        self.locality = 0.0  # Times the squared distance, the least error of a cut: a far one may fit by chance.
        self.sizes = np.maximum(np.abs(centre.x), 1.0)
        capacity = min(3 * problem.n, problem.n + 200) + 20 + 2 * min(problem.m, problem.n)
        self._owners: Indices = np.full(capacity, EMPTY)
        self._gradients, self._points = np.zeros((2, capacity, problem.n))
        self._values, self._misses, self._distances, self._last_used = np.zeros((4, capacity))
        self._clock = 0
        self._J = densified(centre.J) * self.sizes
        # An equality with kinks counts as an inequality, on the side where it was seen to be violated.
        self._sides, self._has_kinks = np.ones(problem.m), np.zeros(problem.m, dtype=bool)
        self._model: CutModel | None = None
        self._is_stale = True

    def add(self, sample: Point) -> None:
        problem, J = self._problem, densified(sample.J) * self.sizes
        x = sample.x / self.sizes
        self._put(OBJECTIVE, sample.g * self.sizes, x, sample.f)
        distance = np.linalg.norm(x - self.centre.x / self.sizes)
        change, size = np.linalg.norm(J - self._J, axis=1), np.linalg.norm(np.abs(J) + np.abs(self._J), axis=1) / 2
        matters = (problem.y_min < 0) | (np.maximum(sample.c, self.centre.c) > -10 * distance * size)
        has_jumped = change > min(max(SUDDEN * distance, LEAST_JUMP), SURE_JUMP) * size
        for i in np.flatnonzero(matters & (self._has_kinks | has_jumped)).tolist():
            if not self._has_kinks[i]:
                if 3 * np.count_nonzero(self._has_kinks) > self._owners.size:
                    continue
                self._has_kinks[i], self._is_stale = True, True
                self._sides[i] = -1.0 if problem.y_min[i] < 0 and sample.c[i] < 0 else 1.0
                if not problem.steps:  # A difference at the centre may straddle the kink.
                    self._put(
                        i,
                        self._sides[i] * self._J[i],
                        self.centre.x / self.sizes,
                        self._sides[i] * self.centre.c[i],
                    )
            self._put(i, self._sides[i] * J[i], x, self._sides[i] * sample.c[i])

    def recognize(self, trial: Point) -> bool:
        """Give the trial the gradients of cuts that predict all its values, as those of linear pieces do."""
        problem, centre = self._problem, self.centre
        if not math.isfinite(trial.f):
            return False
        moves, step = trial.x / self.sizes - self._points, (trial.x - centre.x) / self.sizes
        values = np.append(self._sides * trial.c, [np.inf, trial.f])[self._owners]
        misses = np.abs(values - self._values - np.einsum("ij,ij->i", self._gradients, moves))
        # Of each gradient, by the rounding of the differences.
        errors = np.append(problem.constraint_errors(centre), [0.0, problem.f_error(centre)]) / problem.derivative_error
        fits, J = misses <= errors[self._owners] * np.linalg.norm(moves, axis=1), self._J.copy()
        is_linear = np.abs(trial.c - centre.c - J @ step) <= errors[:-2] * np.linalg.norm(step)
        for owner in [*np.flatnonzero(~is_linear | self._has_kinks).tolist(), OBJECTIVE]:
            if not (own := np.flatnonzero(fits & (self._owners == owner))).size:
                return False
            gradient = self._gradients[own[misses[own].argmin()]]
            if owner != OBJECTIVE:
                J[owner] = self._sides[owner] * gradient
        trial.g, trial.J = (
            gradient / self.sizes,
            sparse.csr_array(J / self.sizes) if problem.is_sparse else J / self.sizes,
        )
        return True

    def move(self, centre: Point) -> None:
        J = densified(centre.J) * self.sizes
        self._is_stale |= np.abs(J - self._J)[~self._has_kinks].max(initial=0.0) > 1e-12
        self.centre, self._J = centre, J
        self._relate(slice(None))

    def solve(self, rho: float, proximal_weight: float, margins: Vector | float = 0.0) -> CutStep | None:
        problem, x, sides = self._problem, self.centre.x, self._sides
        if self._is_stale or self._model is None:
            earlier, kinked = self._model, np.flatnonzero(self._has_kinks)
            self._model = CutModel(self._J, kinked, self._owners, self._gradients, problem.evaluator.limits.check)
            if earlier:
                self._model.resume(earlier)
            self._is_stale = False
        bounds = (problem.lower - x) / self.sizes, (problem.upper - x) / self.sizes
        constraints = Model(
            rho,
            x,
            None,
            sides * self.centre.c + margins,
            None,
            problem.y_min * ~self._has_kinks,
            problem.y_max,
            *bounds,
        )
        locality = np.where(self._owners == OBJECTIVE, self.locality, CONSTRAINT_LOCALITY)
        self._errors = np.maximum(self._misses, locality * self._distances**2)
        step = self._model.solve(rho, proximal_weight, constraints, self._owners, self._errors)
        if step:
            self._clock += 1
            self._last_used[step.shares > 0] = self._clock
        return step and step._replace(y=sides * step.y, c=sides * (step.c - margins))

    def combination(self, step: CutStep) -> tuple[Point, float, list[int]]:
        """The centre with the aggregate gradients, the aggregate linearization error, and the functions with a kink."""
        centre, g, J, kinks = self.centre, self.centre.g, self._J / self.sizes, []
        for owner in np.unique(self._owners[step.shares > 0]).tolist():
            own = np.flatnonzero((self._owners == owner) & (step.shares > 0))
            shares, gradients = step.shares[own] / step.shares[own].sum(), self._gradients[own]
            mean = shares @ gradients
            squares = shares @ np.einsum("ij,ij->i", gradients, gradients)
            spread, size = math.sqrt(max(squares - mean.dot(mean), 0.0)), math.sqrt(squares)
            if spread > max(SUDDEN * math.sqrt(shares @ self._distances[own] ** 2), LEAST_JUMP) * size:
                kinks.append(owner)
            if owner == OBJECTIVE:
                g = mean / self.sizes
            else:
                J[owner] = self._sides[owner] * mean / self.sizes
        combined = Point(centre.x, centre.user_x, centre.f, centre.c, centre.v, centre.values, centre.scaling, g, J)
        return combined, float(step.shares @ self._errors), kinks

    def error_of_smooth_constraints(self, step: CutStep, trial: Point) -> float:
        """The violation at the trial point that the model did not predict, and that no cut will correct."""
        problem = self._problem
        return problem.violation(np.where(self._has_kinks, step.c, trial.c)) - problem.violation(step.c)

    def _relate(self, slots: slice) -> None:
        """Find how far these cuts were taken from the centre, and by how much they miss its value."""
        centre = self.centre
        moves = centre.x / self.sizes - self._points[slots]
        here = np.append(self._sides * centre.c, [0.0, centre.f])[self._owners[slots]]
        self._misses[slots] = np.abs(here - self._values[slots] - np.einsum("ij,ij->i", self._gradients[slots], moves))
        self._distances[slots] = np.sqrt(np.einsum("ij,ij->i", moves, moves))

    def _put(self, owner: int, gradient: Vector, x: Vector, value: float) -> None:
        """In the slot that has long been unused, though never a function's last."""
        counts = np.bincount(self._owners - EMPTY)[self._owners - EMPTY]
        slot = int(np.where((counts > 1) | (self._owners == EMPTY), self._last_used, np.inf).argmin())
        self._owners[slot], self._gradients[slot], self._points[slot], self._values[slot] = owner, gradient, x, value
        self._clock += 1
        self._last_used[slot] = self._clock
        self._relate(slice(slot, slot + 1))
        if self._model and not self._is_stale:
            self._model.replace(slot, owner, gradient)
