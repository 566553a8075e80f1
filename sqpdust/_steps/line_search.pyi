from collections.abc import Callable
from typing import Protocol, type_check_only

from sqpdust._arrays import Vector
from sqpdust._scaled.curvature import Curvature
from sqpdust._scaled.problem import Point, Problem

@type_check_only
class Rule(Protocol):
    sufficient_decrease: float
    backtracking_factor: float
    as_published: bool

@type_check_only
class Merit(Protocol):
    def reduction(self, point: Point, trial: Point) -> float:
        """How much better `trial` is: minus infinity if it is out of the question."""

    def excuses(self, point: Point, shortfall: float) -> bool:
        """Whether rounding or noise may account for a gain that falls this much short."""

class Found:
    point: Point
    length: float
    full_reduction: float
    def __init__(self, point: Point, length: float, full_reduction: float) -> None: ...

def backtrack(
    problem: Problem,
    point: Point,
    d: Vector,
    predicted: float,
    merit: Merit,
    rule: Rule,
    correct: Callable[[Point], Vector | None] | None = None,
    shortest: float = 0.0,
    refit: Callable[[Point], Vector | None] | None = None,
    curvature: Curvature | None = None,
) -> Found | None: ...
def row_bend(problem: Problem, point: Point, trial: Point, predicted: float) -> tuple[Vector, bool] | None: ...
