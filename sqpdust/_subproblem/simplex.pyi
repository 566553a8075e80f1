from collections.abc import Callable

from sqpdust._arrays import Vector
from sqpdust._subproblem.model import Goal, Model, State

class Simplex:
    def __init__(self, n: int, m: int, check_limits: Callable[[], None]) -> None: ...
    def load(self, model: Model, start: State) -> None: ...
    def solve(
        self, model: Model, goal: Goal, most: int
    ) -> tuple[Vector, Vector, State, int, float, float, float, float]: ...
