# cython: infer_types=True, cdivision=True
"""The steps of [trlsep] on the model, by projections alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs, sqrt
from cython.cimports.sqpdust._buffers import copy_of, doubles, empty, small_integers, zero_bytes, zeros
from cython.cimports.sqpdust._subproblem.model import Model, evaluated
from cython.cimports.sqpdust._vectors import clipped, combined, inner, largest, moved, multiple, product

from sqpdust._arrays import Hessian, Shape, Vector
from sqpdust._subproblem.model import AT_LOWER, AT_UPPER, FREE, State, Step
from sqpdust._subproblem.null_space import NullSpace, new_null_space
from sqpdust._subproblem.walk import Walk

VERTICAL_SHARE = cython.declare(cython.double, 0.8)  # Of the radius.
MOST_PRODUCTS = 200
CG_TOLERANCE = 1e-3
AT_THE_BOUNDARY = cython.declare(cython.double, 0.99)  # Of the radius.
EXACTLY_ACTIVE = cython.declare(cython.double, 1e-12)
REVIEW = cython.declare(cython.int, 15)
LEAST_PROGRESS = cython.declare(cython.double, 0.02)  # A path ends once that many legs add less than this share.


@cython.cclass
class ProjectedPath:
    """`slack` is how far outside its box a multiplier may be, relative to the largest."""

    null_space: NullSpace = cython.declare(object, visibility="readonly")
    check_limits: Callable[[], None]
    slack: float
    most_legs: cython.longlong

    def __init__(self, shape: Shape, most_legs: Any, slack: float) -> None:
        self.null_space, self.check_limits, self.slack = new_null_space(shape), shape.check_limits, slack
        self.most_legs = most_legs or 100 + 10 * (shape.n + shape.m)  # Only a walk in a circle takes that many.

    def follow(self, model: Model, active: State, radius: float) -> Step:
        """Descend from d = 0 by legs, each a vertical step to the working set and a horizontal one in its null space.

        The paper takes one leg per evaluation. This path turns at the model's kinks, and leaves constraints whose
        multipliers are out of their box. It ends at the model's minimum or at the trust region's boundary.
        """
        n = len(model.g)
        nit = 0
        most_products = min(2 * n, MOST_PRODUCTS)
        t: float
        smooth, reduction = 0.0, 0.0
        null_space, J, H = self.null_space, model.J, model.H
        state, d, r, y, p = active.copy(), zeros(n), copy_of(model.c), empty(len(model.c)), empty(n)
        walk, gradient = Walk(model, d, r, state), multiple(model.rho, model.g)
        for leg in range(1, self.most_legs + 1):
            self.check_limits()
            null_space.select(J, state)
            walk.survey(y, p)
            smooth_gradient = moved(gradient, 1, combined(y, J))
            p = moved(p, 1, null_space.vertical(moved(r, 1, product(J, p))))
            height = sqrt(inner(p, p))
            if is_short := height > VERTICAL_SHARE * radius:
                p = multiple(VERTICAL_SHARE * radius / height, p)
            room = sqrt(radius**2 - min(height, VERTICAL_SHARE * radius) ** 2)
            after_vertical = moved(smooth_gradient, 1, product(H, p))
            h, products = horizontal_step(H, after_vertical, null_space.project, room, CG_TOLERANCE, most_products)
            p = moved(p, 1, h)
            effect, nit = product(H, p), nit + products
            y = moved(y, 1, null_space.multipliers(moved(smooth_gradient, 1, effect)))
            slope, curvature = inner(gradient, p), inner(p, effect)
            t, changed = walk.advance(p, product(J, p), slope, curvature)
            smooth += t * (slope + t * curvature / 2)
            if leg % REVIEW == 0:
                earlier, reduction = reduction, model.violation(model.c) - model.violation(r) - smooth
                if reduction - earlier < LEAST_PROGRESS * reduction:
                    break
            if (
                leg == self.most_legs
                or sqrt(inner(d, d)) > AT_THE_BOUNDARY * radius
                or not (
                    changed
                    or walk.release(y, moved(moved(gradient, 1, effect), 1, combined(y, J)), self.margin(model, y))
                    or ((t < 1 or not is_short) and walk.give_up_the_unreached())
                )
            ):
                break
            gradient = moved(gradient, t, effect)
        return evaluated(model, d, clipped(y, model.y_min, model.y_max), state, nit, 0)

    def least_squares(self, model: Model, active: State) -> tuple[Vector, Vector]:
        """The multipliers at d = 0 [trlsep, (2.19)], and the gradient of the Lagrangian for them."""
        sides = active[model.g.size :]
        y = np.where(sides == AT_UPPER, model.y_max, model.y_min * (sides == AT_LOWER))
        self.null_space.select(model.J, active)
        y += self.null_space.multipliers(model.rho * model.g + combined(y, model.J))
        return y, model.rho * model.g + combined(y, model.J)

    def dropping_step(self, model: Model, active: State, y: Vector, lagrangian: Vector) -> tuple[Vector, float] | None:
        """A unit move off the constraint or bound with the worst multiplier, and its descent rate [trlsep, (2.20)]."""
        n = model.g.size
        infeasibility = np.append(
            active[:n] * lagrangian * (model.lower < model.upper), y - np.clip(y, model.y_min, model.y_max)
        )
        rates = np.append(infeasibility[:n], np.abs(infeasibility[n:]))
        worst = int(rates.argmax())
        if rates[worst] <= self.margin(model, y):
            return None
        move = np.zeros(infeasibility.size)
        move[worst] = -active[worst] if worst < n else np.sign(infeasibility[worst])
        others = (model.J @ move[:n] - move[n:]) * (active[n:] == FREE)
        return move[:n] + self.null_space.vertical(others), float(rates[worst])

    @cython.cfunc
    def margin(self, model: Model, y: Vector) -> float:
        return self.slack * max(largest(y), model.rho * largest(model.g))


def nearly_active(model: Model, last_state: State, multipliers: Vector, epsilon: float) -> State:
    """The bounds that x is on, the epsilon-active constraints, and the side of each other constraint."""
    n, m = len(model.g), len(model.c)
    result = zero_bytes(n + m)
    state = small_integers(result, n + m)
    last = small_integers(last_state, n + m)
    lower, upper = doubles(model.lower, n), doubles(model.upper, n)
    c, y_min, y = doubles(model.c, m), doubles(model.y_min, m), doubles(multipliers, m)
    for i in range(n):
        state[i] = -1 if lower[i] >= 0 else upper[i] <= 0
    for i in range(m):
        # A wide epsilon is for the last working set and the newly violated.
        is_likely: cython.bint = not last[n + i] or (not y[i] and (c[i] > 0 or y_min[i] < 0))
        if fabs(c[i]) > (epsilon if is_likely else min(epsilon, EXACTLY_ACTIVE)):
            state[n + i] = 1 if c[i] > 0 else -1
    return result


@cython.ccall
def horizontal_step(
    H: Hessian, gradient: Vector, project: Callable[[Vector], Vector], radius: float, tolerance: float, most: cython.int
) -> tuple[Vector, int]:
    """Roughly minimize gradient'h + h'Hh/2 in a null space and a ball, by Steihaug's truncated conjugate gradients.

    The products with H are counted too. One gives the Cauchy step.
    """
    residual = project(project(gradient))  # Twice, since most of the gradient may lie outside the null space.
    h, direction = zeros(len(residual)), multiple(-1, residual)
    size = inner(residual, residual)
    enough = max(tolerance**2 * size, 1e-30 * inner(gradient, gradient), 1e-200)
    for products in range(most):
        if not size > enough:
            return h, products
        effect = product(H, direction)
        curvature, along, squared = inner(direction, effect), inner(h, direction), inner(direction, direction)
        to_boundary = (sqrt(max(along**2 + squared * (radius**2 - inner(h, h)), 0)) - along) / squared
        if size >= to_boundary * curvature:
            return moved(h, to_boundary, direction), products + 1
        h, residual = moved(h, size / curvature, direction), project(moved(residual, size / curvature, effect))
        size, last = inner(residual, residual), size
        direction = moved(multiple(size / last, direction), -1, residual)
    return h, most
