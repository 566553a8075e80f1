from sqpdust._arrays import Vector
from sqpdust._problem.functions import Objective
from sqpdust._scaled.iterate import Start
from sqpdust._termination.criteria import Assessment

WINDOW: int

class Progress:
    rows: list[tuple[float, ...]]
    nit: int
    own_nit: int
    work: int
    first_value: float
    last: Assessment
    best: Assessment
    is_advancing: bool
    is_stuck: bool
    def columns(self) -> list[Vector]: ...
    def __init__(self, objective: Objective, prints: bool, xtol: float) -> None: ...
    def restart(self) -> None: ...
    def is_slow(self, window: int = ..., factor: float = ...) -> bool: ...
    def spread(self, column: str) -> float: ...
    def record_alone(self, start: Assessment) -> None: ...
    def record(self, new: Assessment, start: Start, is_own: bool) -> bool: ...
