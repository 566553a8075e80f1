"""The entries of `constraints`, in each of SciPy's forms."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning

from sqpdust._arrays import is_sparse
from sqpdust._problem.functions import Constraint
from sqpdust._problem.matrices import checked_sparse
from sqpdust._problem.variables import real_array


def read_constraints(constraints: Any, n: int) -> list[Constraint]:
    if constraints is None or (type(constraints) is tuple and not constraints):
        return []
    listed = constraints if isinstance(constraints, (list, tuple)) else _as_iterable(constraints)
    return [_read_constraint(given, f"constraints[{i}]", n) for i, given in enumerate(listed)]


def _as_iterable(constraints: Any) -> Iterable[Any]:
    if isinstance(constraints, (Mapping, LinearConstraint, NonlinearConstraint, Bounds)):
        return [constraints]
    if not isinstance(constraints, Iterable):
        raise TypeError(f"`constraints` must be a constraint or a sequence of them, not {type(constraints).__name__}")
    return constraints


def _read_constraint(given: Any, label: str, n: int) -> Constraint:
    if isinstance(given, (dict, Mapping)):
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
