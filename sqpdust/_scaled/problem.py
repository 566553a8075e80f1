"""The problem as the methods see it: minimize f(x) subject to rows c(x) = 0 or <= 0 and bounds, all scaled."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sqpdust._arrays import EPS, HUGE, Dense, Matrix, Shape, Vector, absolute, densified, filled, scaled
from sqpdust._evaluation.evaluator import NOTHING, Derivatives, Evaluator, Sample
from sqpdust._evaluation.precision import Precision
from sqpdust._scaled.conversion import placed, row_terms, scaled_gradient, scaled_jacobian, scaled_rows
from sqpdust._scaled.hessian_pattern import HessianPattern
from sqpdust._scaled.kept import KeptRows
from sqpdust._scaled.stacking import SparseRows
from sqpdust._scaled.units import Units
from sqpdust._vectors import largest, multiple, violation

BESIDE_A_BOUND = 1e-10  # Where an infinite slope is taken instead, relative to the variable's size.
DEVIATIONS = 3  # Of noise, that a value may be off by.


@dataclass(slots=True)
class Point:
    """A point that the functions reject has f = inf. `g` and `J` are there once it is differentiated."""

    x: Vector
    user_x: Vector
    f: float
    c: Vector
    v: float  # The l1 violation, weighted by the problem's `ceiling`.
    values: Vector  # Of the user's constraints, end to end.
    units: Units
    g: Vector = None  # type: ignore[assignment]
    J: Matrix = None

    @property
    def sizes(self) -> Vector:
        """What a move of each variable is measured against: its value, or its unit if that is larger."""
        return np.maximum(np.abs(self.x), 1.0)

    @property
    def magnitude(self) -> float:
        """The larger of 1 and |f| in the user's units, scaled."""
        return max(1 / self.units.f, abs(self.f))


class Layout(NamedTuple):
    """How the matrices are kept."""

    sparse_rows: SparseRows | None = None
    needs_low_rank: bool = False
    hessian_pattern: HessianPattern | None = None  # If the Hessian comes from differences of the gradients.
    may_turn_dense: bool = False


