"""Runs from many starts, and the distinct minima that they find."""

import copy
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from sqpdust._arrays import Vector
from sqpdust._driver.options import CommonOptions
from sqpdust._evaluation.workers import process_count
from sqpdust._least_squares.squares import read_objective
from sqpdust._methods.dust import dust
from sqpdust._output.record import record_of
from sqpdust._problem.statement import read_statement
from sqpdust._studies.choice import read_method
from sqpdust._studies.starts import sobol_starts

SAME_X, SAME_FUN = 1e-2, 1e-4  # Against their sizes. At a flat minimum, runs end that far apart.
SHOWN = 4
CLOSE_X = 1e-4  # Within this, the values do not matter.

_run_in_this_worker: list[Callable[[Vector], Any]] = []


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
        `njev`, `nhev` and `execution_time` are totals, and it has two more fields.

        minima : list of OptimizeResult
            The distinct successes, the best first. The `hits` of each counts the runs that ended there.
        starts : int
            The number of runs.

    Notes
    -----
    A KeyboardInterrupt carries the result of the finished runs as its attribute `result`.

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
    tally = _Tally()
    try:
        with _results(run, points, CommonOptions({"workers": workers}).workers) as results:
            for result in results:
                if isinstance(result := result.result() if hasattr(result, "result") else result, StopIteration):
                    raise result
                tally.add(result)
                if disp:
                    print(f"multistart: {tally.runs} of {len(points)} runs, {tally.summary()}", file=sys.stderr)
                if callback and _stops(callback, result):
                    return tally.result()
    except KeyboardInterrupt as interrupt:
        if tally.runs:
            vars(interrupt)["result"] = tally.result()
        raise
    if tally.runs != len(points):
        raise ValueError(f"`workers` returned {tally.runs} results for {len(points)} starts")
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
    # Where processes fork, functions that are handed over at their birth need not pickle.
    pool = ProcessPoolExecutor(min(process_count(workers), len(points)), initializer=_install, initargs=(run,))
    try:
        yield pool.map(_run_installed, points)
    finally:
        pool.shutdown(cancel_futures=True)


def _install(run: Callable[[Vector], Any]) -> None:
    _run_in_this_worker[:] = [run]


def _run_installed(x0: Vector) -> Any:
    return _run_in_this_worker[0](x0)


class _Minima(list[Any]):
    """A list that leaves a result short enough to read. It pickles as a plain one."""

    def __repr__(self) -> str:
        values = ", ".join(f"{each.fun:.7g}" for each in self[:SHOWN]) + ", ..." * (len(self) > SHOWN)
        return f"<{len(self)} results, with fun = {values}>" if self else "[]"

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (self[:],)


class _Tally:
    def __init__(self) -> None:
        self._began, self.runs, self._totals = perf_counter(), 0, dict.fromkeys(("nfev", "njev", "nhev"), 0)
        self._minima: list[Any] = []
        self._failure: Any = None  # The best of them.

    def add(self, result: Any) -> None:
        self.runs += 1
        self._totals = {name: total + result[name] for name, total in self._totals.items()}
        if not result.success:
            self._failure = min(self._failure or result, result, key=_badness)
            return
        same = [each for each in self._minima if _are_alike(each, result)][:1]
        best = copy.copy(min([*same, result], key=lambda each: each.fun))
        best["hits"] = 1 + sum(each.hits for each in same)
        others = [each for each in self._minima if not (same and each is same[0])]
        self._minima = sorted([*others, best], key=lambda each: each.fun)

    def summary(self) -> str:
        found = f"{len(self._minima)} distinct minima, the least {self._minima[0].fun:.10g}" if self._minima else ""
        return f"{perf_counter() - self._began:.0f} s, {found or 'no success yet'}"

    def result(self) -> OptimizeResult:
        result: OptimizeResult = copy.copy(self._minima[0] if self._minima else self._failure)
        result.update(
            self._totals, minima=_Minima(self._minima), starts=self.runs, execution_time=perf_counter() - self._began
        )
        return result


def _badness(result: Any) -> tuple[bool, float, float]:
    """The violation comes first, but what the tolerance forgives is none."""
    tolerance = (record_of(result) or {}).get("feasibility_tol", 0.0)
    is_void = not np.isfinite([result.maxcv, result.fun]).all()
    return (True, 0.0, 0.0) if is_void else (False, result.maxcv * (result.maxcv > tolerance), result.fun)


def _are_alike(one: Any, other: Any) -> bool:
    records = [record for each in (one, other) if (record := record_of(each))]
    units = np.min([record["units"][0] for record in records], axis=0) if records else 1.0
    sizes = np.maximum(np.abs(one.x - (records[0]["origin"] if records else 0.0)), units)
    distance = float(np.max(np.abs(one.x - other.x) / sizes))
    f_unit = min([record["units"][1] for record in records], default=1.0)
    is_level = abs(one.fun - other.fun) <= SAME_FUN * max(abs(one.fun), SAME_FUN * f_unit)
    return bool(distance <= CLOSE_X or (distance <= SAME_X and is_level))
