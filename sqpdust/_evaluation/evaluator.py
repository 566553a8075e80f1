# cython: infer_types=True, cdivision=True
"""The only caller of the user's functions. All here is unscaled.

At each x the objective comes first, then the constraints, then the derivatives, as in SLSQP: a framework may
run its model in the objective, and let the others read what that left.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import cython
import numpy as np
from cython.cimports.libc.float import DBL_EPSILON
from cython.cimports.libc.math import fabs
from cython.cimports.libc.string import memcmp
from cython.cimports.sqpdust._buffers import NPY_BOOL, doubles, empty, filled, is_dense, small_integers
from cython.cimports.sqpdust._evaluation.limits import Limits
from cython.cimports.sqpdust._evaluation.precision import Precision
from cython.cimports.sqpdust._problem.functions import Function
from cython.cimports.sqpdust._problem.standard_form import StandardForm
from cython.cimports.sqpdust._vectors import joined, largest

from sqpdust import _arrays
from sqpdust._arrays import EPS, Mask, Matrix, Vector, densified
from sqpdust._evaluation.differences import Settings
from sqpdust._evaluation.jacobians import Jacobians
from sqpdust._problem.statement import Statement

HUGE = cython.declare(cython.double, _arrays.HUGE)
Derivatives: TypeAlias = tuple[Vector, list[Matrix]]


@cython.no_gc
@cython.cclass
class Sample:
    """An x, its f, and the values of the constraints, end to end."""

    def __init__(self, x: Vector, f: float, values: Vector) -> None:
        self.x, self.f, self.values = x, f, values

    @property
    def is_finite(self) -> bool:
        return fabs(self.f) < HUGE and largest(self.values) < HUGE


@cython.cclass
class Evaluator:
    functions: list[Function]  # The objective and then the constraints.
    differences: Jacobians | None
    differences_constraints: bool  # Whether any constraint is differenced.
    is_differenced: Mask  # Which of f and the values are.
    squares: Any  # The objective, if its residuals are differenced in its place.
    objective_at: Vector | None  # Where the user's model was last run.
    constraints_at: Vector | None

    def __init__(self, statement: Statement, settings: Settings, limits: Limits) -> None:
        """Evaluate the functions at x0, which tells how many values they have."""
        self.statement, self.limits = statement, limits
        self.objective, self.constraints, self.objective_at = statement.objective, statement.constraints, statement.x0
        self.first = Sample(statement.x0, self.objective.value(statement.x0), self.values(statement.x0))
        self.standard_form, self.functions = StandardForm(self.constraints), [self.objective, *self.constraints]
        if underived := [each for each in self.functions if each.jac is None]:
            if hasattr(underived[0], "source"):  # A sum of squares: its residuals are differenced, not the sum.
                self.squares, underived[0] = underived[0], underived[0].source
            self.differences = Jacobians(underived, (statement.lower, statement.upper), settings, limits)
            self.has_own_derivatives = any(each.jac is not None and not each.is_linear for each in self.functions)
            self.differences_all = len(underived) == len(self.functions)
            self.differences_constraints = any(each.jac is None for each in self.constraints)
            self.is_differenced = without_jacobian(self.functions)

    def first_precision(self) -> Precision:
        """What the types of the values say, before any noise is measured."""
        differenced = [] if self.differences is None else self.differences.functions
        return Precision(self.objective.rounding, coarsest(self.constraints), coarsest(differenced))

    def value(self, x: Vector) -> float:
        self.limits.check(1)
        self.objective_at = x
        return self.objective.value(x)

    def values(self, x: Vector) -> Vector:
        self.constraints_at = x
        return joined([cython.cast(Function, each).values(x) for each in self.constraints])

    def sample(self, x: Vector) -> Sample:
        return Sample(x, self.value(x), self.values(x))

    def revisit(self, x: Vector) -> None:
        """Run the user's model at x again if it has been elsewhere since, so that its derivatives are those at x."""
        if not is_same(x, self.objective_at):
            self.value(x)
        if not is_same(x, self.constraints_at):
            self.values(x)

    def derivatives(self, at: Sample, sizes: Vector, precision: Precision, spans: Vector | None = None) -> Derivatives:
        """The gradient, and one Jacobian per constraint.

        `sizes` are the variables', and `spans` what f and the values change by over those, if that is known.
        """
        x = at.x
        if self.differences is None:
            self.revisit(x)
            return self.objective.gradient(x), [cython.cast(Function, each).jacobian(x) for each in self.constraints]
        given = self.given(x)
        return self.merged(x, given, self.differenced(self.differences.at, at, sizes, precision, spans))

    @property
    def rests_on_a_guess(self) -> bool:
        """Whether a pattern or a linearity that the differences found unasked is in use."""
        return self.differences is not None and self.differences.rests_on_a_guess

    def unguessed(self, at: Sample, sizes: Vector, precision: Precision, spans: Vector | None) -> Derivatives | None:
        """None if full differences bear out the derivatives last given for this point, or else the right ones.

        The guess is then corrected or dropped. A second question at one point costs nothing, and gets None.
        """
        if self.differences is None or not self.differences.rests_on_a_guess:
            return None
        if not (found := self.differenced(self.differences.unguessed, at, sizes, precision, spans)):
            return None
        self.objective_at = None
        return self.merged(at.x, self.given(at.x), found)

    def given(self, x: Vector) -> list[Matrix]:
        if self.has_own_derivatives:
            self.revisit(x)
        each: Function
        jacobians = []
        for each in self.functions:
            jacobians.append(None if each.jac is None else each.jacobian(x))
        return jacobians

    def differenced(
        self, ask: Callable[..., Any], at: Sample, sizes: Vector, precision: Precision, spans: Vector | None
    ) -> Any:
        """What `ask`, a method of the differences, says of this sample."""
        calls, values = self.objective_calls(), joined([filled(1, at.f), at.values])
        if not self.differences_all:
            values, spans = values[self.is_differenced], None if spans is None else spans[self.is_differenced]
        try:
            if self.squares is not None:  # The residuals stand in for f. Each may change by as much as they all do.
                residuals = self.squares.residuals(at.x)
                values = joined([residuals, values[1:]]) if len(values) > 1 else residuals
                if spans is not None:
                    spans = joined([filled(1, max(spans[0] ** 0.5, largest(residuals))), spans[1:]])
            return ask(at.x, sizes, precision, values, spans)
        finally:
            if calls != self.objective_calls():
                self.objective_at = None

    def objective_calls(self) -> Any:
        """Read through Python, since a sum of squares counts the calls of its residuals."""
        return cython.cast(object, self.objective).nfev

    def merged(self, x: Vector, given: list[Matrix], differenced: list[Matrix]) -> Derivatives:
        jacobians = differenced
        if not self.differences_all:
            found = iter(differenced)
            jacobians = [next(found) if jacobian is None else jacobian for jacobian in given]
        first, jacobians = jacobians[0], jacobians[1:]
        if self.squares is not None:
            return self.squares.gradient_by(x, first), jacobians
        return (first if is_dense(first) else densified(first))[0], jacobians

    def hessian(self, function: Any, x: Vector, v: Vector, sizes: Vector) -> Any:
        """That of v'function, from the user's `hess` or by the differences of `jac` that it names."""
        if not isinstance(function.hess, str):
            self.revisit(x)
            return function.hessian(x) if function is self.objective else function.hessian(x, v)

        def gradient(z: Vector) -> Any:
            self.revisit(z)
            return v @ function.jacobian(z)

        piece = Function(function.label or "`jac`", gradient, None, ())
        centre = piece.values(x)
        # The user's gradient is read as real, so central differences stand in for complex steps.
        settings = Settings("2-point" if function.hess == "2-point" else "3-point")
        differences = Jacobians([piece], (self.statement.lower, self.statement.upper), settings, self.limits)
        function.nhev += 1
        return differences.at(x, sizes, Precision(), centre, np.full(x.size, np.inf))[0]

    def off_the_bounds(self, x: Vector, distances: Vector) -> Vector | None:
        """x with each variable that is on a bound moved inside, where a pole or an infinite derivative is finite."""
        lower, upper = self.statement.lower, self.statement.upper
        inward = 1.0 * (x <= lower) - (x >= upper)
        moves = inward * np.minimum(np.maximum(distances, 4 * EPS * np.abs(x)), (upper - lower) / 2)
        return x + moves if moves.any() else None

    def finish(self, x: Vector) -> None:
        """Leave the user's model at the answer. The limits have kept a call for this."""
        if not is_same(x, self.objective_at):
            self.objective.value(x)
            if not is_same(x, self.constraints_at):
                self.values(x)

    def close(self) -> None:
        if self.differences:
            self.differences.workers.close()


@cython.cfunc
def without_jacobian(functions: list[Function]) -> Mask:
    """Which of their values, end to end, have none."""
    each: Function
    count: cython.Py_ssize_t = sum([each.size for each in functions])
    result = empty(count, NPY_BOOL)
    flags = small_integers(result, count)
    for each in functions:
        for i in range(each.size):
            flags[i] = each.jac is None
        flags += each.size
    return result


@cython.cfunc
def coarsest(functions: list[Any]) -> float:
    each: Function
    rounding = DBL_EPSILON
    for each in functions:
        rounding = max(rounding, each.rounding)
    return rounding


@cython.cfunc
def is_same(x: Vector, other: Vector | None) -> cython.bint:
    n = len(x)
    return x is other or (
        other is not None and not memcmp(doubles(x, n), doubles(other, n), n * cython.sizeof(cython.double))
    )
