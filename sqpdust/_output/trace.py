# cython: infer_types=True
"""A list of the checks and recoveries of a run, with the evaluations that each took."""

import cython
from cython.cimports.sqpdust._problem.functions import Objective

Event = tuple[int, int, str, str, int, str]  # nit, nfev, trigger, rule, calls, outcome


@cython.cclass
class Trace:
    events: list[Event]
    last_outcome: object  # So that a rule that only hands on another's outcome adds no event.
    calls: int  # Of the objective, in all events.

    def __init__(self, objective: Objective, prints: cython.bint) -> None:
        self.events, self.objective, self.prints = [], objective, prints

    def other_calls(self) -> cython.Py_ssize_t:
        """Those that are in no event."""
        return self.objective.nfev - self.calls

    def add(self, nit: cython.long, trigger: str, rule: str, calls: cython.Py_ssize_t, outcome: str) -> None:
        nfev = self.objective.nfev
        self.events.append((nit, nfev, trigger, rule, calls, outcome))
        self.calls += calls
        if self.prints:
            count = f"{calls} call{'' if calls == 1 else 's'}"
            print(f"{nit:5} {nfev:7}   {trigger}: {rule} ({count}): {outcome}", flush=True)
