"""A dense quadratic model on the face of some rows and bounds, and Levenberg and Marquardt's damping of it.

After Moré, "The Levenberg-Marquardt Algorithm: Implementation and Theory". Lengths are relative to `sizes`.
"""

import numpy as np

from sqpdust._arrays import EPS, Dense, Mask, Vector, length

DEPENDENT = 1e-10  # A singular value of the rows, against their largest.
SINGULAR = 1e-12  # An eigenvalue against the largest, of which the factors of H keep too few digits.
NEAR_ENOUGH, MOST_ITERATIONS = 1.1, 30  # A step's length against the radius, and the search for it.


class FaceModel:
    def __init__(
        self, H: Dense, root: Dense | None, J: Dense, rows: Mask, free: Mask, sizes: Vector, errors: Vector
    ) -> None:
        """If H is `root.T @ root`, its small eigenvalues come from that, since H has lost them to rounding.

        `errors` are those of the root's columns. A direction that bends less than they explain is left out.
        """
        self.H, self.root, self.rows, self.free, self._sizes = H, root, rows, free, sizes
        Z = np.diag(sizes)[:, free]
        self._inverse = np.zeros((sizes.size, np.count_nonzero(rows)))
        if self._inverse.size and Z.size:
            left, values, right = np.linalg.svd(J[rows] @ Z)
            rank = np.count_nonzero(values > DEPENDENT * values[0])
            self._inverse, Z = Z @ right[:rank].T / values[:rank] @ left[:, :rank].T, Z @ right[rank:].T
        if root is None or not Z.size:
            values, vectors = np.linalg.eigh(Z.T @ H @ Z)
            vectors, y_minima = Z @ vectors, SINGULAR * np.abs(values).max(initial=0.0)
        else:
            _, singular, right = np.linalg.svd(root @ Z)
            values, vectors = np.pad(singular**2, (0, len(right) - singular.size)), Z @ right.T
            y_minima = errors**2 @ vectors**2 + (EPS * len(root) * singular.max(initial=0.0)) ** 2
        is_kept = np.abs(values) > y_minima
        self.values, self.vectors = values[is_kept], vectors[:, is_kept]
        self.flat = vectors[:, ~is_kept]
        self.is_convex = not self.flat.size and bool((self.values > 0).all())
        self.has_lost_digits = root is not None and bool(
            self.values.min(initial=np.inf) < SINGULAR * self.values.max(initial=0.0)
        )

    def step(self, g: Vector, c: Vector, damping: float) -> Vector:
        """That which brings the rows from the values c to 0, and is otherwise the least of the damped model."""
        d: Vector = -self._inverse @ c[self.rows]
        d -= self.vectors @ ((g + self.H @ d) @ self.vectors / (self.values + damping))
        return d

    def damping(self, g: Vector, c: Vector, radius: float) -> float:
        """The least under which the step along the face is within the radius."""
        normal = -self._inverse @ c[self.rows]
        normal *= radius / max(length(normal / self._sizes), radius)
        slopes, damping = (g + self.H @ normal) @ self.vectors, 0.0
        for _ in range(MOST_ITERATIONS):  # Newton's method on the reciprocal of the length, which is nearly linear.
            curvatures = self.values + damping
            if not (reach := length(step := slopes / curvatures)) > NEAR_ENOUGH * radius:
                break
            damping += (reach / radius - 1) / float((step / reach) ** 2 @ (1 / curvatures))
        return float(damping)
