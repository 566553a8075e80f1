"""From a model to a call of one of the methods, and back."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from sqpdust._arrays import Matrix, Vector, scaled
from sqpdust._frontends.options import Request
from sqpdust._frontends.program import Intervals, Multipliers, Program, Solution
from sqpdust._reports.explain import Report, explain_in_terms
from sqpdust._reports.layout import listed, printable
from sqpdust._reports.linearization import Finding, ModelTerms
from sqpdust._status import Status

NO_LIMIT = 1e19  # Modellers write 1e20 for a limit that is not there, as Ipopt allows.
BOUND_PUSH = 0.01  # How far Ipopt moves a start inside its bounds, relative to their size and distance.
MOST_NAMED = 5


class ProgramSolver:
    """It starts a run from the last one, if that had the same derivatives."""

    def __init__(self) -> None:
        self._last: tuple[Program, Solution] | None = None

    @property
    def result(self) -> Any:
        return self._last[1].result if self._last else None

    def explain(self) -> Report:
        if self._last is None:
            raise RuntimeError("There is nothing to explain yet: solve a model first")
        return self._last[1].explain()

    def solve(self, program: Program, request: Request) -> Solution:
        last, self._last = self._last, None
        program = replace(program, bounds=_opened(program.bounds), limits=_opened(program.limits))
        if not request.relaxes_integrality:
            _refuse_integers(program)
        solution = _crossed_limits(program) or _run(program, request, last)
        self._last = program, solution
        return solution


class ScaledProgram:
    """The arguments of a method: the objective to be minimized, and everything times its scaling factor."""

    def __init__(self, program: Program, uses_hessians: bool) -> None:
        self._program, self._derivatives, self._uses_hessians = program, program.derivatives, uses_hessians
        self._objective_factor = program.sense * program.scaling.objective
        self._factors = np.ones(program.limits.lower.size) * _or_one(program.scaling.constraints)
        self._nonlinear = program.derivatives.m  # The constraints after these are linear.

    def arguments(self) -> dict[str, Any]:
        derivatives, linear, factor = self._derivatives, self._program.linear, self._objective_factor
        derivatives.parameters[:] = self._program.parameters
        functions: dict[str, Any] = {"fun": derivatives.objective, "jac": derivatives.gradient}
        if linear:
            functions["fun"] = lambda x: derivatives.objective(x) + linear.costs @ x + linear.constant
            functions["jac"] = lambda x: derivatives.gradient(x) + linear.costs
        if self._uses_hessians:
            functions["hess"] = derivatives.objective_hessian
        if factor != 1:
            functions = {name: _times(factor, function) for name, function in functions.items()}
        return functions | {"bounds": Bounds(*self._program.bounds), "constraints": self._constraints()}

    def _constraints(self) -> list[Any]:
        lower, upper = (side * self._factors for side in self._program.limits)
        count, linear = self._nonlinear, self._program.linear
        constraints: list[Any] = []
        if count:
            values, jacobian, hessian = self._nonlinear_functions()
            given = hessian if self._uses_hessians else None
            constraints.append(NonlinearConstraint(values, lower[:count], upper[:count], jacobian, given))
        if linear and count < lower.size:
            matrix = scaled(linear.jacobian[count:], self._factors[count:], np.ones(self._derivatives.n))
            constraints.append(LinearConstraint(matrix, lower[count:], upper[count:]))
        return constraints

    def _nonlinear_functions(self) -> tuple[Callable[..., Any], Callable[..., Any], Callable[..., Any]]:
        derivatives, factors = self._derivatives, self._factors[: self._nonlinear]
        linear = self._program.linear.jacobian[: self._nonlinear] if self._program.linear else None
        coefficients, is_scaled = np.zeros(0) if linear is None else linear.data, (factors != 1).any()

        def values(x: Vector) -> Vector:
            return factors * (derivatives.constraints(x) + (0.0 if linear is None else linear @ x))

        def jacobian(x: Vector) -> Matrix:
            matrix = derivatives.jacobian(x, coefficients)
            return scaled(matrix, factors, np.ones(x.size)) if is_scaled else matrix

        return values, jacobian, lambda x, v: derivatives.constraint_hessian(x, factors * v)

    def warm_start(self, given: Multipliers) -> dict[str, Any]:
        factor = abs(self._objective_factor)
        parts = np.split(given.constraints * factor / self._factors, [self._nonlinear])
        return {"x": self._program.x0, "v": [*(part for part in parts if part.size), given.bounds * factor]}

    def solution(self, result: Any) -> Solution:
        program, count = self._program, self._factors.size
        values, v = (np.concatenate([[], *result[field]]) for field in ("constr", "v"))
        v /= 1.0 if result.infeasible_stationary else abs(self._objective_factor)
        multipliers = Multipliers(v[:count] * self._factors, v[count:])

        @cache
        def explain() -> Report:
            terms = ModelTerms(*program.names(), self._objective_factor, program.scaling.constraints)
            return explain_in_terms(result, terms)

        objective, constraints = float(result.fun / self._objective_factor) + 0.0, values[:count] / self._factors
        return Solution(result.status, result.x, objective, constraints, multipliers, program.sense, explain, result)


def _run(program: Program, request: Request, last: tuple[Program, Solution] | None) -> Solution:
    problem, options = ScaledProgram(program, request.uses_hessians), dict(request.options)
    if program.scaling.variables is not None:
        options.setdefault("x_scale", 1 / program.scaling.variables)
    if request.starts_warm:
        if last and _continues(program, *last):
            options["warm_start"] = last[1].result
        elif program.multipliers:
            options["warm_start"] = problem.warm_start(program.multipliers)
    arguments = problem.arguments()
    result = request.method(x0=program.x0, **arguments, **options)
    # Models that were written for an interior-point solver start on a bound, where a logarithm or a root is singular.
    if result.status is Status.NOT_FINITE and not result.nit and ((x0 := _inside(program)) != result.x).any():
        result = request.method(x0=x0, **arguments, **options)
    return problem.solution(result)


def _continues(program: Program, earlier: Program, solution: Solution) -> bool:
    """Whether the earlier result fits this problem, and the model gives no other multipliers than that found."""
    if program.derivatives is not earlier.derivatives or solution.result is None or program.sense != earlier.sense:
        return False
    if solution.status is Status.NOT_FINITE or not np.array_equal(_kinds(program.limits), _kinds(earlier.limits)):
        return False
    if program.multipliers is None:
        return True
    given, found = program.multipliers.constraints, solution.multipliers.constraints
    return bool((np.abs(given - found) <= 1e-12 * np.abs(found)).all())  # They may have been through text.


def _kinds(limits: Intervals) -> Any:
    return np.isfinite(limits.lower) + 2 * np.isfinite(limits.upper) + 4 * (limits.lower == limits.upper)


def _opened(limits: Intervals) -> Intervals:
    lower, upper = limits
    return Intervals(np.where(lower <= -NO_LIMIT, -np.inf, lower), np.where(upper >= NO_LIMIT, np.inf, upper))


def _inside(program: Program) -> Vector:
    lower, upper = program.bounds
    room = BOUND_PUSH * (upper - lower)
    above, below = (
        np.minimum(BOUND_PUSH * np.maximum(np.abs(np.nan_to_num(side)), 1), room) for side in (lower, upper)
    )
    return np.clip(program.x0, lower + above, upper - below)


def _refuse_integers(program: Program) -> None:
    lower, upper = (side[program.integers] for side in program.bounds)
    if (free := program.integers[(lower != upper) | (lower != np.round(lower))]).size:
        names = program.names().variables
        named = printable(listed([names[j] for j in free], MOST_NAMED))
        raise ValueError(
            f"sqpdust takes no integer variables, and the model has {named}: "
            "fix them, or set the option `relax_integrality` to treat them as continuous"
        )


def _crossed_limits(program: Program) -> Solution | None:
    """The methods take a lower limit above the upper one for a mistake, but a model's data may well lead to one."""
    is_bound = (program.bounds.lower > program.bounds.upper).any()
    limits = program.bounds if is_bound else program.limits
    if not (crossed := np.flatnonzero(limits.lower > limits.upper)).size:
        return None
    i, names = int(crossed[0]), program.names()
    label, name = (f"bounds[{i}]", names.variables[i]) if is_bound else (f"constraints[0][{i}]", names.constraints[i])
    lower, upper = float(limits.lower[i]), float(limits.upper[i])
    conflict = [
        Finding(label, name, ">=", lower, upper, lower - upper, index=i, weight=1.0, move=upper - lower),
        Finding(label, name, "<=", upper, upper, 0.0, index=i, weight=1.0, move=lower - upper),
    ]
    summary = f"Infeasible: the lower limit of {name} is above its upper limit."
    report = Report(Status.INFEASIBLE, summary, conflict=conflict, violated=conflict[:1], _has_names=True)
    zeros = Multipliers(np.zeros_like(program.limits.lower), np.zeros_like(program.x0))
    values = np.full_like(zeros.constraints, np.nan)
    return Solution(Status.INFEASIBLE, program.x0, np.nan, values, zeros, program.sense, lambda: report)


def _times(factor: float, function: Callable[[Vector], Any]) -> Callable[[Vector], Any]:
    return lambda x: factor * function(x)


def _or_one(factors: Vector | None) -> Vector | float:
    return 1.0 if factors is None else factors
