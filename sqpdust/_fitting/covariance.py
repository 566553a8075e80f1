"""The covariance of a fit's parameters along its active constraints, from the singular values of the Jacobian."""

import math
from typing import Any

import numpy as np

from sqpdust._arrays import MOST_DENSE_ENTRIES, Dense, Mask, Vector, densified
from sqpdust._fitting.final_jacobian import FinalJacobian
from sqpdust._least_squares.algebra import (
    free_axes,
    gram,
    principal_axes,
    row_norms,
    row_products,
    shifted,
)
from sqpdust._least_squares.reduced_model import WorkingSet
from sqpdust._least_squares.squares import SquaresObjective
from sqpdust._output.record import record_of
from sqpdust._rank import RANK_TOL_AT_A_SOLUTION, decomposed
from sqpdust._vectors import dense_scaled, divided, multiple

# A singular value must be this many times the Jacobian's errors: those of the run, and those measured afresh.
TRUSTED, RESOLVED = 100, 10
ACTIVE = 1e-6  # A run's usual error in x, relative to its size.
NEARLY_ACTIVE = 1e-3  # From farther away, it is in no doubt that a constraint or a bound is inactive.
NEGLIGIBLE = 1e-8  # A share of the sum of squares that a run may leave to be gained.
MOST_NAMES = 3


class NoCovarianceError(Exception):
    """Its text is the cause."""


class Covariance:
    """`matrix` is infinite in the rows and columns of the parameters that are `undetermined`."""

    # The squared singular values of the Jacobian along the active constraints, their axes, and those of its null space.
    _values: Vector
    _axes: Dense
    _flat: Dense

    def __init__(self, objective: SquaresObjective, result: Any, is_constrained: bool, is_absolute: bool) -> None:
        """`is_constrained` says whether the fit has any bounds or constraints."""
        n, record = len(result["x"]), record_of(result) or {}
        if record.get("bending"):
            raise NoCovarianceError("the parameters are on a kink")
        if n * n > MOST_DENSE_ENTRIES:
            raise NoCovarianceError(f"it would be beyond the limit of {MOST_DENSE_ENTRIES:,} entries")
        self._jacobian = jacobian = FinalJacobian(objective, result["x"], record)
        self._constraints = (
            _Constraints(result, record, jacobian)
            if is_constrained and _is_near_a_constraint(record, jacobian)
            else None
        )
        self.undetermined: list[int] = []
        self.loose: list[str] = []  # The constraints and bounds that are about to bind or to let go.
        if not self._decompose(TRUSTED if jacobian.is_differenced else RESOLVED) and jacobian.is_differenced:
            jacobian.difference_anew()
            self._decompose(RESOLVED)
        self.is_exact_fit = jacobian.is_exact_fit
        freedom = jacobian.count - len(self._values)
        if not (is_absolute or freedom > 0):
            raise NoCovarianceError("the data leave no degree of freedom to tell their errors by")
        variance = 1.0 if is_absolute else float(result["fun"]) / freedom
        self._root = dense_scaled(self._axes, self._values**-0.5, objective.ones)  # Of the inverse of J'J.
        self.matrix: Dense = shifted(gram(self._root, n), variance, 0, objective.ones)
        if len(self._flat):
            self.undetermined = np.flatnonzero(self._in_the_null_space()).tolist()
            self.matrix[self.undetermined] = self.matrix[:, self.undetermined] = math.inf
        if self._constraints is not None and (is_absolute or not self.is_exact_fit):
            self.loose = self._constraints.loose(self._root)

    @property
    def has_active_constraints(self) -> bool:
        return self._constraints is not None and self._constraints.has_active

    def has_no_effect(self, j: int) -> bool:
        return not self._jacobian.norms[j]

    def minpacks_factors(self) -> dict[str, Any]:
        """The entries of `infodict` that hold the Jacobian's QR factorization, which here has no pivots."""
        root, n = self._jacobian.root, len(self._jacobian.x)
        packed = np.zeros((n, max(self._jacobian.count, n)))
        packed[:, :n] = root.T
        along_q = root @ (self._root.T @ (self._root @ self._jacobian.half_gradient()))
        return {"fjac": packed, "ipvt": np.arange(n, dtype=np.intc), "qtf": along_q}

    def _decompose(self, margin: float) -> bool:
        """Say whether all singular values along the active constraints stand clear of the Jacobian's errors."""
        jacobian, n = self._jacobian, len(self._jacobian.x)
        if not jacobian.is_finite:
            if jacobian.is_differenced and margin == TRUSTED:
                return False
            raise NoCovarianceError("the curve or its derivatives are not finite beside the parameters")
        self._errors = multiple(margin, jacobian.errors)
        self._sizes, root = jacobian.equilibrated(self._errors)
        basis = free_axes(self._sizes, None) if self._constraints is None else self._constraints.basis(self._sizes)
        self._values, self._axes, self._flat = principal_axes(row_products(basis, root, n), basis, self._errors, 0.0)
        return not len(self._flat)

    def _in_the_null_space(self) -> Mask:
        """Whether each parameter has a larger share in it than the Jacobian's errors would give it."""
        errors = self._errors * (self._errors < self._jacobian.norms)
        tilt = row_norms(self._flat, errors).max() / math.sqrt(self._values.min(initial=1.0))
        return np.asarray(np.linalg.norm(self._flat / self._sizes, axis=0) > min(max(tilt, ACTIVE), 0.01))


