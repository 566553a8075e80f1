"""A model in CasADi expressions, and the fast callables compiled from it."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import sparse


@dataclass
class Model:
    """Minimize f subject to cl <= c <= cu and xl <= x <= xu."""

    x: ca.SX
    f: ca.SX
    c: ca.SX
    cl: np.ndarray
    cu: np.ndarray
    xl: np.ndarray
    xu: np.ndarray
    x0: np.ndarray


def model_of(n, describe, x0=0.0, lower=-np.inf, upper=np.inf):
    """`describe(x)` gives the objective, the constraints that must be 0, and those that must be at most 0."""
    x = ca.SX.sym("x", n)
    f, equalities, inequalities = describe(x)
    equalities, inequalities = (ca.vertcat(ca.SX(0, 1), *each) for each in (equalities, inequalities))
    cl = np.append(np.zeros(equalities.numel()), np.full(inequalities.numel(), -np.inf))
    vectors = (np.full(n, each, dtype=float) for each in (lower, upper, x0))
    return Model(x, ca.SX(f), ca.vertcat(equalities, inequalities), cl, np.zeros(cl.size), *vectors)


def _compiled(inputs, output):
    """A function that returns the nonzeros of `output`, column by column, in a fresh array."""
    buffer, evaluate = ca.Function("f", inputs, [output]).buffer()
    arguments = [np.zeros(symbol.numel()) for symbol in inputs]
    result = np.zeros(max(output.nnz(), 1))
    for index, argument in enumerate(arguments):
        buffer.set_arg(index, memoryview(argument))
    buffer.set_res(0, memoryview(result))
    values = result[: output.nnz()]

    def call(*given, _keep_alive=buffer):
        for argument, value in zip(arguments, given, strict=True):
            argument[:] = value
        evaluate()
        return values.copy()

    return call


class Pattern:
    """Where the nonzeros of a matrix stand."""

    def __init__(self, matrix):
        self.shape = matrix.shape
        self.rows, self.columns = (np.array(i, dtype=np.int32) for i in matrix.sparsity().get_triplet())
        self.starts = np.array(matrix.sparsity().colind(), dtype=np.int32)

    def dense(self, values):
        matrix = np.zeros(self.shape)
        matrix[self.rows, self.columns] = values
        return matrix

    def sparse(self, values):
        return sparse.csc_array((values, self.rows.copy(), self.starts.copy()), shape=self.shape)


class Problem:
    """Values and derivatives of a model. Counts the calls of the objective."""

    def __init__(self, model, hessians=False):
        x, f, c = model.x, ca.densify(model.f), ca.densify(model.c)
        self.n, self.m = x.numel(), c.numel()
        self.cl, self.cu, self.xl, self.xu = model.cl, model.cu, model.xl, model.xu
        self.x0 = np.clip(model.x0, model.xl, model.xu)
        self.calls = 0
        self._f = _compiled([x], f)
        self.c = _compiled([x], c)
        self.gradient = _compiled([x], ca.densify(ca.gradient(f, x)))
        jacobian = ca.jacobian(c, x)
        self.jacobian_values, self.jacobian_pattern = _compiled([x], jacobian), Pattern(jacobian)
        if hessians:
            weight, y = ca.SX.sym("weight"), ca.SX.sym("y", self.m)
            parts = ca.hessian(f, x)[0], ca.hessian(ca.dot(y, c), x)[0]
            lower = ca.tril(weight * parts[0] + parts[1])
            self.objective_hessian = _compiled([x], parts[0]), Pattern(parts[0])
            self.constraint_hessian = _compiled([x, y], parts[1]), Pattern(parts[1])
            self.lagrangian_hessian = _compiled([x, weight, y], lower), Pattern(lower)

    def f(self, x):
        self.calls += 1
        return self._f(x)[0]

    def jacobian(self, x):
        return self.jacobian_pattern.sparse(self.jacobian_values(x))
