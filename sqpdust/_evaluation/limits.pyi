from sqpdust._problem.functions import Objective
from sqpdust._status import Status

class LimitReachedError(Exception):
    status: Status

class Limits:
    began: float
    maxfev: int | None
    maxtime: float | None
    def __init__(self, objective: Objective, maxfev: int | None = None, maxtime: float | None = None) -> None: ...
    def check(self, wanted_calls: int = 0) -> None: ...
