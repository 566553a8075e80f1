# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The steps of [trlsep] on the model, by projections alone."""

from libc.math cimport fabs, sqrt

from sqpdust._buffers cimport Input, copy_of, doubles, empty, entries, zero_bytes, zeros
from sqpdust._subproblem.model cimport Model, evaluated
from sqpdust._vectors cimport clipped, combined, inner, largest, moved, multiple, product

import numpy as np

from sqpdust._subproblem.model import AT_LOWER, AT_UPPER, FREE
from sqpdust._subproblem.null_space import new_face
from sqpdust._subproblem.walk import Walk

cdef double VERTICAL_SHARE = 0.8  # Of the radius.
MOST_PRODUCTS = 200
CG_TOLERANCE = 1e-3
cdef double AT_THE_EDGE = 0.99  # Of the radius.
cdef double ON_THE_ROW = 1e-12
cdef int REVIEW = 15
cdef double FADED = 0.02  # A path ends once that many legs add less than this share to its gain.


cdef class ProjectedPath:
    """`slack` is how far outside its box a multiplier may be, relative to the largest."""

    cdef readonly object face
    cdef object check_limits
    cdef double slack
    cdef long long most_legs

    def __init__(self, shape, most_legs, double slack):
        self.face, self.check_limits, self.slack = new_face(shape), shape.check_limits, slack
        self.most_legs = most_legs or 100 + 10 * (shape.n + shape.m)  # Only a walk in a circle takes that many.

    def follow(self, Model model not None, active, double radius):
        """Descend from d = 0 by legs, each a vertical step to the face and a horizontal one along it.

        The paper takes one leg per evaluation. This path bends at the model's kinks, and leaves rows whose
        multipliers are out of their box. It ends at the model's least point or at the trust region's edge.
        """
        cdef int n = len(model.g), nit = 0, products, most_products = min(2 * n, MOST_PRODUCTS)
        cdef long long leg
        cdef double smooth = 0, reduction = 0, earlier, height, room, slope, curvature, t
        face, J, H = self.face, model.J, model.H
        state, d, r, y, p = active.copy(), zeros(n), copy_of(model.c), empty(len(model.c)), empty(n)
        walk, gradient = Walk(model, d, r, state), multiple(model.rho, model.g)
        for leg in range(1, self.most_legs + 1):
            self.check_limits()
            face.select(J, state)
            walk.survey(y, p)
            pull = moved(gradient, 1, combined(y, J))
            p = moved(p, 1, face.vertical(moved(r, 1, product(J, p))))
            height = sqrt(inner(p, p))
            if is_short := height > VERTICAL_SHARE * radius:
                p = multiple(VERTICAL_SHARE * radius / height, p)
            room = sqrt(radius**2 - min(height, VERTICAL_SHARE * radius) ** 2)
            on_the_face = moved(pull, 1, product(H, p))
            h, products = horizontal_step(H, on_the_face, face.project, room, CG_TOLERANCE, most_products)
            p = moved(p, 1, h)
            effect, nit = product(H, p), nit + products
            y = moved(y, 1, face.multipliers(moved(pull, 1, effect)))
            slope, curvature = inner(gradient, p), inner(p, effect)
            t, changed = walk.advance(p, product(J, p), slope, curvature)
            smooth += t * (slope + t * curvature / 2)
            if leg % REVIEW == 0:
                earlier, reduction = reduction, model.violation(model.c) - model.violation(r) - smooth
                if reduction - earlier < FADED * reduction:
                    break
            if (
                leg == self.most_legs
                or sqrt(inner(d, d)) > AT_THE_EDGE * radius
                or not (
                    changed
                    or walk.release(y, moved(moved(gradient, 1, effect), 1, combined(y, J)), self.margin(model, y))
                    or ((t < 1 or not is_short) and walk.give_up_the_unreached())
                )
            ):
                break
            gradient = moved(gradient, t, effect)
        return evaluated(model, d, clipped(y, model.y_min, model.y_max), state, nit, 0)

    def least_squares(self, model, active):
        """The multipliers at d = 0 [trlsep, (2.19)], and the gradient of the Lagrangian for them."""
        sides = active[model.g.size :]
        y = np.where(sides == AT_UPPER, model.y_max, model.y_min * (sides == AT_LOWER))
        self.face.select(model.J, active)
        y += self.face.multipliers(model.rho * model.g + combined(y, model.J))
        return y, model.rho * model.g + combined(y, model.J)

    def dropping_step(self, model, active, y, lagrangian):
        """A unit move off the row or bound whose multiplier is worst, and the fall it promises [trlsep, (2.20)]."""
        n = model.g.size
        excess = np.append(
            active[:n] * lagrangian * (model.lower < model.upper), y - np.clip(y, model.y_min, model.y_max)
        )
        falls = np.append(excess[:n], np.abs(excess[n:]))
        worst = int(falls.argmax())
        if falls[worst] <= self.margin(model, y):
            return None
        move = np.zeros(excess.size)
        move[worst] = -active[worst] if worst < n else np.sign(excess[worst])
        others = (model.J @ move[:n] - move[n:]) * (active[n:] == FREE)
        return move[:n] + self.face.vertical(others), float(falls[worst])

    cdef double margin(self, Model model, y) except -1:
        return self.slack * max(largest(y), model.rho * largest(model.g))


def nearly_active(Model model not None, last_face, multipliers, double epsilon):
    """The bounds that x is on, the epsilon-active rows, and the side of each other row."""
    cdef Py_ssize_t i, n = len(model.g), m = len(model.c)
    result = zero_bytes(n + m)
    cdef signed char* state = <signed char*>entries(result, n + m, 1)
    cdef signed char* last = <signed char*>entries(last_face, n + m, 1)
    cdef Input lower = doubles(model.lower, n), upper = doubles(model.upper, n)
    cdef Input c = doubles(model.c, m), y_min = doubles(model.y_min, m), y = doubles(multipliers, m)
    cdef bint is_likely
    for i in range(n):
        state[i] = -1 if lower[i] >= 0 else upper[i] <= 0
    for i in range(m):
        # A wide epsilon is for the rows of the last face and the newly violated.
        is_likely = not last[n + i] or (not y[i] and (c[i] > 0 or y_min[i] < 0))
        if fabs(c[i]) > (epsilon if is_likely else min(epsilon, ON_THE_ROW)):
            state[n + i] = 1 if c[i] > 0 else -1
    return result


cpdef tuple horizontal_step(H, gradient, project, double radius, double tolerance, int most):
    """Roughly minimize gradient'h + h'Hh/2 in a null space and a ball, by Steihaug's truncated conjugate gradients.

    The products with H are counted too. One gives the Cauchy step.
    """
    residual = project(project(gradient))  # Twice, since most of the gradient may lie outside the null space.
    h, direction = zeros(len(residual)), multiple(-1, residual)
    cdef double size = inner(residual, residual), last, curvature, along, squared, to_edge
    cdef double enough = max(tolerance**2 * size, 1e-30 * inner(gradient, gradient), 1e-200)
    cdef int products
    for products in range(most):
        if not size > enough:
            return h, products
        effect = product(H, direction)
        curvature, along, squared = inner(direction, effect), inner(h, direction), inner(direction, direction)
        to_edge = (sqrt(max(along**2 + squared * (radius**2 - inner(h, h)), 0)) - along) / squared
        if size >= to_edge * curvature:
            return moved(h, to_edge, direction), products + 1
        h, residual = moved(h, size / curvature, direction), project(moved(residual, size / curvature, effect))
        size, last = inner(residual, residual), size
        direction = moved(multiple(size / last, direction), -1, residual)
    return h, most
