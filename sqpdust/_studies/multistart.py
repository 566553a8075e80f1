"""Runs from many starts."""

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning, minimize

from sqpdust._arrays import Vector
from sqpdust._driver.options import CommonOptions
from sqpdust._evaluation.processes import Processes, process_count
from sqpdust._least_squares.squares import read_objective
from sqpdust._methods.dust import dust
from sqpdust._output.record import record_of
from sqpdust._problem.statement import read_statement
from sqpdust._studies.choice import read_method
from sqpdust._studies.starts import sobol_starts
from sqpdust._studies.tally import Tally


def multistart(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    starts: int = 32,
    rng: Any = None,
    workers: Any = None,
    method: Any = dust,
    tol: float | None = None,
    options: Mapping[str, Any] | None = None,
    callback: Callable[[Any], Any] | None = None,
    disp: bool = False,
) -> Any:
    """Minimize from many starts, and return the best result with all the distinct minima.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints, tol, options
        As for `scipy.optimize.minimize`. The `options` hold for each run.
    starts : int, optional
        The number of runs. The first starts at `x0`, and the others at Sobol points within the bounds. On a side
        without a bound, these reach twice the larger of 1 and ``abs(x0)`` from `x0`.
    rng : int or numpy.random.Generator, optional
        Scrambles those points. The same `rng` gives the same result, with any `workers`.
    workers : int or map-like callable, optional
        A number of processes, -1 for all cores, or a `map` such as a pool's, Dask's or Ray's. Each run is one job.
    method : callable or str, optional
        One of this package's methods.
    callback : callable, optional
        Gets each run's result, in the order of the starts. If it returns True or raises StopIteration, the
        search ends with the runs so far.
    disp : bool, optional
        Print a line per run to standard error.

    Returns
    -------
    OptimizeResult
        That of the success with the least `fun`, or if there is none, of the least infeasible run. Its `nfev`,
        `njev`, `nhev` and `execution_time` are totals, and it has three more fields.

        minima : list of OptimizeResult
            The distinct successes, the best first. The `hits` of each counts the runs that ended there.
        failures : list of OptimizeResult
            The runs that did not succeed: the feasible ones by `fun`, and then the others by their violation.
        starts : int
            The number of runs.

    Warns
    -----
    OptimizeWarning
        If a run that failed reached a feasible point with a lower `fun` than the best minimum, as an unbounded
        run does. The result's `message` says so too.

    Notes
    -----
    A KeyboardInterrupt, or an exception from your functions, carries the result of the finished runs as its
    attribute `result`.

    Examples
    --------
    >>> import sqpdust
    >>> result = sqpdust.multistart(lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 4, [1.0], bounds=[(-2, 2)], rng=0)
    >>> [round(float(each.x[0]), 2) for each in result.minima]
    [-1.03, 0.97]
    """
    if isinstance(starts, bool) or not isinstance(starts, int | np.integer) or starts < 1:
        raise ValueError(f"`starts` must be a whole number, 1 or more, not {starts!r:.60}")
    if not (callback is None or callable(callback)):
        raise TypeError(f"`callback` must be callable, not {type(callback).__name__}")
    # Generators would be spent on the first run.
    bounds, constraints = (list(each) if isinstance(each, Iterator) else each for each in (bounds, constraints))
    statement = read_statement(read_objective(fun, args, jac, hess, hessp), x0, bounds, constraints)
    points = list(sobol_starts(statement.x0, statement.lower, statement.upper, int(starts), rng))
    given = {"args": args, "jac": jac, "hess": hess, "hessp": hessp, "bounds": bounds, "constraints": constraints}
    run = partial(_run, fun, given | {"method": read_method(method), "tol": tol, "options": options})
    tally = Tally()
    try:
        with _results(run, points, CommonOptions({"workers": workers}).workers) as results:
            for result in results:
                if isinstance(result := result.result() if hasattr(result, "result") else result, StopIteration):
                    raise result
                tally.add(result)
                if disp:
                    print(f"multistart: {tally.runs} of {len(points)} runs, {tally.summary()}", file=sys.stderr)
                if callback and _stops(callback, result):
                    break
            else:
                if tally.runs != len(points):
                    raise ValueError(f"`workers` returned {tally.runs} results for {len(points)} starts")
    except (Exception, KeyboardInterrupt) as error:
        # The finished runs replace the unfinished one, but not an attribute of the user's own.
        if tally.runs and ("result" not in dir(error) or record_of(vars(error).get("result"))):
            vars(error)["result"] = tally.result()
        raise
    if caveat := tally.caveat():
        warnings.warn(caveat, OptimizeWarning, 2)
    return tally.result()


def _run(fun: Callable[..., Any], given: dict[str, Any], x0: Vector) -> Any:
    try:
        return minimize(fun, x0, **given)
    except StopIteration as stop:  # A map would take it for the end of its jobs.
        return stop


def _stops(callback: Callable[[Any], Any], result: Any) -> bool:
    try:
        return callback(result) in (True,)
    except StopIteration:
        return True


@contextmanager
def _results(run: Callable[[Vector], Any], points: list[Vector], workers: Any) -> Iterator[Any]:
    if workers is None or workers == 1 or callable(workers):
        yield (workers if callable(workers) else map)(run, points)
        return
    with closing(Processes(min(process_count(workers), len(points)), {0: run})) as pool:
        if pool.refused:
            reason = pool.refused[0].format("`fun` or another of your functions")
            warnings.warn(f"`workers` {reason}: running in this process", OptimizeWarning, 4)
        yield map(run, points) if pool.refused else pool.map(_run_installed, points)


def _run_installed(installed: Mapping[int, Any], x0: Vector) -> Any:
    return installed[0](x0)
