from typing import Any, NamedTuple

from sqpdust._arrays import Mask, Matrix, Vector
from sqpdust._evaluation.differences import Settings
from sqpdust._evaluation.jacobians import Jacobians
from sqpdust._evaluation.limits import Limits
from sqpdust._evaluation.precision import Precision
from sqpdust._problem.functions import Constraint, Function, Objective
from sqpdust._problem.rows import Rows
from sqpdust._problem.statement import Statement

class Sample:
    x: Vector
    f: float
    values: Vector
    def __init__(self, x: Vector, f: float, values: Vector) -> None: ...
    @property
    def is_finite(self) -> bool: ...

class Derivatives(NamedTuple):
    gradient: Vector
    jacobians: list[Matrix]

class Evaluator:
    statement: Statement
    limits: Limits
    objective: Objective
    constraints: list[Constraint]
    first: Sample
    rows: Rows
    differences: Jacobians | None
    differences_rows: bool
    is_differenced: Mask
    def __init__(self, statement: Statement, settings: Settings, limits: Limits) -> None: ...
    def first_precision(self) -> Precision: ...
    def value(self, x: Vector) -> float: ...
    def values(self, x: Vector) -> Vector: ...
    def sample(self, x: Vector) -> Sample: ...
    def revisit(self, x: Vector) -> None: ...
    def derivatives(
        self, at: Sample, sizes: Vector, precision: Precision, spans: Vector | None = None
    ) -> Derivatives: ...
    @property
    def rests_on_a_guess(self) -> bool: ...
    def unguessed(
        self, at: Sample, sizes: Vector, precision: Precision, spans: Vector | None
    ) -> Derivatives | None: ...
    def hessian(self, function: Function, x: Vector, v: Vector, sizes: Vector) -> Any: ...
    def off_the_bounds(self, x: Vector, distances: Vector) -> Vector | None: ...
    def finish(self, x: Vector) -> None: ...
    def close(self) -> None: ...
