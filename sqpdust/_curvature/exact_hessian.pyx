# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Curvature from the user's Hessians."""

from libc.math cimport fabs

from sqpdust._buffers cimport Output, add_multiple, doubles, empty, empty_matrix, filled
from sqpdust._problem.functions cimport Function
from sqpdust._scaled.curvature cimport Curvature
from sqpdust._scaled.problem cimport Point, Problem
from sqpdust._vectors cimport largest

import numpy as np
from scipy.sparse.linalg import LinearOperator

from sqpdust._arrays import HUGE, Operator, densified, own_copy, scaled
from sqpdust._assembly import Assembly, Block

OBJECTIVE = -1


cdef class ExactHessian(Curvature):
    is_exact = True
    cdef Problem problem
    cdef Point at
    cdef object of_objective, assembly

    def __init__(self, Problem problem not None):
        self.problem = problem
        self.assembly = Assembly((problem.n, problem.n)) if problem.is_sparse else None

    def matrix(self, Point point not None, double rho, y):
        cdef Problem problem = self.problem
        cdef Function constraint
        cdef dict pieces = {}  # A matrix and its weight, by the constraint's position.
        if rho:
            if self.at is not point:
                self.at, self.of_objective = point, self.piece(problem.statement.objective, point, filled(1, 1))
            pieces[OBJECTIVE] = self.of_objective, rho / problem.f_factor
        # The user's `hess` gets multipliers of the size that trust-constr would give it.
        cdef double weight = (rho or 1) / problem.f_factor
        for number, v in enumerate(problem.standard_form.by_constraint(divided(y, problem.scaling.c, weight))):
            constraint = problem.statement.constraints[number]
            if not constraint.is_linear and largest(v):
                pieces[number] = self.piece(constraint, point, v), weight
        if self.assembly is None:
            return dense_total(pieces, problem.scaling.x)
        return sparse_total(self.assembly, {key: Block(*each) for key, each in pieces.items()}, problem.scaling.x)

    cdef piece(self, Function function, Point point, v):
        problem, x = self.problem, point.user_x
        sizes = problem.scaling.sizes(x) if isinstance(function.hess, str) else x
        piece = problem.evaluator.hessian(function, x, v, sizes)
        if isinstance(piece, np.ndarray):
            return piece.copy()
        if isinstance(piece, LinearOperator):
            return piece if problem.is_sparse else np.column_stack([piece @ unit for unit in np.eye(problem.n)])
        return own_copy(piece) if problem.is_sparse else densified(piece)


cdef divided(y, scaling, double weight):
    cdef Py_ssize_t i, m = len(scaling)
    result = empty(m)
    cdef Output out = doubles(result, m), given = doubles(y, m), unit = doubles(scaling, m)
    for i in range(m):
        out[i] = given[i] / unit[i] / weight
    return result


cdef dense_total(dict pieces, scaling):
    """The symmetric part of the sum, in scaled variables. An entry that is not finite says nothing, and counts as 0."""
    cdef Py_ssize_t i, j, n = len(scaling)
    result = empty_matrix(n, n)
    cdef Output H = doubles(result, n * n), unit = doubles(scaling, n)
    cdef double huge = HUGE, below, above
    for i in range(n * n):
        H[i] = 0
    for matrix, weight in pieces.values():
        add_multiple(n * n, weight, doubles(matrix, n * n), H)
    for i in range(n):
        for j in range(i + 1):
            below, above = H[i * n + j] * unit[i] * unit[j] / 2, H[j * n + i] * unit[i] * unit[j] / 2
            H[i * n + j] = H[j * n + i] = (below if fabs(below) < huge else 0) + (above if fabs(above) < huge else 0)
    return result


def sparse_total(assembly, blocks, scaling):
    """Likewise, as a sparse matrix or an operator."""
    if not any([isinstance(block.matrix, LinearOperator) for block in blocks.values()]):
        total = scaled(assembly.total(blocks), scaling, scaling)
        made_finite(total.data)
        return total

    def product(p):
        return made_finite(scaling * sum([each.weight * (each.matrix @ (scaling * p)) for each in blocks.values()]))

    with np.errstate(invalid="ignore"):
        return Operator(product, largest(product(np.random.default_rng(0).choice([-1.0, 1.0], len(scaling)))))


cdef made_finite(entries):
    """In place."""
    cdef Py_ssize_t k, count = len(entries)
    cdef Output entry = doubles(entries, count)
    cdef double huge = HUGE
    for k in range(count):
        entry[k] = entry[k] if fabs(entry[k]) < huge else 0
    return entries
