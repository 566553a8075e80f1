"""The curvature of a sum of squares: J'J of the residuals' Jacobian, and what secants add to it.

As in Dennis, Gay and Welsch, "An Adaptive Nonlinear Least-Squares Algorithm", the curvature of the residuals, and here
of the rows, counts only if it foresaw the last step better than J'J alone. A dense model is damped to a trust region,
and its steps follow the bend of a valley, as in Transtrum and Sethna, "Improvements to the Levenberg-Marquardt
algorithm for nonlinear least-squares minimization".
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sqpdust._arrays import Hessian, Mask, Matrix, Operator, Vector, length
from sqpdust._problem.squares import SquaresObjective
from sqpdust._scaled.damping import FaceModel
from sqpdust._scaled.exact_hessian import ExactHessian
from sqpdust._scaled.partial_hessian import symmetric_rank_one
from sqpdust._scaled.problem import Point, Problem
from sqpdust._scaled.quasi_newton import MOST_STORED
from sqpdust._scaled.residual_model import Linearized, by_products, sparse_normal
from sqpdust._vectors import largest

FAST_FALL = 0.8  # While f falls below this share of itself in a step, the residuals are not large (Fletcher and Xu).
FIRST_RADIUS = 0.1  # Of each variable. A longer first step from a rough guess often leaves its basin.
GOOD, BAD = 0.25, 0.75  # The shares of the foreseen gain that a step may miss for a larger radius, or for the same.
LEAST_GROWTH, MOST_GROWTH = 2.0, 100.0
MOST_BEND = 0.75  # Of a step. A larger second-order term says that the series does not converge.
ROUNDING = 1e-8  # Of a step, by which it may miss a row or a bound that it is meant to meet.


class Secant(NamedTuple):
    """A step, and the changes of the Jacobians along it."""

    step: Vector
    of_residuals: Matrix
    of_rows: Matrix


class Path(NamedTuple):
    """The points x + t step + t^2 bend, and another end for them in view of a rejected one."""

    step: Vector
    bend: Vector | None
    correct: Callable[[Point], Vector | None]


class GaussNewton:
    is_exact = False

    def __init__(self, problem: Problem, objective: SquaresObjective, has_row: Mask) -> None:
        """`has_row` marks the rows that are linear, or have a Hessian."""
        self._problem, self._objective, self._has_row = problem, objective, has_row
        self._known, self._y = ExactHessian(problem), np.zeros(problem.m)
        memory = min(problem.n, MOST_STORED // (problem.n * (objective.source.size + problem.m) + 1))
        self._secants: deque[Secant] = deque(maxlen=1 if problem.is_sparse else max(memory, 1))
        self._is_augmented, self._radius = False, FIRST_RADIUS * math.sqrt(problem.n)
        self._first_sizes: Vector | None = None
        # At the point: the residuals, the damped model, and the step tried.
        self._at: Linearized | None = None
        self._face: FaceModel | None = None
        self._step: Vector | None = None

    def matrix(self, point: Point, rho: float, y: Vector) -> Hessian:
        at = self._linearized(point)
        if rho:
            self._y = y / rho
        if self._problem.is_sparse:
            return self._sparse(point, at, rho, y)
        if not rho:
            return self._second_order(point, at, 0.0, y)
        face = self._face or self._damp(point, at, y / rho)
        H = self._dense(point, at, rho, y, face.root is None)
        return H + np.diag(rho * self._damping / self._sizes**2)

    def path(self, point: Point, d: Vector) -> Path | None:
        """For a step of the model at this point. The last secant foresees its bend, and a trial point shows it."""
        if not (self._at and self._face and self._at.is_at(point)):
            return None
        problem, at, face, sizes = self._problem, self._at, self._face, self._sizes
        end, slack = point.x + d, ROUNDING * np.abs(d)
        free = (end > problem.lower + slack) & (end < problem.upper - slack)
        rows = (problem.floor < 0) | (np.abs(point.c + point.J @ d) <= ROUNDING * (np.abs(point.J) @ np.abs(d)))
        if (free != face.free).any() or (rows != face.rows).any():
            face = FaceModel(face.H, face.root, point.J, rows, free, sizes)
        self._step, damping = d, self._damping

        def bend(of_residuals: Vector, of_rows: Vector) -> Vector | None:
            found = face.step(2 * (at.slopes * of_residuals) @ at.J, of_rows, damping)
            return found if length(found / sizes) <= MOST_BEND * length(d / sizes) else None

        def correct(trial: Point) -> Vector | None:
            s = trial.x - point.x
            surprise = at.surprise(s, trial) if math.isfinite(trial.f) else None
            found = None if surprise is None else bend(surprise, trial.c - point.c - point.J @ s)
            return None if found is None else d + found

        if not self._secants:
            return Path(d, None, correct)
        # Half the second derivative along d, but for its part across the last step s.
        s, of_residuals, of_rows = self._secants[-1]
        share = (s / sizes) @ (d / sizes) / length(s / sizes) ** 2
        along = share * (d - share / 2 * s)
        return Path(d, bend(of_residuals @ along, of_rows @ along), correct)

    def update(self, old: Point, new: Point) -> None:
        if not (s := new.x - old.x).any():
            return
        before, y = self._linearized(old), self._y
        rise = new.f - old.f + float(y @ (new.c - old.c))  # Of the Lagrangian.
        if self._face:
            self._resize(before, old, new, rise)
        along, actual = before.J @ s, rise - old.g @ s - y @ (old.J @ s)
        plain = before.slopes @ along**2
        augmented = before.bends @ along**2 + s @ (self._second_order(old, before, 1.0, y) @ s) / 2
        self._is_augmented = abs(augmented - actual) < abs(plain - actual) and new.f > FAST_FALL * old.f
        self._secants.append(Secant(s, self._linearized(new).J - before.J, new.J - old.J))

    def _linearized(self, point: Point) -> Linearized:
        if self._at is None or not self._at.is_at(point):
            self._at, self._face, self._step = Linearized(self._problem, self._objective, point), None, None
        return self._at

    def _damp(self, point: Point, at: Linearized, y: Vector) -> FaceModel:
        """On the face that the multipliers suggest. The subproblem then finds the true one."""
        problem, pull = self._problem, point.g + y @ point.J
        if self._first_sizes is None:
            self._first_sizes = np.where(point.x == 0, 1.0, np.abs(point.x))
        self._sizes = np.maximum(self._first_sizes, np.abs(point.x))
        free = ~((point.x <= problem.lower) & (pull >= 0) | (point.x >= problem.upper) & (pull <= 0))
        where = point.J, (y != 0) | (problem.floor < 0), free, self._sizes
        face = FaceModel(self._dense(point, at, 1.0, y, True), None, *where) if self._is_augmented else None
        if not (face and face.is_convex):
            face = FaceModel(self._dense(point, at, 1.0, y, False), at.root, *where)
        self._face, self._damping = face, face.damping(point.g, point.c, self._radius)
        return face

    def _resize(self, before: Linearized, old: Point, new: Point, rise: float) -> None:
        assert self._face
        s = new.x - old.x
        d = s if self._step is None else self._step
        reach, full = length(s / self._sizes), length(d / self._sizes)
        curvature = d @ self._face.H @ d / 2
        foreseen = old.g @ d + self._y @ (old.J @ d) + curvature
        miss = (rise - foreseen) / max(abs(foreseen), curvature, 1e-300)
        if (s / self._sizes) @ (d / self._sizes) < MOST_BEND * full**2:  # The search has cut the step.
            self._radius = max(reach, full / 4)
        elif miss < GOOD:  # Far more, if the residuals were all but linear.
            surprise = before.surprise(s, new)
            growth = 0.0 if surprise is None else GOOD**2 * length(before.J @ s) / (length(surprise) + 1e-300)
            self._radius = max(self._radius, full * min(max(growth, LEAST_GROWTH), MOST_GROWTH))
        elif miss > BAD and self._step is not None:
            self._radius = full / 2

    def _dense(self, point: Point, at: Linearized, rho: float, y: Vector, is_augmented: bool) -> Matrix:
        if is_augmented:
            return 2 * rho * ((at.J.T * at.bends) @ at.J) + self._second_order(point, at, rho, y)
        return rho * (at.root.T @ at.root)

    def _sparse(self, point: Point, at: Linearized, rho: float, y: Vector) -> Hessian:
        weights = np.maximum(at.bends, 0.0) if self._is_augmented else at.slopes
        own: Matrix = sparse_normal(at.J, 2 * rho * weights)
        more = self._second_order(point, at, rho * self._is_augmented, y)
        if isinstance(own, Operator) or isinstance(more, Operator):
            return by_products(lambda p: own @ p + more @ p, point.x.size)
        return own + more

    def _second_order(self, point: Point, at: Linearized, rho: float, y: Vector) -> Matrix:
        """The weighted Hessians of the residuals and the rows. These often cancel, so they are estimated as one."""
        n, weights, others = point.x.size, 2 * rho * at.slopes * at.r, y * ~self._has_row
        steps = np.array([each.step for each in self._secants]).reshape(-1, n)
        changes = np.array([each.of_residuals.T @ weights + each.of_rows.T @ others for each in self._secants])
        learned: Matrix
        if self._problem.is_sparse:
            size = max(steps[0] @ changes[0] / (steps[0] @ steps[0]), 0.0) if len(steps) else 0.0
            learned = sparse.csr_array(size * sparse.identity(n))
        else:
            terms = np.abs(weights) @ np.abs(at.J) + np.abs(others) @ np.abs(point.J)
            learned = symmetric_rank_one(steps, changes, 10 * self._problem.derivative_error * length(terms))
        if not largest(known := y * self._has_row):
            return learned
        given: Matrix = self._known.matrix(point, 0.0, known)
        return by_products(lambda p: given @ p + learned @ p, n) if isinstance(given, Operator) else given + learned
