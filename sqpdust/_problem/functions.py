"""The user's functions, behind checks of what they return. Each call gets its own copy of x."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from typing import Any, TypeGuard

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, HessianUpdateStrategy, LinearConstraint, NonlinearConstraint, OptimizeWarning
from scipy.sparse.linalg import LinearOperator

from sqpdust._arrays import EPS, Mask, Matrix, Vector, densified, is_sparse, own_copy
from sqpdust._problem.errstate import UnderErrstate
from sqpdust._problem.matrices import FLOAT, checked_sparse, read_matrix
from sqpdust._problem.variables import as_array, read_limits, real_array, spread

SCHEMES = ("2-point", "3-point", "cs")


def is_strategy(hess: object) -> TypeGuard[HessianUpdateStrategy]:
    return isinstance(hess, HessianUpdateStrategy)  # type: ignore[misc]  # The stubs make a protocol of this class.


class Function:
    """A function of x with `size` values, and whatever the user gave of its derivatives."""

    scheme: str | None = None  # Of the differences, if the user named one.
    relative_step: Any = None
    sparsity: Any = None
    hess: Any = None
    hessp: Any = None
    is_linear = False
    has_rows = True  # Which all but a plain objective have.
    has_given_sparse = False  # Whether a derivative came as a sparse matrix or an operator.
    size = -1  # Until the first call.
    nfev = njev = nhev = 0
    rounding = EPS  # Of the type that it returns.

    def __init__(self, label: str, fun: Any, jac: Any, args: tuple[Any, ...]) -> None:
        self.label, self.args = label, args
        if jac is True and callable(fun):  # For the objective only in a direct call: `minimize` splits it itself.
            fun = ValueAndSlopes(fun, self.part("fun"))
            jac = fun.slopes
        self.fun = fun
        self.jac: Callable[..., Any] | None = jac if callable(jac) else None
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

    def values(self, x: Vector) -> Vector:
        self.nfev += 1
        returned = self.fun(x.copy(), *self.args)
        if type(returned) is np.ndarray and returned.dtype is FLOAT and returned.shape == (self.size,):
            return returned.copy()
        return self.checked(returned)

    def checked(self, returned: Any) -> Vector:
        is_float = isinstance(returned, float) or (type(returned) is np.ndarray and returned.dtype is FLOAT)
        values = np.array(returned) if is_float else real_array(returned, f"The value of {self.part('fun')}")
        if not is_float and self.nfev <= 1 and (kind := as_array(returned).dtype).kind == "f":
            self.rounding = max(float(np.finfo(kind).eps), EPS)
        values = values.reshape(-1)
        if values.size != self.size:
            if self.size >= 0:
                raise ValueError(f"{self.part('fun')} returned {values.size} values instead of {self.size}")
            self.size = values.size
        return values

    def imaginary_part(self, returned: Any) -> Any:
        if not np.iscomplexobj(returned):
            raise ValueError(
                f"{self.part('fun')} returned a real value for a complex x, so complex steps cannot find its "
                "derivative. Choose another scheme than 'cs', or keep the imaginary part."
            )
        return np.imag(returned)

    def jacobian(self, x: Vector) -> Matrix:
        """A copy of the user's Jacobian, of shape (size, n)."""
        assert self.jac is not None
        self.njev += 1
        returned = self.jac(x.copy(), *self.args)
        if type(returned) is np.ndarray and returned.dtype is FLOAT and returned.shape == (self.size, len(x)):
            return returned.copy()
        if self.is_linear:  # Our own copy, checked once.
            return returned
        return own_copy(self._matrix(returned, self.size, x.size, "jac"))

    def hessian(self, x: Vector, *more: Any) -> Matrix | LinearOperator:
        self.nhev += 1
        returned = self.hess(x.copy(), *more, *self.args)
        if type(returned) is np.ndarray and returned.dtype is FLOAT and returned.shape == (x.size, x.size):
            return returned
        if isinstance(returned, LinearOperator) and returned.shape == (x.size, x.size):
            self.has_given_sparse = True
            return self._operator(returned.matvec, x.size, "hess")
        return self._matrix(returned, x.size, x.size, "hess")

    def _operator(self, product: Callable[[Vector], Any], n: int, argument: str) -> LinearOperator:
        def checked(p: Any) -> Any:
            return densified(self._matrix(product(p.flatten()), 1, n, argument))[0].copy()

        return LinearOperator(shape=(n, n), dtype=FLOAT, matvec=checked)

    def _matrix(self, matrix: Any, rows: int, columns: int, argument: str) -> Matrix:
        self.has_given_sparse |= is_sparse(matrix) or isinstance(matrix, LinearOperator)
        return read_matrix(matrix, rows, columns, self.part(argument))


class Objective(Function):
    size, has_rows = 1, False

    def __init__(self, fun: Any, args: Any, jac: Any, hess: Any, hessp: Any) -> None:
        super().__init__("", fun, jac, args if isinstance(args, tuple) else (args,))
        if hess is not None:
            self.take_hessian(hess)
        if hessp is not None and not callable(hessp):
            raise TypeError(f"`hessp` must be callable, not {type(hessp).__name__}")
        self.hessp = hessp if hess is None else None

    def value(self, x: Vector) -> float:
        self.nfev += 1
        returned = self.fun(x.copy(), *self.args)
        return float(returned if isinstance(returned, float) else self.checked(returned)[0])

    def gradient(self, x: Vector) -> Vector:
        assert self.jac is not None
        self.njev += 1
        returned = self.jac(x.copy(), *self.args)
        if not (type(returned) is np.ndarray and returned.dtype is FLOAT and returned.shape == x.shape):
            returned = densified(self._matrix(returned, 1, x.size, "jac"))
        gradient: Vector = returned.flatten()
        return gradient

    def hessian(self, x: Vector, *more: Any) -> Matrix | LinearOperator:
        if (hessp := self.hessp) is None:
            return super().hessian(x)

        def product(p: Any) -> Any:
            self.nhev += 1
            return hessp(x.copy(), p, *self.args)

        return self._operator(product, x.size, "hessp")


