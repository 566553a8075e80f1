from collections.abc import Callable

from sqpdust._arrays import Hessian, Shape, Vector
from sqpdust._subproblem.model import Model, State, Step
from sqpdust._subproblem.null_space import Face

MOST_PRODUCTS: int
CG_TOLERANCE: float

class ProjectedPath:
    face: Face
    def __init__(self, shape: Shape, most_legs: int | None, slack: float) -> None: ...
    def follow(self, model: Model, active: State, radius: float) -> Step: ...
    def least_squares(self, model: Model, active: State) -> tuple[Vector, Vector]: ...
    def dropping_step(
        self, model: Model, active: State, y: Vector, lagrangian: Vector
    ) -> tuple[Vector, float] | None: ...

def horizontal_step(
    H: Hessian, gradient: Vector, project: Callable[[Vector], Vector], radius: float, tolerance: float, most: int
) -> tuple[Vector, int]: ...
def nearly_active(model: Model, last_face: State, multipliers: Vector, epsilon: float) -> State: ...
