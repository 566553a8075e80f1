# cython: infer_types=True, cdivision=True, cpow=True
"""The curvature of a sum of squares: J'J of the residuals' Jacobian, and what secants add to it.

As in Dennis, Gay and Welsch, "An Adaptive Nonlinear Least-Squares Algorithm", the curvature of the residuals, and here
of the constraints, counts only if it predicted the last step better than J'J alone. A dense model is damped to a trust
region.
"""

from functools import partial
from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import sqrt
from cython.cimports.sqpdust._buffers import zeros
from cython.cimports.sqpdust._least_squares.algebra import (
    absolute_sum,
    at_least,
    gram,
    norm,
    relative_inner,
    shifted,
)
from cython.cimports.sqpdust._least_squares.damped_model import DampedModel, JacobianChange, trusted_moves
from cython.cimports.sqpdust._least_squares.linearization import Linearization
from cython.cimports.sqpdust._scaled.curvature import Curvature
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._vectors import combined, inner, largest, largest_ratio, moved, multiple, product
from scipy import sparse

from sqpdust._arrays import EPS, Hessian, Mask, Matrix, Operator, Vector, densified
from sqpdust._curvature.exact_hessian import ExactHessian
from sqpdust._curvature.rank_one import symmetric_rank_one
from sqpdust._least_squares.damped_model import MOST_CORRECTION, Path
from sqpdust._least_squares.estimate import FitEstimate, estimate_fit, relative_step
from sqpdust._least_squares.linearization import by_products
from sqpdust._least_squares.squares import SquaresObjective

FAST_FALL = 0.8  # While f falls below this share of itself in a step, the residuals are not large (Fletcher and Xu).
FIRST_RADIUS = 0.1  # Of each variable. A longer first step from a rough guess often leaves its basin.
KEPT_RADIUS = 1.0  # The most that a restart keeps, which lets a variable go to 0.
GOOD, BAD = 0.25, 0.75  # The shares of the predicted reduction that a step may miss for a larger radius, or the same.
LEAST_GROWTH, MOST_GROWTH = 2.0, 100.0
MOST_STORED = 2_000_000  # Entries in the changes of the residuals' Jacobian.
VANISHED = 1e-13  # The share of its first value, and of 1, below which f may be on its way to 0.
STEPS_TO_ZERO, SHORT_STEP = 6, 1e-2  # It is, if so many steps in a row halve it and are this short beside x0.
LAST_STEP, PRECISE_STEP = 1e-10, 1e-6  # Or if the next step is this short, after one that gained little or failed.


