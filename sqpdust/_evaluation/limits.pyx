# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Limits on evaluations and time, checked from inside the evaluations and the subproblem solvers."""

from time import perf_counter

from sqpdust._status import Status


class LimitReachedError(Exception):
    def __init__(self, status):
        self.status = status


cdef class Limits:
    def __init__(self, objective, maxfev=None, maxtime=None):
        self.began = perf_counter()
        self.objective, self.maxfev, self.maxtime = objective, maxfev, maxtime

    cpdef check(self, Py_ssize_t wanted_calls=0):
        """Raise unless there is time left, and room for that many calls and for a last one at the answer."""
        if self.maxfev is not None and wanted_calls and self.objective.nfev + wanted_calls >= self.maxfev:
            raise LimitReachedError(Status.EVALUATION_LIMIT)
        if self.maxtime is not None and perf_counter() - self.began > self.maxtime:
            raise LimitReachedError(Status.TIME_LIMIT)
