from collections.abc import Iterator, Sequence
from typing import Any

from sqpdust._arrays import Vector
from sqpdust._evaluation.grouping import Groups
from sqpdust._evaluation.workers import Job
from sqpdust._problem.functions import Function

class Stencil:
    members: list[int]
    functions: list[Function]
    has_objective: bool
    def __init__(
        self,
        functions: Sequence[Function],
        members: list[int],
        scheme: str = "auto",
        relative_step: Vector | None = None,
        groups: Groups | None = None,
    ) -> None: ...
    def own(self, values: Vector) -> Vector: ...
    def jobs(self, x: Vector, target: Vector, moved: list[int]) -> Iterator[Job]: ...
    def read(self, answer: list[Any]) -> Vector: ...
