"""The results of many runs: their distinct minima, their failures and their total counts."""

import copy
import math
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from sqpdust._arrays import Vector
from sqpdust._output.record import record_of
from sqpdust._status import Status

SAME_X, SAME_FUN = 1e-2, 1e-4  # Relative to their sizes. At a flat minimum, runs end that far apart.
CLOSE_X = 1e-4  # Within this, the values do not matter.
NOISE_SPREAD = 10  # Standard deviations of the noise, by which the values of runs to one minimum may differ.
MOST_SHOWN = 4


class _Results(list[Any]):
    """A list that leaves a result short enough to read. It pickles as a plain one."""

    def __repr__(self) -> str:
        values = ", ".join(f"{each.fun:.7g}" for each in self[:MOST_SHOWN]) + ", ..." * (len(self) > MOST_SHOWN)
        return f"<{len(self)} results, with fun = {values}>" if self else "[]"

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (self[:],)


class Minima:
    """The best result at each distinct minimum, with its `hits`.

    A new result is compared with all of them by a few operations on arrays, which cost far less than a run.
    """

    def __init__(self, n: int) -> None:
        self.results: list[Any] = []
        shapes = (n,), (n,), (n,), (), ()
        self._table = np.zeros(1, [(name, float, shape) for name, shape in zip(_Location._fields, shapes, strict=True)])

    def add(self, result: Any) -> None:
        """A result that cannot be told from several known minima makes one of them."""
        places = self._alike(np.array(tuple(_location(result)), self._table.dtype))
        alike = [self._remove(i) for i in reversed(places)]
        best = copy.copy(min([*alike, result], key=_value))
        best["hits"] = 1 + sum(each.hits for each in alike)
        if len(self.results) == self._table.size:
            self._table = np.tile(self._table, 2)
        self._table[len(self.results)] = tuple(_location(best))
        self.results.append(best)

    def _remove(self, i: int) -> Any:
        result, last = self.results[i], len(self.results) - 1
        self._table[i], self.results[i] = self._table[last], self.results[last]
        self.results.pop()
        return result

    def _alike(self, new: Any) -> list[int]:
        known = self._table[: len(self.results)]
        near = np.arange(known.size)
        for columns in (slice(1), slice(None)):  # The first variable alone rules out most.
            moves = np.abs(known["x"][near, columns] - new["x"][columns])
            sizes = np.minimum(known["sizes"][near, columns], new["sizes"][columns])
            noise = np.maximum(known["x_noise"][near, columns], new["x_noise"][columns])
            is_near = (moves <= np.maximum(SAME_X * sizes, noise)).all(axis=1)
            near, distances = near[is_near], (moves / sizes)[is_near].max(axis=1)
        is_level = np.abs(known["fun"][near] - new["fun"]) <= np.maximum(known["f_error"][near], new["f_error"])
        return [int(i) for i in near[is_level | (distances <= CLOSE_X)]]


class Tally:
    def __init__(self) -> None:
        self._began, self.runs, self._totals = perf_counter(), 0, dict.fromkeys(("nfev", "njev", "nhev"), 0)
        self._minima: Minima | None = None
        self._best: Any = None  # Of the successes.
        self._failures: list[Any] = []

    def add(self, result: Any) -> None:
        self.runs += 1
        self._totals = {name: total + result[name] for name, total in self._totals.items()}
        if not result.success:
            self._failures.append(result)
            return
        self._minima = self._minima or Minima(result.x.size)
        self._minima.add(result)
        self._best = min(self._best or result, result, key=_value)

    def summary(self) -> str:
        found = self._minima and f"{len(self._minima.results)} distinct minima, the least {self._best.fun:.10g}"
        return f"{perf_counter() - self._began:.0f} s, {found or 'no success yet'}"

    def caveat(self) -> str:
        """A sentence on the failed runs that show the best minimum not to be the global one, if there are any."""
        if self._best is None:
            return ""
        level = self._best.fun - _location(self._best).f_error
        lower = [
            each
            for each in self._failures
            if each.status == Status.UNBOUNDED or (_is_feasible(each) and each.fun + _location(each).f_error < level)
        ]
        if not lower:
            return ""
        lowest = min(lower, key=_value)
        return (
            f"This is only a local minimum: {len(lower)} of {self.runs} runs went lower, but did not succeed. The "
            f"lowest reached fun = {lowest.fun:.7g}, with status {Status(lowest.status).name}. See `failures`."
        )

    def result(self) -> OptimizeResult:
        minima = sorted(self._minima.results, key=_value) if self._minima else []
        failures = sorted(self._failures, key=_badness)
        result: OptimizeResult = copy.copy((minima or failures)[0])
        result.update(self._totals, minima=_Results(minima), failures=_Results(failures), starts=self.runs)
        result.update(message=f"{result.message} {self.caveat()}".strip(), execution_time=perf_counter() - self._began)
        return result


class _Location(NamedTuple):
    x: Vector
    sizes: Vector
    x_noise: Vector  # How far apart noise may leave two runs to one minimum.
    fun: float
    f_error: float  # How far apart their values may be, by noise or by the tolerance.


def _location(result: Any) -> _Location:
    record = record_of(result) or {"units": (1.0, 1.0), "origin": 0.0}
    x_scale, f_scale = record["units"][:2]
    sizes = np.maximum(np.abs(result.x - record["origin"]), x_scale)
    # Where f is quadratic, noise in f hides the square root of it in x.
    x_noise = NOISE_SPREAD * math.sqrt(record.get("relative_noise", 0.0)) * sizes
    f_error = max(SAME_FUN * max(abs(result.fun), SAME_FUN * f_scale), NOISE_SPREAD * record.get("noise", 0.0))
    return _Location(result.x, sizes, x_noise, result.fun, f_error)


def _value(result: Any) -> float:
    return float(result.fun)


def _is_feasible(result: Any) -> bool:
    return bool(result.maxcv <= (record_of(result) or {}).get("feasibility_tol", 0.0))


def _badness(result: Any) -> tuple[bool, float, float]:
    """The violation comes first, but what the tolerance forgives is none."""
    if not np.isfinite([result.maxcv, result.fun]).all():
        return True, 0.0, 0.0
    return False, 0.0 if _is_feasible(result) else result.maxcv, result.fun
