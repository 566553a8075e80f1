"""The least change that a function can show, if its values are rounded to fewer digits than their type has."""

import math
from collections.abc import Callable

from sqpdust._arrays import Vector
from sqpdust._scaled.problem import Point, Problem
from sqpdust._termination.directions import inward_direction
from sqpdust._vectors import inner, largest, moved, multiple

LONGEST = 0.1  # Of a move, relative to x. A function that is constant over more is flat, and not rounded.
FACTOR = 30  # Between the lengths of the moves, until one changes the value and the next does not.
MOST_CALLS = 16
FIRST_LENGTH = 1e-7  # Of the moves for a constraint.
FULL_PRECISION = 1e-12  # A constraint that shows a relative change this small has all the digits that differences need.


def least_change(problem: Problem, point: Point, harmless: float, curvature: float) -> float:
    """One unit in the last digit of f, or 0 if f shows a change that is `harmless`. As a rule one call settles that."""
    norm = largest(point.g)
    direction = multiple(1 / norm, point.g) if norm else inward_direction(problem, point, LONGEST)
    slope = inner(point.g, direction)
    length = min(harmless / (FACTOR * slope or math.inf) or math.inf, math.sqrt(harmless / (FACTOR * curvature or 1)))
    return _first_jump(problem, point, lambda trial: trial.f - point.f, length, direction, harmless)


def least_constraint_change(problem: Problem, point: Point, i: int) -> float:
    """The same for constraint i."""
    direction, harmless = inward_direction(problem, point, LONGEST), FULL_PRECISION * max(abs(point.c[i]), 1.0)
    return _first_jump(problem, point, lambda trial: trial.c[i] - point.c[i], FIRST_LENGTH, direction, harmless)


def _first_jump(
    problem: Problem, point: Point, rise: Callable[[Point], float], length: float, direction: Vector, harmless: float
) -> float:
    """Bisection finds the end of the piece on which the function is constant. Unlike a kink, a jump keeps its size."""
    constant, changing, jump = 0.0, math.inf, 0.0
    for _ in range(MOST_CALLS):
        change = abs(rise(problem.evaluate(moved(point.x, length, direction))))
        if 0 < change <= harmless or not change < math.inf:
            break
        if change and constant and change == jump:
            return jump
        constant, changing, jump = (constant, length, change) if change else (length, changing, jump)
        if changing < math.inf:
            length = math.sqrt(constant * changing) if constant else changing / FACTOR
        elif constant < LONGEST:
            length = min(FACTOR * constant, LONGEST)
        else:
            break
    return 0.0
