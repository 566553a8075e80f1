"""Batches of function values, computed here or by the user's workers."""

import pickle
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby, islice
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import OptimizeWarning

from sqpdust._evaluation.limits import Limits
from sqpdust._evaluation.processes import NOT_PICKLED, Processes, pickling_error, process_count
from sqpdust._problem.functions import Function
from sqpdust._problem.variables import as_array

Calls: TypeAlias = list[tuple[Callable[..., Any], tuple[Any, ...]]]
Job: TypeAlias = tuple[Any, Sequence[int]]  # A point, and the positions of the functions wanted there.
BATCH_ENTRIES = 2_000_000  # In the points that exist at once.
PICKLING_ERRORS = (pickle.PicklingError, AttributeError, TypeError)  # A map may raise these in place of the cause.


class _Answer:
    """What the functions returned at one point. A map written for SLSQP may read it as the objective's value."""

    def __init__(self, values: list[Any]) -> None:
        self.values = values

    def __float__(self) -> float:
        return float(np.ravel(self.values[0])[0]) if self.values else np.nan


def _call_all(calls: Calls, x: Any) -> _Answer:
    try:
        # An array is copied at once, since a function may return the same buffer every time.
        return _Answer([_copied(fun(x.copy(), *args)) for fun, args in calls])
    except StopIteration as stop:  # A map would take it for the end of its jobs.
        return _Answer([stop])


def _copied(value: Any) -> Any:
    if isinstance(value, float):
        return value
    return value.copy() if isinstance(value, np.ndarray) else as_array(value).copy()


def _call_chosen(calls: Mapping[int, Any], job: Job) -> _Answer:
    return _call_all([calls[i] for i in job[1]], job[0])


class Workers:
    """SLSQP sends out only the objective, so its users pair a pool with lambdas for constraints. Those stay here."""

    def __init__(self, workers: Any, functions: Sequence[Function], limits: Limits) -> None:
        self._workers, self._functions, self._limits = workers, functions, limits
        self._calls: Calls = [(function.fun, function.args) for function in functions]
        self._pool: Processes | None = None
        self._local: set[int] = set()  # The functions that are called in this process.
        self.are_here = workers is None or workers == 1

    def run(self, jobs: list[Job]) -> list[list[Any]]:
        """For each job, what its functions returned."""
        if self.are_here:
            return self._run_here(jobs)
        if not callable(self._workers):
            return self._completed(self._run_in_pool(jobs), jobs)
        alike = [list(run) for _, run in groupby(jobs, itemgetter(1))]
        return [answer for run in alike for answer in self._completed(self._run_by_map(run), run)]

    def close(self) -> None:
        if self._pool is not None:
            self._pool.close()

    def _completed(self, answers: list[list[Any]], jobs: list[Job]) -> list[list[Any]]:
        for answer, (x, wanted) in zip(answers, jobs, strict=True):
            for position, i in enumerate(wanted):
                if i in self._local:
                    answer.insert(position, *self._run_here([(x, [i])])[0])
        return answers

    def _run_here(self, jobs: list[Job]) -> list[list[Any]]:
        return self._collect(_call_all([self._calls[i] for i in wanted], x) for x, wanted in jobs)

    def _collect(self, answers: Iterable[Any]) -> list[Any]:
        """A list for each `_Answer`, and an array for each value that a map has computed by itself."""
        collected = []
        for given in answers:
            answer = given.result() if hasattr(given, "result") else given  # Dask's map gives futures.
            if isinstance(answer, _Answer) and answer.values and isinstance(answer.values[0], StopIteration):
                raise answer.values[0]
            collected.append(answer.values if isinstance(answer, _Answer) else as_array(answer).copy())
            self._limits.check()
        return collected

    def _run_in_pool(self, jobs: list[Job]) -> list[list[Any]]:
        count = process_count(self._workers)
        if self._pool is None:
            self._pool = Processes(count, dict(enumerate(self._calls)))
            self._keep_local(self._pool.refused)
        if len(self._local) == len(self._calls):
            return [[] for _ in jobs]
        # Few messages, since this process takes a core from the workers for each. But a chunk cannot be cut short.
        size = max(len(jobs) // (2 * count), 1) if self._limits.maxtime is None else 1
        sent = [(x, [i for i in wanted if i not in self._local]) for x, wanted in jobs]
        return self._collect(self._pool.map(_call_chosen, sent, size))

    def _run_by_map(self, jobs: list[Job]) -> list[list[Any]]:
        """The jobs want the same functions. The map gets bare points, as from SLSQP."""
        sent = [i for i in jobs[0][1] if i not in self._local]
        if not sent:
            return [[] for _ in jobs]
        try:
            call = partial(_call_all, [self._calls[i] for i in sent])
            answers = self._collect(self._workers(call, [x.copy() for x, _ in jobs]))
        except Exception as error:
            if not (stuck := self._cannot_be_sent(error)):
                raise
            self._keep_local(dict.fromkeys(stuck, NOT_PICKLED))
            return self._run_by_map(jobs)
        if len(answers) != len(jobs):
            raise ValueError(f"`workers` returned {len(answers)} results for {len(jobs)} points")
        if all(isinstance(answer, list) for answer in answers):
            return answers
        # The map has ignored our function, as one that vectorizes does. So it knows the objective and no other.
        self._local |= {i for i, function in enumerate(self._functions) if function.is_vector}
        return [[] if sent[0] in self._local else [answer] for answer in answers]

    def _cannot_be_sent(self, error: Exception) -> list[int]:
        """The functions whose pickling explains this error of a map. An error of the user's own has none."""
        if any(frame.f_code is _call_all.__code__ for frame, _ in traceback.walk_tb(error.__traceback__)):
            return []
        failures = {i: pickling_error(call) for i, call in enumerate(self._calls) if i not in self._local}
        return [i for i, each in failures.items() if each and isinstance(error, (type(each), *PICKLING_ERRORS))]

    def _keep_local(self, reasons: dict[int, str]) -> None:
        self._local.update(reasons)
        for reason in sorted(set(reasons.values())):
            names = ", ".join(self._functions[i].part("fun") for i in sorted(reasons) if reasons[i] == reason)
            warnings.warn(f"`workers` {reason.format(names)}: differencing in this process", OptimizeWarning, 2)


class Answers:
    """Those of the jobs, in order, computed a batch at a time. A generator would swallow a user's StopIteration."""

    def __init__(self, workers: Workers, jobs: Iterator[Job], n: int) -> None:
        self._workers, self._jobs, self._batch = workers, jobs, 1 if workers.are_here else max(BATCH_ENTRIES // n, 1)
        self._waiting: list[list[Any]] = []

    def __call__(self) -> list[Any]:
        if not self._waiting:
            self._waiting = self._workers.run(list(islice(self._jobs, self._batch)))[::-1]
        return self._waiting.pop()
