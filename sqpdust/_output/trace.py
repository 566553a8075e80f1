"""A list of the checks and recoveries of a run, with the evaluations that each took."""

from sqpdust._problem.functions import Objective

Event = tuple[int, int, str, str, int, str]  # nit, nfev, trigger, rule, calls, outcome


class Trace:
    def __init__(self, objective: Objective, prints: bool) -> None:
        self.events: list[Event] = []
        self.last_outcome: object = None  # So that a rule that only hands on another's outcome adds no event.
        self.calls = 0  # Of the objective, in all events.
        self.objective, self._prints = objective, prints

    def add(self, nit: int, trigger: str, rule: str, calls: int, outcome: str) -> None:
        nfev = self.objective.nfev
        self.events.append((nit, nfev, trigger, rule, calls, outcome))
        self.calls += calls
        if self._prints:
            count = f"{calls} call{'' if calls == 1 else 's'}"
            print(f"{nit:5} {nfev:7}   {trigger}: {rule} ({count}): {outcome}", flush=True)
