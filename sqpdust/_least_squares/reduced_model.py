# cython: infer_types=True, cdivision=True, cpow=True
"""A dense quadratic model on the null space of a working set, and Levenberg and Marquardt's damping of it.

After Moré, "The Levenberg-Marquardt Algorithm: Implementation and Theory". Lengths are relative to `sizes`.
"""

from typing import Any

import cython
from cython.cimports.libc.math import INFINITY, sqrt
from cython.cimports.sqpdust._buffers import copy_of, doubles, zeros
from cython.cimports.sqpdust._least_squares.algebra import (
    cholesky,
    free_axes,
    principal_axes,
    relative_inner,
    row_products,
)
from cython.cimports.sqpdust._vectors import combined, divided, largest, moved, multiple, product

from sqpdust._arrays import Dense, Mask, Vector
from sqpdust._rank import RANK_TOL, decomposed

SINGULAR = 1e-12  # An eigenvalue against the largest, of which the factors of H keep too few digits.
NEAR_ENOUGH = cython.declare(cython.double, 1.1)  # A step's length against the radius.
MOST_ITERATIONS = cython.declare(cython.int, 30)  # In the search for it.


@cython.no_gc
@cython.cclass
class WorkingSet:
    """The active constraints, the variables that are off their bounds, and a basis of the moves that those leave."""

    inverse: Dense | None  # The pseudo-inverse of the active constraints' Jacobian.

    def __init__(
        self, J: Dense, active: Mask | None, free: Mask | None, sizes: Vector, rank_tol: float = RANK_TOL
    ) -> None:
        """`active` is None if there are no constraints, and `free` if all variables are."""
        self.active, self.free, self.sizes = active, free, sizes
        self.basis = free_axes(sizes, free)  # By rows.
        if active is not None and len(self.basis) and active.any():
            inverse, null_basis, _ = decomposed(J[active] @ self.basis.T, rank_tol)
            self.inverse, self.basis = self.basis.T @ inverse, null_basis @ self.basis

    def equals(self, active: Mask | None, free: Mask | None) -> cython.bint:
        return _are_equal(active, self.active) and _are_equal(free, self.free)

    def normal_step(self, c: Vector) -> Vector | None:
        """The shortest that brings the active constraints from the values c to 0, if there are any."""
        return None if self.inverse is None else -self.inverse @ c[self.active]


@cython.cfunc
def _are_equal(first: Mask | None, second: Mask | None) -> cython.bint:
    return first is second if first is None or second is None else first.tobytes() == second.tobytes()


@cython.no_gc
@cython.cclass
class ReducedModel:
    """The reduced Hessian has the eigenvalues `values` along the rows of `axes`, and none along those of `flat`."""

    values: Vector
    axes: Dense
    flat: Any

    def __init__(self, working: WorkingSet, H: Dense, root: Dense | None, errors: Vector) -> None:
        """If H is `root.T @ root`, its small eigenvalues come from that, since H has lost them to rounding.

        `errors` are those of the root's columns. An axis with less curvature than they explain counts as flat.
        Without a root, the model is of use only if it `is_convex`.
        """
        self.working, self.H, self.root, basis, n = working, H, root, working.basis, len(errors)
        if root is not None:
            found = principal_axes(row_products(basis, root, n), copy_of(basis), errors, 0.0)
        elif (factor := cholesky(row_products(row_products(basis, H, n), basis, n))) is not None:
            found = principal_axes(factor, copy_of(basis), zeros(n), SINGULAR)
        else:
            found = errors[:0], basis[:0], basis
        self.values, self.axes, self.flat = found
        self.is_convex = not len(self.flat)
        self.least, count = INFINITY, len(self.values)
        for i in range(count):
            self.least = min(self.least, doubles(self.values, count)[i])
        self.has_lost_digits = root is not None and self.least < SINGULAR * largest(self.values)

    def step(self, g: Vector, c: Vector, damping: float) -> Vector:
        """That which brings the active constraints from the values c to 0, and otherwise minimizes the damped model."""
        if (normal := self.working.normal_step(c)) is not None:
            g = moved(g, 1, product(self.H, normal))
        d = multiple(-1, combined(divided(product(self.axes, g), self.values, damping), self.axes))
        return d if normal is None else moved(normal, 1, d)

    def reduction(self, components: Vector) -> float:
        """That of the undamped model, for a gradient with these components along the axes."""
        count, total = len(self.values), 0.0
        component, value = doubles(components, count), doubles(self.values, count)
        for i in range(count):
            total += component[i] * component[i] / value[i]
        return total / 2

    def damping(self, g: Vector, c: Vector, radius: float) -> float:
        """The least under which the step in the null space is within the radius."""
        if (normal := self.working.normal_step(c)) is not None:
            length = sqrt(relative_inner(normal, normal, self.working.sizes))
            g = moved(g, radius / max(length, radius), product(self.H, normal))
        components, count, damping = product(self.axes, g), len(self.values), 0.0
        component, value = doubles(components, count), doubles(self.values, count)
        for _ in range(MOST_ITERATIONS):  # Newton's method on the reciprocal of the length, which is nearly linear.
            squares = derivative = 0.0
            for i in range(count):
                square = (component[i] / (value[i] + damping)) ** 2
                squares, derivative = squares + square, derivative + square / (value[i] + damping)
            if not NEAR_ENOUGH * radius < sqrt(squares) < INFINITY:
                break
            damping += (sqrt(squares) / radius - 1) * squares / derivative
        return damping
