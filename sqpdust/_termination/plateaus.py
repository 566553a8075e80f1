"""Variables whose derivatives vanish: whether they have an effect farther away, and whether that leads down."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from sqpdust._arrays import Indices, Vector
from sqpdust._evaluation.limits import LimitReachedError
from sqpdust._scaled.problem import Point, Problem
from sqpdust._termination.lines import PROBE
from sqpdust._termination.reduced_hessian import FEW

# By which a variable is made larger and smaller. Up to 1e4, a feature as wide as its distance is not stepped over.
FACTORS = np.array([1.25, 2, 5, 20, 100, 400, 2000, 1e4, 1e8])
BEYOND_ZERO = np.array([1.0, 10, 100])  # Times the variable's size.
BISECTIONS = 5  # Between the last value that has no effect and the first that has one.
GROWTH, MOST_GROWTHS = 4.0, 25  # Of a move, for as long as it leads down.

Rise = Callable[[Point], float]  # From the point to a trial. It is infinite if the trial is out of the question.


def search_plateau(problem: Problem, point: Point, variables: Indices, rise: Rise, enough: float) -> Point | None:
    """A better point, from values ever farther from this one's. A change counts if it is more than `enough`."""
    if variables.size > 1 and not _have_an_effect(problem, point, variables, rise, enough):
        return None
    for j, sign in itertools.product(variables[:FEW].tolist(), (1, -1)):
        if better := search_one_side(problem, point, j, _values(problem, point, j, sign), rise, enough):
            return _farther(problem, point, j, better, rise)
    return None


def search_one_side(problem: Problem, point: Point, j: int, values: Vector, rise: Rise, enough: float) -> Point | None:
    """A better point, if there is one anywhere near where variable j begins to have an effect."""
    flat, edge = point.x[j], None
    waiting, bisections = values.tolist()[::-1], BISECTIONS
    while waiting if edge is None else bisections:
        if edge is None:
            value = waiting.pop()
        else:
            value = math.copysign(math.sqrt(flat * edge), flat) if flat * edge > 0 else (flat + edge) / 2
            bisections -= 1
        change = rise(trial) if (trial := with_values(problem, point, j, value)) else math.inf
        if change < -enough:
            return trial
        flat, edge = (value, edge) if change <= enough else (flat, value)
    return None


def with_values(problem: Problem, point: Point, variables: int | Indices, values: float | Vector) -> Point | None:
    """None if a function raises. No step would have gone there, so a sound model need not be defined there."""
    x = point.x.copy()
    x[variables] = values
    try:
        with np.errstate(all="ignore"):
            return problem.evaluate(x)
    except (LimitReachedError, StopIteration):
        raise
    except Exception:
        return None


def _values(problem: Problem, point: Point, j: int, sign: int) -> Vector:
    """Ever farther to one side. On the way to 0 or a bound, where there may be a pole, they come ever nearer to it."""
    value, bound = point.x[j], problem.upper[j] if sign > 0 else problem.lower[j]
    end = 0.0 if sign * value < 0 < sign * bound else bound
    if value == end:
        return np.empty(0)
    growing = value + sign * max(abs(value), PROBE) * (FACTORS - 1)
    nearing = end + (value - end) / FACTORS[1:-1:2] if math.isfinite(end) else np.empty(0)
    beyond = sign * max(abs(value), 1.0) * BEYOND_ZERO if end != bound else np.empty(0)
    short_of_the_end = growing[np.abs(growing - value) < abs(end - value) / 2]
    return np.concatenate([short_of_the_end, nearing, beyond[sign * beyond < sign * bound]])


def _have_an_effect(problem: Problem, point: Point, variables: Indices, rise: Rise, enough: float) -> bool:
    """All are moved at once, so that many unused variables cost no more than one."""
    shares = 1 - np.linspace(0, 0.5, variables.size)  # Unequal, or a difference of two would not change.
    for sign in (1, -1):
        moves = [np.append(0.0, _values(problem, point, j, sign) - point.x[j]) for j in variables.tolist()]
        for k in range(1, max(map(len, moves))):
            move = np.array([each[min(k, each.size - 1)] for each in moves])
            trial = with_values(problem, point, variables, point.x[variables] + shares * move)
            if not (trial and abs(rise(trial)) <= enough):
                return True
    return False


def _farther(problem: Problem, point: Point, j: int, better: Point, rise: Rise) -> Point:
    """The derivative may vanish at the better point too, as on a staircase, so the move goes on while it pays."""
    for _ in range(MOST_GROWTHS):
        trial = with_values(problem, point, j, point.x[j] + GROWTH * (better.x[j] - point.x[j]))
        if not (trial and rise(trial) < 2 * rise(better)):
            break
        better = trial
    return better
