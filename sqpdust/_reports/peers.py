"""What SciPy's own methods need, to run safely beside ours."""

import copy
import math
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint

from sqpdust._arrays import MOST_DENSE_ENTRIES
from sqpdust._driver.options import IGNORED
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._problem.functions import is_strategy
from sqpdust._problem.pairs import ValueAndGradient

_SHARED = ("maxiter", "disp", "finite_diff_rel_step")
PEER_OPTIONS = {
    "SLSQP": (*_SHARED, "ftol", "iprint", "eps"),
    "trust-constr": (*_SHARED, "gtol", "xtol", "verbose", "initial_tr_radius", "initial_constr_penalty", *IGNORED),
}


def refusal(name: str, evaluator: Evaluator, has_hessian: bool) -> str | None:
    """Why one of SciPy's methods must not be run on this problem."""
    statement, n, m = evaluator.statement, evaluator.first.x.size, evaluator.standard_form.index.size
    if name == "SLSQP" and evaluator.standard_form.equalities > np.count_nonzero(statement.lower < statement.upper):
        return "There are more equalities than free variables, which can crash the interpreter."
    learns = not has_hessian or not all(each.is_linear or callable(each.hess) for each in statement.constraints)
    entries = {"SLSQP": n * max(n, m), "trust-constr": n * n * learns}.get(name, 0)
    return "The problem is too large for its dense matrices." if entries > MOST_DENSE_ENTRIES else None


class OutOfTimeError(Exception):
    pass


def for_peer(name: str, fun: Callable[..., Any], options: dict[str, Any]) -> tuple[Callable[..., Any], dict[str, Any]]:
    deadline = perf_counter() + (math.inf if options.get("maxtime") is None else options["maxtime"])

    def timed(*arguments: Any) -> Any:
        if perf_counter() > deadline:
            raise OutOfTimeError("`maxtime` has passed.")
        return fun(*arguments)

    return timed, {key: value for key, value in options.items() if key in PEER_OPTIONS.get(name, _SHARED)}


def fresh(hess: Any) -> Any:
    """trust-constr updates a strategy in place."""
    return copy.deepcopy(hess) if is_strategy(hess) else hess


def for_any_method(constraint: Any) -> Any:
    """With a fresh Hessian, and with `jac=True` taken apart, since SciPy's methods refuse that."""
    if isinstance(constraint, NonlinearConstraint):
        constraint = copy.copy(constraint)
        constraint.hess = fresh(constraint.hess)
        if constraint.jac is True:
            constraint.fun = ValueAndGradient(constraint.fun, "a constraint")
            constraint.jac = constraint.fun.derivative
    elif isinstance(constraint, Mapping) and constraint.get("jac") is True:
        both = ValueAndGradient(constraint["fun"], "a constraint")
        return {**constraint, "fun": both, "jac": both.derivative}
    return constraint
