"""The covariance of a fit's parameters on its active constraints, from the singular values of the Jacobian."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from sqpdust._arrays import EPS, Dense, Vector, densified, length
from sqpdust._output.derivatives.dense_system import DenseSystem, NullSpace
from sqpdust._output.derivatives.face import Face, NoDerivativeError
from sqpdust._problem.squares import SquaresObjective

MARGIN = 10  # Between the least singular value and the errors of the Jacobian.


class FitSystem(DenseSystem):
    """With Gauss and Newton's Hessian 2 J'J, which is never formed."""

    def __init__(self, face: Face, objective: SquaresObjective) -> None:
        residuals, J = objective.residuals(face.x), objective.known_jacobian(face.x)
        J = J @ np.eye(face.x.size) if isinstance(J, LinearOperator) else densified(J)
        weights = np.sqrt(np.maximum(objective.weights(residuals)[1], EPS))  # As in `least_squares`.
        self._J: Dense = (J.T * weights).T * face.sizes
        self._errors: Vector = np.sqrt(len(J)) * face.noise * np.linalg.norm(self._J, axis=0)
        if objective.jac is None:
            terms = weights * np.abs(residuals) + np.abs(self._J) @ np.abs(face.x / face.sizes)
            self._errors += face.slope_noise * length(terms)
        self.data = len(J)
        super().__init__(face)

    def _root(self, space: NullSpace) -> Dense:
        along = self._J @ space.Z
        norms = np.linalg.norm(along, axis=0)
        if norms.all() and len(along) >= norms.size:
            _, values, right = np.linalg.svd(along / norms, full_matrices=False)
            directions = (space.Z / norms) @ right.T
            if (values > MARGIN * np.linalg.norm(self._errors[:, None] * directions, axis=0)).all():
                root: Dense = directions / (np.sqrt(2) * values)
                return root
        raise NoDerivativeError("the data do not determine all the parameters")
