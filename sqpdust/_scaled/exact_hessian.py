"""Curvature from the user's Hessians."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from sqpdust._arrays import HUGE, Hessian, Operator, Vector, densified, filled, own_copy, scaled, with_entries
from sqpdust._assembly import Assembly, Block
from sqpdust._problem.functions import Function
from sqpdust._scaled.conversion import scaled_hessian
from sqpdust._scaled.problem import Point, Problem
from sqpdust._vectors import largest


class ExactHessian:
    is_exact = True

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._at: Point | None = None
        self._of_objective: Any = None
        self._assembly = Assembly((problem.n, problem.n)) if problem.is_sparse else None

    def update(self, old: Point, new: Point) -> None:
        """There is nothing to learn."""

    def matrix(self, point: Point, rho: float, y: Vector) -> Hessian:
        problem = self._problem
        x, pieces = point.user_x, {}
        if rho:
            if self._at is not point:
                self._at, self._of_objective = point, self._piece(problem.statement.objective, x, filled(1, 1.0))
            pieces[-1] = Block(self._of_objective, rho / problem.units.f)
        # The user's `hess` gets multipliers of the size that trust-constr would give it.
        weight = (rho or 1.0) / problem.units.f
        multipliers = problem.rows.by_constraint(y / problem.units.rows / weight)
        for number, (constraint, v) in enumerate(zip(problem.statement.constraints, multipliers, strict=True)):
            if not constraint.is_linear and largest(v):
                pieces[number] = Block(self._piece(constraint, x, v), weight)
        if self._assembly is None:
            return scaled_hessian(pieces.values(), problem.units.x)
        with np.errstate(invalid="ignore"):
            return self._sparse_total(self._assembly, pieces)

    def _piece(self, function: Function, x: Vector, v: Vector) -> Any:
        problem = self._problem
        piece = problem.evaluator.hessian(
            function, x, v, problem.units.sizes(x) if isinstance(function.hess, str) else x
        )
        if isinstance(piece, LinearOperator):
            return piece if problem.is_sparse else np.column_stack([piece @ unit for unit in np.eye(x.size)])
        return own_copy(piece) if problem.is_sparse else densified(piece).copy()

    def _sparse_total(self, assembly: Assembly, pieces: dict[int, Block]) -> Hessian:
        """The sum in scaled variables. An entry that is not finite says nothing, and counts as 0."""
        units, n = self._problem.units.x, self._problem.n
        if not any(isinstance(piece.matrix, LinearOperator) for piece in pieces.values()):
            total = scaled(assembly.total(pieces), units, units)
            return with_entries(total, _finite(total.data))

        def product(p: Vector) -> Vector:
            return _finite(units * sum(weight * (matrix @ (units * p)) for matrix, weight, _ in pieces.values()))

        return Operator(product, largest(product(np.random.default_rng(0).choice([-1.0, 1.0], n))))


def _finite(entries: Vector) -> Vector:
    return np.where(np.abs(entries) < HUGE, entries, 0.0)
