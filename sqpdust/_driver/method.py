"""Turns a paper's loop into a function that `minimize` can call."""

import inspect
import textwrap
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

from sqpdust._driver.options import CommonOptions, Option
from sqpdust._driver.run import Algorithm, Run
from sqpdust._evaluation.differences import Settings
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._evaluation.limits import Limits
from sqpdust._initialization.resume import from_last_iterate
from sqpdust._least_squares.squares import SquaresObjective, read_objective
from sqpdust._output.callback import read_callback
from sqpdust._output.derivatives.covariance import add_hess_inv
from sqpdust._problem.errstate import UnderErrstate, users_errstate
from sqpdust._problem.statement import read_statement
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Problem

if TYPE_CHECKING:
    from scipy.optimize._minimize import OptimizeResult  # The only result that scipy-stubs lets a method return.

OwnOptions = TypeVar("OwnOptions", bound=CommonOptions)

ARGUMENTS = """\
Parameters
----------
fun : callable
    The objective, ``fun(x, *args) -> float``. Pass a sum of squares as a `sqpdust.SumOfSquares`.
x0 : array_like, shape (n,)
    The start. It is moved into the bounds.
args : tuple, optional
    More arguments for `fun`, `jac`, `hess` and `hessp`.
jac : callable, bool or str, optional
    The gradient, or True if `fun` returns it with the value. By default it is found by differences.
hess : callable, str or HessianUpdateStrategy, optional
    The Hessian: dense, sparse or a LinearOperator. The curvature of functions without one is learned.
hessp : callable, optional
    ``hessp(x, p, *args)``, the Hessian's product with p, in place of `hess`.
bounds : Bounds or sequence of (min, max), optional
    No function is ever called outside them.
constraints : dict, LinearConstraint, NonlinearConstraint, or a sequence of them, optional
    As for SLSQP and trust-constr.
callback : callable, optional
    ``callback(x)``, ``callback(x, state)`` or ``callback(intermediate_result)``, once per iteration.
**options
    Those below. Through `minimize`, pass them in its `options`.

Returns
-------
OptimizeResult
    The fields of SLSQP's and trust-constr's results, and `infeasible_stationary`, `last_x`, `rho` and `history`.
    `status` is a `sqpdust.Status`.

Other Parameters
----------------
"""


class Method(Protocol):
    __name__: str

    def __call__(
        self,
        fun: Callable[..., Any],
        x0: Any,
        args: Any = (),
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Any = None,
        **options: Any,
    ) -> "OptimizeResult": ...


def _penalty_by_count(m: int, options: CommonOptions) -> float:
    """Multipliers add up along a chain of constraints, and raising rho later costs less than lowering it."""
    return 1.0 if options.as_published else 1.0 + 10 * m


def method(
    own_options: type[OwnOptions],
    *,
    first_penalty: Callable[[int, OwnOptions], float] = _penalty_by_count,
    squared_violation: bool = False,
) -> Callable[[Callable[[Problem, Start, OwnOptions], Iterator[Iterate]]], Method]:
    """A decorator. The loop's docstring becomes the method's, with all arguments and options put before its notes."""

    def publish(iterates: Callable[[Problem, Start, OwnOptions], Iterator[Iterate]]) -> Method:
        algorithm = Algorithm(iterates.__name__, iterates, first_penalty, squared_violation)

        def solve(
            fun: Callable[..., Any],
            x0: Any,
            args: Any = (),
            jac: Any = None,
            hess: Any = None,
            hessp: Any = None,
            bounds: Any = None,
            constraints: Any = (),
            callback: Any = None,
            **options: Any,
        ) -> Any:
            chosen, on_iterate = own_options(options), read_callback(callback)
            statement = read_statement(read_objective(fun, args, jac, hess, hessp), x0, bounds, constraints)
            if chosen.warm_start is not None:
                statement, chosen.warm_start = from_last_iterate(statement, chosen.warm_start)
            settings = Settings(chosen.finite_diff, chosen.eps, chosen.finite_diff_rel_step, chosen.workers)
            limits = Limits(statement.objective, chosen.maxfev, chosen.maxtime)
            if errstate := users_errstate():
                on_iterate = on_iterate and UnderErrstate(on_iterate, errstate)
                for function in (statement.objective, *statement.constraints):
                    function.run_under(errstate)
            with np.errstate(all="ignore") if errstate else nullcontext():
                result = Run(algorithm, Evaluator(statement, settings, limits), chosen, on_iterate).result()
                if isinstance(statement.objective, SquaresObjective):
                    result["residuals"] = statement.objective.residuals(result["x"]).copy()
                if chosen.hess_inv:
                    add_hess_inv(result, statement, settings, limits)
            return result

        solve.__name__ = solve.__qualname__ = algorithm.name
        solve.__module__ = "sqpdust"  # Where pickle finds it.
        summary, heading, notes = inspect.cleandoc(iterates.__doc__ or "").partition("References\n---")
        entries = "".join(_entry(name, declared) for name, declared in own_options.declared.items())
        solve.__doc__ = f"{summary}{ARGUMENTS}{entries}\n{heading}{notes}"
        return solve

    return publish


def _entry(name: str, declared: Option) -> str:
    default = "optional" if declared.default is None else f"default {declared.default!r}"
    published = "" if declared.published == declared.default else f" As published: {declared.published!r}."
    meaning = textwrap.fill(declared.meaning + published, 100, initial_indent="    ", subsequent_indent="    ")
    return f"{name} : {declared.kind.text}, {default}\n{meaning}\n"
