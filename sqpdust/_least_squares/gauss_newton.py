"""The curvature of a sum of squares: J'J of the residuals' Jacobian, and what secants add to it.

As in Dennis, Gay and Welsch, "An Adaptive Nonlinear Least-Squares Algorithm", the curvature of the residuals, and here
of the rows, counts only if it foresaw the last step better than J'J alone. A dense model is damped to a trust region.
"""

import math
from collections import deque
from functools import partial

import numpy as np
from scipy import sparse

from sqpdust._arrays import Hessian, Mask, Matrix, Operator, Vector, length
from sqpdust._curvature.exact_hessian import ExactHessian
from sqpdust._curvature.partial_hessian import symmetric_rank_one
from sqpdust._curvature.quasi_newton import MOST_STORED
from sqpdust._least_squares.damped_fit import MOST_BEND, DampedFit, Estimate, Path, Secant
from sqpdust._least_squares.residual_model import Linearized, by_products, sparse_normal
from sqpdust._least_squares.squares import SquaresObjective
from sqpdust._scaled.curvature import Curvature
from sqpdust._scaled.problem import Point, Problem
from sqpdust._vectors import largest

FAST_FALL = 0.8  # While f falls below this share of itself in a step, the residuals are not large (Fletcher and Xu).
FIRST_RADIUS = 0.1  # Of each variable. A longer first step from a rough guess often leaves its basin.
GOOD, BAD = 0.25, 0.75  # The shares of the foreseen gain that a step may miss for a larger radius, or for the same.
LEAST_GROWTH, MOST_GROWTH = 2.0, 100.0


class GaussNewton(Curvature):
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
        self._fit: DampedFit | None = None
        self._step: Vector | None = None

    def adapt(self, problem: Problem) -> None:
        self._problem = problem

    def matrix(self, point: Point, rho: float, y: Vector) -> Hessian:
        at = self._linearized(point)
        if rho:
            self._y = y / rho
        if self._problem.is_sparse:
            return self._sparse(point, at, rho, y)
        if not rho:
            return self._second_order(point, at, 0.0, y)
        if self._fit is None:
            whole = self._augmented(point, at, 1.0, self._y) if self._is_augmented else None
            self._fit = DampedFit(self._problem, point, at, self._y, self._sizes(point, at), self._radius, whole)
            H = rho * self._fit.face.H
        else:
            H = self._augmented(point, at, rho, y) if self._fit.face.root is None else rho * self._fit.face.H
        return H + np.diag(rho * self._fit.damping / self._fit.sizes**2)

    def path(self, point: Point, d: Vector) -> Path | None:
        if not (self._at and self._fit and self._at.is_at(point)):
            return None
        path = self._fit.path(d, self._secants[-1] if self._secants else None)
        self._step = path.step
        return path

    def estimate(self, point: Point, y: Vector) -> Estimate | None:
        """None before the first step, since a start may well be a saddle, of which J'J knows nothing."""
        if not (self._at and self._fit and self._secants and self._at.is_at(point)):
            return None
        return self._fit.estimate(
            y, partial(self._augmented, point, self._at, 1.0, y), (each.step for each in self._secants)
        )

    def update(self, old: Point, new: Point) -> None:
        if not (s := new.x - old.x).any():
            return
        before, y = self._linearized(old), self._y
        rise = new.f - old.f + float(y @ (new.c - old.c))  # Of the Lagrangian.
        if self._fit:
            self._resize(self._fit, before, old, new, rise)
        along, actual = before.J @ s, rise - old.g @ s - y @ (old.J @ s)
        plain = before.slopes @ along**2
        augmented = before.bends @ along**2 + s @ (self._second_order(old, before, 1.0, y) @ s) / 2
        self._is_augmented = abs(augmented - actual) < abs(plain - actual) and new.f > FAST_FALL * old.f
        self._secants.append(Secant(s, self._linearized(new).J - before.J, new.J - old.J))

    def _linearized(self, point: Point) -> Linearized:
        if self._at is None or not self._at.is_at(point):
            self._at, self._fit, self._step = Linearized(self._problem, self._objective, point), None, None
        return self._at

    def _sizes(self, point: Point, at: Linearized) -> Vector:
        if self._first_sizes is None:
            # A start of 0 tells no size. At most it is that whose first step could explain all the residuals.
            most = length(at.r) / FIRST_RADIUS / np.maximum(np.linalg.norm(at.J, axis=0), 1e-100)
            self._first_sizes = np.where(point.x == 0, np.where(most > 0, np.minimum(most, 1.0), 1.0), np.abs(point.x))
        return np.maximum(self._first_sizes, np.abs(point.x))

    def _resize(self, fit: DampedFit, before: Linearized, old: Point, new: Point, rise: float) -> None:
        s = new.x - old.x
        d = s if self._step is None else self._step
        reach, full, curvature = length(s / fit.sizes), length(d / fit.sizes), d @ fit.face.H @ d / 2
        foreseen = old.g @ d + self._y @ (old.J @ d) + curvature
        miss = (rise - foreseen) / max(abs(foreseen), curvature, 1e-300)
        if (s / fit.sizes) @ (d / fit.sizes) < MOST_BEND * full**2:  # The search has cut the step.
            self._radius = max(reach, full / 4)
        elif miss < GOOD:  # Far more, if the residuals were all but linear.
            surprise = before.surprise(s, new)
            growth = 0.0 if surprise is None else GOOD**2 * length(before.J @ s) / (length(surprise) + 1e-300)
            self._radius = max(self._radius, full * min(max(growth, LEAST_GROWTH), MOST_GROWTH))
        elif miss > BAD and self._step is not None:
            self._radius = full / 2

    def _augmented(self, point: Point, at: Linearized, rho: float, y: Vector) -> Matrix:
        return 2 * rho * ((at.J.T * at.bends) @ at.J) + self._second_order(point, at, rho, y)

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
