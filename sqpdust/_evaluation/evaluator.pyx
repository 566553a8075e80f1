# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The only caller of the user's functions. All here is in the user's units.

At each x the objective comes first, then the constraints, then the derivatives, as in SLSQP: a framework may
run its model in the objective, and let the others read what that left.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.string cimport memcmp, memset

from sqpdust._buffers cimport NPY_BOOL, doubles, empty, entries, filled, is_dense
from sqpdust._evaluation.precision cimport Precision
from sqpdust._problem.functions cimport Function
from sqpdust._vectors cimport joined, largest

import numpy as np

from sqpdust import _arrays
from sqpdust._arrays import EPS, densified
from sqpdust._evaluation.differences import Settings
from sqpdust._evaluation.jacobians import Jacobians

cdef double HUGE = _arrays.HUGE
Derivatives = tuple


@cython.no_gc
cdef class Sample:
    def __init__(self, x, double f, values):
        self.x, self.f, self.values = x, f, values

    @property
    def is_finite(self):
        return abs(self.f) < HUGE and largest(self.values) < HUGE


cdef class Evaluator:
    def __init__(self, statement, settings, Limits limits not None):
        """Evaluate the functions at x0, which tells how many rows there are."""
        cdef Function each
        self.statement, self.limits = statement, limits
        self.objective, self.constraints, self.objective_at = statement.objective, statement.constraints, statement.x0
        self.first = Sample(statement.x0, self.objective.value(statement.x0), self.values(statement.x0))
        self.standard_form, self.functions = StandardForm(self.constraints), [self.objective, *self.constraints]
        if underived := [each for each in self.functions if each.jac is None]:
            if hasattr(underived[0], "source"):  # A sum of squares: its residuals are differenced, not the sum.
                self.squares, underived[0] = underived[0], underived[0].source
            self.differences = Jacobians(underived, (statement.lower, statement.upper), settings, limits)
            self.has_own_derivatives = any([each.jac is not None and not each.is_linear for each in self.functions])
            self.differences_all = len(underived) == len(self.functions)
            self.differences_rows = any([each.jac is None for each in self.constraints])
            self.is_differenced = without_jacobian(self.functions)

    def first_precision(self):
        """What the types of the values say, before any noise is measured."""
        differenced = [] if self.differences is None else self.differences.functions
        return Precision(self.objective.rounding, coarsest(self.constraints), coarsest(differenced))

    cpdef double value(self, x) except? -1:
        self.limits.check(1)
        self.objective_at = x
        return self.objective.value(x)

    cpdef values(self, x):
        self.constraints_at = x
        return joined([(<Function>each).values(x) for each in self.constraints])

    cpdef Sample sample(self, x):
        return Sample(x, self.value(x), self.values(x))

    cpdef revisit(self, x):
        """Run the user's model at x again if it has been elsewhere since, so that its derivatives are those at x."""
        if not is_same(x, self.objective_at):
            self.value(x)
        if not is_same(x, self.constraints_at):
            self.values(x)

    cpdef tuple derivatives(self, Sample at, sizes, precision, spans=None):
        """The gradient, and one Jacobian per constraint.

        `sizes` are the variables', and `spans` what f and the values change by over those, if that is known.
        """
        x = at.x
        if self.differences is None:
            self.revisit(x)
            return self.objective.gradient(x), [(<Function>each).jacobian(x) for each in self.constraints]
        given = self.given(x)
        return self.merged(x, given, self.differenced(self.differences.at, at, sizes, precision, spans))

    @property
    def rests_on_a_guess(self):
        """Whether a pattern or a linearity that the differences found unasked is in use."""
        return self.differences is not None and self.differences.rests_on_a_guess

    def unguessed(self, Sample at not None, sizes, precision, spans):
        """None if full differences bear out the derivatives last given for this point, or else the right ones.

        The guess is then mended or dropped. A second question at one point costs nothing, and gets None.
        """
        found = self.rests_on_a_guess and self.differenced(self.differences.unguessed, at, sizes, precision, spans)
        if not found:
            return None
        self.objective_at = None
        return self.merged(at.x, self.given(at.x), found)

    cdef list given(self, x):
        cdef Function each
        if self.has_own_derivatives:
            self.revisit(x)
        return [None if each.jac is None else each.jacobian(x) for each in self.functions]

    cdef differenced(self, ask, Sample at, sizes, precision, spans):
        """What `ask`, a method of the differences, says of this sample."""
        calls, values = (<object>self.objective).nfev, joined([filled(1, at.f), at.values])
        if not self.differences_all:
            values, spans = values[self.is_differenced], None if spans is None else spans[self.is_differenced]
        try:
            if self.squares is not None:  # The residuals stand in for f. Each may change by as much as they all do.
                residuals = self.squares.residuals(at.x)
                values = joined([residuals, values[1:]])
                if spans is not None:
                    spans = joined([filled(len(residuals), max(spans[0] ** 0.5, largest(residuals))), spans[1:]])
            return ask(at.x, sizes, precision, values, spans)
        finally:
            if calls != (<object>self.objective).nfev:
                self.objective_at = None

    cdef tuple merged(self, x, list given, list differenced):
        cdef list jacobians = differenced
        if not self.differences_all:
            found = iter(differenced)
            jacobians = [next(found) if jacobian is None else jacobian for jacobian in given]
        first, jacobians = jacobians[0], jacobians[1:]
        if self.squares is not None:
            return self.squares.gradient_by(x, first), jacobians
        return (first if is_dense(first) else densified(first))[0], jacobians

    def hessian(self, function, x, v, sizes):
        """That of v'function, from the user's `hess` or by the differences of `jac` that it names."""
        if not isinstance(function.hess, str):
            self.revisit(x)
            return function.hessian(x) if function is self.objective else function.hessian(x, v)

        def gradient(z):
            self.revisit(z)
            return v @ function.jacobian(z)

        piece = Function(function.label or "`jac`", gradient, None, ())
        centre = piece.values(x)
        # The user's gradient is read as real, so central differences stand in for complex steps.
        settings = Settings("2-point" if function.hess == "2-point" else "3-point")
        differences = Jacobians([piece], (self.statement.lower, self.statement.upper), settings, self.limits)
        function.nhev += 1
        return differences.at(x, sizes, Precision(), centre, np.full(x.size, np.inf))[0]

    def off_the_bounds(self, x, distances):
        """x with each variable that is on a bound moved inside, where a pole or an infinite slope is finite."""
        lower, upper = self.statement.lower, self.statement.upper
        inward = 1.0 * (x <= lower) - (x >= upper)
        moves = inward * np.minimum(np.maximum(distances, 4 * EPS * np.abs(x)), (upper - lower) / 2)
        return x + moves if moves.any() else None

    def finish(self, x):
        """Leave the user's model at the answer. The limits have kept a call for this."""
        if not is_same(x, self.objective_at):
            self.objective.value(x)
            if not is_same(x, self.constraints_at):
                self.values(x)

    def close(self):
        if self.differences:
            self.differences.workers.close()


cdef without_jacobian(list functions):
    """Which of their values, end to end, have none."""
    cdef Function each
    cdef Py_ssize_t count = sum([each.size for each in functions])
    result = empty(count, NPY_BOOL)
    cdef char* flags = <char*>entries(result, count, 1)
    for each in functions:
        memset(flags, each.jac is None, each.size)
        flags += each.size
    return result


cdef double coarsest(list functions) except -1:
    cdef Function each
    cdef double rounding = DBL_EPSILON
    for each in functions:
        rounding = max(rounding, each.rounding)
    return rounding


cdef bint is_same(x, other) except -1:
    cdef Py_ssize_t n = len(x)
    return x is other or (other is not None and not memcmp(doubles(x, n), doubles(other, n), n * sizeof(double)))
