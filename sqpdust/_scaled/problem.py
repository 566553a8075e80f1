# cython: infer_types=True, cdivision=True, nonecheck=True
"""The problem as the methods see it: minimize f(x) subject to c(x) = 0 or <= 0 and bounds, all scaled."""

from __future__ import annotations

from typing import Any, NamedTuple

import cython
from cython.cimports.libc.float import DBL_EPSILON
from cython.cimports.libc.math import INFINITY, NAN, fabs, isfinite, isnan
from cython.cimports.sqpdust._buffers import copy_of, doubles, empty, filled, is_dense, zeros
from cython.cimports.sqpdust._evaluation.evaluator import Evaluator, Sample
from cython.cimports.sqpdust._evaluation.precision import Precision, Steps
from cython.cimports.sqpdust._scaled.conversion import Conversion
from cython.cimports.sqpdust._scaled.scaling import Scaling
from cython.cimports.sqpdust._vectors import largest, moved, multiple, violation
from scipy import sparse

from sqpdust import _arrays
from sqpdust._arrays import Matrix, Shape, Vector, densified, scaled
from sqpdust._evaluation.evaluator import Derivatives
from sqpdust._evaluation.precision import DEVIATIONS
from sqpdust._scaled.keep_feasible import KeepFeasible
from sqpdust._scaled.stacking import SparseRows

HUGE = cython.declare(cython.double, _arrays.HUGE)
BESIDE_A_BOUND = 1e-10  # Where an infinite derivative is taken instead, relative to the variable's size.


class Layout(NamedTuple):
    """How the matrices are stored."""

    sparse_rows: SparseRows | None = None
    needs_low_rank: bool = False
    hessian_pattern: Any = None  # A `HessianPattern`, if the Hessian comes from differences of the gradients.
    may_turn_dense: bool = False


@cython.no_gc
@cython.cclass
class Point:
    """A point that the functions reject has f = inf. `g` and `J` are None until it is differentiated."""

    v: float  # The l1 violation, with the problem's penalty weights `y_max`.
    values: Vector  # Of the user's constraints, end to end.
    g: Vector

    def __init__(
        self,
        x: Vector,
        user_x: Vector,
        f: float,
        c: Vector,
        v: float,
        values: Vector,
        scaling: Scaling,
        g: Any = None,
        J: Matrix = None,
    ) -> None:
        self.x, self.user_x, self.f, self.c, self.v, self.values = x, user_x, f, c, v, values
        self.scaling, self.g, self.J = scaling, g, J

    def with_value(self, f: float) -> Point:
        return Point(self.x, self.user_x, f, self.c, self.v, self.values, self.scaling, self.g, self.J)

    @property
    def sizes(self) -> Vector:
        """What a move of each scaled variable is measured against: max(|x|, 1)."""
        n = len(self.x)
        result = empty(n)
        size, x = doubles(result, n), doubles(self.x, n)
        for j in range(n):
            size[j] = max(fabs(x[j]), 1)
        return result

    @property
    def magnitude(self) -> float:
        return self.size_of_f()

    def size_of_f(self) -> float:
        """The larger of 1 and the user's |f|, scaled."""
        return max(1 / self.scaling.f, fabs(self.f))