def _is_near_a_constraint(record: dict[str, Any], jacobian: FinalJacobian) -> bool:
    lower, upper = record["bounds"]
    rooms = np.minimum(jacobian.x - lower, upper - jacobian.x)
    return bool(len(record["c"]) or min(divided(rooms, jacobian.sizes).tolist()) <= NEARLY_ACTIVE)


class _Constraints:
    """The bounds and constraints at the answer, in the user's units."""

    def __init__(self, result: Any, record: dict[str, Any], jacobian: FinalJacobian) -> None:
        self._jacobian, self._record, x = jacobian, record, jacobian.x
        self._c, (lower, upper) = record["c"], record["bounds"]
        self._is_equality = np.arange(self._c.size) < record["rows"][3]
        self._active = self._is_equality | (result["multipliers"] != 0) | (self._c >= -NEGLIGIBLE)
        self._rooms, self._is_fixed = np.minimum(x - lower, upper - x), lower == upper
        # A small parameter may be near its bound, and yet many standard errors from it.
        self._tolerance = NEGLIGIBLE * float(result["fun"]) + (100 * jacobian.rounding) ** 2
        is_near = self._rooms <= ACTIVE * jacobian.sizes
        is_near[is_near] = self._rooms[is_near] * jacobian.norms[is_near] <= math.sqrt(self._tolerance)
        self._free = ~(is_near | self._is_fixed)
        self.has_active = bool(self._active.any() or not self._free.all())
        if np.count_nonzero(self._active) * x.size > MOST_DENSE_ENTRIES:
            raise NoCovarianceError(f"the active constraints are beyond the limit of {MOST_DENSE_ENTRIES:,} entries")
        self._A = densified(record["J"][np.flatnonzero(self._active)]) / record["units"][0]

    def basis(self, sizes: Vector) -> Dense:
        """Of the moves that keep them active, by rows. A parameter without effect is not held by its bound."""
        self._sizes, free = sizes, self._free | ((self._jacobian.norms == 0) & ~self._is_fixed)
        if not len(self._A):
            return free_axes(sizes, free)
        A = self._A / np.maximum(row_norms(self._A, sizes), 1e-300)[:, None]
        return WorkingSet(A, np.ones(len(A), bool), free, sizes, RANK_TOL_AT_A_SOLUTION).basis

    def loose(self, root: Dense) -> list[str]:
        """The names of those whose binding, or letting go, would change the sum of squares by next to nothing."""
        spread = np.linalg.norm(root, axis=0)
        is_loose = self._free & (self._rooms <= math.sqrt(self._tolerance) * spread)
        is_loose &= self._rooms <= NEARLY_ACTIVE * self._jacobian.sizes
        near = np.flatnonzero(~self._active & (self._c > -NEARLY_ACTIVE))
        rows = densified(self._record["J"][near]) / self._record["units"][0]
        is_loose = np.append(np.zeros(self._c.size, bool), is_loose)
        is_loose[near] = self._c[near] ** 2 <= self._tolerance * ((rows @ root.T) ** 2).sum(axis=1)
        if self.has_active:
            is_active, may_let_go = np.append(self._active, ~self._free), np.append(~self._is_equality, ~self._is_fixed)
            is_loose[is_active] = self._hardly_binding(root) & may_let_go[is_active]
        return [self._label(i) for i in np.flatnonzero(is_loose)[: MOST_NAMES + 1].tolist()]

    def _hardly_binding(self, root: Dense) -> Mask:
        jacobian = self._jacobian
        A = np.vstack([self._A, np.eye(len(self._free))[~self._free]]) * self._sizes
        A /= np.maximum(np.linalg.norm(A, axis=1), 1e-300)[:, None]
        # Each move leaves one constraint and keeps the others, unless they imply it.
        moves = decomposed(A, RANK_TOL_AT_A_SOLUTION).inverse
        is_independent = np.einsum("ij,ji->i", A, moves) > 1 - ACTIVE
        moves *= self._sizes[:, None]
        moves -= root.T @ ((root @ jacobian.root.T) @ (jacobian.root @ moves))
        curvatures = ((jacobian.root @ moves) ** 2).sum(axis=0)
        return np.asarray(is_independent & ((jacobian.half_gradient() @ moves) ** 2 < self._tolerance * curvatures))

    def _label(self, i: int) -> str:
        if i >= self._c.size:
            return f"bounds[{i - self._c.size}]"
        position, constraints = int(self._record["rows"][0][i]), self._record["constraints"]
        ends = np.cumsum([size for _, size, _ in constraints])
        owner = int(np.searchsorted(ends, position, "right"))
        size: int = constraints[owner][1]
        return f"constraints[{owner}]" + f"[{position - ends[owner] + size}]" * (size > 1)
