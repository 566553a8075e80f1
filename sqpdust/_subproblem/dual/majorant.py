"""Lets the dual sweeps take a Hessian that they cannot invert: a sparse matrix, an operator, or none at all.

They get a diagonal M that is at least H, with the gradient that H gives at a centre. The centre follows their
solutions with momentum, as in Beck and Teboulle, "A Fast Iterative Shrinkage-Thresholding Algorithm for Linear
Inverse Problems". A positive diagonal H is its own M, and the centre is then of no account.
"""

import numpy as np

from sqpdust._arrays import Operator, Vector, absolute
from sqpdust._subproblem.model import Model
from sqpdust._subproblem.sparse.kkt import NotConvexError
from sqpdust._vectors import clipped, combined, largest

FLATTEST = 1e-12  # A curvature relative to M that rounding cannot tell from none.
TRUSTED = 8  # The flat directions show late, so after this many moves only half the least curvature is counted on.
FARTHEST = 1e3  # It stands in for the width of a box that has no sides.


def slight_curvature(model: Model) -> float:
    """With this much, the gradient alone takes a variable across the box. With much less, sweeps crawl."""
    return (model.rho * largest(model.g) or 1.0) / (min(largest(model.upper - model.lower), FARTHEST) or 1.0)


class Majorant:
    def __init__(self, model: Model, shift: float, centre: Vector) -> None:
        self._model, self._shift, H = model, shift, model.H
        ones = np.ones(centre.size)
        sums = 0 * ones if H is None else H.diagonal * ones if isinstance(H, Operator) else absolute(H) @ ones
        self.diagonal: Vector = np.maximum(sums + shift, slight_curvature(model))
        self._last = self._centre = centre, self.product(centre) if centre.any() else centre
        self._least = 1.0  # The least curvature of H that has shown, relative to M.
        self._moves = self._streak = 0

    def product(self, d: Vector) -> Vector:
        product: Vector = self._shift * d if self._model.H is None else self._model.H @ d + self._shift * d
        return product

    def linear_term(self) -> Vector:
        centre, effect = self._centre
        return self._model.rho * self._model.g + effect - self.diagonal * centre

    def distance(self, d: Vector) -> float:
        """From the centre: the largest term of its squared M norm."""
        return largest(self.diagonal * (d - self._centre[0]) ** 2)

    def shortfall(self, d: Vector, effect: Vector, y: Vector) -> float:
        """How far the Lagrangian may fall from d, whose product is `effect`, with the least curvature seen."""
        model = self._model
        gradient = model.rho * model.g + effect + combined(y, model.J)
        curvature = max(self._least * self._moves / (self._moves + TRUSTED), FLATTEST) * self.diagonal
        move = clipped(-gradient / curvature, model.lower - d, model.upper - d)
        return -float(move @ (gradient + curvature * move / 2))

    def follow(self, d: Vector, effect: Vector) -> bool:
        """Move the centre on, by a solution d for it. Return whether M has had to grow."""
        (centre, at_centre), (last, at_last) = self._centre, self._last
        move = d - centre
        ratio = float(move @ (effect - at_centre)) / (float(move @ (self.diagonal * move)) or np.inf)
        # The first move leads to the constraints, and H need be convex only along them.
        if self._moves and ratio < -FLATTEST:
            raise NotConvexError
        if self._moves or ratio > 0:
            self._least = min(self._least, max(ratio, FLATTEST))
        is_too_flat = ratio > 1.25 and isinstance(self._model.H, Operator)  # Momentum is stable up to 4/3.
        if is_too_flat:
            self.diagonal = 1.5 * ratio * self.diagonal
        self._streak = (
            self._streak + 1 if self._moves and not is_too_flat and move @ (self.diagonal * (d - last)) > 0 else 0
        )
        momentum = self._streak / (self._streak + 3)
        self._centre = d + momentum * (d - last), effect + momentum * (effect - at_last)
        self._last, self._moves = (d, effect), self._moves + 1
        return is_too_flat