class ValueAndSlopes:
    """The halves of a function with `jac=True`."""

    def __init__(self, both: Callable[..., Any], name: str) -> None:
        self._both, self._name = both, name
        self._last: tuple[bytes, Any] = b"", None  # One attribute, since the threads of `workers` share it.

    def __call__(self, x: Vector, *args: Any) -> Any:
        return self._pair(x, args)[0]

    def slopes(self, x: Vector, *args: Any) -> Any:
        at, slopes = self._last
        return slopes if x.tobytes() == at else self._pair(x, args)[1]

    def _pair(self, x: Vector, args: tuple[Any, ...]) -> tuple[Any, Any]:
        at, pair = x.tobytes(), self._both(x, *args)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError(f"With `jac=True`, {self._name} must return a pair: its value and its derivative")
        # Another function may fill the same buffer before the slopes are asked for.
        slopes = deepcopy(pair[1]) if isinstance(pair[1], np.ndarray | list) or is_sparse(pair[1]) else pair[1]
        self._last = at, slopes
        return pair[0], slopes


class Constraint(Function):
    """One entry of `constraints`: lb <= fun(x) <= ub."""

    kind = "object"  # Or "eq" or "ineq", for a dict.
    lb: Any = 0.0
    ub: Any = np.inf
    keep_feasible: Any = False
    name: Any = None

    def limits(self) -> tuple[Vector, Vector]:
        return read_limits(self.lb, self.ub, self.size, self.label)

    def kept_rows(self) -> Mask:
        return spread(self.keep_feasible, self.size, self.part("keep_feasible")).astype(bool)


def read_constraints(constraints: Any, n: int) -> list[Constraint]:
    if constraints is None:
        return []
    if isinstance(constraints, (Mapping, LinearConstraint, NonlinearConstraint, Bounds)):
        constraints = [constraints]
    elif not isinstance(constraints, Iterable):
        raise TypeError(f"`constraints` must be a constraint or a sequence of them, not {type(constraints).__name__}")
    return [_read_constraint(given, f"constraints[{i}]", n) for i, given in enumerate(constraints)]


def _read_constraint(given: Any, label: str, n: int) -> Constraint:
    if isinstance(given, Mapping):
        return _read_dict(given, label)
    if isinstance(given, NonlinearConstraint):
        constraint = Constraint(label, given.fun, given.jac, ())
        constraint.take_hessian(given.hess)
        constraint.relative_step, constraint.sparsity = given.finite_diff_rel_step, given.finite_diff_jac_sparsity
        constraint.name = _name_of(given.fun)
        if constraint.scheme == "2-point":  # The default, so no choice of the user's.
            constraint.scheme = None
    elif isinstance(given, LinearConstraint):
        constraint = _linear(given.A, label, n)
    elif isinstance(given, Bounds):
        constraint = _linear(sparse.identity(n), label, n)
    else:
        raise TypeError(
            f"{label} must be a dict, a LinearConstraint or a NonlinearConstraint, not {type(given).__name__}"
        )
    constraint.lb, constraint.ub, constraint.keep_feasible = given.lb, given.ub, given.keep_feasible
    return constraint


def _read_dict(given: Mapping[str, Any], label: str) -> Constraint:
    if "type" not in given:
        raise MissingKeyError(f"{label} has no 'type'")
    kind, args = given["type"], given.get("args", ())
    if not isinstance(kind, str):
        raise TypeError(f"'type' of {label} must be a string, not {type(kind).__name__}")
    if kind.lower() not in ("eq", "ineq"):
        raise ValueError(f"'type' of {label} must be 'eq' or 'ineq', not {kind!r}")
    if "fun" not in given:
        raise ValueError(f"{label} has no 'fun'")
    try:
        args = tuple(args)
    except TypeError:
        raise TypeError(f"'args' of {label} must be a sequence, not {type(args).__name__}") from None
    constraint = Constraint(label, given["fun"], given.get("jac"), args)
    constraint.kind = kind.lower()
    if (hess := given.get("hess")) is not None:
        try:
            constraint.take_hessian(hess)
        except ValueError as error:  # SLSQP ignores the key, so a program may keep anything there.
            warnings.warn(f"{error}. It is ignored", OptimizeWarning, stacklevel=2)
    constraint.name = _name_of(given["fun"]) if given.get("name") is None else str(given["name"])
    if constraint.kind == "eq":
        constraint.ub = 0.0
    return constraint


def _name_of(fun: Any) -> str | None:
    name = getattr(fun, "__name__", None)
    return name if isinstance(name, str) and name != "<lambda>" else None


def _linear(given: Any, label: str, n: int) -> Constraint:
    A = sparse.csr_array(checked_sparse(given, label), copy=True) if is_sparse(given) else real_array(given, label)
    if A.ndim != 2 or A.shape[1] != n:
        raise ValueError(f"The matrix of {label} has shape {A.shape}, but `x0` has {n} entries")
    if not np.isfinite(A if isinstance(A, np.ndarray) else A.data).all():
        raise ValueError(f"The matrix of {label} must be finite")
    constraint = Constraint(label, A.dot, lambda x: A, ())
    constraint.is_linear, constraint.has_given_sparse = True, is_sparse(A)
    return constraint


class MissingKeyError(KeyError, ValueError):
    """SLSQP raises a KeyError here, and all our other complaints about values are ValueErrors."""

    __str__ = ValueError.__str__
