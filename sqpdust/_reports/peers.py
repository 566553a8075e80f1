"""What SciPy's own methods need, to run safely beside ours."""

import copy
import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint

from sqpdust._arrays import MOST_DENSE_ENTRIES
from sqpdust._driver.options import IGNORED
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._problem.functions import is_strategy

_SHARED = ("maxiter", "disp", "finite_diff_rel_step")
PEER_OPTIONS = {
    "SLSQP": (*_SHARED, "ftol", "iprint", "eps"),
    "trust-constr": (*_SHARED, "gtol", "xtol", "verbose", "initial_tr_radius", "initial_constr_penalty", *IGNORED),
}


def slsqp_refusal(evaluator: Evaluator) -> str | None:
    n, m = evaluator.first.x.size, evaluator.rows.index.size
    if evaluator.rows.equalities > np.count_nonzero(evaluator.statement.lower < evaluator.statement.upper):
        return "There are more equalities than free variables, which can crash the interpreter."
    if n * max(n, m) > MOST_DENSE_ENTRIES:
        return "The problem is too large for its dense matrices."
    return None


class OutOfTimeError(Exception):
    pass


def for_peer(name: str, fun: Callable[..., Any], options: dict[str, Any]) -> tuple[Callable[..., Any], dict[str, Any]]:
    deadline = perf_counter() + (options.get("maxtime") or math.inf)

    def timed(*arguments: Any) -> Any:
        if perf_counter() > deadline:
            raise OutOfTimeError("`maxtime` has passed.")
        return fun(*arguments)

    return timed, {key: value for key, value in options.items() if key in PEER_OPTIONS.get(name, _SHARED)}


def fresh(hess: Any) -> Any:
    """trust-constr updates a strategy in place."""
    return copy.deepcopy(hess) if is_strategy(hess) else hess


def with_fresh_hessian(constraint: Any) -> Any:
    if isinstance(constraint, NonlinearConstraint):
        constraint = copy.copy(constraint)
        constraint.hess = fresh(constraint.hess)
    return constraint
