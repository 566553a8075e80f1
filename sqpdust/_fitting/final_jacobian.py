"""The Jacobian of the residuals at a fit's answer, with the errors of its columns."""

import math
from functools import partial
from typing import Any

import numpy as np

from sqpdust._arrays import EPS, Dense, Matrix, Vector
from sqpdust._least_squares.algebra import (
    at_least,
    column_norms,
    distance_from_sum,
    norm,
    term_sizes,
    times,
    transposed_product,
    triangular_factor,
)
from sqpdust._least_squares.linearization import EXACT_FIT, FACTORIZATION_ERROR
from sqpdust._least_squares.squares import SquaresObjective
from sqpdust._output.derivatives.quotients import APART, settled
from sqpdust._vectors import clipped, divided, largest, largest_ratio, moved, multiple, product, scattered

CHECK_STEP = 64  # Times the step of the run's forward differences, so that its own rounding hardly counts.
LONGEST = 3e-2  # Of a parameter's size. Over a longer move, a difference is no derivative.


class FinalJacobian:
    """At first it is the run's own. If that came from differences, one more call measures their errors."""

    root: Dense  # Of J'J, with the weights of a robust loss.
    norms: Vector
    errors: Vector
    is_finite: bool

    def __init__(self, objective: SquaresObjective, x: Vector, record: dict[str, Any]) -> None:
        self._objective, self.x, self._r, ones = objective, x, objective.residuals(x), objective.ones
        self._lower, self._upper = record["bounds"]
        self.sizes = at_least(moved(x, -1, record["origin"]), record["units"][0])
        self._noise = max(record.get("relative_noise", EPS), objective.rounding)
        self.count, self.is_differenced = len(self._r), objective.source.jac is None
        self._weights, curvatures = objective.weights(self._r)
        self._roots = None if curvatures is None else np.sqrt(np.maximum(curvatures, EPS))  # As in `least_squares`.
        if (J := objective.known_jacobian(x)) is None:
            J = np.zeros((self.count, len(x))) if self.is_differenced else objective.source.jacobian(x)
        self._take(J, multiple(0, ones))
        self.rounding = objective.rounding * norm(term_sizes(J, x, self._r))  # Of the residuals.
        self.is_exact_fit = norm(self._r) <= EXACT_FIT * self.rounding
        if self.is_differenced and self.is_finite:
            self.errors = moved(self.errors, self._relative_error(), self.norms)

    def _take(self, J: Matrix, errors: Vector) -> None:
        self._J, self.root = J, triangular_factor(J, self._roots, self._objective.ones)
        self.norms = column_norms(self.root, len(self.x))
        self.errors = moved(errors, self._objective.rounding + len(self.x) * FACTORIZATION_ERROR, self.norms)
        self.is_finite = largest(self.errors) < math.inf

    def equilibrated(self, errors: Vector) -> tuple[Vector, Dense]:
        """The moves that have an effect of 1, and the root without the columns that these errors explain."""
        ones = self._objective.ones
        if min(moved(self.norms, -1, errors).tolist()) > 0:
            return divided(ones, self.norms), self.root
        has_effect = self.norms > errors
        idle = self.sizes / max(largest(self.norms * self.sizes), 1e-100)
        return np.where(has_effect, 1 / np.maximum(self.norms, 1e-300), idle), self.root * has_effect

    def half_gradient(self) -> Vector:
        return transposed_product(self._J, self._r, self._weights, 1, self._objective.ones)

    def _relative_error(self) -> float:
        """By a short move in which each column counts alike. A fit may end well on differences that are rough."""
        x, n = self.x, len(self.x)
        if not min(self.norms.tolist()) > 0:
            return 1.0
        d = divided(moved(multiple(-1.5, self._objective.ones), 1, scattered(n)), self.norms)
        length = min(CHECK_STEP * math.sqrt(self._noise), LONGEST) / largest_ratio(d, self.sizes)
        there = moved(x, length, d)
        if (inside := clipped(there, self._lower, self._upper)).tobytes() != there.tobytes():
            there = clipped(np.where(inside == there, there, x - length * d), self._lower, self._upper)
        d = moved(there, -1, x)
        if not (effect := norm(times(self.norms, d))):
            return 1.0
        miss = distance_from_sum(self._objective.residuals(there), self._r, product(self._J, d))
        return min(math.sqrt(n) * miss / effect, 1.0) if miss < math.inf else 1.0

    def difference_anew(self) -> None:
        """Each column by the step that suits it, with its measured error. A sparse one by its pattern."""
        J, errors, noise = self._J.copy(), np.zeros(len(self.x)), self._noise * largest(self._r)
        J = J if isinstance(J, np.ndarray) else J.tocsc()
        rooms = np.array([self.x - self._lower, self._upper - self.x]) / self.sizes / 2  # A bound may be a pole.
        for j in np.flatnonzero(rooms.any(axis=0)).tolist():
            quotient, longest = partial(self._quotient, j, rooms[:, j]), min(rooms[:, j].max(), LONGEST)
            found = settled(quotient, noise, 1, APART * self._noise ** (1 / 3), longest)
            errors[j] = max(math.sqrt(self.count) * found.error / APART, self.rounding / found.step) / self.sizes[j]
            if isinstance(J, np.ndarray):
                J[:, j] = found.value / self.sizes[j]
            else:
                entries = slice(*J.indptr[j : j + 2])
                J.data[entries] = found.value[J.indices[entries]] / self.sizes[j]
        self._take(J if isinstance(J, np.ndarray) else J.tocsr(), errors)

    def _quotient(self, j: int, rooms: Vector, h: float) -> Vector:
        """Central if the bounds leave room, and otherwise toward the side that has it."""
        behind, ahead = self.x.copy(), self.x.copy()
        behind[j] -= h * self.sizes[j] * (rooms[0] >= h)
        ahead[j] += h * self.sizes[j] * (rooms[1] >= h)
        there, here = self._objective.residuals(ahead), self._objective.residuals(behind)
        with np.errstate(all="ignore"):
            return np.asarray((there - here) / ((ahead[j] - behind[j]) / self.sizes[j]))
