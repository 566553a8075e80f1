"""[trlsep, Algorithm 1]: steps of three kinds, each with one working set. Line numbers are the paper's."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sqpdust._arrays import EPS, Hessian, Vector, length
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Point, Problem
from sqpdust._steps.line_search import backtrack
from sqpdust._steps.merit import Penalty
from sqpdust._steps.options import TrlsepOptions
from sqpdust._steps.projected_bfgs import ProjectedMatrices
from sqpdust._subproblem.model import FREE, Model
from sqpdust._subproblem.penalty_update import LEAST_RHO
from sqpdust._subproblem.projected_path import CG_TOLERANCE, MOST_PRODUCTS, ProjectedPath, horizontal_step
from sqpdust._vectors import clipped, combined

FIRST_RADIUS = 10.0
NEAR_ZERO = 1e-12  # A constraint this near 0 is active whatever epsilon is.
NEWTON_TOLERANCE, NEWTON_REACH = 1e-10, 1e3  # The second in sizes of x, for an exact Hessian that is not convex.

# A step as far as it is known before any evaluation, and what tries it: that gives the next point, or None.
Plan = tuple[Vector, Callable[[], Point | None]]


def one_leg_iterates(problem: Problem, start: Start, options: TrlsepOptions) -> Iterator[Iterate]:
    run, seen = OneLeg(problem, start, options), None
    while run.can_go_on:
        problem.shape.check_limits()
        run.classify()
        d, attempt = run.plan()
        if seen is not run.point:  # A failed step leaves us at a point that the driver has seen.
            seen = run.point
            yield run.iterate(d)
        if trial := attempt():
            run.move(trial)
    yield run.iterate(d)


def reference(tolerance: float, size: float) -> float:
    """(2.26)"""
    return tolerance * (tolerance + 0.1 * size)


class OneLeg:
    def __init__(self, problem: Problem, start: Start, options: TrlsepOptions) -> None:
        self._problem, self._options, self._curvature = problem, options, start.curvature
        self.point, self.mu, self._last = start.iterate.point, start.iterate.rho, start.iterate.point
        self.radius, self.tau = options.initial_tr_radius or FIRST_RADIUS, options.local_tolerance
        self.epsilon, self.can_go_on = min(options.active_tolerance, 1.0), True
        self._path = ProjectedPath(problem.shape, 1, options.multiplier_tolerance)
        self._null_space, self._merit = self._path.null_space, Penalty(problem, self.point, options.as_published)
        is_projected = options.projected_update and not start.curvature.is_exact
        self._matrices = ProjectedMatrices(problem.n) if is_projected else None
        self._dropped = np.zeros(problem.n + problem.m, dtype=bool)
        self._last_state = np.zeros(0, dtype=np.int8)
        self._products = 0

    def classify(self) -> None:
        """Lines 6 to 10."""
        problem, point, n = self._problem, self.point, self._problem.n
        self._lower, self._upper = problem.lower - point.x, problem.upper - point.x
        self.epsilon = min(self.epsilon, self.radius**2)
        self._distance = np.append(np.minimum(-self._lower, self._upper), np.abs(point.c))
        self._rounding = np.append(np.zeros(n), problem.constraint_errors(point)) + NEAR_ZERO
        # A step lands on a bound exactly, so there line 6 can be kept to the letter.
        widths = np.append(np.zeros(n), np.full(problem.m, self._width()))
        near = (self._distance <= np.maximum(widths, self._rounding)) & ~self._dropped
        sides = np.where(self._upper < -self._lower, 1, -1) * near[:n], np.sign(point.c) * ~near[n:]
        self.state = np.concatenate(sides).astype(np.int8)
        self._active = near
        self._select()
        if self._matrices:
            self._matrices.enter(self.state)
            if self._last is not point and (self._last_state == FREE).tobytes() == (self.state == FREE).tobytes():
                self._matrices.update(self._null_space, self._last, point, self.mu, self._slopes, self.y)
        self._last, self._last_state = point, self.state

    def plan(self) -> Plan:
        if self._slopes.any():
            return self._infeasible_iteration()
        if not self._is_small(self._gradient(self.mu), self.tau):
            return self._trust_region_step(has_vertical=True)  # Lines 27 to 30.
        if dropping := self._path.dropping_step(self._model(self.mu), self.state, self.y, self._lagrangian):
            return dropping[0], partial(self._drop, *dropping)  # Lines 33 to 38.
        return self._newton_step()

    def iterate(self, d: Vector) -> Iterate:
        problem, point, certificate = self._problem, self.point, None
        if point.v > 0:
            certificate = clipped(self._least_squares(0.0)[0], problem.y_min, problem.y_max)
        products, self._products = self._products, 0
        return Iterate(
            point, clipped(self.y, problem.y_min, problem.y_max) / self.mu, self.mu, products, certificate, d
        )

    def move(self, trial: Point) -> None:
        self._curvature.update(self.point, trial)
        self.point = trial
        # An epsilon that can only fall soon counts no curved constraint as active, and steps then zigzag across them.
        self.epsilon = min(self._options.radius_increase * self.epsilon, self._options.active_tolerance, 1.0)

    def _infeasible_iteration(self) -> Plan:
        """Lines 11 to 26. The driver makes the test of line 12."""
        options = self._options
        # Line 15. The paper waits for theta, by when (2.10) has driven mu to about theta on a wrong working set.
        while self._is_small(self._gradient(0.0), options.local_tolerance) and self._drop_for_feasibility():
            pass
        if self._is_small(self._gradient(0.0), options.multiplier_tolerance):
            d = self._onto_the_working_set(self.point.c)
            return d, partial(self._try_newton, 0 * d)
        slope, D = self._gradient(0.0), self._hessian(0.0)
        wanted = options.feasibility_fraction * _reduction(slope, D, self._horizontal(slope, D, 1))
        while True:  # Line 19.
            gradient, H = self._gradient(self.mu), self._hessian(self.mu)
            cauchy = self._horizontal(gradient, H, 1)
            reduction = _reduction(slope, D, cauchy)
            if reduction >= wanted and _reduction(gradient, H, cauchy) >= options.model_fraction * reduction:  # (2.10)
                break
            if self.mu <= LEAST_RHO:  # Line 20.
                self.can_go_on = False
                break
            self.mu *= options.penalty_decrease
        self._select()
        return self._trust_region_step(has_vertical=False)

    def _drop_for_feasibility(self) -> bool:
        """Give up the constraint or bound that most hinders a reduction of the violation, if any does."""
        problem, n = self._problem, self._problem.n
        y, lagrangian = self._least_squares(0.0)
        excess = y - clipped(y, problem.y_min, problem.y_max)
        hindrance = np.append(self.state[:n] * lagrangian * (problem.lower < problem.upper), np.abs(excess))
        worst = int(hindrance.argmax())
        if not hindrance[worst] > self._options.multiplier_tolerance * length(self._gradient(0.0)):
            return False
        self.state = self.state.copy()
        self.state[worst] = FREE if worst < n else np.sign(excess[worst - n])
        self._select()
        return True

    def _trust_region_step(self, has_vertical: bool) -> Plan:
        gradient, H = self._gradient(self.mu), self._hessian(self.mu)
        h = self._horizontal(gradient, H, MOST_PRODUCTS)
        # A bound that was let go for one direction may stand in the way of another, and no trial can pass it.
        while (blocked := np.flatnonzero(h * (np.abs(np.where(h > 0, self._upper, self._lower)) <= NEAR_ZERO))).size:
            self.state = self.state.copy()
            self.state[blocked], self._active[blocked] = np.sign(h[blocked]), True
            self._select()
            h = self._horizontal(gradient, H, MOST_PRODUCTS)
        h = self._to_the_first_kink(h)
        return h, partial(self._try_in_the_region, h, _reduction(gradient, H, h), has_vertical)

    def _try_in_the_region(self, h: Vector, predicted: float, has_vertical: bool) -> Point | None:
        """Lines 30 and 57 to 65."""
        options, d = self._options, h
        if has_vertical and (vertical := self._vertical(h)).any():
            beta, rise = min(self.radius / length(vertical), 1.0), self._gradient(self.mu).dot(vertical)
            if rise > 0:
                beta = min(beta, options.vertical_fraction * predicted / rise)  # (2.16)
            d, predicted = h + beta * vertical, predicted - beta * rise  # (2.17)
        trial, reduction = self._evaluate(d)
        if self._passes(trial, reduction, options.accept_above * predicted):
            if reduction >= options.expand_above * predicted:
                self.radius = min(options.radius_increase * self.radius, NEWTON_REACH * (1 + length(trial.x)))
            return trial
        self.radius *= options.radius_decrease
        self.epsilon *= options.radius_decrease
        self.can_go_on &= self.radius > EPS * (1 + length(self.point.x))
        return None

    def _drop(self, d: Vector, fall: float) -> Point | None:
        self._merit.rho = self.mu
        if found := backtrack(self._problem, self.point, d, fall, self._merit, self._options):  # (2.21)
            self._dropped = self._active & (np.abs(np.append(0 * d, self.point.J @ d)) > 0.5)
            return found.point
        self._narrow()
        return None

    def _newton_step(self) -> Plan:
        """Lines 44 and 45."""
        point = self.point
        H = self._matrices.H if self._matrices else self._curvature.matrix(point, self.mu, self.y)
        reach, most = NEWTON_REACH * (1 + length(point.x)), min(2 * point.x.size, MOST_PRODUCTS)
        h, products = horizontal_step(
            H, self._gradient(self.mu), self._null_space.project, reach, NEWTON_TOLERANCE, most
        )
        self._products += products
        return h + self._onto_the_working_set(point.c), partial(self._try_newton, h)

    def _try_newton(self, h: Vector) -> Point | None:
        """Lines 46 to 53."""
        gradient, residual = self._gradient(self.mu), self.point.c[self.state[self._problem.n :] == FREE]
        projected = self._null_space.project(gradient)
        trial, reduction = self._evaluate(h + self._vertical(h))
        wanted = self._options.newton_decrease * (projected.dot(projected) + np.abs(residual).sum())  # (2.25)
        if self._passes(trial, reduction, wanted):
            return trial
        if self._slopes.any() or length(projected) <= NEAR_ZERO * length(gradient):
            self._narrow()  # No tau makes a projected gradient of 0 large.
        else:
            while self._is_small(gradient, self.tau):
                self.tau *= self._options.radius_decrease
        return None

    def _narrow(self) -> None:
        """Line 6, where a step has shown a constraint to be wrongly active: the farthest leaves."""
        farthest = self._distance[self._active & (self._distance > self._rounding)].max(initial=0.0)
        self.can_go_on &= farthest > 0
        while self.can_go_on and self._width() >= farthest:
            self.epsilon *= self._options.radius_decrease

    def _width(self) -> float:
        """(2.27)"""
        return reference(self.epsilon, np.abs(self.point.c).sum() / (self._problem.m + 1))

    def _select(self) -> None:
        problem, sides = self._problem, self.state[self._problem.n :]
        self._slopes = np.where(sides > 0, problem.y_max, problem.y_min * (sides < 0))
        self.y, self._lagrangian = self._least_squares(self.mu)

    def _least_squares(self, mu: float) -> tuple[Vector, Vector]:
        return self._path.least_squares(self._model(mu), self.state)

    def _model(self, mu: float) -> Model:
        point, problem = self.point, self._problem
        return Model(mu, point.g, None, point.c, point.J, problem.y_min, problem.y_max, self._lower, self._upper)

    def _gradient(self, mu: float) -> Vector:
        """The gradient of mu f plus the violated constraints."""
        return mu * self.point.g + combined(self._slopes, self.point.J)

    def _hessian(self, mu: float) -> Hessian:
        if self._matrices:
            return self._matrices.of_penalty(mu, bool(self._slopes.any()))
        return self._curvature.matrix(self.point, mu, self._slopes)

    def _is_small(self, gradient: Vector, tolerance: float) -> bool:
        return length(self._null_space.project(gradient)) <= reference(tolerance, length(gradient))

    def _horizontal(self, gradient: Vector, H: Hessian, most: int) -> Vector:
        h, products = horizontal_step(
            H, gradient, self._null_space.project, self.radius, CG_TOLERANCE, min(most, 2 * gradient.size)
        )
        self._products += products
        return h

    def _to_the_first_kink(self, h: Vector) -> Vector:
        """Otherwise delta shrinks before a constraint, and epsilon with it, so that it never becomes active."""
        c, change = self.point.c, self.point.J @ h
        crossing = ~self._active[self._problem.n :] & (c * (c + change) < 0)
        room = np.where(h > 0, self._upper, self._lower)
        passing = np.abs(h) > np.abs(room)
        share: float = min(
            (-c[crossing] / change[crossing]).min(initial=1.0), (room[passing] / h[passing]).min(initial=1.0)
        )
        return share * h

    def _vertical(self, h: Vector) -> Vector:
        """(2.15), from the active constraints at the end of the horizontal step."""
        if not (h.any() and (self.state[self._problem.n :] == FREE).any()):
            return self._onto_the_working_set(self.point.c)
        end = self._problem.evaluate(self.point.x + h)
        return self._onto_the_working_set(end.c) if end.v < math.inf else 0 * h

    def _onto_the_working_set(self, c: Vector) -> Vector:
        sides = self.state[: self._problem.n]
        move = np.where(sides > 0, self._upper, np.where(sides < 0, self._lower, 0.0))
        return move + self._null_space.vertical(c + self.point.J @ move)

    def _evaluate(self, d: Vector) -> tuple[Point, float]:
        trial, self._merit.rho = self._problem.evaluate(self.point.x + d), self.mu
        return trial, self._merit.reduction(self.point, trial)

    def _passes(self, trial: Point, reduction: float, wanted: float) -> bool:
        is_enough = reduction >= wanted or self._merit.is_within_error(self.point, wanted - reduction)
        if not (is_enough and (trial.x != self.point.x).any() and self._problem.accept(trial)):
            return False
        self._dropped = np.zeros_like(self._dropped)
        return True


def _reduction(gradient: Vector, H: Hessian, h: Vector) -> float:
    """(2.11) and (2.12)"""
    return -float(h.dot(gradient + H @ h / 2))
