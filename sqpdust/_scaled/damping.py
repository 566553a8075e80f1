"""A dense quadratic model on the face of some rows and bounds, and Levenberg and Marquardt's damping of it.

After Moré, "The Levenberg-Marquardt Algorithm: Implementation and Theory". Lengths are relative to `sizes`.
"""

import numpy as np

from sqpdust._arrays import EPS, Dense, Mask, Vector, length

DEPENDENT = 1e-10  # A singular value of the rows, against their largest.
SINGULAR = 1e-14  # An eigenvalue against the largest, which the factors of H can no longer tell from 0.
NEAR_ENOUGH, MOST_ITERATIONS = 1.1, 30  # A step's length against the radius, and the search for it.


class FaceModel:
    def __init__(self, H: Dense, root: Dense | None, J: Dense, rows: Mask, free: Mask, sizes: Vector) -> None:
        """If H is `root.T @ root`, its small eigenvalues come from that, since H has lost them to rounding."""
        self.H, self.root, self.rows, self.free, self._sizes = H, root, rows, free, sizes
        Z = np.diag(sizes)[:, free]
        self._inverse = np.zeros((sizes.size, np.count_nonzero(rows)))
        if self._inverse.size and Z.size:
            left, values, right = np.linalg.svd(J[rows] @ Z)
            rank = np.count_nonzero(values > DEPENDENT * values[0])
            self._inverse, Z = Z @ right[:rank].T / values[:rank] @ left[:, :rank].T, Z @ right[rank:].T
        if root is None or len(root) < Z.shape[1] or not Z.size:
            self._values, vectors = np.linalg.eigh(Z.T @ H @ Z)
            self._floor = EPS * np.abs(self._values).max(initial=1e-100)
        else:
            _, values, right = np.linalg.svd(root @ Z, full_matrices=False)
            self._values, vectors, self._floor = values**2, right.T, max(EPS * values[0], 1e-50) ** 2
        self._vectors = Z @ vectors
        self.is_convex = bool((self._values > 0).all())
        self.has_full_rank = bool(self._values.min(initial=np.inf) > SINGULAR * self._values.max(initial=0.0))

    def step(self, g: Vector, c: Vector, damping: float) -> Vector:
        """That which brings the rows from the values c to 0, and is otherwise the least of the damped model."""
        d: Vector = -self._inverse @ c[self.rows]
        d -= self._vectors @ ((g + self.H @ d) @ self._vectors / self._curvatures(damping))
        return d

    def damping(self, g: Vector, c: Vector, radius: float) -> float:
        """The least under which the step along the face is within the radius."""
        normal = -self._inverse @ c[self.rows]
        normal *= radius / max(length(normal / self._sizes), radius)
        slopes, damping = (g + self.H @ normal) @ self._vectors, -NEAR_ENOUGH * self._values.min(initial=0.0)
        for _ in range(MOST_ITERATIONS):  # Newton's method on the reciprocal of the length, which is nearly linear.
            curvatures = self._curvatures(damping)
            if not (reach := length(step := slopes / curvatures)) > NEAR_ENOUGH * radius:
                break
            damping += (reach / radius - 1) / float((step / reach) ** 2 @ (1 / curvatures))
        return float(damping)

    def _curvatures(self, damping: float) -> Vector:
        curvatures: Vector = np.maximum(self._values + damping, self._floor)
        return curvatures
