# cython: infer_types=True, cdivision=True
"""The user's functions, behind checks of what they return. Each call gets its own copy of x."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeGuard

import cython
import numpy as np
from cython.cimports.libc.float import DBL_EPSILON
from cython.cimports.libc.string import memcpy
from cython.cimports.sqpdust._buffers import (
    Input,
    Output,
    copy_of,
    doubles,
    empty,
    empty_matrix,
    filled,
    is_plain_matrix,
    plain_count,
)
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from sqpdust._arrays import Mask, Matrix, Vector, densified, is_sparse, own_copy
from sqpdust._problem.errstate import UnderErrstate
from sqpdust._problem.matrices import FLOAT, read_matrix
from sqpdust._problem.pairs import ValueAndGradient
from sqpdust._problem.variables import as_array, read_lb_ub, real_array, spread

SCHEMES = ("2-point", "3-point", "cs")


def is_strategy(hess: object) -> TypeGuard[HessianUpdateStrategy]:
    return hess is not None and isinstance(hess, HessianUpdateStrategy)  # type: ignore[misc]


@cython.cclass
class Function:
    """A function of x with `size` values, and whatever the user gave of its derivatives."""

    fun: Any
    jac: Callable[..., Any] | None
    hess: Any
    hessp: Any
    scheme: str | None  # These three are the settings of the differences, as far as the user named them.
    relative_step: Any
    sparsity: Any
    is_linear: bool
    is_vector: bool  # Whether it is vector-valued, as all but a plain objective are.
    has_given_sparse: bool  # Whether a derivative came as a sparse matrix or an operator.
    size: int  # -1 until the first call.
    nfev: int
    njev: int
    nhev: int
    rounding: float  # Of the type that it returns.

    def __init__(self, label: str, fun: Any, jac: Any, args: tuple[Any, ...]) -> None:
        self.label, self.args, self.is_vector, self.size, self.rounding = label, args, True, -1, DBL_EPSILON
        if jac is True and callable(fun):  # For the objective only in a direct call: `minimize` splits it itself.
            fun = ValueAndGradient(fun, self.part("fun"))
            jac = fun.derivative
        self.fun = fun
        self.jac = jac if callable(jac) else None
        if not callable(fun):
            raise TypeError(f"{self.part('fun')} must be callable, not {type(fun).__name__}")
        if isinstance(jac, str) and jac in SCHEMES:
            self.scheme = jac
        elif self.jac is None and jac is not None and jac is not False:
            raise ValueError(f"{self.part('jac')} must be callable, True, None or one of {SCHEMES}, not {jac!r:.60}")

    def part(self, argument: str) -> str:
        return f"`{argument}` of {self.label}" if self.label else f"`{argument}`"

    def run_under(self, errstate: Any) -> None:
        for name in ("fun", "jac", "hess", "hessp"):
            if callable(given := getattr(self, name)) and not self.is_linear:
                setattr(self, name, UnderErrstate(given, errstate))

    def take_hessian(self, hess: Any) -> None:
        is_scheme = isinstance(hess, str) and hess in SCHEMES
        if isinstance(hess, LinearOperator) or not (hess is None or is_scheme or callable(hess) or is_strategy(hess)):
            raise ValueError(
                f"{self.part('hess')} must be callable, a HessianUpdateStrategy, None or one of {SCHEMES}, "
                f"not {type(hess).__name__}"
            )
        self.hess = hess

    def has_hessian(self, is_sparse: cython.bint) -> bool:
        """Or asks for one by differences of its own gradient."""
        is_differenced = isinstance(self.hess, str) and self.jac is not None and not is_sparse
        return is_differenced or callable(self.hess) or self.hessp is not None

    def values(self, x: Vector) -> Vector:
        self.nfev += 1
        return self.checked(self.call(self.fun, copy_of(x)))

    def checked(self, returned: Any) -> Vector:
        """A vector of our own, from what `fun` returned."""
        if isinstance(returned, float):
            values = filled(1, returned)
        elif plain_count(returned) >= 0:
            values = copied_into(empty(plain_count(returned)), returned)
        else:
            values = real_array(returned, f"The value of {self.part('fun')}").reshape(-1)
            if self.nfev <= 1 and (kind := as_array(returned).dtype).kind == "f":
                self.rounding = max(float(np.finfo(kind).eps), DBL_EPSILON)
        if len(values) != self.size:
            if self.size >= 0:
                raise ValueError(f"{self.part('fun')} returned {len(values)} values instead of {self.size}")
            self.size = len(values)
        return values

    def read_changes(self, returned: Any, before: Input, changes: Output, stride: cython.Py_ssize_t) -> None:
        """As `checked`, once the size is known, less the values `before`. The changes go into a column."""
        if isinstance(returned, float) and self.size == 1:
            changes[0] = cython.cast(cython.double, returned) - before[0]
            return
        given = returned if plain_count(returned) == self.size else self.checked(returned)
        value = doubles(given, self.size)
        for i in range(self.size):
            changes[i * stride] = value[i] - before[i]

    def imaginary_part(self, returned: Any) -> Any:
        if not np.iscomplexobj(returned):
            raise ValueError(
                f"{self.part('fun')} returned a real value for a complex x, so complex steps cannot find its "
                "derivative. Choose another scheme than 'cs', or keep the imaginary part."
            )
        return np.imag(returned)

    def jacobian(self, x: Vector) -> Matrix:
        """A copy of the user's Jacobian, of shape (size, n)."""
        self.njev += 1
        returned = self.call(self.jac, copy_of(x))
        if is_plain_matrix(returned, self.size, len(x)):
            return copied_into(empty_matrix(self.size, len(x)), returned)
        if self.is_linear:  # Our own copy, checked once.
            return returned
        return own_copy(self._matrix(returned, self.size, len(x), "jac"))

    def hessian(self, x: Vector, *more: Any) -> Matrix | LinearOperator:
        n = len(x)
        self.nhev += 1
        returned = self.hess(copy_of(x), *more, *self.args)
        if is_plain_matrix(returned, n, n) and returned.ndim == 2:
            return returned
        if isinstance(returned, LinearOperator) and returned.shape == (n, n):
            self.has_given_sparse = True
            return self._operator(returned.matvec, n, "hess")
        return self._matrix(returned, n, n, "hess")

    def _operator(self, product: Callable[[Vector], Any], n: cython.Py_ssize_t, argument: str) -> LinearOperator:
        def checked(p: Vector) -> Any:
            return densified(self._matrix(product(p.flatten()), 1, n, argument))[0].copy()

        return LinearOperator(shape=(n, n), dtype=FLOAT, matvec=checked)

    def _matrix(self, matrix: Any, rows: cython.Py_ssize_t, columns: cython.Py_ssize_t, argument: str) -> Matrix:
        self.has_given_sparse |= is_sparse(matrix) or isinstance(matrix, LinearOperator)
        return read_matrix(matrix, rows, columns, self.part(argument))

    def call(self, function: Any, x: Vector) -> Any:
        return function(x, *self.args) if self.args else function(x)


