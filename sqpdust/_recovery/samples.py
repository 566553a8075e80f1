"""The values of all functions at a few points along a line."""

from collections.abc import Iterable

import numpy as np

from sqpdust._arrays import Dense, Vector
from sqpdust._scaled.problem import Point, Problem


def values_at(problem: Problem, point: Point, places: Iterable[Vector]) -> Dense:
    """A row for each place, with f and then the constraints. The point's own values cost no call."""
    samples = [point if (x == point.x).all() else problem.evaluate(x) for x in places]
    return np.array([np.append(each.f, each.c) for each in samples])


def values_along(problem: Problem, point: Point, move: Vector, multiples: Iterable[float]) -> Dense:
    return values_at(problem, point, [point.x + k * move for k in multiples])
