# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: nonecheck=True
"""The problem as the methods see it: minimize f(x) subject to rows c(x) = 0 or <= 0 and bounds, all scaled."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan

from sqpdust._buffers cimport Input, Output, copy_of, doubles, empty, filled, is_dense, zeros
from sqpdust._evaluation.evaluator cimport Evaluator, Sample
from sqpdust._evaluation.precision cimport DEVIATIONS
from sqpdust._scaled.conversion cimport Conversion
from sqpdust._vectors cimport largest, moved, multiple, violation

from collections import namedtuple

from scipy import sparse

from sqpdust import _arrays
from sqpdust._arrays import Shape, densified, scaled
from sqpdust._scaled.keep_feasible import KeptRows

cdef double HUGE = _arrays.HUGE
cdef double BESIDE_A_BOUND = 1e-10  # Where an infinite slope is taken instead, relative to the variable's size.

# How the matrices are kept. There is a pattern if the Hessian comes from differences of the gradients.
Layout = namedtuple(
    "Layout", "sparse_rows needs_low_rank hessian_pattern may_turn_dense", defaults=(None, False, None, False)
)


@cython.no_gc
cdef class Point:
    """A point that the functions reject has f = inf. `g` and `J` are there once it is differentiated."""

    def __init__(self, x, user_x, double f, c, double v, values, Units units not None, g=None, J=None):
        self.x, self.user_x, self.f, self.c, self.v, self.values = x, user_x, f, c, v, values
        self.units, self.g, self.J = units, g, J

    cpdef Point with_value(self, double f):
        return Point(self.x, self.user_x, f, self.c, self.v, self.values, self.units, self.g, self.J)

    @property
    def sizes(self):
        """What a move of each variable is measured against: its value, or its unit if that is larger."""
        cdef Py_ssize_t j, n = len(self.x)
        result = empty(n)
        cdef Output size = doubles(result, n), x = doubles(self.x, n)
        for j in range(n):
            size[j] = max(fabs(x[j]), 1)
        return result

    @property
    def magnitude(self):
        return self.size_of_f()

    cdef double size_of_f(self) noexcept:
        """The larger of 1 and |f| in the user's units, scaled."""
        return max(1 / self.units.f, fabs(self.f))