@cython.cclass
class Objective(Function):
    def __init__(self, fun: Any, args: Any, jac: Any, hess: Any, hessp: Any) -> None:
        Function.__init__(self, "", fun, jac, tuple(args) if isinstance(args, tuple) else (args,))
        self.size, self.is_vector = 1, False
        if hess is not None:
            self.take_hessian(hess)
        if hessp is not None and not callable(hessp):
            raise TypeError(f"`hessp` must be callable, not {type(hessp).__name__}")
        self.hessp = hessp if hess is None else None

    def value(self, x: Vector) -> float:
        self.nfev += 1
        returned = self.call(self.fun, copy_of(x))
        return returned if isinstance(returned, float) else self.checked(returned)[0]

    def gradient(self, x: Vector) -> Vector:
        self.njev += 1
        returned = self.call(self.jac, copy_of(x))
        if is_plain_matrix(returned, 1, len(x)):
            return copied_into(empty(len(x)), returned)
        return densified(self._matrix(returned, 1, len(x), "jac")).flatten()

    def hessian(self, x: Vector, *more: Any) -> Matrix | LinearOperator:
        if (hessp := self.hessp) is None:
            return Function.hessian(self, x)

        def product(p: Vector) -> Any:
            self.nhev += 1
            return hessp(x.copy(), p, *self.args)

        return self._operator(product, len(x), "hessp")


@cython.cclass
class Constraint(Function):
    """One entry of `constraints`: lb <= fun(x) <= ub."""

    kind: str  # "object", or "eq" or "ineq" for a dict.
    lb: Any
    ub: Any
    keep_feasible: Any
    name: Any

    def __init__(self, label: str, fun: Any, jac: Any, args: tuple[Any, ...]) -> None:
        Function.__init__(self, label, fun, jac, args)
        self.kind, self.lb, self.ub, self.keep_feasible = "object", 0.0, np.inf, False

    def bounds(self) -> tuple[Vector, Vector]:
        return read_lb_ub(self.lb, self.ub, self.size, self.label)

    def keep_feasible_mask(self) -> Mask:
        return spread(self.keep_feasible, self.size, self.part("keep_feasible")).astype(bool)


@cython.cfunc
def copied_into(target: Vector, source: Vector) -> Vector:
    count = plain_count(source)
    memcpy(doubles(target, count), doubles(source, count), count * cython.sizeof(cython.double))
    return target
