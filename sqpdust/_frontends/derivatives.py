"""A CasADi function's values and sparse derivatives, which CasADi derives once and then evaluates in place."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeWarning

from sqpdust._arrays import Indices, Matrix, Vector, with_entries
from sqpdust._initialization.layout import DENSE_WITH_HESSIANS

MOST_DENSE_ROWS = 1000  # Up to here, a problem that the methods keep dense gets dense matrices.


class CasadiFunctions:
    """The objective and the constraints of a function (x, p) -> (f, g), at the present `parameters`."""

    def __init__(self, function: Any, has_hessians: bool, has_lam_p: bool, options: Mapping[str, Any]) -> None:
        kind = ca.SX if function.is_a("SXFunction") else ca.MX
        x, p = function.sx_in() if kind is ca.SX else function.mx_in()
        f, g = (ca.densify(ca.vec(each)) for each in function.call([x, p], kind is ca.SX))
        self.n, self.m, v = x.nnz(), g.numel(), kind.sym("v", g.numel())
        self._x, self.parameters, self._v = arrays = np.zeros(self.n), np.zeros(p.nnz()), np.zeros(self.m)

        def vector(expression: Any) -> InPlaceFunction:
            return InPlaceFunction([x, p, v], arrays, ca.densify(expression), options)

        def matrix(expression: Any) -> tuple[InPlaceFunction, MatrixPattern]:
            entries = InPlaceFunction([x, p, v], arrays, expression, options)
            return entries, MatrixPattern(*entries.coordinates(), expression.shape)

        self._objective, self._gradient, self._constraints = vector(f), vector(ca.gradient(f, x)), vector(g)
        self._jacobian = matrix(ca.jacobian(g, x))
        self._hessians = [matrix(ca.hessian(each, x)[0]) for each in (f, ca.dot(v, g)) if has_hessians]
        self._parameter_gradient = vector(ca.gradient(f + ca.dot(v, g), p)) if has_lam_p and p.nnz() else None

    def objective(self, x: Vector) -> float:
        return float(self._at(x, self._objective)[0])

    def gradient(self, x: Vector) -> Vector:
        return self._at(x, self._gradient).copy()

    def constraints(self, x: Vector) -> Vector:
        return self._at(x, self._constraints).copy()

    def jacobian(self, x: Vector) -> Matrix:
        return self._matrix_at(x, *self._jacobian)

    def objective_hessian(self, x: Vector) -> Matrix:
        return self._matrix_at(x, *self._hessians[0])

    def constraint_hessian(self, x: Vector, v: Vector) -> Matrix:
        self._v[:] = v
        return self._matrix_at(x, *self._hessians[1])

    def parameter_gradient(self, x: Vector, v: Vector) -> Vector:
        """That of the Lagrangian, or zeros if it was not asked for."""
        self._v[:] = v
        return self._at(x, self._parameter_gradient).copy() if self._parameter_gradient else 0 * self.parameters

    def _at(self, x: Vector, function: "InPlaceFunction") -> Vector:
        self._x[:] = x
        return function()

    def _matrix_at(self, x: Vector, entries: "InPlaceFunction", pattern: "MatrixPattern") -> Matrix:
        return pattern.matrix(self._at(x, entries))


class InPlaceFunction:
    """It reads its arguments from fixed arrays, and overwrites its last value. A plain call converts each number."""

    def __init__(
        self, symbols: list[Any], arrays: Sequence[Vector], expression: Any, options: Mapping[str, Any] | None = None
    ) -> None:
        self._function = ca.Function("sqpdust_model", symbols, [expression], dict(options or {}))
        self._buffer, self._evaluate = self._function.buffer()
        self._arrays, self._nonzeros = arrays, np.zeros(expression.nnz())  # CasADi keeps only their addresses.
        for position, array in enumerate(arrays):
            self._buffer.set_arg(position, array.data)
        self._buffer.set_res(0, self._nonzeros.data)
        self._may_fail = isinstance(expression, ca.MX)

    def coordinates(self) -> tuple[Indices, Indices]:
        """The row and the column of each nonzero."""
        rows, columns = self._function.sparsity_out(0).get_triplet()
        return np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)

    def __call__(self) -> Vector:
        try:
            self._evaluate()
            has_failed = self._may_fail and self._buffer.ret()
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            # An integrator or a root finder has failed at this x, so the method must step elsewhere.
            cause, has_failed = str(error).strip().rpartition("\n")[2], True
            warnings.warn(f"A point is rejected, since CasADi failed there: {cause}", OptimizeWarning, stacklevel=1)
        if has_failed:
            self._nonzeros[:] = np.nan
        return self._nonzeros


class MatrixPattern:
    """Where the entries of a matrix stand. Those in one place add up."""

    def __init__(self, rows: Indices, columns: Indices, shape: tuple[int, int], may_be_dense: bool = True) -> None:
        self._shape, self._places, self._size = shape, rows * shape[1] + columns, shape[0] * shape[1]
        self._compressed = None
        if not (may_be_dense and shape[1] <= DENSE_WITH_HESSIANS and shape[0] <= MOST_DENSE_ROWS):
            places, self._places = np.unique(self._places, return_inverse=True)
            starts = np.searchsorted(places, np.arange(shape[0] + 1) * shape[1])
            indices = (places % shape[1]).astype(np.int32), starts.astype(np.int32)
            self._size, self._compressed = places.size, sparse.csr_array((np.zeros(places.size), *indices), shape)

    def matrix(self, entries: Vector) -> Matrix:
        sums = sums_at(self._places, entries, self._size)
        if self._compressed is None:
            return sums.reshape(self._shape)
        return with_entries(self._compressed, sums)


def sums_at(places: Indices, values: Vector, size: int) -> Vector:
    return np.bincount(places, values, size).astype(float, copy=False)
