from sqpdust._arrays import Indices, Mask, Vector
from sqpdust._problem.functions import Constraint

class StandardForm:
    index: Indices
    limit: Vector
    sign: Vector
    keep_feasible: Mask | None
    slices: list[slice]
    equalities: int
    value_count: int
    m: int
    source: Indices
    def __init__(self, constraints: list[Constraint]) -> None: ...
    def violations(self, values: Vector) -> Vector: ...
    def by_constraint(self, multipliers: Vector) -> list[Vector]: ...
    def owners(self) -> Indices: ...
    def positions(self) -> Indices: ...
