"""A model's functions and their sparse derivatives, which CasADi derives once and then evaluates in place."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from sqpdust._arrays import Indices, Matrix, Vector

LARGEST_DENSE = 120  # Variables. Up to here the methods work on dense matrices, so a sparse one is a detour.
MOST_DENSE_CONSTRAINTS = 1000


class Separation(NamedTuple):
    """How a CasADi function (u, p) -> (f, t) makes up a model, where u = x[variables] and each t[i] is a term.

    A variable may have a copy in u for each term. The Jacobian and the Hessians by u are then block diagonal, and
    take as many sweeps as the widest term has variables, however dense their sums are.
    """

    variables: Indices
    constraints: Indices  # The one that each term is part of.
    linear_rows: Indices  # Where the constraints have linear terms, which CasADi does not see.
    linear_columns: Indices
    shape: tuple[int, int]  # Of the Jacobian.


class Derivatives:
    """Every method returns a new array. Load `parameters` first."""

    def __init__(
        self, function: Any, separation: Separation | None = None, options: Mapping[str, Any] | None = None
    ) -> None:
        kind: Any = ca.SX if function.is_a("SXFunction") else ca.MX
        u, p = function.sx_in() if kind is ca.SX else function.mx_in()
        self._f, self._t = f, t = [ca.densify(ca.vec(each)) for each in function.call([u, p], kind is ca.SX)]
        nowhere, shape = np.zeros(0, np.intp), (t.numel(), u.numel())
        separation = separation or Separation(np.arange(shape[1]), np.arange(shape[0]), nowhere, nowhere, shape)
        self._variables, self._constraints, linear_rows, linear_columns, (self.m, self.n) = separation
        self._symbols, self._options = (u, p, kind.sym("multipliers", t.numel())), dict(options or {})
        self._u, self.parameters, self._multipliers = (np.zeros(each.nnz()) for each in self._symbols)

        self._objective, self._terms = self._compiled(f), self._compiled(t)
        self._gradient = self._compiled(ca.densify(ca.gradient(f, u)))
        self._jacobian = jacobian = self._compiled(ca.jacobian(t, u))
        rows = np.append(self._constraints[jacobian.rows], linear_rows)
        columns = np.append(self._variables[jacobian.columns], linear_columns)
        self._is_dense = self.n <= LARGEST_DENSE and self.m <= MOST_DENSE_CONSTRAINTS
        self._jacobian_pattern = MatrixPattern(rows, columns, separation.shape, self._is_dense)

    def objective(self, x: Vector) -> float:
        return float(self._at(x, self._objective)[0])

    def gradient(self, x: Vector) -> Vector:
        return _sums(self._variables, self._at(x, self._gradient), self.n)

    def constraints(self, x: Vector) -> Vector:
        """Without their linear terms."""
        return _sums(self._constraints, self._at(x, self._terms), self.m)

    def jacobian(self, x: Vector, linear: Vector) -> Matrix:
        """`linear` has the coefficients of the linear terms."""
        return self._jacobian_pattern.matrix(np.concatenate([self._at(x, self._jacobian), linear]))

    def objective_hessian(self, x: Vector) -> Matrix:
        entries, pattern = self.hessians[0]
        return pattern.matrix(self._at(x, entries))

    def constraint_hessian(self, x: Vector, v: Vector) -> Matrix:
        entries, pattern = self.hessians[1]
        self._multipliers[:] = v[self._constraints]
        return pattern.matrix(self._at(x, entries))

    def parameter_gradient(self, x: Vector, v: Vector) -> Vector:
        """That of the Lagrangian."""
        self._multipliers[:] = v[self._constraints]
        return self._at(x, self.parameter_derivative).copy()

    @cached_property
    def hessians(self) -> list[tuple["InPlaceFunction", "MatrixPattern"]]:
        (u, _, multipliers), shape, found = self._symbols, (self.n, self.n), []
        for scalar in (self._f, ca.dot(multipliers, self._t)):
            entries = self._compiled(ca.hessian(scalar, u)[0])
            rows, columns = self._variables[entries.rows], self._variables[entries.columns]
            found.append((entries, MatrixPattern(rows, columns, shape, self._is_dense)))
        return found

    @cached_property
    def parameter_derivative(self) -> "InPlaceFunction":
        _, p, multipliers = self._symbols
        return self._compiled(ca.densify(ca.gradient(self._f + ca.dot(multipliers, self._t), p)))

    def _compiled(self, expression: Any) -> "InPlaceFunction":
        function = ca.Function("sqpdust_model", list(self._symbols), [expression], self._options)
        return InPlaceFunction(function, (self._u, self.parameters, self._multipliers))

    def _at(self, x: Vector, function: "InPlaceFunction") -> Vector:
        self._u[:] = x[self._variables]
        return function()


class InPlaceFunction:
    """It reads its arguments from fixed arrays, and overwrites its last value. A plain call converts each number."""

    def __init__(self, function: Any, arguments: tuple[Vector, ...]) -> None:
        pattern = function.sparsity_out(0)
        self.rows, self.columns = (np.array(each, dtype=np.intp) for each in pattern.get_triplet())
        self._buffer, self._evaluate = function.buffer()
        self._arguments, self._nonzeros = arguments, np.zeros(pattern.nnz())  # CasADi keeps only their addresses.
        for position, argument in enumerate(arguments):
            self._buffer.set_arg(position, argument.data)
        self._buffer.set_res(0, self._nonzeros.data)

    def __call__(self) -> Vector:
        try:
            self._evaluate()
            has_failed = self._buffer.ret()
        except RuntimeError:  # An integrator or a root finder has failed at this x, so the method must step elsewhere.
            has_failed = True
        if has_failed:
            self._nonzeros[:] = np.nan
        return self._nonzeros


class MatrixPattern:
    """Where the entries of a matrix stand. Those in one place add up."""

    def __init__(self, rows: Indices, columns: Indices, shape: tuple[int, int], is_dense: bool) -> None:
        self._shape, self._places, self._size = shape, rows * shape[1] + columns, shape[0] * shape[1]
        self._compressed = None
        if not is_dense:
            places, self._places = np.unique(self._places, return_inverse=True)
            starts = np.searchsorted(places, np.arange(shape[0] + 1) * shape[1])
            self._size, self._compressed = places.size, ((places % shape[1]).astype(np.int32), starts.astype(np.int32))

    def matrix(self, entries: Vector) -> Matrix:
        sums = _sums(self._places, entries, self._size)
        return (
            sparse.csr_array((sums, *self._compressed), self._shape) if self._compressed else sums.reshape(self._shape)
        )


def _sums(places: Indices, values: Vector, size: int) -> Vector:
    return np.bincount(places, values, size).astype(float, copy=False)
