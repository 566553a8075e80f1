"""The Lagrangian near a solution, and the constraints and bounds that are active there.

Steps are relative to the variables' sizes, and each constraint is scaled to a largest derivative of 1.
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
from sqpdust._output.record import record_of
from sqpdust._problem.statement import Statement, has_hessians
from sqpdust._scaled.stacking import SparseRows
from sqpdust._vectors import clipped, largest, largest_along, scattered

USUAL_ERROR = 1e-6  # Of a run's x.
COARSE_ERROR = 1e-4  # A coarse run may end this far from a constraint that has a multiplier.
LONGEST = 0.2  # Over a longer step, a difference is no derivative.


class NoDerivativeError(Exception):
    """Its text is the cause."""


class Gradients(NamedTuple):
    g: Vector
    J: Matrix


class Noise(NamedTuple):
    """What is known beyond the rounding that the sizes of the terms imply."""

    value: float  # In the Lagrangian.
    gradient: Vector  # In the derivatives that the user gave, in the user's units.
    relative: float  # That of the values over their curvature, which sets the steps of differences.


def central_steps(relative_noise: Vector) -> Vector:
    return np.minimum(np.cbrt(relative_noise), LONGEST / 2)


class LagrangianAtSolution:
    def __init__(self, statement: Statement, settings: Settings, limits: Limits, result: Mapping[str, Any]) -> None:
        """The statement's `x0` is the solution. The sizes and the noise are the run's, until they are measured."""
        # A user's step or forward scheme may serve a run, but is too coarse to be differenced once more.
        self.settings = Settings("cs" if settings.scheme == "cs" else "auto", workers=settings.workers)
        self.evaluator = Evaluator(statement, self.settings, limits)
        self.statement, self.form, self.x = statement, self.evaluator.standard_form, statement.x0
        self.sample, record = self.evaluator.first, record_of(result) or {}
        n, m = self.x.size, self.form.index.size
        self._multipliers = np.array(result["multipliers"], dtype=float)
        if self._multipliers.shape != (m,):
            raise ValueError(f"`result` has {self._multipliers.size} multipliers, but the problem has {m}")
        self.sizes = np.maximum(np.abs(self.x - record.get("origin", 0.0)), record["units"][0] if record else 1.0)
        self.noise = Noise(record.get("noise", 0.0), np.zeros(n), record.get("relative_noise", EPS))
        self._noise_of_the_run = self.noise
        self.curvature = 0.0  # The largest change of the gradient over the sizes, once it is measured.
        self.x_errors = np.full(n, USUAL_ERROR)  # A variable this close to a bound counts as on it.
        self.is_sparse = is_sparse(record.get("J"))
        self._stack = SparseRows(self.form, n) if self.is_sparse else None
        self._functions: list[Any] = [statement.objective, *statement.constraints]
        self.rounding: float = max(each.rounding for each in self._functions)
        self.central_steps = central_steps(np.full(n, self.relative_value_noise))
        self.has_hessians = has_hessians(statement, True)
        self.has_values_only = statement.objective.jac is None and not hasattr(statement.objective, "source")
        self.is_equality = np.arange(m) < self.form.equalities

    def linearize(self) -> None:
        """Find the gradients, and from them what is active."""
        self._norms = np.ones(self._multipliers.size)
        g, J = self.gradients(self.evaluator, self.sample)
        if not (self.sample.is_finite and np.isfinite(g).all() and np.isfinite(absolute(J) @ self.sizes).all()):
            raise NoDerivativeError("a function or its gradient is not finite at x")
        norms = largest_along(J, 1)
        self._norms = np.where(norms > 0, norms, 1.0)
        self.g, self.J = g, scaled(J, 1 / self._norms, np.ones(g.size))
        self.c = self.constraint_values(self.evaluator, self.sample)
        self.find_active_set()

    def find_active_set(self) -> None:
        tolerances = np.where(self._multipliers > 0, COARSE_ERROR, self.constraint_errors)
        self.active = self.is_equality | (self.c >= -tolerances)
        self.y = self._multipliers * self._norms * self.active
        self.gradient = self.g + self.J.T @ self.y
        below, above = self.room()
        self.sides = np.where(below <= self.x_errors, -1, 1 * (above <= self.x_errors))  # Of the active bounds.
        self.free = self.sides == 0
        self._hessians: list[Any] | None = None

    def resize(self, factors: Vector) -> None:
        """What was measured over the old sizes no longer holds."""
        self.sizes, self.noise = self.sizes * factors, self._noise_of_the_run
        self.central_steps = central_steps(np.full(self.x.size, self.relative_value_noise))
        self.linearize()

    def shift(self, d: Vector) -> None:
        """Take a better estimate of the solution, with the same active set. So it stops short of any bound."""
        sample = self.evaluator.sample(self.moved(min(self.reach(d), 1.0) * d))
        if sample.is_finite and np.isfinite((gradients := self.gradients(self.evaluator, sample)).g).all():
            self.x, self.sample, (self.g, self.J), self._hessians = sample.x, sample, gradients, None
            self.c, self.gradient = self.constraint_values(self.evaluator, sample), self.g + self.J.T @ self.y

    def correct_multipliers(self, change: Vector) -> None:
        self.y, self._hessians = self.y + change, None
        self.gradient = self.g + self.J.T @ self.y

    def outlive_the_run(self) -> None:
        """Call the functions from now on without the run's limits and workers."""
        self.evaluator.close()
        self.evaluator = Evaluator(self.statement, Settings(self.settings.scheme), Limits(self.statement.objective))

    # Steps.

    def moved(self, d: Vector) -> Vector:
        return clipped(self.x + self.sizes * d, self.statement.lower, self.statement.upper)

    def room(self) -> tuple[Vector, Vector]:
        return (self.x - self.statement.lower) / self.sizes, (self.statement.upper - self.x) / self.sizes

    def reach(self, d: Vector) -> float:
        """The longest multiple of d that is fit for a difference: half of the way to a bound, which may be a pole."""
        below, above = self.room()
        with np.errstate(all="ignore"):
            return float(
                np.where(d == 0, np.inf, np.minimum(np.where(d > 0, above, below) / 2, LONGEST) / abs(d)).min()
            )

    def safe_direction(self) -> Vector:
        """It leads away from 0, where a domain often ends, unless a bound is near. What is on a bound stays."""
        below, above = self.room()
        is_up = np.where(np.minimum(below, above) >= 2 * LONGEST, self.x >= 0, above >= below)
        lengths = np.minimum(np.maximum(below, above) / (2 * LONGEST), 1) * (3 + scattered(self.x.size)) / 4
        return np.where(is_up, lengths, -lengths) * (np.minimum(below, above) > 0)

    # Values and derivatives.

    def constraint_values(self, evaluator: Evaluator, sample: Sample) -> Vector:
        form = evaluator.standard_form
        values: Vector = form.sign * (sample.values[form.index] - form.bound) / self._norms
        return values

    def gradients(self, evaluator: Evaluator, sample: Sample) -> Gradients:
        precision = self.evaluator.first_precision().but(relative_noise=self.relative_value_noise, is_central=True)
        given = sample, self.sizes * self.central_steps / precision.step(True), precision, None
        found = evaluator.derivatives(*given)
        if sample is self.sample:  # Nearby, the pattern is the same.
            found = evaluator.unguessed(*given) or found
        gradient, jacobians = found
        if self._stack:
            J = self._stack.stack(jacobians)
        else:
            J = np.concatenate([np.zeros((0, self.x.size)), *map(densified, jacobians)])[self.form.index]
        with np.errstate(all="ignore"):
            return Gradients(gradient * self.sizes, scaled(J, self.form.sign / self._norms, self.sizes))

    def in_users_units(self, y: Vector) -> Vector:
        return y / self._norms

    def change(self, d: Vector) -> float:
        """That of the Lagrangian, by a step."""
        sample = self.evaluator.sample(self.moved(d))
        if not sample.is_finite:
            return math.nan
        return float(sample.f - self.sample.f + self.y @ (self.constraint_values(self.evaluator, sample) - self.c))

    def gradient_change(self, d: Vector) -> Vector:
        sample = self.evaluator.sample(self.moved(d))
        if not sample.is_finite:
            return np.full(d.size, math.nan)
        g, J = self.gradients(self.evaluator, sample)
        with np.errstate(all="ignore"):
            change: Vector = g - self.g + (J - self.J).T @ self.y
        return change

    def given_gradient(self, d: Vector) -> Vector:
        """After a step, the part of the Lagrangian's gradient that comes from the user's own derivatives."""
        x = self.moved(d)
        self.evaluator.revisit(x)
        parts = [v @ each.jacobian(x) for each, v in self._nonlinear_terms() if each.jac is not None]
        gradient: Vector = self.sizes * sum(parts, np.zeros(x.size))
        return gradient

    @property
    def has_given_gradient(self) -> bool:
        return any(each.jac is not None for each, _ in self._nonlinear_terms())

    def product(self, d: Vector) -> Vector:
        """H d, for a step that stays within the bounds, or whose opposite does."""
        if self.has_hessians:
            total: Vector = self.sizes * sum([each @ (self.sizes * d) for each in self.hessians()])
            return total
        if not d.any():
            return np.zeros(d.size)
        sign = 1 if self.reach(d) >= self.reach(-d) else -1
        h = sign * min(self.relative_gradient_noise**0.5 / largest(d), self.reach(sign * d))
        return self.gradient_change(h * d) / h if h else np.full(d.size, math.nan)

    def hessians(self) -> list[Any]:
        """The user's, of the objective and of each constraint under its multipliers."""
        if self._hessians is None:
            self._hessians = [self._hessian(each, v) for each, v in self._nonlinear_terms()]
        return self._hessians

    def _hessian(self, function: Any, v: Vector) -> Any:
        hessian = self.evaluator.hessian(function, self.x, v, self.sizes)
        return hessian if isinstance(hessian, LinearOperator) else own_copy(hessian)

    def _nonlinear_terms(self) -> list[tuple[Any, Vector]]:
        weights = [np.ones(1), *self.form.by_constraint(self.in_users_units(self.y))]
        return [(each, v) for each, v in zip(self._functions, weights, strict=True) if not each.is_linear and v.any()]

    # Errors.

    @property
    def constraint_errors(self) -> Vector:
        """What the errors of x cause."""
        return largest_along(self.J, 1, self.x_errors)

    @property
    def gradient_terms(self) -> Vector:
        """The sizes of the terms that cancel in the Lagrangian's gradient."""
        terms: Vector = np.abs(self.g) + absolute(self.J).T @ np.abs(self.y)
        return terms

    @property
    def value_terms(self) -> float:
        """The sizes of the terms that make up the Lagrangian."""
        terms = abs(self.sample.f) + np.abs(self.y) @ np.abs(self.sample.values[self.form.index] / self._norms)
        return float(terms + (self.gradient_terms * self.free) @ np.abs(self.x / self.sizes))

    @property
    def value_rounding(self) -> float:
        return self.rounding * self.value_terms

    @property
    def value_noise(self) -> float:
        return max(self.value_rounding, self.noise.value)

    @property
    def gradient_errors(self) -> Vector:
        if self.has_values_only:
            own = self.value_noise / self.central_steps
        else:
            own = self._differences_noise * self.gradient_terms
        errors: Vector = own + self.noise.gradient * self.sizes
        return errors

    @property
    def gradient_noise(self) -> float:
        """The largest in a free variable."""
        return largest(self.gradient_errors * self.free)

    @property
    def relative_value_noise(self) -> float:
        return max(self.rounding, self.noise.relative)

    @property
    def relative_gradient_noise(self) -> float:
        given = largest(self.noise.gradient * self.sizes * self.free) / self.curvature if self.curvature else 0.0
        return max(self._differences_noise, min(given, 1.0))

    @property
    def _differences_noise(self) -> float:
        return float(self.relative_value_noise ** (2 / 3)) if self.evaluator.differences else self.rounding

    # The active set.

    @property
    def is_violated(self) -> bool:
        return bool((np.where(self.is_equality, np.abs(self.c), self.c) > COARSE_ERROR).any())

    def active_jacobian(self) -> Matrix:
        """In the free variables, with zeros for all else."""
        J = scaled(self.J, self.active.astype(float), self.free.astype(float))
        return sparse.csr_array(J) if self.is_sparse else J

    def label(self, i: int) -> str:
        """Of a constraint, or after the constraints of a variable's bound."""
        if i >= self.y.size:
            return f"bounds[{i - self.y.size}]"
        constraint = self.statement.constraints[int(self.form.owners()[i])]
        return constraint.label + f"[{self.form.positions()[i]}]" * (constraint.size > 1)
