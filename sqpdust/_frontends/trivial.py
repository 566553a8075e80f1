"""The models that need no run: those whose limits cross, and those without variables."""

from dataclasses import replace

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._frontends.program import Multipliers, Program, Solution
from sqpdust._reports.explain import Report
from sqpdust._reports.linearization import Finding
from sqpdust._status import Status
from sqpdust._termination.criteria import DEFAULT_TOL


def without_variables(program: Program) -> Solution | None:
    """A design code leaves such a model when it fixes every variable, to evaluate one design."""
    if program.x0.size:
        return None
    objective, values = program.functions.objective(program.x0), program.functions.constraints(program.x0)
    nearest = np.clip(values, *program.limits)
    violated = [
        _violation(program, i, float(values[i]), float(nearest[i]))
        for i in np.flatnonzero(np.abs(values - nearest) > DEFAULT_TOL).tolist()
    ]
    if not np.isfinite(np.append(values, objective)).all():
        report = Report(Status.NOT_FINITE, "The model has no variables, and a function is not finite.")
    elif violated:
        report = Report(
            Status.INFEASIBLE, "Infeasible: the model has no variables.", violated=violated, _has_names=True
        )
    else:
        report = Report(Status.SUCCESS, "The model has no variables, and its constraints hold.")
    return replace(without_a_run(report, program.x0, values.size), objective=objective, constraints=values)


def _violation(program: Program, i: int, value: float, limit: float) -> Finding:
    relation = "==" if program.limits.lower[i] == program.limits.upper[i] else ">=" if value < limit else "<="
    name = program.names().constraints[i]
    return Finding(f"constraints[0][{i}]", name, relation, limit, value, abs(value - limit), index=i)


def with_crossed_limits(program: Program) -> Solution | None:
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
    return without_a_run(report, program.x0, program.limits.lower.size)


def without_a_run(report: Report, x: Vector, m: int) -> Solution:
    zeros = Multipliers(np.zeros(m), np.zeros_like(x))
    return Solution(report.status, x, np.nan, np.full(m, np.nan), zeros, 1.0, lambda: report)
