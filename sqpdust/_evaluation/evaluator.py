"""The only caller of the user's functions. All here is in the user's units.

At each x the objective comes first, then the constraints, then the derivatives, as in SLSQP: a framework may
run its model in the objective, and let the others read what that left.
"""

from typing import Any, NamedTuple

import numpy as np

from sqpdust._arrays import EPS, HUGE, Mask, Matrix, Vector, densified
from sqpdust._evaluation.differences import Settings
from sqpdust._evaluation.jacobians import Jacobians, Site
from sqpdust._evaluation.limits import Limits
from sqpdust._evaluation.precision import Precision
from sqpdust._problem.functions import Function
from sqpdust._problem.rows import Rows
from sqpdust._problem.squares import SquaresObjective
from sqpdust._problem.statement import Statement
from sqpdust._vectors import largest

NOTHING = np.zeros(0)
NOTHING.flags.writeable = False


class Sample(NamedTuple):
    x: Vector
    f: float
    values: Vector  # Of the constraints, end to end.

    @property
    def is_finite(self) -> bool:
        return abs(self.f) < HUGE and largest(self.values) < HUGE


class Derivatives(NamedTuple):
    gradient: Vector
    jacobians: list[Matrix]  # One per constraint.


class Evaluator:
    def __init__(self, statement: Statement, settings: Settings, limits: Limits) -> None:
        """Evaluate the functions at x0, which tells how many rows there are."""
        self.statement, self.limits = statement, limits
        self.objective, self.constraints = statement.objective, statement.constraints
        self._objective_at: Vector | None = statement.x0
        self.first = Sample(statement.x0, self.objective.value(statement.x0), self.values(statement.x0))
        self.rows = Rows(self.constraints)
        self._functions: list[Function] = [self.objective, *self.constraints]
        self.differences: Jacobians | None = None
        if underived := [function for function in self._functions if function.jac is None]:
            self._squares = underived[0] if isinstance(underived[0], SquaresObjective) else None
            if self._squares:
                underived[0] = self._squares.source
            self.differences = Jacobians(underived, (statement.lower, statement.upper), settings, limits)
            self._has_own_derivatives = any(each.jac is not None and not each.is_linear for each in self._functions)
            self._differences_all = len(underived) == len(self._functions)
            self.differences_rows = any(each.jac is None for each in self.constraints)
            # Which of f and the values are differenced.
            self.is_differenced: Mask = np.array([each.jac is None for each in self._functions]).repeat(
                [each.size for each in self._functions]
            )

    def first_precision(self) -> Precision:
        """What the types of the values say, before any noise is measured."""
        of_rows = max([each.rounding for each in self.constraints], default=EPS)
        relative = max([each.rounding for each in self.differences.functions]) if self.differences else EPS
        return Precision(self.objective.rounding, of_rows, relative_noise=relative)

    def value(self, x: Vector) -> float:
        self.limits.check(1)
        self._objective_at = x
        return self.objective.value(x)

    def values(self, x: Vector) -> Vector:
        self._constraints_at = x
        if len(self.constraints) == 1:
            return self.constraints[0].values(x)
        return np.concatenate([constraint.values(x) for constraint in self.constraints] or [NOTHING])

    def sample(self, x: Vector) -> Sample:
        return Sample(x, self.value(x), self.values(x))

    def revisit(self, x: Vector) -> None:
        """Run the user's model at x again if it has been elsewhere since, so that its derivatives are those at x."""
        if not _is_same(x, self._objective_at):
            self.value(x)
        if not _is_same(x, self._constraints_at):
            self.values(x)

    def derivatives(self, at: Sample, sizes: Vector, precision: Precision, spans: Vector | None = None) -> Derivatives:
        """`sizes` are the variables', and `spans` what f and the values change by over those, if that is known."""
        x, differences = at.x, self.differences
        if differences is None:
            self.revisit(x)
            return Derivatives(self.objective.gradient(x), [each.jacobian(x) for each in self.constraints])
        given, calls = self._given(x), self.objective.nfev
        try:
            return self._merged(x, given, differences.at(*self._site(at, sizes, precision, spans)))
        finally:
            self._objective_at = self._objective_at if calls == self.objective.nfev else None

    @property
    def rests_on_a_guess(self) -> bool:
        """Whether a pattern or a linearity that the differences found unasked is in use."""
        return self.differences is not None and self.differences.rests_on_a_guess

    def unguessed(self, at: Sample, sizes: Vector, precision: Precision, spans: Vector | None) -> Derivatives | None:
        """None if full differences bear out the derivatives last given for this point, or else the right ones.

        The guess is then mended or dropped. A second question at one point costs nothing, and gets None.
        """
        if not (self.differences and self.rests_on_a_guess):
            return None
        calls = self.objective.nfev
        try:
            found = self.differences.unguessed(self._site(at, sizes, precision, spans))
        finally:
            self._objective_at = self._objective_at if calls == self.objective.nfev else None
        if not found:
            return None
        self._objective_at = None
        return self._merged(at.x, self._given(at.x), found)

    def _given(self, x: Vector) -> list[Matrix]:
        if self._has_own_derivatives:
            self.revisit(x)
        return [None if function.jac is None else function.jacobian(x) for function in self._functions]

    def _site(self, at: Sample, sizes: Vector, precision: Precision, spans: Vector | None) -> Site:
        values = np.empty(at.values.size + 1)
        values[0], values[1:] = at.f, at.values
        if not self._differences_all:
            values, spans = values[self.is_differenced], None if spans is None else spans[self.is_differenced]
        if self._squares:  # The residuals stand in for f. Each may change by as much as they all do.
            residuals = self._squares.residuals(at.x)
            values = np.append(residuals, values[1:])
            if spans is not None:
                spans = np.append(np.full(residuals.size, max(spans[0] ** 0.5, largest(residuals))), spans[1:])
        return Site(at.x, sizes, precision, values, spans)

    def _merged(self, x: Vector, given: list[Matrix], differenced: list[Matrix]) -> Derivatives:
        found = iter(differenced)
        first, *jacobians = [next(found) if jacobian is None else jacobian for jacobian in given]
        return Derivatives(self._squares.gradient_by(x, first) if self._squares else densified(first)[0], jacobians)

    def hessian(self, function: Function, x: Vector, v: Vector, sizes: Vector) -> Any:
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
        """x with each variable that is on a bound moved inside, where a pole or an infinite slope is finite."""
        lower, upper = self.statement.lower, self.statement.upper
        inward = 1.0 * (x <= lower) - (x >= upper)
        moves = inward * np.minimum(np.maximum(distances, 4 * EPS * np.abs(x)), (upper - lower) / 2)
        return x + moves if moves.any() else None

    def finish(self, x: Vector) -> None:
        """Leave the user's model at the answer. The limits have kept a call for this."""
        if not _is_same(x, self._objective_at):
            self.objective.value(x)
            if not _is_same(x, self._constraints_at):
                self.values(x)

    def close(self) -> None:
        if self.differences:
            self.differences.workers.close()


def _is_same(x: Vector, other: Vector | None) -> bool:
    return x is other or (other is not None and x.tobytes() == other.tobytes())
