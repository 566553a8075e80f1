from sqpdust._arrays import Vector
from sqpdust._problem.statement import Statement
from sqpdust._scaled.problem import Point, Problem

class KKTResiduals:
    gradient: Vector
    terms: Vector
    active_bounds: Vector
    dual_infeasibility: float
    user_dual_infeasibility: float
    gradient_norm: float
    user_gradient_norm: float
    complementarity: float
    reduction: float
    f_rounding: float
    constraint_rounding: float
    resolution: float
    extent: float
    max_violation: float
    user_violation: float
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
        self, old: Point, new: Point, multipliers: Vector, held_variables: Vector, x_factors: Vector
    ) -> None: ...

def split_off_bounds(point: Point, statement: Statement, gradient: Vector) -> Vector: ...