@cython.cclass
class GaussNewton(Curvature):
    _problem: Problem
    _objective: SquaresObjective
    _is_known: Mask | None  # The constraints that are linear or have a Hessian, if there are constraints.
    _known: Any
    _y: Vector  # The last multipliers, for rho = 1.
    _changes: list[JacobianChange]
    _memory: cython.int  # How many of those keep the change of the residuals' Jacobian.
    _is_augmented: cython.bint
    _has_slowed: cython.bint  # Whether the last step has left more than a tenth of f.
    _radius: float
    _first_sizes: Vector | None
    _travel: Vector | None  # How far each variable has moved.
    _trusted: Vector | None  # The moves over which the Jacobian's columns will hardly change.
    # At the current point.
    _at: Linearization | None
    _model: DampedModel | None
    _second: tuple[bytes, Matrix] | None  # The second-order term for rho = 1, by its multipliers.

    def __init__(self, problem: Problem, objective: SquaresObjective, is_known: Mask | None) -> None:
        self._problem, self._objective, self._is_known = problem, objective, is_known
        self._known = None if is_known is None else ExactHessian(problem)
        room = 0 if problem.is_sparse else MOST_STORED // (problem.n * (objective.source.size + problem.m) + 1)
        self._changes, self._memory = [], min(problem.n, room)
        # After a change of scaling, short steps would move the variables that a long one leaves alone.
        self._radius = min(objective.radius or FIRST_RADIUS * sqrt(problem.n), KEPT_RADIUS * sqrt(problem.n))
        self._y = zeros(problem.m)

    def adapt(self, problem: Problem) -> None:
        self._problem = problem

    def matrix(self, point: Point, rho: float, y: Vector) -> Hessian:
        at = self._linearized(point)
        if rho:
            self._y = multiple(1 / rho, y)
        if self._problem.is_sparse:
            return self._sparse(point, at, rho, y)
        if not rho:
            return self._second_order(point, at, 0.0, y)
        is_new, model = self._model is None, self._damped(point, at)
        if not is_new and model.reduced.root is None:
            return shifted(self._augmented(point, self._y), rho, rho * model.damping, model.sizes)
        return shifted(model.reduced.H, rho, rho * model.damping, model.sizes)

    def path(self, point: Point, d: Vector) -> Path | None:
        if self._at is None or self._model is None or not self._at.is_at(point):
            return None
        return self._model.path(d, self._changes[-1] if self._changes else None, self._trusted)

    def estimate(self, point: Point, y: Vector) -> FitEstimate | None:
        if self._problem.is_sparse:
            return None
        at, objective = self._linearized(point), self._objective
        model = self._damped(point, at)
        estimate = estimate_fit(model, y, self._augmented, self._travel)
        if at.is_exact_fit or not self._is_near_zero(point):
            return estimate
        # A root at x = 0 has no rounding to end at, and terms that cancel hide theirs. The floor that small data set
        # shows within a few steps, and is then far above what so short a step could gain.
        step, has_no_floor = relative_step(model, y), estimate.reduction > BAD * point.f
        if (objective.steps_to_zero >= STEPS_TO_ZERO and has_no_floor) or (self._has_slowed and step <= LAST_STEP):
            return FitEstimate(0.0, point.f / VANISHED, 0.0, at.f_error)
        if step <= PRECISE_STEP:
            estimate.least_reduction = estimate.least_hidden = 0.0
        return estimate

    def update(self, old: Point, new: Point) -> None:
        s = moved(new.x, -1, old.x)
        if not (largest(s) if self._model is None else largest_ratio(s, self._model.sizes) > EPS):
            return  # A step within the rounding of x says nothing.
        before = self._linearized(old)
        problem = self._problem
        y, objective = self._y, self._objective
        rise = new.f - old.f + inner(y, moved(new.c, -1, old.c))  # Of the Lagrangian.
        if self._model is not None:
            self._resize(self._model, s, new, rise)
            objective.radius = max(self._radius, FIRST_RADIUS * sqrt(problem.n))
        self._is_augmented = new.f > FAST_FALL * old.f and self._do_secants_predict(old, before, s, rise)
        self._has_slowed = 10 * new.f > old.f
        objective.steps_to_zero = objective.steps_to_zero + 1 if self._heads_for_zero(old, new) else 0
        self._travel = absolute_sum(zeros(problem.n) if self._travel is None else self._travel, s)
        after = self._linearized(new)
        of_constraints = new.J - old.J if problem.m else None
        if not problem.is_sparse and problem.statement.has_bounds:
            self._trusted = trusted_moves(s, before.column_norms, after.column_norms)
        if self._memory:
            change = JacobianChange(s, after.J - before.J, None, of_constraints)
        else:
            of_gradient = moved(new.g, -1, after.gradient_of(after.r, before.J))
            change = JacobianChange(s, None, of_gradient, of_constraints)
        self._changes = [*self._changes, change][-max(self._memory, 1) :]

    @cython.cfunc
    def _linearized(self, point: Point) -> Linearization:
        if self._at is None or not self._at.is_at(point):
            self._at, self._model, self._second = Linearization(self._problem, self._objective, point), None, None
        return self._at

    @cython.cfunc
    def _is_near_zero(self, point: Point) -> cython.bint:
        return point.f * point.scaling.f < VANISHED * min(self._objective.first_value, 1.0)

    @cython.cfunc
    def _heads_for_zero(self, old: Point, new: Point) -> cython.bint:
        if not (self._is_near_zero(new) and new.f < old.f / 2):
            return False
        sizes = np.maximum(np.abs(new.user_x), np.abs(self._objective.first_x) + (self._objective.first_x == 0))
        return bool((np.abs(new.user_x - old.user_x) <= SHORT_STEP * sizes).all())

    @cython.cfunc
    def _damped(self, point: Point, at: Linearization) -> DampedModel:
        if self._model is not None:
            return self._model
        if self._first_sizes is None:
            self._first_sizes = at_least(point.x, zeros(self._problem.n))
            if 0.0 in point.x.tolist():
                # A start of 0 tells no size. At most it is that whose first step could explain all the residuals.
                most = at.natural_sizes() / FIRST_RADIUS
                self._first_sizes[point.x == 0] = np.where((most > 0) & (most < 1), most, 1.0)[point.x == 0]
        sizes = at_least(point.x, self._first_sizes)
        H = self._augmented(point, self._y) if self._is_augmented else None
        self._model = DampedModel(self._problem, point, at, self._y, sizes, self._radius, H)
        return self._model

    @cython.cfunc
    def _resize(self, model: DampedModel, s: Vector, new: Point, rise: float) -> None:
        d = s if model.step is None else model.step
        curvature = inner(d, product(model.reduced.H, d)) / 2
        predicted, length = (
            inner(model.lagrangian_gradient(self._y), d) + curvature,
            sqrt(relative_inner(d, d, model.sizes)),
        )
        miss = (rise - predicted) / max(abs(predicted), curvature, 1e-300)
        if relative_inner(s, d, model.sizes) < MOST_CORRECTION * length * length:  # The search has cut the step.
            self._radius = max(sqrt(relative_inner(s, s, model.sizes)), length / 4)
        elif miss < GOOD and self._radius < MOST_GROWTH * length:  # Far more, if the residuals were all but linear.
            growth = GOOD * GOOD / max(model.at.nonlinearity(s, new), 1e-300)
            self._radius = max(self._radius, length * min(max(growth, LEAST_GROWTH), MOST_GROWTH))
        elif miss > BAD and model.step is not None:
            self._radius = length / 2

    @cython.cfunc
    def _do_secants_predict(self, old: Point, at: Linearization, s: Vector, rise: float) -> cython.bint:
        """Whether they would have predicted the rise along the step better than J'J alone."""
        y = self._y
        actual = rise - inner(old.g, s) - inner(y, product(old.J, s))
        if at.curvature_weights is None:
            plain = augmented = (
                norm(at.along(s)) ** 2 / at.f_scaling if at.root is None else norm(product(at.root, s)) ** 2 / 2
            )
        else:
            squares = at.along(s) ** 2 / at.f_scaling
            plain, augmented = at.weighted(squares).sum(), inner(at.curvature_weights, squares)
        augmented += inner(s, product(self._second_order_at_one(old, at, y), s)) / 2
        return abs(augmented - actual) < abs(plain - actual)

    @cython.ccall
    def _augmented(self, point: Point, y: Vector) -> Matrix:
        at = self._linearized(point)
        weights = at.curvature_weights
        own = gram(at.root, self._problem.n) if weights is None else densified(at.normal_matrix(weights, 1.0))
        return own + self._second_order_at_one(point, at, y)

    @cython.cfunc
    def _sparse(self, point: Point, at: Linearization, rho: float, y: Vector) -> Hessian:
        weights = at.weights
        if self._is_augmented and at.curvature_weights is not None:
            weights = np.maximum(at.curvature_weights, 0.0)
        own: Matrix = at.normal_matrix(weights, rho)
        more = self._second_order(point, at, rho * self._is_augmented, y)
        if isinstance(own, Operator) or isinstance(more, Operator):
            return by_products(partial(_sum_of_products, own, more), point.x.size)
        return own + more

    @cython.cfunc
    def _second_order_at_one(self, point: Point, at: Linearization, y: Vector) -> Matrix:
        if self._second is None or self._second[0] != y.tobytes():
            self._second = y.tobytes(), self._second_order(point, at, 1.0, y)
        return self._second[1]

    @cython.cfunc
    def _second_order(self, point: Point, at: Linearization, rho: float, y: Vector) -> Matrix:
        """The weighted Hessians of the residuals and the constraints. They often cancel, so are learned as one."""
        problem = self._problem
        steps, changes = [], []
        each: JacobianChange
        others = y if self._is_known is None else y * ~self._is_known
        for each in self._changes:
            own = each.of_gradient if each.of_residuals is None else at.gradient_of(at.r, each.of_residuals)
            steps.append(each.step)
            changes.append(moved(combined(others, each.of_constraints), rho, own) if problem.m else multiple(rho, own))
        learned: Matrix
        if problem.is_sparse:
            size = max(inner(steps[0], changes[0]) / inner(steps[0], steps[0]), 0.0) if steps else 0.0
            learned = sparse.csr_array(size * sparse.identity(problem.n))
        else:
            terms = moved(combined(others, point.J, True), rho, at.gradient_terms())
            learned = symmetric_rank_one(steps, changes, 10 * problem.derivative_error * norm(terms), problem.n)
        if self._known is None or not largest(known := y - others):
            return learned
        given: Matrix = self._known.matrix(point, 0.0, known)
        if isinstance(given, Operator):
            return by_products(partial(_sum_of_products, given, learned), problem.n)
        return given + learned


def _sum_of_products(first: Matrix, second: Matrix, p: Vector) -> Vector:
    return np.asarray(first @ p + second @ p)
