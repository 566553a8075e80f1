"""The model without H, which is a linear program."""

import numpy as np

from sqpdust._arrays import Shape
from sqpdust._subproblem.choice import quadratic_solver
from sqpdust._subproblem.dense.kernels import Simplex
from sqpdust._subproblem.model import AT_LOWER, AT_UPPER, Goal, Model, State, Step, evaluated
from sqpdust._vectors import largest

PROXIMAL = 1e-6  # On the sparse path, the share of the gradient that a quadratic term adds at the box's edge.


class LinearSolver:
    """Keeps its tableau while only rho changes. With `is_warm` a new LP starts from the last basis, not from d = 0."""

    def __init__(self, shape: Shape, start: State, most_pivots: int | None, is_warm: bool = True) -> None:
        self._state, self._is_warm = start, is_warm
        self._most = 100 + 20 * (shape.n + shape.m) if most_pivots is None else most_pivots
        self._sparse = quadratic_solver(shape) if shape.is_sparse else None
        self._simplex = None if shape.is_sparse else Simplex(shape.n, shape.m, shape.check_limits)
        self._loaded: Model | None = None

    def solve(self, model: Model, goal: Goal) -> Step:
        step = self._by_pivots(self._simplex, model, goal) if self._simplex else self._by_factors(model, goal)
        self._state = step.state
        return step

    def _by_pivots(self, simplex: Simplex, model: Model, goal: Goal) -> Step:
        if not (self._loaded and self._loaded.J is model.J and self._loaded.lower is model.lower):
            start = self._state
            if not self._is_warm:
                start = np.append(np.zeros(model.g.size), np.where(model.c > 0, AT_UPPER, AT_LOWER)).astype(np.int8)
            simplex.load(model, start)
            self._loaded = model
        return simplex.solve(model, goal, self._most)

    def _by_factors(self, model: Model, goal: Goal) -> Step:
        assert self._sparse is not None
        shift = PROXIMAL * (model.rho * largest(model.g) or 1.0) / (largest(model.upper - model.lower) or 1.0)
        step = self._sparse.solve(model, self._state, goal, shift)
        linear = evaluated(model, step.d, step.y, step.state, step.nit, 0.0)
        linear.gap = step.gap
        return linear
