from typing import Protocol, type_check_only

from sqpdust._arrays import Vector
from sqpdust._subproblem.model import Goal, Model, Solver, State, Step

class Mend:
    share: float
    centre: Vector | None
    def __init__(self, share: float = 0.0, centre: Vector | None = None) -> None: ...

AS_IT_IS: Mend

class MendedStep(Step):
    uniform: float
    mend: Mend

@type_check_only
class MendingSolver(Protocol):
    def solve(self, model: Model, start: State, shift: float, goal: Goal, mend: Mend) -> Step | None:
        """As a `Solver`, with the `mend` added to the model. The step's own may be another."""

    def correct(self, model: Model, start: State, shift: float, mend: Mend) -> Step | None:
        """Roughly solve a model whose working set is close to `start`."""

def mended(step: Step, uniform: float, mend: Mend, weights: Vector) -> MendedStep: ...

class Deficits:
    def __call__(self, model: Model) -> Vector: ...

class Mending:
    def __init__(self, solver: Solver, deficits: Deficits) -> None: ...
    def solve(self, model: Model, start: State, shift: float, goal: Goal, mend: Mend) -> Step | None: ...
    def correct(self, model: Model, start: State, shift: float, mend: Mend) -> Step | None: ...
