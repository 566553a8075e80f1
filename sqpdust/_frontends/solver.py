"""From a model to a call of one of the methods, and back."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from sqpdust._arrays import Indices, Vector, scaled
from sqpdust._frontends.options import Request
from sqpdust._frontends.program import Intervals, Multipliers, Program, Solution
from sqpdust._frontends.start import completed_start, moved_start
from sqpdust._frontends.trivial import with_crossed_limits, without_a_run, without_variables
from sqpdust._reports.explain import Report, explain_in_terms
from sqpdust._reports.layout import listed, printable
from sqpdust._reports.linearization import ModelTerms
from sqpdust._status import Status
from sqpdust._vectors import largest

NO_LIMIT = 1e19  # Modellers write 1e20 for a limit that is not there, as Ipopt allows.
SAME_MULTIPLIERS = 1e-12  # Relative. They may have been scaled, and written as text.
MOST_NAMED = 5


class ProgramSolver:
    """It starts a run from the last one, if that had the same derivatives."""

    def __init__(self) -> None:
        self._program: Program | None = None
        self._solution: Solution | None = None

    @property
    def result(self) -> Any:
        return self._solution.result if self._solution else None

    def explain(self) -> Report:
        if self._solution is None:
            raise RuntimeError("There is nothing to explain yet: solve a model first")
        return self._solution.explain()

    def solve(self, program: Program, request: Request) -> Solution:
        last = (self._program, self._solution) if self._program and self._solution else None
        self._solution = None
        bounds = _opened(program.bounds)
        program = replace(
            program, x0=completed_start(program.x0, bounds), bounds=bounds, limits=_opened(program.limits)
        )
        if program.integers.size and not request.relaxes_integrality:
            _refuse_integers(program)
        trivial = with_crossed_limits(program) or without_variables(program)
        self._program, self._solution = program, trivial or _run(program, request, last)
        return self._solution

    def take_as_infeasible(self, reason: str) -> Solution:
        """For a model that the modelling language has found infeasible by itself."""
        self._solution = without_a_run(Report(Status.INFEASIBLE, f"Infeasible: {reason}"), np.zeros(0), 0)
        return self._solution


class ScaledProgram:
    """The arguments of a method: the objective to be minimized, and everything times its scaling factor."""

    def __init__(self, program: Program, uses_hessians: bool) -> None:
        self._program, self._uses_hessians = program, uses_hessians
        self._objective_factor, factors = program.sense * program.scaling.objective, program.scaling.constraints
        self._factors = np.ones(program.limits.lower.size) if factors is None else factors

    def arguments(self) -> dict[str, Any]:
        functions, factor = self._program.functions, self._objective_factor
        objective: dict[str, Any] = {"fun": functions.objective, "jac": functions.gradient}
        if self._uses_hessians:
            objective["hess"] = functions.objective_hessian
        if factor != 1:
            objective = {name: _times(factor, function) for name, function in objective.items()}
        return objective | {"bounds": Bounds(*self._program.bounds), "constraints": list(self._constraints())}

    def _constraints(self) -> Iterator[Any]:
        program, m, ones = self._program, self._program.functions.m, np.ones(self._program.x0.size)
        lower, upper = (side * self._factors for side in program.limits)
        if m:
            functions, factors = program.functions, self._factors[:m]
            values: Any = functions.constraints
            jacobian: Any = functions.jacobian
            hessian: Any = functions.constraint_hessian if self._uses_hessians else None
            if program.scaling.constraints is not None:
                values, jacobian, hessian = (
                    _times(factors, values),
                    lambda x: scaled(functions.jacobian(x), factors, ones),
                    hessian and (lambda x, v: functions.constraint_hessian(x, factors * v)),
                )
            yield NonlinearConstraint(values, lower[:m], upper[:m], jacobian, hessian)
        if m < lower.size:
            yield LinearConstraint(scaled(program.linear_constraints, self._factors[m:], ones), lower[m:], upper[m:])

    def warm_start(self, multipliers: Vector) -> dict[str, Any]:
        parts = np.split(multipliers * abs(self._objective_factor) / self._factors, [self._program.functions.m])
        return {"x": self._program.x0, "v": [part for part in parts if part.size]}

    def solution(self, result: Any) -> Solution:
        program, count = self._program, self._factors.size
        values, v = (np.concatenate([[], *result[field]]) for field in ("constr", "v"))
        v /= 1.0 if result.infeasible_stationary else abs(self._objective_factor)
        multipliers = Multipliers(v[:count] * self._factors, v[count:])
        culprits = _not_finite(program, result.x) if _failed_at_start(result) else np.zeros(0, np.intp)

        def explain() -> Report:
            names = program.names()
            report = explain_in_terms(result, ModelTerms(*names, self._objective_factor, program.scaling.constraints))
            if culprits.size:
                named = listed([names.constraints[i] for i in culprits], MOST_NAMED)
                report.advice = f"At the start, the value or the gradient of {named} is not finite. Start elsewhere."
            return report

        objective, constraints = float(result.fun / self._objective_factor) + 0.0, values[:count] / self._factors
        return Solution(result.status, result.x, objective, constraints, multipliers, program.sense, explain, result)


def _run(program: Program, request: Request, last: tuple[Program, Solution] | None) -> Solution:
    problem, options = ScaledProgram(program, request.uses_hessians), dict(request.options)
    if program.scaling.variables is not None:
        options.setdefault("x_scale", 1 / program.scaling.variables)
    if request.starts_warm:
        if last and _continues(program, *last):
            options["warm_start"] = last[1].result
        elif program.multipliers.any():
            options["warm_start"] = problem.warm_start(program.multipliers)
    arguments = problem.arguments()
    result = request.method(x0=program.x0, **arguments, **options)
    if _failed_at_start(result) and ((x0 := moved_start(program)) != result.x).any():
        result = request.method(x0=x0, **arguments, **options)
    return problem.solution(result)


def _failed_at_start(result: Any) -> bool:
    return result.status is Status.NOT_FINITE and not result.nit


def _not_finite(program: Program, x: Vector) -> Indices:
    """The constraints whose values or gradients are not finite."""
    jacobian = sparse.coo_array(program.functions.jacobian(x))
    rows = np.flatnonzero(~np.isfinite(program.functions.constraints(x)))
    return np.union1d(rows, jacobian.row[~np.isfinite(jacobian.data)])


def _continues(program: Program, earlier: Program, solution: Solution) -> bool:
    """Whether the earlier result fits this problem, and the model gives no other multipliers than that found."""
    if program.functions is not earlier.functions or solution.result is None or program.sense != earlier.sense:
        return False
    if solution.status is Status.NOT_FINITE or _kinds(program.limits) != _kinds(earlier.limits):
        return False
    if not program.multipliers.any():
        return True
    given, found = program.multipliers, solution.multipliers.constraints
    return largest(given - found) <= SAME_MULTIPLIERS * largest(found)


def _kinds(limits: Intervals) -> list[bytes]:
    return [each.tobytes() for each in (*map(np.isfinite, limits), limits.lower == limits.upper)]


def _opened(limits: Intervals) -> Intervals:
    lower, upper = limits
    return Intervals(np.where(lower <= -NO_LIMIT, -np.inf, lower), np.where(upper >= NO_LIMIT, np.inf, upper))


def _refuse_integers(program: Program) -> None:
    lower, upper = (side[program.integers] for side in program.bounds)
    if (free := program.integers[(lower != upper) | (lower != np.round(lower))]).size:
        names = program.names().variables
        named = printable(listed([names[j] for j in free], MOST_NAMED))
        raise ValueError(
            f"sqpdust takes no integer variables, and the model has {named}: "
            "fix them, or set the option `relax_integrality` to treat them as continuous"
        )


def _times(factor: float | Vector, function: Callable[[Vector], Any]) -> Callable[[Vector], Any]:
    return lambda x: factor * function(x)
