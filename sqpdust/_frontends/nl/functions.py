"""The values and derivatives of sums of terms. CasADi differentiates the terms, and sparse products join them.

z is x followed by the intermediate variables. Each term has its own copies u of the entries of z that it uses, so that
one gradient by u holds the derivatives of all terms, and the Hessian by u is block diagonal.
"""

from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from sqpdust._arrays import Indices, Mask, Matrix, Vector
from sqpdust._frontends.derivatives import InPlaceFunction, MatrixPattern, sums_at
from sqpdust._frontends.nl.graph import Graph, expressions
from sqpdust._frontends.nl.sums import OBJECTIVE

MOST_HESSIAN_ENTRIES = 9_000_000  # Of one dense block. Beyond this the Hessian is left as a product of its factors.


class Stage(NamedTuple):
    """Sums that can be evaluated together. The last stage has the objective and the constraints."""

    rows: list[int]
    owners: list[int]  # For each term, the position of its sum in `rows`.
    graph: Graph


class Numbers(NamedTuple):
    """What may differ between models that share their derivatives."""

    constants: Vector  # Of the sums.
    linear: Matrix  # Their linear parts, by z.
    weights: Vector  # Of the terms.
    within_terms: Vector


class CompiledStage:
    def __init__(self, stage: Stage, u: Vector, constants: Vector) -> None:
        self.rows, self._owners = np.array(stage.rows, dtype=np.intp), np.array(stage.owners, dtype=np.intp)
        self._u, self._variables = u, np.array(stage.graph.variables, dtype=np.intp)
        self.symbols = [ca.SX.sym("u", u.size), ca.SX.sym("constant", constants.size)]
        self.terms = expressions(stage.graph, *self.symbols)
        self._terms = InPlaceFunction(self.symbols, (u, constants), self.terms)

    def nonlinear_parts(self, z: Vector, weights: Vector) -> Vector:
        self._u[:] = z[self._variables]
        return sums_at(self._owners, weights * self._terms(), self.rows.size)


class SelectedEntries(NamedTuple):
    """Some of a list of entries, as a matrix."""

    chosen: Mask
    pattern: MatrixPattern

    def matrix(self, entries: Vector) -> Matrix:
        return self.pattern.matrix(entries[self.chosen])


