"""The covariance of a fit's parameters on its active constraints, from the singular values of the Jacobian."""

from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator

from sqpdust._arrays import EPS, Dense, Vector, densified, length
from sqpdust._least_squares.squares import SquaresObjective
from sqpdust._output.derivatives.dense_system import DenseSystem, NullSpace
from sqpdust._output.derivatives.face import Face, NoDerivativeError
from sqpdust._output.derivatives.quotients import APART, GOOD, settled
from sqpdust._vectors import scattered

MARGIN = 10  # Between the least singular value and the errors of the Jacobian.


class FitSystem(DenseSystem):
    """With Gauss and Newton's Hessian 2 J'J, which is never formed."""

    def __init__(self, face: Face, objective: SquaresObjective) -> None:
        self._objective, self._residuals = objective, objective.residuals(face.x)
        J = objective.known_jacobian(face.x)
        self._J: Dense = (J @ np.eye(face.x.size) if isinstance(J, LinearOperator) else densified(J)) * face.sizes
        self._slopes, bends = (np.broadcast_to(each, len(self._J)) for each in objective.weights(self._residuals))
        self._weights = np.sqrt(np.maximum(bends, EPS))[:, None]  # As in `least_squares`.
        self.data = len(self._J)
        super().__init__(face)

    def _root(self, space: NullSpace) -> Dense:
        face, is_differenced = self._face, self._objective.jac is None
        errors = np.sqrt(self.data) * face.noise * np.linalg.norm(self._J, axis=0)
        terms = np.abs(self._residuals) + np.abs(self._J) @ np.abs(face.x / face.sizes)
        root = self._resolved(space.Z, errors + is_differenced * face.slope_noise * length(terms))
        if is_differenced and (root is None or not self._foresees_another_step()):
            root = self._resolved(space.Z, errors + self._difference_anew())
        if root is None:
            raise NoDerivativeError("the data do not determine all the parameters")
        return root

    def _resolved(self, Z: Dense, errors: Vector) -> Dense | None:
        """None if the `errors` of the columns could make the Jacobian singular."""
        along = self._weights * self._J @ Z
        norms = np.linalg.norm(along, axis=0)
        if not (norms.all() and np.isfinite(errors).all() and len(along) >= norms.size):
            return None
        _, values, right = np.linalg.svd(along / norms, full_matrices=False)
        directions = (Z / norms) @ right.T
        is_clear = values > MARGIN * self._weights.max() * np.linalg.norm(errors[:, None] * directions, axis=0)
        return directions / (np.sqrt(2) * values) if is_clear.all() else None

    def _foresees_another_step(self) -> bool:
        """A fit may end well on differences that are too rough for a covariance. Each column counts alike here."""
        face, norms = self._face, np.linalg.norm(self._J, axis=0)
        shares = np.where(face.free, 1 / np.maximum(norms, 1e-100), 0.0)
        d = (1.5 + scattered(norms.size)) * shares / shares.max()
        miss = self._quotient(d, min(APART * face.precision.step(True), face.reach(d))) - self._J @ d
        return length(miss) <= GOOD * length(norms * d)

    def _difference_anew(self) -> Vector:
        """Each free column by the step that suits it. Their errors are then measured ones."""
        face, errors = self._face, np.zeros(self._J.shape[1])
        noise = face.noise * np.abs(self._residuals).max()
        for j in np.flatnonzero(face.free).tolist():
            d = np.eye(1, errors.size, j)[0]
            longest = max(face.reach(d), face.reach(-d))
            found = settled(partial(self._quotient, d), noise, 1, APART * face.precision.step(True), longest)
            self._J[:, j], errors[j] = found.value, np.sqrt(self.data) * found.error / APART
        face.g = 2 * (self._slopes * self._residuals) @ self._J
        face.gradient = face.g + face.J.T @ face.y
        return errors

    def _quotient(self, d: Vector, h: float) -> Vector:
        """Central if the bounds leave room, and otherwise toward the side that has it."""
        face = self._face
        ahead, behind = (h * (face.reach(sign * d) >= h) for sign in (1, -1))
        there, here = (self._objective.residuals(face.moved(each * d)) for each in (ahead, -behind))
        with np.errstate(all="ignore"):
            return (there - here) / (ahead + behind)
