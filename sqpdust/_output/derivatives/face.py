"""The Lagrangian at a solution, and the rows and bounds that are active there.

Moves are relative to the variables' sizes, and each row is scaled to a largest slope of 1.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sqpdust._arrays import EPS, Matrix, Vector, absolute, densified, is_sparse, own_copy, scaled
from sqpdust._evaluation.differences import Settings
from sqpdust._evaluation.evaluator import Evaluator, Sample
from sqpdust._evaluation.limits import Limits
from sqpdust._least_squares.squares import SquaresObjective
from sqpdust._output.record import record_of
from sqpdust._problem.statement import Statement, has_hessians
from sqpdust._scaled.stacking import SparseRows
from sqpdust._vectors import clipped, largest, largest_along

ON_THE_LIMIT = 1e-6  # A run's usual error in x.
SHORT_OF_IT = 1e-4  # A coarse run may end this far from a limit that its multiplier presses on.
LONGEST = 3e-2  # Over a longer move, a difference is no derivative.


class NoDerivativeError(Exception):
    """Its text is the cause."""


class Slopes(NamedTuple):
    g: Vector
    J: Matrix


class Face:
    def __init__(self, statement: Statement, settings: Settings, limits: Limits, result: Mapping[str, Any]) -> None:
        """The statement's `x0` is the solution."""
        # A user's step or forward scheme may serve a run, but is too coarse to be differenced once more.
        self.settings = Settings("cs" if settings.scheme == "cs" else "auto", workers=settings.workers)
        self.evaluator = evaluator = Evaluator(statement, self.settings, limits)
        self.statement, self.rows, self.x, record = (
            statement,
            evaluator.standard_form,
            statement.x0,
            record_of(result) or {},
        )
        n, m = self.x.size, self.rows.index.size
        self.y = np.array(result["multipliers"], dtype=float)
        if self.y.shape != (m,):
            raise ValueError(f"`result` has {self.y.size} multipliers, but the problem has {m}")
        self.sizes = np.maximum(np.abs(self.x - record.get("origin", 0.0)), record["units"][0] if record else 1.0)
        self._f_unit: float = record["units"][1] if record else 1.0
        self.is_sparse = is_sparse(record.get("J"))
        self._stack = SparseRows(self.rows, n) if self.is_sparse else None
        self._rounding: float = max(each.rounding for each in self._functions)
        self.noise = max(record.get("relative_noise", EPS), self._rounding)
        self.precision = evaluator.first_precision().but(relative_noise=self.noise, is_central=True)
        self.slope_noise = self.noise ** (2 / 3) if evaluator.differences else self.noise
        self.has_hessians = has_hessians(statement, True)
        self.has_values_only = statement.objective.jac is None and not isinstance(statement.objective, SquaresObjective)
        self._norms = np.ones(m)

    @property
    def _functions(self) -> list[Any]:
        return [self.statement.objective, *self.statement.constraints]

    def linearize(self) -> None:
        """Find the slopes, and from them what is active."""
        self.sample = self.evaluator.first
        g, J = self.slopes(self.evaluator, self.sample)
        if not (self.sample.is_finite and np.isfinite(g).all() and np.isfinite(absolute(J) @ self.sizes).all()):
            raise NoDerivativeError("a function or its slope is not finite at x")
        norms = largest_along(J, 1)
        self._norms = np.where(norms > 0, norms, 1.0)
        self.y *= self._norms
        self.g, self.J = g, scaled(J, 1 / self._norms, np.ones(g.size))
        self.c = self.row_values(self.evaluator, self.sample)
        self.is_equality = np.arange(self.y.size) < self.rows.equalities
        self.active = self.is_equality | (self.c >= -np.where(self.y > 0, SHORT_OF_IT, ON_THE_LIMIT))
        self.y *= self.active
        self.gradient = self.g + self.J.T @ self.y
        below, above = self.room()
        self.sides = np.where(below <= ON_THE_LIMIT, -1, (above <= ON_THE_LIMIT).astype(int))  # Of the active bounds.
        self.free = self.sides == 0
        self._hessians: list[Any] | None = None

    def shift(self, move: Vector) -> None:
        """Take a better estimate of the solution, with the same active set."""
        sample = self.evaluator.sample(self.moved(move))
        if sample.is_finite and np.isfinite((slopes := self.slopes(self.evaluator, sample)).g).all():
            self.x, self.sample, (self.g, self.J), self._hessians = sample.x, sample, slopes, None
            self.c, self.gradient = self.row_values(self.evaluator, sample), self.g + self.J.T @ self.y

    def room(self) -> tuple[Vector, Vector]:
        return (self.x - self.statement.lower) / self.sizes, (self.statement.upper - self.x) / self.sizes

    def reach(self, d: Vector) -> float:
        """The longest multiple of d that is fit for a difference: half of the way to a bound, which may be a pole."""
        below, above = self.room()
        with np.errstate(all="ignore"):
            return float(
                np.where(d == 0, np.inf, np.minimum(np.where(d > 0, above, below) / 2, LONGEST) / abs(d)).min()
            )

    def row_values(self, evaluator: Evaluator, sample: Sample) -> Vector:
        rows = evaluator.standard_form
        values: Vector = rows.sign * (sample.values[rows.index] - rows.limit) / self._norms
        return values

    def slopes(self, evaluator: Evaluator, sample: Sample) -> Slopes:
        given = sample, self.sizes, self.precision, None
        found = evaluator.derivatives(*given)
        if sample is self.sample:  # Nearby, the pattern is the same.
            found = evaluator.unguessed(*given) or found
        gradient, jacobians = found
        if self._stack:
            J = self._stack.stack(jacobians)
        else:
            J = np.concatenate([np.zeros((0, self.x.size)), *map(densified, jacobians)])[self.rows.index]
        with np.errstate(all="ignore"):
            return Slopes(gradient * self.sizes, scaled(J, self.rows.sign / self._norms, self.sizes))

    def in_users_units(self, y: Vector) -> Vector:
        return y / self._norms

    def rise(self, d: Vector) -> float:
        """That of the Lagrangian, by a move."""
        sample = self.evaluator.sample(self.moved(d))
        if not sample.is_finite:
            return math.nan
        return float(sample.f - self.sample.f + self.y @ (self.row_values(self.evaluator, sample) - self.c))

    def turn(self, d: Vector) -> Vector:
        """The change of the Lagrangian's gradient, by a move."""
        sample = self.evaluator.sample(self.moved(d))
        if not sample.is_finite:
            return np.full(d.size, math.nan)
        g, J = self.slopes(self.evaluator, sample)
        with np.errstate(all="ignore"):
            change: Vector = g - self.g + (J - self.J).T @ self.y
        return change

    def product(self, d: Vector) -> Vector:
        """H d, for a move that stays within the bounds, or whose opposite does."""
        if self.has_hessians:
            total: Vector = self.sizes * sum(each @ (self.sizes * d) for each in self.hessians())
            return total
        if not d.any():
            return np.zeros(d.size)
        sign = 1 if self.reach(d) >= self.reach(-d) else -1
        h = sign * min(self.slope_noise**0.5 / largest(d), self.reach(sign * d))
        return self.turn(h * d) / h if h else np.full(d.size, math.nan)

    def hessians(self) -> list[Any]:
        """The user's, of the objective and of each constraint under its multipliers."""
        if self._hessians is None:
            weights = [np.ones(1), *self.rows.by_constraint(self.in_users_units(self.y))]
            pieces = (
                self.evaluator.hessian(function, self.x, v, self.sizes)
                for function, v in zip(self._functions, weights, strict=True)
                if not function.is_linear and v.any()
            )
            self._hessians = [each if isinstance(each, LinearOperator) else own_copy(each) for each in pieces]
        return self._hessians

    @property
    def value_noise(self) -> float:
        """In the Lagrangian, from the sizes of its terms. What the run found beyond that is relative to its bend."""
        terms = abs(self.sample.f) + np.abs(self.y) @ np.abs(self.sample.values[self.rows.index] / self._norms)
        terms += self._slope_terms @ np.abs(self.x / self.sizes)
        return float(max(self._rounding * terms, self.noise * min(terms, self._f_unit)))

    @property
    def gradient_noise(self) -> float:
        if self.has_values_only:
            return float(self.value_noise / self.precision.step(True))
        return float(self.slope_noise * largest(self._slope_terms))

    @property
    def _slope_terms(self) -> Vector:
        terms: Vector = (np.abs(self.g) + absolute(self.J).T @ np.abs(self.y)) * self.free
        return terms

    @property
    def force_unit(self) -> float:
        """The size of the Lagrangian's slopes near x. Where they vanish at x, its unit in the run stands in."""
        return largest(np.abs(self.g) + absolute(self.J).T @ np.abs(self.y)) + SHORT_OF_IT * self._f_unit

    @property
    def is_violated(self) -> bool:
        return bool((np.where(self.is_equality, np.abs(self.c), self.c) > SHORT_OF_IT).any())

    def active_rows(self) -> Matrix:
        """Their slopes in the free variables, with zeros for all else."""
        J = scaled(self.J, self.active.astype(float), self.free.astype(float))
        return sparse.csr_array(J) if self.is_sparse else J

    def label(self, i: int) -> str:
        """Of a row, or after the rows of a variable's bound."""
        if i >= self.y.size:
            return f"bounds[{i - self.y.size}]"
        constraint = self.statement.constraints[int(self.rows.owners()[i])]
        return constraint.label + f"[{self.rows.positions()[i]}]" * (constraint.size > 1)

    def moved(self, d: Vector) -> Vector:
        return clipped(self.x + self.sizes * d, self.statement.lower, self.statement.upper)
