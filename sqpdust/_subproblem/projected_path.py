"""The steps of [trlsep] on the model, by projections alone."""

import math

import numpy as np

from sqpdust._arrays import Shape, Vector, length
from sqpdust._subproblem.model import AT_LOWER, AT_UPPER, FREE, Model, State, Step, evaluated
from sqpdust._subproblem.null_space import new_face
from sqpdust._subproblem.truncated_cg import horizontal_step
from sqpdust._subproblem.walk import Walk
from sqpdust._vectors import clipped, combined, largest

VERTICAL_SHARE = 0.8  # Of the radius.
MOST_PRODUCTS = 200
CG_TOLERANCE = 1e-3
AT_THE_EDGE = 0.99  # Of the radius.
REVIEW, FADED = 15, 0.02  # A path ends once that many legs add less than this share to its gain.


class ProjectedPath:
    """`slack` is how far outside its box a multiplier may be, relative to the largest."""

    def __init__(self, shape: Shape, most_legs: int | None, slack: float) -> None:
        self.face = new_face(shape)
        self._check_limits, self._slack = shape.check_limits, slack
        self._most_legs = most_legs or 100 + 10 * (shape.n + shape.m)  # Only a walk in a circle takes that many.

    def follow(self, model: Model, active: State, radius: float) -> Step:
        """Descend from d = 0 by legs, each a vertical step to the face and a horizontal one along it.

        The paper takes one leg per evaluation. This path bends at the model's kinks, and leaves rows whose
        multipliers are out of their box. It ends at the model's least point or at the trust region's edge.
        """
        n, face, J, H = model.g.size, self.face, model.J, model.H
        state, d, r, y, p = active.copy(), np.zeros(n), model.c.copy(), np.empty(model.c.size), np.empty(n)
        walk, gradient, nit = Walk(model, d, r, state), model.rho * model.g, 0
        most_products = min(2 * n, MOST_PRODUCTS)
        smooth, gain = 0.0, 0.0
        for leg in range(1, self._most_legs + 1):
            self._check_limits()
            face.select(J, state)
            walk.survey(y, p)
            pull = gradient + combined(y, J)
            p += face.vertical(r + J.dot(p))
            height = length(p)
            if is_short := height > VERTICAL_SHARE * radius:
                p *= VERTICAL_SHARE * radius / height
            room = math.sqrt(radius**2 - min(height, VERTICAL_SHARE * radius) ** 2)
            h, products = horizontal_step(H, pull + H @ p, face.project, room, CG_TOLERANCE, most_products)
            p += h
            effect, nit = H @ p, nit + products
            y += face.multipliers(pull + effect)
            slope, curvature = gradient.dot(p), p.dot(effect)
            t, changed = walk.advance(p, J.dot(p), slope, curvature)
            smooth += t * (slope + t * curvature / 2)
            if leg % REVIEW == 0:
                earlier, gain = gain, model.violation(model.c) - model.violation(r) - smooth
                if gain - earlier < FADED * gain:
                    break
            if (
                leg == self._most_legs
                or length(d) > AT_THE_EDGE * radius
                or not (
                    changed
                    or walk.release(y, gradient + effect + combined(y, J), self._margin(model, y))
                    or ((t < 1 or not is_short) and walk.give_up_the_unreached())
                )
            ):
                break
            gradient += t * effect
        return evaluated(model, d, clipped(y, model.floor, model.ceiling), state, nit, 0.0)

    def least_squares(self, model: Model, active: State) -> tuple[Vector, Vector]:
        """The multipliers at d = 0 [trlsep, (2.19)], and the gradient of the Lagrangian for them."""
        sides = active[model.g.size :]
        y = np.where(sides == AT_UPPER, model.ceiling, model.floor * (sides == AT_LOWER))
        self.face.select(model.J, active)
        y += self.face.multipliers(model.rho * model.g + combined(y, model.J))
        return y, model.rho * model.g + combined(y, model.J)

    def dropping_step(self, model: Model, active: State, y: Vector, lagrangian: Vector) -> tuple[Vector, float] | None:
        """A unit move off the row or bound whose multiplier is worst, and the fall it promises [trlsep, (2.20)]."""
        n = model.g.size
        excess = np.append(
            active[:n] * lagrangian * (model.lower < model.upper), y - np.clip(y, model.floor, model.ceiling)
        )
        falls = np.append(excess[:n], np.abs(excess[n:]))
        worst = int(falls.argmax())
        if falls[worst] <= self._margin(model, y):
            return None
        move = np.zeros(excess.size)
        move[worst] = -active[worst] if worst < n else np.sign(excess[worst])
        others = (model.J @ move[:n] - move[n:]) * (active[n:] == FREE)
        return move[:n] + self.face.vertical(others), float(falls[worst])

    def _margin(self, model: Model, y: Vector) -> float:
        return self._slack * max(largest(y), model.rho * largest(model.g))