@cython.cclass
class Problem:
    """The user's problem with one scaling, precision and set of penalty weights. Others make another `Problem`."""

    y_min: Vector  # The bounds of the multipliers. `y_max` is also each constraint's weight in the violation.
    y_max: Vector
    steps: Steps | None  # Those of the real differences, if there are any.
    derivative_error: float  # The relative error to expect.
    last: Point  # The point last evaluated or taken over.
    known_spans: Vector | None

    def __init__(
        self,
        evaluator: Evaluator,
        layout: Layout,
        scaling: Scaling,
        precision: Precision,
        weights: Vector | None = None,
        keep_feasible: KeepFeasible | None = None,
    ) -> None:
        form = evaluator.standard_form
        self.evaluator, self.layout, self.scaling, self.precision = evaluator, layout, scaling, precision
        self.statement, self.standard_form, self.differences = evaluator.statement, form, evaluator.differences
        self.n, self.m, self.equalities = len(scaling.x), len(scaling.c), form.equalities
        self.is_sparse, self.f_factor = layout.sparse_rows is not None, scaling.f
        self.conversion = Conversion(self.statement, form, scaling)
        self.lower, self.upper = self.conversion.lower, self.conversion.upper
        self.weights, self.is_weighted = weights, weights is not None
        self.is_noisy = precision.constraint_noise is not None
        self.y_min, self.y_max = zeros(self.m), filled(self.m, 1) if weights is None else copy_of(weights)
        y_min, y_max = doubles(self.y_min, self.m), doubles(self.y_max, self.m)
        for i in range(self.equalities):
            y_min[i] = -y_max[i]
        self.keep_feasible = keep_feasible or (None if form.keep_feasible is None else KeepFeasible(form.keep_feasible))
        self.steps = None if self.differences is None else self.differences.steps(scaling.x, precision)
        if self.steps is None or not self.steps.longest:
            self.steps, self.derivative_error = None, DBL_EPSILON
        else:
            self.derivative_error = precision.relative_noise / precision.step(not self.steps.is_forward)

    def with_scaling(self, scaling: Scaling) -> Problem:
        return Problem(self.evaluator, self.layout, scaling, self.precision, None, self.keep_feasible)

    def with_precision(self, precision: Precision) -> Problem:
        return Problem(self.evaluator, self.layout, self.scaling, precision, self.weights, self.keep_feasible)

    def with_layout(self, layout: Layout) -> Problem:
        return Problem(self.evaluator, layout, self.scaling, self.precision, self.weights, self.keep_feasible)

    def with_weights(self, weights: Vector) -> Problem:
        return Problem(self.evaluator, self.layout, self.scaling, self.precision, weights, self.keep_feasible)

    def point_at(self, sample: Sample) -> Point:
        """The point of a sample that was taken already."""
        return self.valued(self.new_point(self.conversion.scaled(sample.x), sample.x, sample.values), sample.f)

    def take_over(self, point: Point) -> Point:
        """A differentiated point of another `Problem`, as an iterate of this one."""
        old, J = point.scaling, point.J
        taken = self.point_at(Sample(point.user_x, point.f * old.f, point.values))
        if self.is_sparse == is_dense(J):
            J = sparse.csr_array(J) if self.is_sparse else densified(J)
        taken.g, taken.J = self.conversion.taken_from(old, point.g, J)
        self.accept(taken)
        return taken

    def evaluate(self, x: Vector) -> Point:
        """The functions at the point nearest x within the bounds and the `keep_feasible` constraints."""
        if self.keep_feasible is not None and self.keep_feasible.enforced.any():
            point = self.pulled_back(self.evaluate_constraints(x), self.keep_feasible)
            return self.valued(point, self.evaluator.value(point.user_x)) if isnan(point.f) else point
        if (both := self.conversion.placed(x, self.last.x)) is None:
            return self.last
        x, user_x = both
        f = self.evaluator.value(user_x)
        return self.valued(self.new_point(x, user_x, self.evaluator.values(user_x)), f)

    def evaluate_constraints(self, x: Vector) -> Point:
        """The constraints alone, with NaN for f unless it is known already. Only `keep_feasible` may ask for this."""
        if (both := self.conversion.placed(x, self.last.x)) is None:
            return self.last
        x, user_x = both
        self.evaluator.limits.check()
        return self.new_point(x, user_x, self.evaluator.values(user_x))

    def differentiate(self, point: Point) -> cython.bint:
        """Give the point its derivatives, and say whether they are finite."""
        sizes = self.scaling.x if self.differences is None else self.scaling.sizes(point.user_x)
        return self.attach(point, self.derivatives(self.sample_of(point), sizes), sizes)

    def differentiated(self, x: Vector) -> Point | None:
        """The point at x with its derivatives, unless something is not finite there."""
        point = self.evaluate(x)
        return point if isfinite(point.f) and (point.g is not None or self.differentiate(point)) else None

    def drop_wrong_guess(self, point: Point) -> bool:
        """Difference in full what rests on a structure that we found ourselves, and say if that changed anything."""
        if not self.evaluator.rests_on_a_guess:
            return False
        sizes = self.scaling.sizes(point.user_x)
        corrected = self.evaluator.unguessed(self.sample_of(point), sizes, self.precision, self.spans())
        return corrected is not None and self.attach(point, corrected, sizes)

    def attach(self, point: Point, derivatives: Derivatives, sizes: Vector) -> cython.bint:
        """If they are not finite, those from just inside the bounds stand in, as x**0.6 and x log x need at 0."""
        if self.attach_if_finite(point, derivatives):
            return True
        beside = self.evaluator.off_the_bounds(point.user_x, BESIDE_A_BOUND * sizes)
        if beside is None or not (sample := self.evaluator.sample(beside)).is_finite:
            return False
        return self.attach_if_finite(point, self.derivatives(sample, sizes))

    def accept(self, point: Point) -> cython.bint:
        """Make a trial point the next iterate, unless its derivatives are not finite."""
        if point.g is None and not self.differentiate(point):
            point.f = INFINITY
            return False
        if self.keep_feasible is not None:
            self.keep_feasible.adopt(point.c, self.y_max, point.J)
        return True

    def violations(self, c: Vector) -> Vector:
        """The part of each constraint's value that is a violation, with its sign."""
        result = copy_of(c)
        value = doubles(result, self.m)
        for i in range(self.equalities, self.m):
            value[i] = max(value[i], 0)
        return result

    def violation(self, c: Vector) -> float:
        v = violation(c, self.y_min, self.y_max)
        return v if v < HUGE else INFINITY

    @property
    def constraint_noise(self) -> Vector:
        noise = self.precision.constraint_noise
        return zeros(self.m) if noise is None else noise / self.scaling.c

    def constraint_errors(self, point: Point) -> Vector:
        """The most that rounding and noise may do to each constraint."""
        terms = self.conversion.constraint_terms(point.user_x, point.c, point.J)
        errors = multiple(max(4 * DBL_EPSILON, self.precision.constraint_rounding), terms)
        return moved(errors, DEVIATIONS, self.constraint_noise) if self.is_noisy else errors

    def f_error(self, point: Point) -> float:
        noise: float = DEVIATIONS * self.precision.f_noise
        return max(10 * DBL_EPSILON, 2 * self.precision.f_rounding) * fabs(point.f) + noise / self.f_factor

    def v_error(self, point: Point) -> float:
        errors, total = self.constraint_errors(point), 0.0
        error, c, y_max = doubles(errors, self.m), doubles(point.c, self.m), doubles(self.y_max, self.m)
        for i in range(self.m):
            if i < self.equalities or c[i] >= -error[i]:
                total += error[i] * min(y_max[i], 1)
        return total

    @property
    def shape(self) -> Shape:
        # The cast gives the bound method, in place of the C function.
        return Shape(self.n, self.m, self.is_sparse, cython.cast(object, self.evaluator.limits).check)

    def sample_of(self, point: Point) -> Sample:
        return Sample(point.user_x, point.f * self.f_factor, point.values)

    def derivatives(self, sample: Sample, sizes: Vector) -> Derivatives:
        spans = None if self.differences is None else self.spans()
        return self.evaluator.derivatives(sample, sizes, self.precision, spans)

    def spans(self) -> Vector:
        """What f and each of the constraints' values may change by over the variables' sizes."""
        if self.known_spans is None:
            self.known_spans = filled(1 + self.standard_form.value_count, INFINITY)
            self.known_spans[0], self.known_spans[1:][self.standard_form.index] = self.f_factor, self.scaling.c
        return self.known_spans

    def pulled_back(self, point: Point, keep_feasible: KeepFeasible) -> Point:
        """A point nearby that meets the `keep_feasible` constraints that were met so far, or a rejected one."""
        correct = keep_feasible.corrections((point.x <= self.lower) | (point.x >= self.upper))
        while keep_feasible.are_violated(point.c):
            if not isfinite(point.v) or (move := correct(point.x, point.c)) is None:
                return point.with_value(INFINITY)
            point = self.evaluate_constraints(point.x + move)
        return point

    def new_point(self, x: Vector, user_x: Vector, values: Vector) -> Point:
        c = self.conversion.constraints(values)
        self.last = Point(x, user_x, NAN, c, self.violation(c), values, self.scaling)
        return self.last

    def valued(self, point: Point, user_f: float) -> Point:
        f = user_f / self.f_factor
        point.f = f if fabs(f) < HUGE and point.v < HUGE else INFINITY
        return point

    def attach_if_finite(self, point: Point, derivatives: Derivatives) -> cython.bint:
        gradient, jacobians = derivatives
        g, sparse_rows = self.conversion.gradient(gradient), self.layout.sparse_rows
        if sparse_rows is None:
            J: Matrix = self.conversion.jacobian(jacobians)
        elif not self.m:
            J = sparse_rows.stack(jacobians)
        else:
            J = scaled(sparse_rows.stack(jacobians), self.conversion.factors, self.scaling.x)
            J = J if largest(J.data) < HUGE else None
        if g is None or J is None:
            return False
        point.g, point.J = g, J
        return True
