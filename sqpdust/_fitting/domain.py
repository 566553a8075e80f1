"""A limit of one parameter that the curve enforces by itself, by returning NaN, infinity or a huge number beyond it.

A run stalls against such an edge. As a bound, it lets the other parameters reach their best values.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds

from sqpdust._arrays import Vector
from sqpdust._evaluation.validity import is_invalid

REACH = 1e-5  # Of a parameter's size. A run that stalls against an edge ends nearer to it than this.
BISECTIONS = 36  # They take the reach down to the rounding of the size.


class Edge(NamedTuple):
    parameter: int
    sign: int  # The side on which the curve is invalid.


class Domain:
    def __init__(self, total: Callable[[Vector], float], bounds: tuple[Vector, Vector], units: Vector) -> None:
        self._total, (self._lower, self._upper), self._units = total, bounds, units

    @property
    def most_calls(self) -> int:
        """For `edge_beside` twice, and `bounds_at`."""
        return 4 * self._units.size + BISECTIONS

    def edge_beside(self, p: Vector, value: float) -> Edge | None:
        """None if there is no edge, or if more than one parameter leads across it, so that it is no bound."""
        sides = [Edge(j, sign) for j in range(p.size) for sign in (1, -1)]
        edges = [each for each in sides if self._is_invalid(p, value, each.parameter, self._beyond(p, each))]
        return edges[0] if len(edges) == 1 else None

    def bounds_at(self, edge: Edge, p: Vector, value: float) -> Bounds:
        j, valid, invalid = edge.parameter, float(p[edge.parameter]), self._beyond(p, edge)
        for _ in range(BISECTIONS):
            middle = 0.0 if valid * invalid < 0 else (valid + invalid) / 2  # Most edges are at 0.
            valid, invalid = (valid, middle) if self._is_invalid(p, value, j, middle) else (middle, invalid)
        lower, upper = self._lower.copy(), self._upper.copy()
        (upper if edge.sign > 0 else lower)[j] = valid
        return Bounds(lower, upper)

    def _beyond(self, p: Vector, edge: Edge) -> float:
        j = edge.parameter
        return float(np.clip(p[j] + edge.sign * REACH * max(abs(p[j]), self._units[j]), self._lower[j], self._upper[j]))

    def _is_invalid(self, p: Vector, value: float, j: int, entry: float) -> bool:
        trial = p.copy()
        trial[j] = entry
        try:
            with np.errstate(all="ignore"):
                return bool(is_invalid(self._total(trial) - value, value))
        except (ArithmeticError, ValueError):
            return True
