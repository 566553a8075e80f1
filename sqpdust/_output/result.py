"""A point and its multipliers, in the user's units and in the layouts of SLSQP and trust-constr."""

import math
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from sqpdust._arrays import Vector
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._evaluation.precision import Precision
from sqpdust._output.progress import Progress
from sqpdust._scaled.iterate import Iterate
from sqpdust._scaled.problem import Layout, Problem
from sqpdust._scaled.units import users_units
from sqpdust._status import MESSAGES, Status
from sqpdust._vectors import combined, largest, multiple
from sqpdust._verdict.criteria import Assessment
from sqpdust._verdict.residuals import Residuals, split_off_bounds


def unexamined_start(evaluator: Evaluator, rho: float) -> Assessment:
    """What is known of `x0` in a run that ended before its first iterate."""
    n, m = evaluator.first.x.size, evaluator.rows.index.size
    problem = Problem(evaluator, Layout(), users_units(np.zeros(n), m), Precision())
    point = problem.point_at(evaluator.first)
    point.f, point.g, point.J = evaluator.first.f, np.full(n, math.nan), sparse.csr_array((m, n))
    residuals = Residuals(problem, point, 0.0, np.zeros(m), None)
    return Assessment(Iterate(point, np.zeros(m), rho), residuals, False)


def describe(evaluator: Evaluator, at: Assessment, nit: int, certificate: Vector | None = None) -> OptimizeResult:
    """The fields that a callback's state shares with the result."""
    point, statement, rows = at.iterate.point, evaluator.statement, evaluator.rows
    units, objective, constraints = point.units, statement.objective, statement.constraints
    y = multiple(units.f, at.iterate.multipliers) if certificate is None else certificate
    multipliers, gradient = y / units.rows, multiple(units.f, point.g) / units.x
    slopes = combined(y, point.J) / units.x
    if certificate is None:
        slopes += gradient
    on_bounds = split_off_bounds(point, statement, slopes)
    v, constr = rows.by_constraint(multipliers), [point.values[part].copy() for part in rows.slices]
    if statement.has_bounds:
        v.append(on_bounds)
        constr.append(point.user_x.copy())
    for_bounds = [0] * statement.has_bounds
    result = OptimizeResult()
    result.update(
        x=point.user_x.copy(),
        fun=np.float64(at.fun),
        jac=gradient,
        grad=gradient.copy(),
        multipliers=multipliers,
        v=v,
        lagrangian_grad=slopes,
        optimality=largest(slopes),
        constr=constr,
        constr_violation=at.residuals.user_excess,
        maxcv=at.residuals.user_excess,
        nit=nit,
        niter=nit,
        nfev=objective.nfev,
        njev=objective.njev,
        nhev=objective.nhev,
        constr_nfev=[each.nfev for each in constraints] + for_bounds,
        constr_njev=[each.njev for each in constraints] + for_bounds,
        constr_nhev=[each.nhev for each in constraints] + for_bounds,
        constr_penalty=1 / at.iterate.rho,
        execution_time=perf_counter() - evaluator.limits.began,
    )
    return result


def conclude(result: Any, progress: Progress, name: str, status: Status, message: str | None) -> None:
    fun, maxcv, optimality, step, rho, subproblem_nit = map(np.array, zip(*progress.rows, strict=True))
    history = {"fun": fun, "maxcv": maxcv, "optimality": optimality, "step": step}
    result.update(
        method=name,
        success=status is Status.SUCCESS,
        status=status,
        message=message or MESSAGES[status],
        infeasible_stationary=status is Status.INFEASIBLE,
        rho=rho,
        history=history | {"subproblem_nit": subproblem_nit},
    )
