from sqpdust._scaled.problem import Point, Problem
from sqpdust._verdict.criteria import Assessment, Tolerances

def onto_bounds(problem: Problem, at: Assessment, tolerances: Tolerances) -> Point | None: ...