class SeparableFunctions:
    """`load` the numbers first."""

    def __init__(self, n: int, stages: list[Stage], linear: Matrix) -> None:
        self.n, self.m, self._width = n, len(stages[-1].rows) - 1, linear.shape[1]
        graphs = [stage.graph for stage in stages]
        self._variables = np.array([j for graph in graphs for j in graph.variables], dtype=np.intp)
        self._u, self._within_terms = np.zeros(self._variables.size), np.zeros(sum(each.constants for each in graphs))
        us = np.split(self._u, np.cumsum([len(graph.variables) for graph in graphs]))
        constants = np.split(self._within_terms, np.cumsum([graph.constants for graph in graphs]))
        self._stages = list(map(CompiledStage, stages, us, constants))
        self._term_ends = np.cumsum([len(stage.owners) for stage in stages])
        self._term_rows = np.array([stage.rows[i] for stage in stages for i in stage.owners], dtype=np.intp)
        starts = zip([0, *self._term_ends.tolist()], graphs, strict=False)
        self._term_of_u = np.array([start + i for start, graph in starts for i in graph.owners], dtype=np.intp)

        self._symbols = [ca.vertcat(*(stage.symbols[k] for stage in self._stages)) for k in range(2)]
        self._terms = ca.vertcat(*(stage.terms for stage in self._stages))
        gradient = ca.densify(ca.gradient(ca.dot(ca.DM.ones(self._terms.shape), self._terms), self._symbols[0]))
        self._term_gradients = InPlaceFunction(self._symbols, (self._u, self._within_terms), gradient)
        linear_rows = np.repeat(np.arange(linear.shape[0]), np.diff(linear.indptr))
        rows = np.append(self._term_rows[self._term_of_u], linear_rows)
        columns = np.append(self._variables, linear.indices)
        self._jacobians = [  # Of the objective, the constraints and the intermediate variables.
            self._block((rows >= start) & (rows < end), rows - start, columns, end - start)
            for start, end in ((0, 1), (1, 1 + self.m), (1 + self.m, linear.shape[0]))
        ]

    def load(self, numbers: Numbers) -> None:
        self._numbers, self._within_terms[:] = numbers, numbers.within_terms
        weights = np.split(numbers.weights, self._term_ends)
        self._by_stage = [
            (stage, numbers.constants[stage.rows], numbers.linear[stage.rows], own)
            for stage, own in zip(self._stages, weights, strict=False)
        ]
        self._z, self._values = np.full(self._width, np.nan), np.zeros(1 + self.m)
        self._local: list[Matrix] = []
        self._chain: ChainRule | None = None

    def objective(self, x: Vector) -> float:
        return float(self._evaluate(x)[OBJECTIVE])

    def constraints(self, x: Vector) -> Vector:
        return self._evaluate(x)[1:].copy()

    def gradient(self, x: Vector) -> Vector:
        row = self._jacobian(x, OBJECTIVE)
        return np.array(row if isinstance(row, np.ndarray) else row.toarray()).ravel()

    def jacobian(self, x: Vector) -> Matrix:
        return self._jacobian(x, 1).copy()

    def objective_hessian(self, x: Vector) -> Any:
        return self._hessian(x, OBJECTIVE, np.ones(1))

    def constraint_hessian(self, x: Vector, v: Vector) -> Any:
        return self._hessian(x, 1, v)

    def _evaluate(self, x: Vector) -> Vector:
        if not np.array_equal(x, self._z[: self.n]):
            self._z[: self.n], self._local = x, []
            with np.errstate(all="ignore"):
                for stage, constants, linear, weights in self._by_stage:
                    self._values = constants + linear @ self._z + stage.nonlinear_parts(self._z, weights)
                    if stage is not self._stages[-1]:
                        self._z[stage.rows + (self.n - 1 - self.m)] = self._values
        return self._values

    def _differentiate(self, x: Vector) -> None:
        self._evaluate(x)
        if not self._local:
            with np.errstate(all="ignore"):
                of_terms = self._term_gradients() * self._numbers.weights[self._term_of_u]
            entries = np.concatenate([of_terms, self._numbers.linear.data])
            self._local = [block.matrix(entries) for block in self._jacobians]
            self._chain = ChainRule(self._local[-1], self.n) if self._width > self.n else None

    def _jacobian(self, x: Vector, part: int) -> Matrix:
        self._differentiate(x)
        return self._chain.jacobian(self._local[part]) if self._chain else self._local[part]

    def _hessian(self, x: Vector, part: int, v: Vector) -> Any:
        self._differentiate(x)
        (second_derivatives, term_multipliers, blocks), multipliers = (
            self._hessians,
            np.zeros(self._numbers.constants.size),
        )
        multipliers[part : part + v.size] = v
        if self._chain:
            multipliers[1 + self.m :] = self._chain.multipliers(v @ self._local[part])
        term_multipliers[:] = multipliers[self._term_rows] * self._numbers.weights
        entries = second_derivatives() if blocks[part].chosen.any() else np.zeros(blocks[part].chosen.size)
        # An entry that is not finite says nothing, and must not spoil those that it is added to.
        by_z = blocks[part].matrix(np.where(np.isfinite(entries), entries, 0.0))
        return self._chain.hessian(by_z) if self._chain else by_z

    @cached_property
    def _hessians(self) -> tuple[InPlaceFunction, Vector, list[SelectedEntries]]:
        symbols, multipliers = ca.SX.sym("v", self._term_rows.size), np.zeros(self._term_rows.size)
        hessian = ca.hessian(ca.dot(symbols, self._terms), self._symbols[0])[0]
        function = InPlaceFunction([*self._symbols, symbols], (self._u, self._within_terms, multipliers), hessian)
        first, second = function.coordinates()
        owners, rows, columns = self._term_rows[self._term_of_u[first]], self._variables[first], self._variables[second]
        chosen = (owners == OBJECTIVE) | (owners > self.m), owners != OBJECTIVE
        return function, multipliers, [self._block(each, rows, columns, self._width) for each in chosen]

    def _block(self, chosen: Mask, rows: Indices, columns: Indices, height: int) -> SelectedEntries:
        return SelectedEntries(
            chosen, MatrixPattern(rows[chosen], columns[chosen], (height, self._width), self._width == self.n)
        )


class ChainRule:
    """From derivatives by z to those by x, given the Jacobian [B D] of the intermediate variables by z."""

    def __init__(self, local: Matrix, n: int) -> None:
        local = _pruned(local)
        total, power, self._n, self._powers = local[:, :n], local[:, n:], n, []
        # Each needs only earlier ones, so the inverse of I - D is the finite product (I + D)(I + D^2)(I + D^4)...
        while power.nnz:
            self._powers.append(power)
            total, power = total + power @ total, power @ power
        self._z_by_x = sparse.csr_array(sparse.vstack([sparse.identity(n, format="csr"), total], format="csr"))

    def jacobian(self, by_z: Matrix) -> Matrix:
        return (_pruned(by_z) @ self._z_by_x).sorted_indices()

    def multipliers(self, gradient_by_z: Vector) -> Vector:
        """The total derivatives by the intermediate variables, which weigh their own curvature."""
        found = gradient_by_z[self._n :]
        for power in self._powers:
            found = found + found @ power
        return np.where(np.isfinite(found), found, 0.0)

    def hessian(self, by_z: Matrix) -> Any:
        by_z, Z = _pruned(by_z), self._z_by_x
        lengths, entries = np.diff(Z.indptr).astype(float), by_z.tocoo()
        if (lengths[entries.row] * lengths[entries.col]).max(initial=0) > MOST_HESSIAN_ENTRIES:
            return aslinearoperator(Z.T) @ aslinearoperator(by_z) @ aslinearoperator(Z)
        return (Z.T.tocsr() @ (by_z @ Z)).sorted_indices()


def _pruned(matrix: Matrix) -> Matrix:
    """Without its zeros. They may stand for a branch that is not taken, whose derivatives are NaN."""
    pruned = matrix.copy()
    pruned.eliminate_zeros()
    return pruned
