from collections.abc import Callable

from sqpdust._subproblem.model import Goal, Model, State, Step

class ActiveSetSolver:
    def __init__(self, n: int, m: int, soft: bool, check_limits: Callable[[], None]) -> None: ...
    def solve(self, model: Model, start: State, shift: float, goal: Goal) -> Step | None: ...
