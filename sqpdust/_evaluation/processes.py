"""A pool of processes that get the user's functions once, when they start."""

import multiprocessing
import os
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial
from typing import Any

MOST_ON_WINDOWS = 61  # It refuses a larger pool.
NOT_PICKLED = "cannot pickle {}"
NOT_IMPORTED = "cannot import {} in a new process (define it in a module, not at a prompt or in a notebook)"
NOT_STARTED = (
    "cannot start processes for {} (a script must be a file, and do its work under `if __name__ == '__main__':`)"
)
DIED = (
    "A process of `workers` died while it ran your functions: it crashed, exited or ran out of memory. "
    "Run without `workers` to see why."
)

_in_this_process: dict[int, Any] = {}


class Processes:
    """`refused` has the keys of the functions that could not be sent, each with a reason that awaits their names."""

    def __init__(self, count: int, functions: Mapping[int, Any]) -> None:
        self._count = count
        self.refused: dict[int, str] = {}
        if multiprocessing.get_start_method() == "fork":  # The functions then need not pickle.
            self._pool = ProcessPoolExecutor(count, initializer=_install, initargs=(dict(functions),))
            return
        self.refused = {key: NOT_PICKLED for key, each in functions.items() if pickling_error(each)}
        sent = {key: each for key, each in functions.items() if key not in self.refused}
        try:
            if not self._start(sent):
                lost = [key for key, each in sent.items() if not self._pool.submit(_loads, pickle.dumps(each)).result()]
                self.refused |= dict.fromkeys(lost, NOT_IMPORTED)
                self.close()
                if rest := {key: each for key, each in sent.items() if key not in lost}:
                    self._start(rest)
        except BrokenProcessPool:
            self.refused = dict.fromkeys(functions, NOT_STARTED)

    def map(self, task: Callable[[Mapping[int, Any], Any], Any], jobs: Iterable[Any], chunk: int = 1) -> Iterator[Any]:
        """`task(functions, job)` for each job, in order."""
        try:
            yield from self._pool.map(partial(_with_functions, task), jobs, chunksize=chunk)
        except BrokenProcessPool as error:
            raise BrokenProcessPool(DIED) from error

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _start(self, functions: dict[int, Any]) -> bool:
        """Whether they arrive. They are pickled as one, so that those that share an object go on sharing it."""
        pickled = pickle.dumps(functions)
        self._pool = ProcessPoolExecutor(self._count, initializer=_install_pickled, initargs=(pickled,))
        return self._pool.submit(_count_installed).result() == len(functions)


def process_count(workers: int) -> int:
    """-1 stands for the cores that this process may use."""
    if workers == -1:
        workers = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(workers, MOST_ON_WINDOWS) if sys.platform == "win32" else workers


def pickling_error(thing: object) -> Exception | None:
    try:
        pickle.dumps(thing)
    except Exception as error:  # An object's `__reduce__` may raise anything.
        return error
    return None


def _install(functions: dict[int, Any]) -> None:
    _in_this_process.clear()  # A forked process inherits those of its parent.
    _in_this_process.update(functions)


def _install_pickled(pickled: bytes) -> None:
    with suppress(Exception):  # An error here would break the pool, and hide which function caused it.
        _install(pickle.loads(pickled))


def _count_installed() -> int:
    return len(_in_this_process)


def _loads(pickled: bytes) -> bool:
    try:
        pickle.loads(pickled)
    except Exception:
        return False
    return True


def _with_functions(task: Callable[[Mapping[int, Any], Any], Any], job: Any) -> Any:
    return task(_in_this_process, job)
