# cython: infer_types=True, cdivision=True
"""Curvature from the user's Hessians."""

from __future__ import annotations

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs
from cython.cimports.sqpdust._buffers import add_multiple, doubles, empty_matrix, filled
from cython.cimports.sqpdust._problem.functions import Function
from cython.cimports.sqpdust._scaled.curvature import Curvature
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._vectors import divided, largest, multiple
from scipy.sparse.linalg import LinearOperator

from sqpdust._arrays import HUGE, Dense, Hessian, Operator, Vector, densified, own_copy, scaled
from sqpdust._assembly import Assembly, Block

OBJECTIVE = -1


@cython.cclass
class ExactHessian(Curvature):
    is_exact = True
    problem: Problem
    at: Point
    of_objective: Any  # Its Hessian there.
    assembly: Assembly | None

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.assembly = Assembly((problem.n, problem.n)) if problem.is_sparse else None

    def matrix(self, point: Point, rho: float, y: Vector) -> Hessian:
        problem = self.problem
        constraint: Function
        pieces: dict[int, tuple[Any, Any]] = {}  # A matrix and its weight, by the constraint's position.
        if rho:
            if self.at is not point:
                self.at, self.of_objective = point, self.piece(problem.statement.objective, point, filled(1, 1))
            pieces[OBJECTIVE] = self.of_objective, rho / problem.f_factor
        # The user's `hess` gets multipliers of the size that trust-constr would give it.
        weight = (rho or 1) / problem.f_factor
        unscaled = divided(y, multiple(weight, problem.scaling.c))
        for number, v in enumerate(problem.standard_form.by_constraint(unscaled)):
            constraint = problem.statement.constraints[number]
            if not constraint.is_linear and largest(v):
                pieces[number] = self.piece(constraint, point, v), weight
        if self.assembly is None:
            return dense_total(pieces, problem.scaling.x)
        return sparse_total(self.assembly, {key: Block(*each) for key, each in pieces.items()}, problem.scaling.x)

    @cython.cfunc
    def piece(self, function: Function, point: Point, v: Vector) -> Any:
        problem, x = self.problem, point.user_x
        sizes = problem.scaling.sizes(x) if isinstance(function.hess, str) else x
        piece = problem.evaluator.hessian(function, x, v, sizes)
        if isinstance(piece, np.ndarray):
            return piece.copy()
        if isinstance(piece, LinearOperator):
            return piece if problem.is_sparse else np.column_stack([piece @ axis for axis in np.eye(problem.n)])
        return own_copy(piece) if problem.is_sparse else densified(piece)


@cython.cfunc
def dense_total(pieces: dict[int, tuple[Any, Any]], scaling: Vector) -> Dense:
    """The symmetric part of the sum, in scaled variables. An entry that is not finite says nothing, and counts as 0."""
    n = len(scaling)
    result = empty_matrix(n, n)
    H, factor = doubles(result, n * n), doubles(scaling, n)
    huge: float = HUGE
    for i in range(n * n):
        H[i] = 0
    for matrix, weight in pieces.values():
        add_multiple(n * n, weight, doubles(matrix, n * n), H)
    for i in range(n):
        for j in range(i + 1):
            below, above = H[i * n + j] * factor[i] * factor[j] / 2, H[j * n + i] * factor[i] * factor[j] / 2
            H[i * n + j] = H[j * n + i] = (below if fabs(below) < huge else 0) + (above if fabs(above) < huge else 0)
    return result


def sparse_total(assembly: Assembly, blocks: dict[int, Block], scaling: Vector) -> Hessian:
    """Likewise, as a sparse matrix or an operator."""
    if not any(isinstance(block.matrix, LinearOperator) for block in blocks.values()):
        total = scaled(assembly.total(blocks), scaling, scaling)
        made_finite(total.data)
        return total

    def product(p: Vector) -> Vector:
        return made_finite(scaling * sum([each.weight * (each.matrix @ (scaling * p)) for each in blocks.values()]))

    with np.errstate(invalid="ignore"):
        return Operator(product, largest(product(np.random.default_rng(0).choice([-1.0, 1.0], len(scaling)))))


@cython.cfunc
def made_finite(entries: Vector) -> Vector:
    """In place."""
    count = len(entries)
    entry = doubles(entries, count)
    huge: float = HUGE
    for k in range(count):
        entry[k] = entry[k] if fabs(entry[k]) < huge else 0
    return entries
