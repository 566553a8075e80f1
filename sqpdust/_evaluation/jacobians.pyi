from sqpdust._arrays import Matrix, Vector
from sqpdust._evaluation.differences import Settings
from sqpdust._evaluation.limits import Limits
from sqpdust._evaluation.precision import Precision, Steps
from sqpdust._problem.functions import Function

class Jacobians:
    functions: list[Function]
    def __init__(
        self, functions: list[Function], bounds: tuple[Vector, Vector], settings: Settings, limits: Limits
    ) -> None: ...
    @property
    def rests_on_a_guess(self) -> bool: ...
    def at(
        self, x: Vector, sizes: Vector, precision: Precision, values: Vector, spans: Vector | None
    ) -> list[Matrix]: ...
    def steps(self, sizes: Vector, precision: Precision) -> Steps: ...
