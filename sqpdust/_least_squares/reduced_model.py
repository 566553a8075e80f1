# cython: infer_types=True, binding=True, cpow=True
"""A dense quadratic model on the null space of a working set, and Levenberg and Marquardt's damping of it.

After Moré, "The Levenberg-Marquardt Algorithm: Implementation and Theory". Lengths are relative to `sizes`.
"""

import numpy as np
from cython.cimports.sqpdust._vectors import combined, inner, moved, multiple, product

from sqpdust._arrays import Dense, Mask, Vector
from sqpdust._least_squares.algebra import cholesky, free_axes, norm, over, principal_axes, row_products

DEPENDENT = 1e-10  # A singular value of the active constraints, against their largest.
SINGULAR = 1e-12  # An eigenvalue against the largest, of which the factors of H keep too few digits.
NEAR_ENOUGH, MOST_ITERATIONS = 1.1, 30  # A step's length against the radius, and the search for it.


class WorkingSet:
    """The active constraints, the variables that are off their bounds, and a basis of the moves that those leave."""

    def __init__(self, J: Dense, active: Mask | None, free: Mask, sizes: Vector, dependent: float = DEPENDENT) -> None:
        """`active` is None if there are no constraints."""
        self.active, self.free, self.sizes, self.key = active, free, sizes, key_of(active, free)
        self.basis = free_axes(sizes, free)  # By rows.
        self.inverse: Dense | None = None  # The pseudo-inverse of the active constraints' Jacobian.
        if active is not None and len(self.basis) and active.any():
            left, values, right = np.linalg.svd(J[active] @ self.basis.T)
            rank, right = np.count_nonzero(values > dependent * values[0]), right @ self.basis
            self.inverse, self.basis = right[:rank].T / values[:rank] @ left[:, :rank].T, right[rank:]

    def normal_step(self, c: Vector) -> Vector | None:
        """The shortest that brings the active constraints from the values c to 0, if there are any."""
        return None if self.inverse is None else -self.inverse @ c[self.active]


def key_of(active: Mask | None, free: Mask) -> bytes:
    return free.tobytes() if active is None else free.tobytes() + active.tobytes()


class ReducedModel:
    """The reduced Hessian has the eigenvalues `values` along the rows of `axes`, and none along those of `flat`."""

    def __init__(self, working: WorkingSet, H: Dense, root: Dense | None, errors: Vector) -> None:
        """If H is `root.T @ root`, its small eigenvalues come from that, since H has lost them to rounding.

        `errors` are those of the root's columns. An axis with less curvature than they explain counts as flat.
        Without a root, the model is of use only if it `is_convex`.
        """
        self.working, self.H, self.root, basis, n = working, H, root, working.basis, len(errors)
        if root is not None:
            found = principal_axes(row_products(basis, root, n), basis.copy(), errors, 0.0)
        elif (factor := cholesky(row_products(row_products(basis, H, n), basis, n))) is not None:
            found = principal_axes(factor, basis.copy(), multiple(0.0, errors), SINGULAR)
        else:
            found = errors[:0], basis[:0], basis
        self.values, self.axes, self.flat = found
        self.is_convex = not len(self.flat)
        listed = self.values.tolist() or [0.0]
        self.least, self.greatest = min(listed), max(listed)
        self.has_lost_digits = root is not None and self.least < SINGULAR * self.greatest

    def step(self, g: Vector, c: Vector, damping: float) -> Vector:
        """That which brings the active constraints from the values c to 0, and otherwise minimizes the damped model."""
        if (normal := self.working.normal_step(c)) is not None:
            g = moved(g, 1, product(self.H, normal))
        d = multiple(-1, combined(over(product(self.axes, g), self.values, damping), self.axes))
        return d if normal is None else moved(normal, 1, d)

    def reduction(self, components: Vector) -> float:
        """That of the undamped model, for a gradient with these components along the axes."""
        return inner(components, over(components, self.values)) / 2

    def damping(self, g: Vector, c: Vector, radius: float) -> float:
        """The least under which the step in the null space is within the radius."""
        if (normal := self.working.normal_step(c)) is not None:
            g = moved(g, radius / max(norm(over(normal, self.working.sizes)), radius), product(self.H, normal))
        components, damping = product(self.axes, g), 0.0
        for _ in range(MOST_ITERATIONS):  # Newton's method on the reciprocal of the length, which is nearly linear.
            if not (length := norm(step := over(components, self.values, damping))) > NEAR_ENOUGH * radius:
                break
            step = multiple(1 / length, step)
            damping += (length / radius - 1) / inner(step, over(step, self.values, damping))
        return damping
