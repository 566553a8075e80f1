"""Methods side by side on the user's problem."""

import math
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from sqpdust._arrays import Vector
from sqpdust._evaluation.differences import Settings
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._evaluation.limits import Limits
from sqpdust._methods import METHODS
from sqpdust._problem.functions import Objective
from sqpdust._problem.statement import read_statement
from sqpdust._problem.variables import read_start
from sqpdust._reports.audit import audit
from sqpdust._reports.layout import Page, Table
from sqpdust._reports.peers import PEER_OPTIONS, OutOfTimeError, for_any_method, for_peer, fresh, refusal
from sqpdust._status import Status

COLUMNS = ("method", "outcome", "fun", "maxcv", "optimality", "nit", "nfev", "seconds", "false_success", "message")
# A claim counts as false only far beyond what any of the solvers' default tolerances allows.
FALSE_VIOLATION, FALSE_SCALED_VIOLATION, FALSE_OPTIMALITY = 1e-4, 1e-2, 1e-2
PATIENCE = 2.0  # Seconds between reports of progress.


@dataclass(repr=False)
class Comparison(Page):
    """See `compare`."""

    rows: list[dict[str, Any]]
    results: dict[str, Any]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.rows)

    def _blocks(self) -> Iterator[str | Table]:
        formats = ("s", "s", ".8g", ".1e", ".1e", "d", "d", ".3g")
        cells = [[_formatted(row[key], spec) for key, spec in zip(COLUMNS, formats, strict=False)] for row in self.rows]
        yield Table(COLUMNS[: len(formats)], cells)
        for row in self.rows:
            if row["outcome"] != "solved" and (row["method"] not in METHODS or row["outcome"] != "infeasible"):
                yield f"{row['method']}: {row['message']}"


def compare(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Any = None,
    options: Mapping[str, Any] | None = None,
    *,
    methods: Iterable[Any] | None = None,
) -> Comparison:
    """Run several methods on one problem, and judge what each returns by the same tests.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints, tol, callback
        As for `scipy.optimize.minimize`.
    method : str or callable, optional
        The one that you use now. It joins `methods`.
    options : dict, optional
        Each method gets those that it knows. ``maxtime`` holds for SciPy's methods too.
    methods : sequence of str or callable, optional
        By default this package's five, SLSQP and trust-constr.

    Returns
    -------
    comparison
        It prints as a table in a terminal and in a notebook, and has these fields.

        rows : list of dict
            One per method, ready for ``pandas.DataFrame(comparison.rows)``. The keys are `method`,
            `outcome`, `fun`, `maxcv`, `optimality`, `nit`, `nfev`, `seconds`, `false_success` and `message`.
        results : dict
            The `OptimizeResult` of each method that returned one.

    Notes
    -----
    `fun`, `maxcv` and `optimality` are computed here, at the returned x. The last is the length of a
    projected gradient step relative to x: 0 at a solution, and near 1 far from one. A claimed success is
    flagged as false if it is above 1e-2, or the violation above 1e-4, unless `tol` asks for no better.

    A method that raises gets a row that says so. SLSQP is skipped if there are more equalities than
    variables, which can crash the interpreter, and either peer if its dense matrices would be huge. After two seconds,
    progress goes to standard error.

    Examples
    --------
    >>> import sqpdust
    >>> table = sqpdust.compare(lambda x: 1e-10 * (x[0] - 3) ** 2, [1.0], methods=["dust", "SLSQP"])
    >>> [row["outcome"] for row in table.rows]
    ['solved', 'FALSE SUCCESS']
    """
    chosen = _choose(methods, method)
    if not isinstance(options, Mapping | None):
        raise TypeError(f"`options` must be a dict, not {type(options).__name__}")
    options, start = dict(options or {}), read_start(x0)
    # Generators would be spent on the first method.
    bounds = list(bounds) if isinstance(bounds, Iterator) else bounds
    is_one = isinstance(constraints, Mapping | Bounds | LinearConstraint | NonlinearConstraint)
    constraints = [constraints] if is_one else list(constraints) if isinstance(constraints, Iterable) else constraints

    def evaluator_at(x: Vector) -> Evaluator:
        statement = read_statement(Objective(fun, args, jac, None, None), x, bounds, constraints)
        return Evaluator(statement, Settings("3-point"), Limits(statement.objective))

    shape, comparison = evaluator_at(start), Comparison([], {})
    asked = max(options.get(key) or tol or 0.0 for key in ("tol", "ftol", "gtol", "feasibility_tol"))
    with _progress(comparison, list(chosen)), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Chiefly SciPy's, of arguments that one of its methods has no use for.
        for name, solver in chosen.items():
            row = dict.fromkeys(COLUMNS) | {"method": name, "outcome": "skipped", "false_success": False}
            row["message"] = refusal(name, shape, hess is not None or hessp is not None)
            if not row["message"]:
                objective, own = (fun, options) if callable(solver) else for_peer(name, fun, options)
                derivatives = jac, *((None, None) if name == "SLSQP" else (fresh(hess), hessp))
                rows = constraints if solver in METHODS.values() else list(map(for_any_method, constraints or ()))
                began = perf_counter()
                try:
                    given: Any = (objective, start.copy(), args, solver, *derivatives, bounds, rows, tol, callback, own)
                    result = minimize(*given)
                    row["seconds"], comparison.results[name] = perf_counter() - began, result
                    row |= _judged(result, evaluator_at, asked)
                except Exception as error:
                    outcome = "time limit" if isinstance(error, OutOfTimeError) else "raised"
                    row |= {"outcome": outcome, "message": f"{type(error).__name__}: {error}"}
            comparison.rows.append(row)
    return comparison


