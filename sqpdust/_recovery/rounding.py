"""The least change that the objective can show, if its values are rounded to fewer digits than their type has."""

import math

from sqpdust._scaled.problem import Point, Problem
from sqpdust._termination.directions import inward_direction
from sqpdust._vectors import inner, largest, moved, multiple

LONGEST = 0.1  # Of a move, relative to x. A function that is constant over more is flat, and not rounded.
FACTOR = 30  # Between the lengths of the moves, until one changes f and the next does not.
MOST_CALLS = 16


def least_change(problem: Problem, point: Point, harmless: float, curvature: float) -> float:
    """One unit in the last digit of f, or 0 if f shows a change that is `harmless`. As a rule one call settles that.

    Otherwise bisection finds the end of the piece on which f is constant. Unlike a kink, a jump keeps its size.
    """
    norm = largest(point.g)
    direction = multiple(1 / norm, point.g) if norm else inward_direction(problem, point, LONGEST)
    slope = inner(point.g, direction)
    length = min(harmless / (FACTOR * slope or math.inf) or math.inf, math.sqrt(harmless / (FACTOR * curvature or 1)))
    constant, changing, jump = 0.0, math.inf, 0.0
    for _ in range(MOST_CALLS):
        change = abs(problem.evaluate(moved(point.x, length, direction)).f - point.f)
        if 0 < change <= harmless or change == math.inf:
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
