"""Limits on evaluations and time, checked from inside the evaluations and the subproblem solvers."""

from time import perf_counter

from sqpdust._problem.functions import Objective
from sqpdust._status import Status


class LimitReachedError(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


class Limits:
    def __init__(self, objective: Objective, maxfev: int | None = None, maxtime: float | None = None) -> None:
        self.began = perf_counter()
        self._objective, self.maxfev, self.maxtime = objective, maxfev, maxtime

    def check(self, wanted_calls: int = 0) -> None:
        """Raise unless there is time left, and room for that many calls and for a last one at the answer."""
        if self.maxfev is not None and wanted_calls and self._objective.nfev + wanted_calls >= self.maxfev:
            raise LimitReachedError(Status.EVALUATION_LIMIT)
        if self.maxtime is not None and perf_counter() - self.began > self.maxtime:
            raise LimitReachedError(Status.TIME_LIMIT)