class Problem:
    """The user's problem in one choice of units, precision and row weights. Another choice is another `Problem`."""

    def __init__(
        self,
        evaluator: Evaluator,
        layout: Layout,
        units: Units,
        precision: Precision,
        weights: Vector | None = None,
        kept: KeptRows | None = None,
    ) -> None:
        self.evaluator, self.layout, self.units, self.precision = evaluator, layout, units, precision
        self.statement, self.rows, self.differences = evaluator.statement, evaluator.rows, evaluator.differences
        self.n, self.m = units.x.size, units.rows.size
        self.is_sparse = layout.sparse_rows is not None
        self.lower = (self.statement.lower - units.origin) / units.x
        self.upper = (self.statement.upper - units.origin) / units.x
        self._row_factors, self._weights = self.rows.sign / units.rows, weights
        self.is_weighted, self.is_noisy = weights is not None, precision.row_noise is not None
        # The box of the multipliers, which is also each row's weight in the violation.
        self.ceiling, self.floor = filled(self.m, 1.0) if weights is None else weights.copy(), np.zeros(self.m)
        self.floor[: self.rows.equalities] = -self.ceiling[: self.rows.equalities]
        self.kept = kept or (None if self.rows.kept is None else KeptRows(self.rows.kept))
        # Those of the real differences, if there are any, and the relative error to expect in a derivative.
        steps = self.differences and self.differences.steps(units.x, precision)
        self.steps = steps if steps and steps.longest else None
        self.derivative_error = (
            precision.relative_noise / precision.step(not self.steps.is_forward) if self.steps else EPS
        )
        self.last: Point  # The point last evaluated or taken over.

    def in_units(self, units: Units) -> "Problem":
        return Problem(self.evaluator, self.layout, units, self.precision, None, self.kept)

    def with_precision(self, precision: Precision) -> "Problem":
        return Problem(self.evaluator, self.layout, self.units, precision, self._weights, self.kept)

    def with_layout(self, layout: Layout) -> "Problem":
        return Problem(self.evaluator, layout, self.units, self.precision, self._weights, self.kept)

    def with_weights(self, weights: Vector) -> "Problem":
        return Problem(self.evaluator, self.layout, self.units, self.precision, weights, self.kept)

    def point_at(self, sample: Sample) -> Point:
        """The point of a sample that was taken already."""
        self.last = point = self._point((sample.x - self.units.origin) / self.units.x, sample.x, sample.values)
        point.f = self._scaled_value(sample.f, point)
        return point

    def take_over(self, point: Point) -> Point:
        """A differentiated point of another `Problem`, as an iterate of this one."""
        old, new = point.units, self.units
        moved, factors = self.point_at(Sample(point.user_x, point.f * old.f, point.values)), new.x / old.x
        J = point.J
        if self.is_sparse == isinstance(J, np.ndarray):
            J = sparse.csr_array(J) if self.is_sparse else densified(J)
        moved.g, moved.J = multiple(old.f / new.f, point.g * factors), scaled(J, old.rows / new.rows, factors)
        self.accept(moved)
        return moved

    def evaluate(self, x: Vector) -> Point:
        """The functions at the point nearest x within the bounds and the rows that must be kept."""
        if self.kept and self.kept.held.any():
            point = self._pulled_back(self.evaluate_rows(x), self.kept)
            if math.isnan(point.f):
                point.f = self._scaled_value(self.evaluator.value(point.user_x), point)
        elif both := placed(x, self.lower, self.upper, self.units, self.statement, self.last.x):
            f = self.evaluator.value(both[1])
            self.last = point = self._point(*both, self.evaluator.values(both[1]))
            point.f = self._scaled_value(f, point)
        else:
            point = self.last
        return point

    def evaluate_rows(self, x: Vector) -> Point:
        """The rows alone, with NaN for f unless it is known already. Only `keep_feasible` may ask for this."""
        if both := placed(x, self.lower, self.upper, self.units, self.statement, self.last.x):
            self.evaluator.limits.check()
            self.last = self._point(*both, self.evaluator.values(both[1]))
        return self.last

    def differentiate(self, point: Point) -> bool:
        """Give the point its derivatives, and say whether they are finite."""
        evaluator, sample = self.evaluator, Sample(point.user_x, point.f * self.units.f, point.values)
        sizes, spans = (self.units.sizes(sample.x), self._spans) if self.differences else (self.units.x, None)
        return self.attach(point, evaluator.derivatives(sample, sizes, self.precision, spans), sizes)

    def drop_wrong_guess(self, point: Point) -> bool:
        """Difference in full what rests on a structure that we found ourselves, and say if that changed anything."""
        if not self.evaluator.rests_on_a_guess:
            return False
        sample, sizes = Sample(point.user_x, point.f * self.units.f, point.values), self.units.sizes(point.user_x)
        corrected = self.evaluator.unguessed(sample, sizes, self.precision, self._spans)
        return corrected is not None and self.attach(point, corrected, sizes)

    def attach(self, point: Point, derivatives: Derivatives, sizes: Vector) -> bool:
        """If they are not finite, those from just inside the bounds stand in, as x**0.6 and x log x need at 0."""
        if self._attach(point, *derivatives):
            return True
        beside = self.evaluator.off_the_bounds(point.user_x, BESIDE_A_BOUND * sizes)
        if beside is None or not (sample := self.evaluator.sample(beside)).is_finite:
            return False
        spans = self._spans if self.differences else None
        return self._attach(point, *self.evaluator.derivatives(sample, sizes, self.precision, spans))

    def accept(self, point: Point) -> bool:
        """Make a trial point the next iterate, unless its derivatives are not finite."""
        if point.g is None and not self.differentiate(point):
            point.f = math.inf
            return False
        if self.kept:
            self.kept.adopt(point.c, self.ceiling, point.J)
        return True

    def excess(self, c: Vector) -> Vector:
        """The part of each row that is a violation."""
        excess = np.maximum(c, 0.0)
        excess[: self.rows.equalities] = c[: self.rows.equalities]
        return excess

    def violation(self, c: Vector) -> float:
        v = violation(c, self.floor, self.ceiling)
        return v if v < HUGE else math.inf

    @property
    def row_noise(self) -> Vector:
        noise = self.precision.row_noise
        return np.zeros(self.m) if noise is None else noise / self.units.rows

    def row_errors(self, point: Point) -> Vector:
        """The most that rounding and noise may do to each row."""
        if self.is_sparse:
            terms = absolute(point.J).dot(np.abs(point.user_x) / self.units.x)
            terms += np.abs(point.c) + np.abs(self.rows.limit * self._row_factors)
        else:
            terms = row_terms(point, self.rows.limit, self._row_factors)
        errors = multiple(max(4 * EPS, self.precision.row_rounding), terms)
        return errors if self.precision.row_noise is None else errors + DEVIATIONS * self.row_noise

    def f_error(self, point: Point) -> float:
        return (
            max(10 * EPS, 2 * self.precision.f_rounding) * abs(point.f)
            + DEVIATIONS * self.precision.f_noise / self.units.f
        )

    def v_error(self, point: Point) -> float:
        errors = self.row_errors(point)
        matters = (point.c >= -errors) | (self.floor < 0)
        return float((errors * matters).dot(np.minimum(self.ceiling, 1.0)))

    @property
    def shape(self) -> Shape:
        return Shape(self.n, self.m, self.is_sparse, self.evaluator.limits.check)

    @cached_property
    def _spans(self) -> Vector:
        spans = filled(1 + self.rows.value_count, np.inf)
        spans[0], spans[1 + self.rows.index] = self.units.f, self.units.rows
        return spans

    def _pulled_back(self, point: Point, kept: KeptRows) -> Point:
        """A point nearby where the held rows hold, or a rejected one."""
        correct = kept.corrections((point.x <= self.lower) | (point.x >= self.upper))
        while kept.are_broken(point.c):
            if not math.isfinite(point.v) or (move := correct(point.x, point.c)) is None:
                return replace(point, f=math.inf)
            point = self.evaluate_rows(point.x + move)
        return point

    def _scaled_value(self, f: float, point: Point) -> float:
        f /= self.units.f
        return f if abs(f) < HUGE and point.v < HUGE else math.inf

    def _point(self, x: Vector, user_x: Vector, values: Vector) -> Point:
        c = scaled_rows(values, self.rows.index, self.rows.limit, self._row_factors)
        return Point(x, user_x, math.nan, c, self.violation(c), values, self.units)

    def _attach(self, point: Point, gradient: Vector, jacobians: list[Matrix]) -> bool:
        g = scaled_gradient(gradient, self.units.x, self.units.f)
        if sparse_rows := self.layout.sparse_rows:
            with np.errstate(all="ignore"):
                J = scaled(sparse_rows.stack(jacobians), self._row_factors, self.units.x)
            J = J if largest(J.data) < HUGE else None
        else:
            J = scaled_jacobian(_stacked(jacobians), self.rows.index, self._row_factors, self.units.x)
        if g is None or J is None:
            return False
        point.g, point.J = g, J
        return True


def _stacked(blocks: list[Matrix]) -> Dense:
    if len(blocks) == 1:
        return densified(blocks[0])
    return np.concatenate([densified(block) for block in blocks]) if blocks else NOTHING
