from sqpdust._subproblem.model import Goal, Model, State, Step

class BoundsSolver:
    def solve(self, model: Model, start: State, shift: float, goal: Goal) -> Step | None: ...
