"""The augmented Lagrangian of [ssqp], its stabilized quadratic model, and the KKT residual."""

import math

import numpy as np

from sqpdust._arrays import EPS, Hessian, Vector, length
from sqpdust._scaled.problem import Point, Problem
from sqpdust._steps.line_search import row_bend
from sqpdust._steps.trust_box import TrustBox
from sqpdust._subproblem.convexify import Convexifier
from sqpdust._subproblem.model import Model, Step
from sqpdust._vectors import combined

LEAST_SIGMA = 1e-14
OVERSHOOT = 0.5


class AugmentedLagrangian:
    """f + the sum over the rows of the greatest y c - softness (y - anchor)^2 / 2, with y >= 0 on inequalities.

    A row's softness is sigma, less where the problem weighs the row more.
    """

    def __init__(self, problem: Problem, anchor: Vector, sigma: float, cap: float) -> None:
        self._problem, self._cap = problem, cap
        self._floor, self._ceiling = np.where(problem.floor < 0, -np.inf, 0.0), np.full(problem.m, np.inf)
        self.recentre(anchor, sigma)

    def recentre(self, anchor: Vector, sigma: float) -> None:
        self.anchor, self.sigma = anchor, max(sigma, LEAST_SIGMA)
        self._softness = self.sigma / self._problem.ceiling**2

    def balanced(self, point: Point, y: Vector) -> Vector:
        """The share of y that best balances the objective's gradient off the bounds.

        The rest only answers the last step's curvature, and as an anchor would hold x off the rows.
        """
        problem = self._problem
        pull = combined(y, point.J) * ((point.x > problem.lower) & (point.x < problem.upper))
        size, balance = pull.dot(pull), -pull.dot(point.g)
        return y if balance >= OVERSHOOT * size else y * max(balance / size, 0.0) if size else y

    def multipliers(self, c: Vector) -> Vector:
        return np.maximum(self.anchor + c / self._softness, self._floor)

    def model(self, point: Point, H: Hessian, box: TrustBox) -> Model:
        shifted = point.c + self._softness * self.anchor
        return Model(
            1.0, point.g, H, shifted, point.J, self._floor, self._ceiling, box.lower, box.upper, self._softness
        )

    def slope(self, point: Point, d: Vector) -> float:
        return float(point.g @ d + self.multipliers(point.c) @ (point.J @ d))

    def gain(self, point: Point, trial: Point) -> float:
        if trial.f == math.inf or trial.v > self._cap:
            return -math.inf
        # A difference of squares, from the change of c where that is exact and the multipliers' is not.
        before, after = self.multipliers(point.c), self.multipliers(trial.c)
        fall = np.where(
            (before > self._floor) & (after > self._floor), point.c - trial.c, self._softness * (before - after)
        )
        return point.f - trial.f + float(fall @ (before + after)) / 2

    def excuses(self, point: Point, shortfall: float) -> bool:
        errors = self._problem.row_errors(point)
        y = self.multipliers(point.c + errors)
        return shortfall <= self._problem.f_error(point) + float(
            errors @ (np.abs(y) + errors / self._softness * (y != 0))
        )

    def is_plausible(self, point: Point, trial: Point, step: Step) -> bool:
        """Whether an exact penalty function has not risen: a small residual alone may be a maximum's."""
        excess = self._problem.excess
        in_rows = 2 * np.abs(step.y).dot(np.abs(excess(trial.c)) - np.abs(excess(point.c)))
        return trial.v <= self._cap and bool(trial.f - point.f + in_rows <= 10 * EPS * abs(point.f))

    def correction(self, solver: Convexifier, model: Model, step: Step, point: Point, trial: Point) -> Vector | None:
        if not (found := row_bend(self._problem, point, trial, step.slope)):
            return None
        bend, is_invalid = found
        if not is_invalid and trial.f - point.f + step.y @ bend + step.violation - model.violation(model.c) > 0:
            return None  # The Lagrangian rose, which no correction mends.
        return solver.correct(model, step, model.c + bend)

    def gradient_norm(self, point: Point, y: Vector) -> float:
        """Of the Lagrangian for y, projected on the bounds."""
        problem = self._problem
        descent = np.minimum(
            np.maximum(-point.g - combined(y, point.J), problem.lower - point.x), problem.upper - point.x
        )
        return length(descent)

    def psi(self, point: Point, y: Vector) -> float:
        return length(np.maximum(point.c, self._floor - y))

    def needs_outer_update(self, point: Point) -> bool:
        """Whether a point that no step improves is held off the rows by the anchor and sigma."""
        is_off_the_rows = self.psi(point, self.multipliers(point.c)) > self._problem.derivative_error**0.5
        return is_off_the_rows and self.sigma > LEAST_SIGMA

    def residual(self, point: Point, y: Vector) -> float:
        return self.gradient_norm(point, y) + self.psi(point, y)