cdef class Problem:
    """The user's problem in one choice of units, precision and row weights. Another choice is another `Problem`."""

    def __init__(self, Evaluator evaluator not None, layout, Units units not None, Precision precision not None,
                 weights=None, kept=None):
        self.evaluator, self.layout, self.units, self.precision = evaluator, layout, units, precision
        self.statement, self.rows, self.differences = evaluator.statement, evaluator.rows, evaluator.differences
        self.n, self.m, self.equalities = len(units.x), len(units.rows), self.rows.equalities
        self.is_sparse, self.f_unit = layout.sparse_rows is not None, units.f
        self.conversion = Conversion(self.statement, self.rows, units)
        self.lower, self.upper = self.conversion.lower, self.conversion.upper
        self.weights, self.is_weighted, self.is_noisy = weights, weights is not None, precision.row_noise is not None
        self.ceiling = filled(self.m, 1) if weights is None else copy_of(weights)
        self.floor = zeros(self.m)
        cdef Output floor = doubles(self.floor, self.m), ceiling = doubles(self.ceiling, self.m)
        for i in range(self.equalities):
            floor[i] = -ceiling[i]
        self.kept = kept or (None if self.rows.kept is None else KeptRows(self.rows.kept))
        cdef Steps steps = self.differences and self.differences.steps(units.x, precision)
        self.steps = steps if steps is not None and steps.longest else None
        self.derivative_error = DBL_EPSILON
        if self.steps is not None:
            self.derivative_error = precision.relative_noise / precision.step(not self.steps.is_forward)

    def in_units(self, units):
        return Problem(self.evaluator, self.layout, units, self.precision, None, self.kept)

    def with_precision(self, precision):
        return Problem(self.evaluator, self.layout, self.units, precision, self.weights, self.kept)

    def with_layout(self, layout):
        return Problem(self.evaluator, layout, self.units, self.precision, self.weights, self.kept)

    def with_weights(self, weights):
        return Problem(self.evaluator, self.layout, self.units, self.precision, weights, self.kept)

    cpdef Point point_at(self, Sample sample):
        """The point of a sample that was taken already."""
        return self.valued(self.new_point(self.conversion.scaled(sample.x), sample.x, sample.values), sample.f)

    cpdef Point take_over(self, Point point):
        """A differentiated point of another `Problem`, as an iterate of this one."""
        old, J = point.units, point.J
        cdef Point taken = self.point_at(Sample(point.user_x, point.f * old.f, point.values))
        if self.is_sparse == is_dense(J):
            J = sparse.csr_array(J) if self.is_sparse else densified(J)
        taken.g, taken.J = self.conversion.taken_from(old, point.g, J)
        self.accept(taken)
        return taken

    cpdef Point evaluate(self, x):
        """The functions at the point nearest x within the bounds and the rows that must be kept."""
        cdef Point point
        if self.kept is not None and self.kept.held.any():
            point = self.pulled_back(self.evaluate_rows(x))
            return self.valued(point, self.evaluator.value(point.user_x)) if isnan(point.f) else point
        both = self.conversion.placed(x, self.last.x)
        if both is None:
            return self.last
        cdef double f = self.evaluator.value(both[1])
        return self.valued(self.new_point(both[0], both[1], self.evaluator.values(both[1])), f)

    cpdef Point evaluate_rows(self, x):
        """The rows alone, with NaN for f unless it is known already. Only `keep_feasible` may ask for this."""
        both = self.conversion.placed(x, self.last.x)
        if both is None:
            return self.last
        self.evaluator.limits.check()
        return self.new_point(both[0], both[1], self.evaluator.values(both[1]))

    cpdef bint differentiate(self, Point point) except -1:
        """Give the point its derivatives, and say whether they are finite."""
        sizes = self.units.x if self.differences is None else self.units.sizes(point.user_x)
        return self.attach(point, self.derivatives(self.sample_of(point), sizes), sizes)

    def drop_wrong_guess(self, Point point not None):
        """Difference in full what rests on a structure that we found ourselves, and say if that changed anything."""
        if not self.evaluator.rests_on_a_guess:
            return False
        sizes = self.units.sizes(point.user_x)
        corrected = self.evaluator.unguessed(self.sample_of(point), sizes, self.precision, self.spans())
        return corrected is not None and self.attach(point, corrected, sizes)

    cpdef bint attach(self, Point point, tuple derivatives, sizes) except -1:
        """If they are not finite, those from just inside the bounds stand in, as x**0.6 and x log x need at 0."""
        if self.attach_if_finite(point, derivatives):
            return True
        beside = self.evaluator.off_the_bounds(point.user_x, BESIDE_A_BOUND * sizes)
        if beside is None or not (sample := self.evaluator.sample(beside)).is_finite:
            return False
        return self.attach_if_finite(point, self.derivatives(sample, sizes))

    cpdef bint accept(self, Point point) except -1:
        """Make a trial point the next iterate, unless its derivatives are not finite."""
        if point.g is None and not self.differentiate(point):
            point.f = INFINITY
            return False
        if self.kept is not None:
            self.kept.adopt(point.c, self.ceiling, point.J)
        return True

    cpdef excess(self, c):
        """The part of each row that is a violation."""
        result = copy_of(c)
        cdef Output row = doubles(result, self.m)
        for i in range(self.equalities, self.m):
            row[i] = max(row[i], 0)
        return result

    cpdef double violation(self, c) except -1:
        cdef double v = violation(c, self.floor, self.ceiling)
        return v if v < HUGE else INFINITY

    @property
    def row_noise(self):
        noise = self.precision.row_noise
        return zeros(self.m) if noise is None else noise / self.units.rows

    cpdef row_errors(self, Point point):
        """The most that rounding and noise may do to each row."""
        terms = self.conversion.row_terms(point.user_x, point.c, point.J)
        errors = multiple(max(4 * DBL_EPSILON, self.precision.row_rounding), terms)
        return moved(errors, DEVIATIONS, self.row_noise) if self.is_noisy else errors

    cpdef double f_error(self, Point point) except -1:
        cdef double rounding = self.precision.f_rounding, noise = DEVIATIONS * self.precision.f_noise
        return max(10 * DBL_EPSILON, 2 * rounding) * fabs(point.f) + noise / self.f_unit

    cpdef double v_error(self, Point point) except -1:
        errors = self.row_errors(point)
        cdef Input error = doubles(errors, self.m), c = doubles(point.c, self.m)
        cdef Input ceiling = doubles(self.ceiling, self.m)
        cdef double total = 0
        for i in range(self.m):
            if i < self.equalities or c[i] >= -error[i]:
                total += error[i] * min(ceiling[i], 1)
        return total

    @property
    def shape(self):
        return Shape(self.n, self.m, self.is_sparse, (<object>self.evaluator.limits).check)

    cdef Sample sample_of(self, Point point):
        return Sample(point.user_x, point.f * self.f_unit, point.values)

    cdef tuple derivatives(self, Sample sample, sizes):
        spans = None if self.differences is None else self.spans()
        return self.evaluator.derivatives(sample, sizes, self.precision, spans)

    cdef spans(self):
        """What f and each of the constraints' values may change by over the variables' sizes."""
        if self.known_spans is None:
            self.known_spans = filled(1 + self.rows.value_count, INFINITY)
            self.known_spans[0], self.known_spans[1:][self.rows.index] = self.f_unit, self.units.rows
        return self.known_spans

    cdef Point pulled_back(self, Point point):
        """A point nearby where the held rows hold, or a rejected one."""
        correct = self.kept.corrections((point.x <= self.lower) | (point.x >= self.upper))
        while self.kept.are_broken(point.c):
            if not isfinite(point.v) or (move := correct(point.x, point.c)) is None:
                return point.with_value(INFINITY)
            point = self.evaluate_rows(point.x + move)
        return point

    cdef Point new_point(self, x, user_x, values):
        c = self.conversion.rows(values)
        self.last = Point(x, user_x, NAN, c, self.violation(c), values, self.units)
        return self.last

    cdef Point valued(self, Point point, double user_f):
        cdef double f = user_f / self.f_unit
        point.f = f if fabs(f) < HUGE and point.v < HUGE else INFINITY
        return point

    cdef bint attach_if_finite(self, Point point, tuple derivatives) except -1:
        gradient, jacobians = derivatives
        g = self.conversion.gradient(gradient)
        if self.is_sparse and not self.m:
            J = self.layout.sparse_rows.stack(jacobians)
        elif self.is_sparse:
            J = scaled(self.layout.sparse_rows.stack(jacobians), self.conversion.factors, self.units.x)
            J = J if largest(J.data) < HUGE else None
        else:
            J = self.conversion.jacobian(jacobians)
        if g is None or J is None:
            return False
        point.g, point.J = g, J
        return True
