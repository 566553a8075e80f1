"""The Hessians that some functions have, with the curvature of the others learned beside them."""

import numpy as np

from sqpdust._arrays import Hessian, Mask, Matrix, Vector, length
from sqpdust._curvature.exact_hessian import ExactHessian
from sqpdust._curvature.quasi_newton import QuasiNewton
from sqpdust._curvature.rank_one import symmetric_rank_one
from sqpdust._scaled.curvature import Curvature
from sqpdust._scaled.problem import Point, Problem

PATIENCE = 30  # Steps. If the parts have not served by then, one model of the whole Lagrangian is safer.


class PartialHessian(Curvature):
    def __init__(self, problem: Problem, has_objective: bool, has_constraint: Mask) -> None:
        self._known, self._learned, self._problem = ExactHessian(problem), QuasiNewton(problem), problem
        self._has_objective, self._has_constraint = has_objective, has_constraint
        self._updates = 0

    def update(self, old: Point, new: Point) -> None:
        self._learned.update(old, new)
        self._updates += 1

    def matrix(self, point: Point, rho: float, y: Vector) -> Hessian:
        if self._updates > PATIENCE:
            return self._learned.matrix(point, rho, y)
        known: Matrix = self._known.matrix(point, rho * self._has_objective, y * self._has_constraint)
        others = y * ~self._has_constraint
        if not self._has_objective:
            return known + self._learned.matrix(point, rho, others)
        # The constraints alone may have curvature of either sign or none, which a definite matrix cannot model.
        error = 10 * self._problem.derivative_error * length(np.abs(others) @ np.abs(point.J))
        return known + symmetric_rank_one(*self._learned.pairs(others, 0.0), error, self._problem.n)
