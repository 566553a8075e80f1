"""The quasi-Newton update of the projected Hessian in [trlsep]."""

import numpy as np

from sqpdust._arrays import Hessian, Vector
from sqpdust._scaled.problem import Point, Problem
from sqpdust._scaled.quasi_newton import QuasiNewton
from sqpdust._subproblem.model import FREE, State
from sqpdust._subproblem.null_space import Face

DECAY = 1.01  # 1 + upsilon
MEMORY = 100


class ProjectedBFGS:
    """BFGS on pairs projected on the null space, which is BFGS on Z'HZ for any basis Z. A new face starts it anew."""

    is_exact = False

    def __init__(self, problem: Problem, face: Face) -> None:
        self._model, self._face = QuasiNewton(problem), face
        self._pairs: list[tuple[Vector, Vector]] = []
        self._working = b""
        self._updates = 0

    def matrix(self, point: Point, rho: float, y: Vector) -> Hessian:
        return self._model.matrix(point, rho, y)

    def expect(self, state: State, multipliers: Vector) -> None:
        """Name the face and the multipliers of the next update."""
        self._state, self._multipliers = state, multipliers

    def update(self, old: Point, new: Point) -> None:
        self._updates += 1
        if (working := (self._state == FREE).tobytes()) != self._working:
            self._pairs, self._working = [], working
        self._face.select(new.J, self._state)
        move = new.x - old.x
        s, change = self._face.project(move), self._face.project(new.g - old.g + self._multipliers @ (new.J - old.J))
        # A move across the face would pass off other curvature as the face's own [trlsep, (2.32)].
        if s @ change > 0 and np.linalg.norm(move - s) < np.linalg.norm(s) / self._updates**DECAY:
            self._pairs = [*self._pairs[1 - MEMORY :], (s, change)]
        steps, changes = np.array(self._pairs).reshape(-1, 2, move.size).transpose(1, 0, 2)
        self._model.recall(steps, changes)
