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
from sqpdust._scaled.keep_feasible import KeepFeasible

cdef double HUGE = _arrays.HUGE
cdef double BESIDE_A_BOUND = 1e-10  # Where an infinite slope is taken instead, relative to the variable's size.

# How the matrices are kept. There is a pattern if the Hessian comes from differences of the gradients.
Layout = namedtuple(
    "Layout", "sparse_rows needs_low_rank hessian_pattern may_turn_dense", defaults=(None, False, None, False)
)


@cython.no_gc
cdef class Point:
    """A point that the functions reject has f = inf. `g` and `J` are there once it is differentiated."""

    def __init__(self, x, user_x, double f, c, double v, values, Scaling scaling not None, g=None, J=None):
        self.x, self.user_x, self.f, self.c, self.v, self.values = x, user_x, f, c, v, values
        self.scaling, self.g, self.J = scaling, g, J

    cpdef Point with_value(self, double f):
        return Point(self.x, self.user_x, f, self.c, self.v, self.values, self.scaling, self.g, self.J)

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
        return max(1 / self.scaling.f, fabs(self.f))


cdef class Problem:
    """The user's problem in one choice of units, precision and row weights. Another choice is another `Problem`."""

    def __init__(self, Evaluator evaluator not None, layout, Scaling scaling not None, Precision precision not None,
                 weights=None, keep_feasible=None):
        self.evaluator, self.layout, self.scaling, self.precision = evaluator, layout, scaling, precision
        self.statement, self.standard_form, self.differences = evaluator.statement, evaluator.standard_form, evaluator.differences
        self.n, self.m, self.equalities = len(scaling.x), len(scaling.c), self.standard_form.equalities
        self.is_sparse, self.f_factor = layout.sparse_rows is not None, scaling.f
        self.conversion = Conversion(self.statement, self.standard_form, scaling)
        self.lower, self.upper = self.conversion.lower, self.conversion.upper
        self.weights, self.is_weighted, self.is_noisy = weights, weights is not None, precision.constraint_noise is not None
        self.y_max = filled(self.m, 1) if weights is None else copy_of(weights)
        self.y_min = zeros(self.m)
        cdef Output y_min = doubles(self.y_min, self.m), y_max = doubles(self.y_max, self.m)
        for i in range(self.equalities):
            y_min[i] = -y_max[i]
        self.keep_feasible = keep_feasible or (None if self.standard_form.keep_feasible is None else KeepFeasible(self.standard_form.keep_feasible))
        cdef Steps steps = self.differences and self.differences.steps(scaling.x, precision)
        self.steps = steps if steps is not None and steps.longest else None
        self.derivative_error = DBL_EPSILON
        if self.steps is not None:
            self.derivative_error = precision.relative_noise / precision.step(not self.steps.is_forward)

    def with_scaling(self, scaling):
        return Problem(self.evaluator, self.layout, scaling, self.precision, None, self.keep_feasible)

    def with_precision(self, precision):
        return Problem(self.evaluator, self.layout, self.scaling, precision, self.weights, self.keep_feasible)

    def with_layout(self, layout):
        return Problem(self.evaluator, layout, self.scaling, self.precision, self.weights, self.keep_feasible)

    def with_weights(self, weights):
        return Problem(self.evaluator, self.layout, self.scaling, self.precision, weights, self.keep_feasible)

    cpdef Point point_at(self, Sample sample):
        """The point of a sample that was taken already."""
        return self.valued(self.new_point(self.conversion.scaled(sample.x), sample.x, sample.values), sample.f)

    cpdef Point take_over(self, Point point):
        """A differentiated point of another `Problem`, as an iterate of this one."""
        old, J = point.scaling, point.J
        cdef Point taken = self.point_at(Sample(point.user_x, point.f * old.f, point.values))
        if self.is_sparse == is_dense(J):
            J = sparse.csr_array(J) if self.is_sparse else densified(J)
        taken.g, taken.J = self.conversion.taken_from(old, point.g, J)
        self.accept(taken)
        return taken

    cpdef Point evaluate(self, x):
        """The functions at the point nearest x within the bounds and the rows that must be kept."""
        cdef Point point
        if self.keep_feasible is not None and self.keep_feasible.held.any():
            point = self.pulled_back(self.evaluate_constraints(x))
            return self.valued(point, self.evaluator.value(point.user_x)) if isnan(point.f) else point
        both = self.conversion.placed(x, self.last.x)
        if both is None:
            return self.last
        cdef double f = self.evaluator.value(both[1])
        return self.valued(self.new_point(both[0], both[1], self.evaluator.values(both[1])), f)

    cpdef Point evaluate_constraints(self, x):
        """The rows alone, with NaN for f unless it is known already. Only `keep_feasible` may ask for this."""
        both = self.conversion.placed(x, self.last.x)
        if both is None:
            return self.last
        self.evaluator.limits.check()
        return self.new_point(both[0], both[1], self.evaluator.values(both[1]))

    cpdef bint differentiate(self, Point point) except -1:
        """Give the point its derivatives, and say whether they are finite."""
        sizes = self.scaling.x if self.differences is None else self.scaling.sizes(point.user_x)
        return self.attach(point, self.derivatives(self.sample_of(point), sizes), sizes)

    def drop_wrong_guess(self, Point point not None):
        """Difference in full what rests on a structure that we found ourselves, and say if that changed anything."""
        if not self.evaluator.rests_on_a_guess:
            return False
        sizes = self.scaling.sizes(point.user_x)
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
        if self.keep_feasible is not None:
            self.keep_feasible.adopt(point.c, self.y_max, point.J)
        return True

    cpdef violations(self, c):
        """The part of each row that is a violation."""
        result = copy_of(c)
        cdef Output row = doubles(result, self.m)
        for i in range(self.equalities, self.m):
            row[i] = max(row[i], 0)
        return result

    cpdef double violation(self, c) except -1:
        cdef double v = violation(c, self.y_min, self.y_max)
        return v if v < HUGE else INFINITY

    @property
    def constraint_noise(self):
        noise = self.precision.constraint_noise
        return zeros(self.m) if noise is None else noise / self.scaling.c

    cpdef constraint_errors(self, Point point):
        """The most that rounding and noise may do to each row."""
        terms = self.conversion.row_terms(point.user_x, point.c, point.J)
        errors = multiple(max(4 * DBL_EPSILON, self.precision.constraint_rounding), terms)
        return moved(errors, DEVIATIONS, self.constraint_noise) if self.is_noisy else errors

    cpdef double f_error(self, Point point) except -1:
        cdef double rounding = self.precision.f_rounding, noise = DEVIATIONS * self.precision.f_noise
        return max(10 * DBL_EPSILON, 2 * rounding) * fabs(point.f) + noise / self.f_factor

    cpdef double v_error(self, Point point) except -1:
        errors = self.constraint_errors(point)
        cdef Input error = doubles(errors, self.m), c = doubles(point.c, self.m)
        cdef Input y_max = doubles(self.y_max, self.m)
        cdef double total = 0
        for i in range(self.m):
            if i < self.equalities or c[i] >= -error[i]:
                total += error[i] * min(y_max[i], 1)
        return total

    @property
    def shape(self):
        return Shape(self.n, self.m, self.is_sparse, (<object>self.evaluator.limits).check)

    cdef Sample sample_of(self, Point point):
        return Sample(point.user_x, point.f * self.f_factor, point.values)

    cdef tuple derivatives(self, Sample sample, sizes):
        spans = None if self.differences is None else self.spans()
        return self.evaluator.derivatives(sample, sizes, self.precision, spans)

    cdef spans(self):
        """What f and each of the constraints' values may change by over the variables' sizes."""
        if self.known_spans is None:
            self.known_spans = filled(1 + self.standard_form.value_count, INFINITY)
            self.known_spans[0], self.known_spans[1:][self.standard_form.index] = self.f_factor, self.scaling.c
        return self.known_spans

    cdef Point pulled_back(self, Point point):
        """A point nearby where the held rows hold, or a rejected one."""
        correct = self.keep_feasible.corrections((point.x <= self.lower) | (point.x >= self.upper))
        while self.keep_feasible.are_broken(point.c):
            if not isfinite(point.v) or (move := correct(point.x, point.c)) is None:
                return point.with_value(INFINITY)
            point = self.evaluate_constraints(point.x + move)
        return point

    cdef Point new_point(self, x, user_x, values):
        c = self.conversion.rows(values)
        self.last = Point(x, user_x, NAN, c, self.violation(c), values, self.scaling)
        return self.last

    cdef Point valued(self, Point point, double user_f):
        cdef double f = user_f / self.f_factor
        point.f = f if fabs(f) < HUGE and point.v < HUGE else INFINITY
        return point

    cdef bint attach_if_finite(self, Point point, tuple derivatives) except -1:
        gradient, jacobians = derivatives
        g = self.conversion.gradient(gradient)
        if self.is_sparse and not self.m:
            J = self.layout.sparse_rows.stack(jacobians)
        elif self.is_sparse:
            J = scaled(self.layout.sparse_rows.stack(jacobians), self.conversion.factors, self.scaling.x)
            J = J if largest(J.data) < HUGE else None
        else:
            J = self.conversion.jacobian(jacobians)
        if g is None or J is None:
            return False
        point.g, point.J = g, J
        return True
