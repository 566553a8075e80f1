# cython: infer_types=True, cdivision=True
"""Limits on evaluations and time, checked from inside the evaluations and the subproblem solvers."""

from __future__ import annotations

from time import perf_counter
from typing import Any

import cython
from cython.cimports.cpython.exc import PyErr_CheckSignals

from sqpdust._problem.functions import Objective
from sqpdust._status import Status


class LimitReachedError(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


@cython.cclass
class Limits:
    def __init__(self, objective: Objective, maxfev: Any = None, maxtime: float | None = None) -> None:
        self.began = perf_counter()
        self.objective, self.maxfev, self.maxtime = objective, maxfev, maxtime

    def check(self, wanted_calls: cython.Py_ssize_t = 0) -> None:
        """Raise unless there is time left, and room for that many calls and for a last one at the answer."""
        PyErr_CheckSignals()  # Compiled code would not notice Ctrl-C otherwise.
        if self.maxfev is not None and wanted_calls and self.objective.nfev + wanted_calls >= self.maxfev:
            raise LimitReachedError(Status.EVALUATION_LIMIT)
        if self.maxtime is not None and perf_counter() - self.began > self.maxtime:
            raise LimitReachedError(Status.TIME_LIMIT)
