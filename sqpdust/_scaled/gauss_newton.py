"""The curvature of a sum of squares: J'J of the residuals' Jacobian, and what secants add to it.

As in Dennis, Gay and Welsch, "An Adaptive Nonlinear Least-Squares Algorithm", the residuals' own curvature counts only
if it foresaw the last step better than J'J alone. A dense model is damped to a trust region, and its steps follow the
bend of a valley, as in Transtrum and Sethna, "Improvements to the Levenberg-Marquardt algorithm for nonlinear
least-squares minimization".
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sqpdust._arrays import Dense, Hessian, Mask, Matrix, Operator, Vector, length
from sqpdust._problem.squares import SquaresObjective
from sqpdust._scaled.damping import FaceModel
from sqpdust._scaled.exact_hessian import ExactHessian
from sqpdust._scaled.partial_hessian import symmetric_rank_one
from sqpdust._scaled.problem import Point, Problem
from sqpdust._scaled.quasi_newton import MOST_STORED, QuasiNewton
from sqpdust._scaled.residual_model import Linearized, by_products, sparse_normal
from sqpdust._vectors import largest

FAST_FALL = 0.8  # While f falls below this share of itself in a step, the residuals are not large (Fletcher and Xu).
FIRST_RADIUS = 0.25  # Of each variable. A longer first step from a rough guess often leaves its basin.
GOOD, BAD = 0.25, 0.75  # The shares of the foreseen gain that a step may miss for a larger radius, or for the same.
LEAST_GROWTH, MOST_GROWTH = 2.0, 100.0
MOST_BEND = 0.75  # Of a step. A larger second-order term says that the series does not converge.
ROUNDING = 1e-8  # Of a step, by which it may miss a row or a bound that it is meant to meet.


class Secant(NamedTuple):
    step: Vector
    of_residuals: Matrix  # The change of their Jacobian.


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
        self._known, self._learned = ExactHessian(problem), QuasiNewton(problem)
        memory = 1 if problem.is_sparse else min(problem.n, MOST_STORED // (problem.n * objective.source.size + 1))
        self._secants: deque[Secant] = deque(maxlen=max(memory, 1))
        self._is_augmented, self._radius = False, FIRST_RADIUS * math.sqrt(problem.n)
        self._first_sizes: Vector | None = None
        self._turn_of_rows: Matrix = None  # The change of their Jacobian by the last step.
        # At the point: the residuals, the objective's Hessian and its root, the damped model, and the step tried.
        self._at: Linearized | None = None
        self._own: Matrix = None
        self._root: Matrix = None
        self._face: FaceModel | None = None
        self._step: Vector | None = None

    @property
    def is_sure(self) -> bool:
        """Whether the last matrix was neither damped nor singular on its face, so that no valley hides a gain."""
        return self._face is not None and not self._damping and self._face.has_full_rank

    def matrix(self, point: Point, rho: float, y: Vector) -> Hessian:
        at, known, others = self._linearized(point), y * self._has_row, y * ~self._has_row
        if self._own is None:
            self._own = self._sparse_own(at) if self._problem.is_sparse else self._dense_own(at)
        own = self._own
        parts: list[Matrix] = [self._known.matrix(point, 0.0, known)] if largest(known) else []
        if largest(others):
            parts.append(self._of_rows(point, others))
        if any(isinstance(each, Operator) for each in (own, *parts)):
            return by_products(lambda p: sum((each @ p for each in parts), rho * (own @ p)), point.x.size)
        H = sum(parts, rho * own)
        if self._problem.is_sparse or not rho:
            return H
        if self._face is None:
            self._damp(point, H / rho, y / rho, not any(each.any() for each in parts))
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
            face = FaceModel(*self._undamped, point.J, rows, free, sizes)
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
        s, of_residuals = self._secants[-1]
        share = (s / sizes) @ (d / sizes) / length(s / sizes) ** 2
        along = share * (d - share / 2 * s)
        return Path(d, bend(of_residuals @ along, self._turn_of_rows @ along), correct)

    def update(self, old: Point, new: Point) -> None:
        if not (s := new.x - old.x).any():
            return
        before = self._linearized(old)
        if self._face:
            self._resize(before, old, new)
        along, actual = before.J @ s, new.f - old.f - old.g @ s
        plain, augmented = before.slopes @ along**2, before.bends @ along**2 + s @ np.dot(self._second_order(before), s)
        self._is_augmented = abs(augmented - actual) < abs(plain - actual) and new.f > FAST_FALL * old.f
        self._secants.append(Secant(s, self._linearized(new).J - before.J))
        self._turn_of_rows = None if self._problem.is_sparse else new.J - old.J
        if not self._has_row.all():
            self._learned.update(old, new)

    def _linearized(self, point: Point) -> Linearized:
        if self._at is None or not self._at.is_at(point):
            self._at = Linearized(self._problem, self._objective, point)
            self._own = self._root = self._face = self._step = None
        return self._at

    def _damp(self, point: Point, H: Dense, y: Vector, has_root: bool) -> None:
        """On the face that the multipliers suggest. The subproblem then finds the true one."""
        problem, pull = self._problem, point.g + y @ point.J
        if self._first_sizes is None:
            self._first_sizes = np.where(point.x == 0, 1.0, np.abs(point.x))
        self._sizes = np.maximum(self._first_sizes, np.abs(point.x))
        free = ~((point.x <= problem.lower) & (pull >= 0) | (point.x >= problem.upper) & (pull <= 0))
        self._undamped = H, self._root if has_root else None
        self._face = FaceModel(*self._undamped, point.J, (y != 0) | (problem.floor < 0), free, self._sizes)
        self._damping = self._face.damping(point.g, point.c, self._radius)

    def _resize(self, before: Linearized, old: Point, new: Point) -> None:
        s = new.x - old.x
        d = s if self._step is None else self._step
        reach, full = length(s / self._sizes), length(d / self._sizes)
        curvature = d @ self._own @ d / 2
        foreseen = old.g @ d + curvature
        miss = (new.f - old.f - foreseen) / max(abs(foreseen), curvature, 1e-300)
        if (s / self._sizes) @ (d / self._sizes) < MOST_BEND * full**2:  # The search has cut the step.
            self._radius = max(reach, full / 4)
        elif miss < GOOD:  # Far more, if the residuals were all but linear.
            surprise = before.surprise(s, new)
            growth = 0.0 if surprise is None else GOOD**2 * length(before.J @ s) / (length(surprise) + 1e-300)
            self._radius = max(self._radius, full * min(max(growth, LEAST_GROWTH), MOST_GROWTH))
        elif miss > BAD and self._step is not None:
            self._radius = full / 2

    def _dense_own(self, at: Linearized) -> Matrix:
        if self._is_augmented:
            whole: Dense = 2 * ((at.J.T * at.bends) @ at.J + self._second_order(at))
            if np.linalg.eigvalsh(whole)[0] > 0:
                return whole
        self._root = np.linalg.qr(np.sqrt(2 * np.abs(at.slopes))[:, None] * at.J, "r")
        return self._root.T @ self._root

    def _sparse_own(self, at: Linearized) -> Matrix:
        if self._is_augmented:
            return sparse_normal(at.J, 2 * np.maximum(at.bends, 0.0), 2 * max(self._second_order(at), 0.0))
        return sparse_normal(at.J, 2 * at.slopes, 0.0)

    def _second_order(self, at: Linearized) -> Matrix:
        """The residuals' Hessians under their weights at this point: a matrix, or if sparse a multiple of I."""
        weights = at.slopes * at.r
        steps = np.array([step for step, _ in self._secants]).reshape(-1, self._problem.n)
        return self._from_secants(steps, np.array([change.T @ weights for _, change in self._secants]), weights, at.J)

    def _of_rows(self, point: Point, y: Vector) -> Matrix:
        found = self._from_secants(*self._learned.pairs(y, 0.0), y, point.J)
        return sparse.csr_array(max(found, 0.0) * sparse.identity(point.x.size)) if self._problem.is_sparse else found

    def _from_secants(self, steps: Dense, changes: Dense, weights: Vector, J: Matrix) -> Matrix:
        if self._problem.is_sparse:
            return float(steps[-1] @ changes[-1] / (steps[-1] @ steps[-1])) if len(steps) else 0.0
        error = 10 * self._problem.derivative_error * length(np.abs(weights) @ np.abs(J))
        return symmetric_rank_one(steps, changes, error)