def _choose(methods: Iterable[Any] | None, one_more: Any) -> dict[str, Any]:
    methods = [*METHODS, *PEER_OPTIONS] if methods is None else methods
    listed = [methods] if isinstance(methods, str) or callable(methods) else list(methods)
    known = {name.lower(): name for name in (*METHODS, *PEER_OPTIONS)}
    chosen: dict[str, Any] = {}
    for each in listed + ([] if one_more is None else [one_more]):
        if isinstance(each, str):
            name = known.get(each.lower(), each)
            chosen[name] = METHODS.get(name, name)
        elif callable(each):
            name = getattr(each, "__name__", None) or getattr(getattr(each, "func", None), "__name__", "method")
            chosen[name if chosen.get(name, each) is each else f"{name} {len(chosen) + 1}"] = each
        else:
            raise TypeError(f"`methods` must hold names or callables, not {type(each).__name__}")
    if not chosen:
        raise ValueError("`methods` must name at least one method")
    return chosen


def _judged(result: Any, evaluator_at: Callable[[Vector], Evaluator], asked: float) -> dict[str, Any]:
    with np.errstate(under="ignore"):
        found = audit(evaluator_at, np.asarray(result.x, dtype=float).reshape(-1))
    is_feasible = found.maxcv <= max(FALSE_VIOLATION, 10 * asked)
    is_feasible &= found.scaled_violation <= max(FALSE_SCALED_VIOLATION, 10 * asked)
    is_optimal = found.optimality <= max(FALSE_OPTIMALITY, 3 * math.sqrt(asked))
    is_false, message = bool(result.success and not (is_feasible and is_optimal)), str(result.get("message", ""))
    if is_false:
        outcome = "FALSE SUCCESS"
        message = f"It claims success, but x is not {'stationary' if is_feasible else 'feasible'}."
    elif result.success:
        outcome = "solved"
    else:
        outcome = (
            Status(result.status).name.lower().replace("_", " ")
            if isinstance(result.get("status"), Status)
            else "failed"
        )
    figures = {"fun": found.fun, "maxcv": found.maxcv, "optimality": found.optimality}
    return figures | {
        "outcome": outcome,
        "nit": result.get("nit"),
        "nfev": result.get("nfev"),
        "false_success": is_false,
        "message": message,
    }


def _formatted(value: Any, spec: str) -> str | None:
    return None if value is None else format(value, spec)


@contextmanager
def _progress(comparison: Comparison, names: list[str]) -> Iterator[None]:
    finished, began = threading.Event(), perf_counter()

    def report() -> None:
        reported = -1
        while not finished.wait(PATIENCE):
            if reported < (done := min(len(comparison.rows), len(names) - 1)):
                reported, elapsed = done, perf_counter() - began
                print(
                    f"compare: running {names[done]} ({done + 1} of {len(names)}), {elapsed:.0f} s in", file=sys.stderr
                )

    threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
