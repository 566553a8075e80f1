from sqpdust._arrays import Vector
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._scaled.problem import Point, Problem

def first_point(
    evaluator: Evaluator, x_sizes: Vector | None = None, may_scale: bool = True, qp_solver: str = "auto"
) -> tuple[Problem, Point] | None: ...
