"""The partial derivatives of the KKT conditions by one parameter of a model."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sqpdust._arrays import EPS, Vector
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._evaluation.limits import Limits
from sqpdust._least_squares.squares import read_objective
from sqpdust._output.derivatives.lagrangian import LagrangianAtSolution
from sqpdust._output.derivatives.quotients import APART, ROUGH, Quotient, settled
from sqpdust._output.derivatives.regularity import System
from sqpdust._problem.statement import Statement, read_statement
from sqpdust._vectors import largest, scattered

KEYWORDS = ("fun", "args", "jac", "hess", "hessp", "bounds", "constraints")
IRRELEVANT = ("x0", "method", "tol", "callback", "options")
NEAR = 3e-2  # Of the larger of 1 and a parameter's size. It is moved further only if that has no visible effect.
VISIBLE_EFFECT = 1e-4  # A relative change of the model's values.
FARTHER, MOST_WIDENINGS = 1e3, 10
LARGE_EFFECT = 1e-2  # A step with this relative effect may have passed over the model's features.
NOTABLE_ERROR = 1e-2  # The relative error of a derivative that is worth a warning.
NEGLIGIBLE = 1e-3  # An error that moves the solution less than this, over the parameter's size, is worth none.

Model = Callable[[Any], Mapping[str, Any]]


class PartialDerivatives(NamedTuple):
    """With the variables on a bound following that bound, and the others at rest."""

    of_fun: float  # That of the Lagrangian, which is the total derivative of the least value.
    of_x: Vector
    of_gradient: Vector
    of_constraints: Vector
    cause: str  # Why they may be wrong, or nothing.


class _Moved(NamedTuple):
    """The changes by one step of the parameter."""

    step: float  # As rounding has left it.
    lagrangian: float
    effect: float  # The largest relative change of a value or a bound.
    conditions: Vector | None  # Of x, the Lagrangian's gradient and the active constraints, end to end.


class Parameter:
    def __init__(self, model: Model, p: Vector, j: int, lagrangian: LagrangianAtSolution) -> None:
        self._model, self._p, self._j, self._lagrangian = model, p, j, lagrangian
        self._value = float(p.flat[j])
        self._near = NEAR * max(abs(self._value), 1.0)
        self._unit = largest(lagrangian.gradient_terms) + lagrangian.curvature or 1.0  # Of the Lagrangian.
        self._relative_step = APART * math.sqrt(lagrangian.relative_gradient_noise)
        self._known: dict[float, _Moved] = {}

    def partial_derivatives(self, system: System | None) -> PartialDerivatives:
        lagrangian, n, size, cause = self._lagrangian, self._lagrangian.x.size, abs(self._value) or 1.0, ""
        conditions, step = np.full(2 * n + lagrangian.y.size, math.nan), self._relative_step * size
        if system:
            force = np.sign(scattered(n)) * lagrangian.gradient_noise
            measure = partial(self._effects, system)
            noise = largest(measure(np.concatenate([0 * force, force, 0 * lagrangian.y])))
            found = self._settled(self._of_conditions, noise + lagrangian.relative_gradient_noise, step, measure)
            conditions, cause = found.value, self._cause(found, max(size, found.step * (found.size > found.noise)))
            if found.relative_error < ROUGH:  # The solution has shown the scale of the parameter.
                step, size = found.step, min(size, 1 / found.size)
        found = self._settled(self._of_lagrangian, lagrangian.value_noise / self._unit + lagrangian.rounding, step)
        of_x, of_gradient, of_constraints = np.split(conditions, [n, 2 * n])
        cause = cause or self._cause(found, size)
        return PartialDerivatives(self._unit * found.value, of_x, of_gradient, of_constraints, cause)

    def _effects(self, system: System, conditions: Vector) -> Vector:
        """On the solution and on the multipliers' terms, each relative to its size."""
        lagrangian, n = self._lagrangian, self._lagrangian.x.size
        if not np.isfinite(conditions).all():
            return conditions[:1] * math.nan
        of_x, force, offsets = np.split(conditions, [n, 2 * n])
        force = force * lagrangian.free
        return np.concatenate([of_x + system.response(force, offsets), force / self._unit, offsets])

    def _settled(self, quotient: Callable[..., Any], noise: float, step: float, measure: Any = None) -> Quotient:
        """Away from 0, unless the model is not finite there."""
        for sign in (1.0, -1.0) if self._value >= 0 else (-1.0, 1.0):
            search = partial(settled, partial(quotient, sign), noise, 1, measure=measure)
            found = search(step, max(step, self._near))
            if found.is_good and found.step * found.size > max(LARGE_EFFECT, 10 * self._relative_step):
                found = search(max(1 / found.size, math.ulp(self._value) / EPS**0.5) * self._relative_step, found.step)
            elif found.is_noisy and found.relative_error > NOTABLE_ERROR / 10:
                far = search(found.step, max(found.step, self._visible_step(sign)))
                # What the near steps rule out is no derivative: the effect of max(p, 10) at p = 7, say.
                found = far if abs(far.size - found.size) <= 3 * found.error else found
            if math.isfinite(found.error):
                break
        return found

    def _visible_step(self, sign: float) -> float:
        """Neither 0 nor a value beside much larger terms tells the scale of a parameter."""
        step = self._near
        for _ in range(MOST_WIDENINGS):
            if not self._moved(sign * step, False).effect < VISIBLE_EFFECT:
                break
            step *= FARTHER
        return step

    def _cause(self, found: Quotient, size: float) -> str:
        """A parameter may well have no effect. The error is then all there is, and is judged over its `size`."""
        if not math.isfinite(found.error):
            return f"the model is not finite beside p[{self._j}]"
        error = found.error / APART if found.is_noisy else found.error  # The noise is that of the shorter step.
        if error <= NOTABLE_ERROR * found.size or error * size <= NEGLIGIBLE:
            return ""
        if found.is_noisy:
            return f"noise or rounding in the model hides the effect of p[{self._j}]"
        return f"the model is not smooth in p[{self._j}], or too noisy"

    def _of_conditions(self, sign: float, h: float) -> Any:
        moved = self._moved(sign * h, True)
        assert moved.conditions is not None
        return moved.conditions / moved.step

    def _of_lagrangian(self, sign: float, h: float) -> float:
        moved = self._moved(sign * h, False)
        return moved.lagrangian / moved.step / self._unit

    def _moved(self, step: float, needs_gradients: bool) -> _Moved:
        if step not in self._known or (needs_gradients and self._known[step].conditions is None):
            if abs(step) <= self._near:
                moved = self._evaluate(step, needs_gradients)
            else:
                try:
                    with np.errstate(all="ignore"):
                        moved = self._evaluate(step, needs_gradients)
                except Exception:  # So far from p, a model is free to refuse.
                    moved = None
            count = 2 * self._lagrangian.x.size + self._lagrangian.y.size
            self._known[step] = moved or _Moved(step, math.nan, math.nan, np.full(count, math.nan))
        return self._known[step]

    def _evaluate(self, step: float, needs_gradients: bool) -> _Moved | None:
        lagrangian, p = self._lagrangian, self._p.copy()
        p.flat[self._j] += step
        statement, old = read_model(self._model, p, lagrangian.x), lagrangian.statement
        if (statement.x0 != lagrangian.x)[lagrangian.free].any():  # Another bound has come in the way.
            return None
        with np.errstate(all="ignore"):
            shifts = np.nan_to_num([statement.lower - old.lower, statement.upper - old.upper])
        x = lagrangian.x + np.where(lagrangian.sides > 0, shifts[1], shifts[0]) * ~lagrangian.free
        x = np.clip(x, statement.lower, statement.upper)
        evaluator = Evaluator(statement._replace(x0=x), lagrangian.settings, Limits(statement.objective))
        form, sample = evaluator.standard_form, evaluator.first
        if not (np.array_equal(form.index, lagrangian.form.index) and np.array_equal(form.sign, lagrangian.form.sign)):
            raise ValueError(f"`model` must keep its constraints, but p[{self._j}] changes their number or their kind")
        if not sample.is_finite:
            return None
        changes = lagrangian.constraint_values(evaluator, sample) - lagrangian.c
        offsets, conditions = changes * lagrangian.active, None
        if needs_gradients:
            g, J = lagrangian.gradients(evaluator, sample)
            with np.errstate(all="ignore"):
                force = g - lagrangian.g + (J - lagrangian.J).T @ lagrangian.y
            conditions = np.concatenate([(x - lagrangian.x) / lagrangian.sizes, force, offsets])
        of_f = sample.f - lagrangian.sample.f
        effect = max(abs(of_f) / self._unit, largest(changes), largest((shifts / lagrangian.sizes).ravel()))
        return _Moved(float(p.flat[self._j]) - self._value or step, of_f + lagrangian.y @ offsets, effect, conditions)


def read_model(model: Model, p: Vector, x: Vector) -> Statement:
    given = model(p.copy() if p.ndim else float(p))
    if not (isinstance(given, Mapping) and "fun" in given):
        raise TypeError("`model` must return a dict of `minimize`'s keywords, with at least `fun`")
    if unknown := [key for key in given if key not in KEYWORDS + IRRELEVANT]:
        raise ValueError(f"`model` returned keywords that `minimize` does not take: {unknown}")
    objective = read_objective(given["fun"], given.get("args", ()), *map(given.get, ("jac", "hess", "hessp")))
    return read_statement(objective, x, given.get("bounds"), given.get("constraints"))
