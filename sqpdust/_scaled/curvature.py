# cython: language_level=3, annotation_typing=False
"""What the methods and the driver may ask of a model of the Hessian of the Lagrangian."""

from typing import Any

import cython

from sqpdust._arrays import Dense, Hessian, Vector
from sqpdust._scaled.problem import Point, Problem


@cython.cclass
class Curvature:
    """Every model has a `matrix`. The other methods do nothing unless the model has a use for them."""

    is_exact = False

    def matrix(self, point: Point, rho: float, y: Vector) -> Hessian:
        """The Hessian of rho f + y'c at the point, or an approximation."""
        raise NotImplementedError

    def update(self, old: Point, new: Point) -> None:
        """Take account of a step."""

    def learn(self, point: Point, probe: Point) -> bool:
        """Take account of a point that a check has evaluated near the iterate, and say whether the model changed."""
        return False

    def adapt(self, problem: Problem) -> None:
        """Go on with a problem that has the same scaling, but perhaps another noise level or other difference steps."""

    def pairs(self, y: Vector) -> tuple[Dense, Dense] | None:
        """The secant pairs that make up the model of f + y'c, if it consists of such."""
        return None

    def resume(self, steps: Dense, changes: Dense) -> None:
        """Start from the `pairs` of an earlier run."""

    def path(self, point: Point, d: Vector) -> Any:
        """A curved path for the line search that starts along d, or None for a straight line."""
        return None

    def estimate(self, point: Point, y: Vector) -> Any:
        """The model's own estimate of how far the point is from optimal, or None if it has none."""
        return None
