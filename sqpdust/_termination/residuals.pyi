from sqpdust._arrays import Vector
from sqpdust._problem.statement import Statement
from sqpdust._scaled.problem import Point, Problem

class Residuals:
    slopes: Vector
    terms: Vector
    held: Vector
    imbalance: float
    user_imbalance: float
    steepness: float
    user_steepness: float
    gap: float
    gain: float
    f_rounding: float
    row_rounding: float
    resolution: float
    extent: float
    excess: float
    user_excess: float
    weakest: float
    free: int
    freedom: int
    def __init__(
        self, problem: Problem, point: Point, weight: float, multipliers: Vector, step: Vector | None
    ) -> None: ...

class Secant:
    move: Vector
    change: Vector
    change_length: float
    length: float
    fall: float
    reach: float
    user_reach: float
    turn: float
    defect: float
    def __init__(
        self, old: Point, new: Point, multipliers: Vector, held_variables: Vector, x_units: Vector
    ) -> None: ...

def split_off_bounds(point: Point, statement: Statement, gradient: Vector) -> Vector: ...
