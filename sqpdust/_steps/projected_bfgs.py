"""The quasi-Newton update of the projected Hessian in [trlsep]."""

import math

import numpy as np

from sqpdust._arrays import EPS, Hessian, LowRank, Vector, length
from sqpdust._curvature.quasi_newton import QuasiNewton
from sqpdust._scaled.curvature import Curvature
from sqpdust._scaled.problem import Point, Problem
from sqpdust._subproblem.model import FREE, State
from sqpdust._subproblem.null_space import NullSpace

DECAY = 1.01  # 1 + upsilon
MEMORY = 100


class ProjectedBFGS(Curvature):
    """BFGS on pairs projected on the null space, which is BFGS on Z'HZ for any basis Z.

    A new working set starts it anew.
    """

    def __init__(self, problem: Problem, null_space: NullSpace) -> None:
        self._model, self._null_space = QuasiNewton(problem, is_bfgs=True), null_space
        self._pairs: list[tuple[Vector, Vector]] = []
        self._working = b""
        self._updates = 0

    def matrix(self, point: Point, rho: float, y: Vector) -> Hessian:
        return self._model.matrix(point, rho, y)

    def expect(self, state: State, multipliers: Vector) -> None:
        """Name the working set and the multipliers of the next update."""
        self._state, self._multipliers = state, multipliers

    def update(self, old: Point, new: Point) -> None:
        self._updates += 1
        if (working := (self._state == FREE).tobytes()) != self._working:
            self._pairs, self._working = [], working
        self._null_space.select(new.J, self._state)
        move = new.x - old.x
        s, change = (
            self._null_space.project(move),
            self._null_space.project(new.g - old.g + self._multipliers @ (new.J - old.J)),
        )
        # A move out of the null space would pass off other curvature as its own [trlsep, (2.32)].
        if s @ change > 0 and np.linalg.norm(move - s) < np.linalg.norm(s) / self._updates**DECAY:
            self._pairs = [*self._pairs[1 - MEMORY :], (s, change)]
        steps, changes = np.array(self._pairs).reshape(-1, 2, move.size).transpose(1, 0, 2)
        self._model.recall(steps, changes)


class ProjectedMatrices:
    """The paper's three: B of the objective, D of the violation, and H of the Lagrangian. Each starts as I."""

    def __init__(self, n: int) -> None:
        self._identity = LowRank(1.0, np.empty((0, n)), np.empty(0))
        self._working, self._updates = b"", 0
        self._B = self._D = self.H = self._identity

    def of_penalty(self, mu: float, is_infeasible: bool) -> LowRank:
        """mu B + D, where D is 0 unless a constraint is violated."""
        B, D = self._B, self._D
        if not is_infeasible:
            return LowRank(mu, B.vectors, mu * B.signs)
        return LowRank(mu + 1, np.concatenate([B.vectors, D.vectors]), np.append(mu * B.signs, D.signs))

    def enter(self, state: State) -> None:
        if (working := ((state == FREE).tobytes())) != self._working:
            self._B = self._D = self.H = self._identity
            self._working = working

    def update(self, null_space: NullSpace, old: Point, new: Point, mu: float, signs: Vector, y: Vector) -> None:
        """`null_space` is that of the new point. `signs` weigh the violated constraints, and y all of them."""
        self._updates += 1
        move = new.x - old.x
        s, of_objective, of_constraints = null_space.project(move), null_space.project(new.g - old.g), new.J - old.J
        self._B = self._updated(self._B, s, of_objective)
        self._D = self._updated(self._D, s, null_space.project(signs @ of_constraints))
        if length(move - s) < length(s) / self._updates**DECAY:  # (2.32)
            self.H = self._updated(self.H, s, mu * of_objective + null_space.project(y @ of_constraints))

    def _updated(self, matrix: LowRank, s: Vector, change: Vector) -> LowRank:
        """(2.31), as two more terms of rank one."""
        if matrix.signs.size >= 2 * MEMORY:
            matrix = self._identity
        effect = matrix @ s
        old, new = s.dot(effect), s.dot(change)
        if not (old > 0 and new > math.sqrt(EPS) * length(s) * length(change)):
            return matrix
        terms = [change / math.sqrt(new), effect / math.sqrt(old)]
        return LowRank(1.0, np.concatenate([matrix.vectors, terms]), np.append(matrix.signs, [1.0, -1.0]))
