from collections.abc import Sequence
from typing import Any, NamedTuple

from sqpdust._arrays import Matrix, Vector
from sqpdust._evaluation.limits import Limits
from sqpdust._evaluation.precision import Precision, Steps
from sqpdust._evaluation.stencil import Stencil
from sqpdust._evaluation.workers import Workers
from sqpdust._problem.functions import Function

class Settings(NamedTuple):
    scheme: str = "auto"
    absolute_step: Any = None
    relative_step: Any = None
    workers: Any = None

class Differences:
    workers: Workers
    def __init__(
        self,
        functions: Sequence[Function],
        bounds: tuple[Vector, Vector],
        absolute_step: Vector | None,
        workers: Any,
        limits: Limits,
    ) -> None: ...
    def steps(self, stencils: list[Stencil], sizes: Vector, precision: Precision) -> Steps: ...
    def jacobians(
        self,
        stencils: list[Stencil],
        x: Vector,
        sizes: Vector,
        precision: Precision,
        values: Vector,
        spans: Vector | None,
    ) -> list[Matrix]: ...
