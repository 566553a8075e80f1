# cython: infer_types=True, cdivision=True
"""A point and its multipliers, unscaled and in the layouts of SLSQP and trust-constr."""

import math
from time import perf_counter
from typing import Any

import cython
import numpy as np
from cython.cimports.sqpdust._buffers import copy_of
from cython.cimports.sqpdust._evaluation.evaluator import Evaluator
from cython.cimports.sqpdust._termination.criteria import Assessment
from cython.cimports.sqpdust._vectors import combined, divided, largest, moved, multiple
from scipy import sparse
from scipy.optimize import OptimizeResult

from sqpdust._arrays import Vector
from sqpdust._evaluation.precision import Precision
from sqpdust._output.progress import Progress
from sqpdust._scaled.iterate import Iterate
from sqpdust._scaled.problem import Layout, Problem
from sqpdust._scaled.scaling import identity_scaling
from sqpdust._status import MESSAGES, Status
from sqpdust._termination.residuals import KKTResiduals, split_off_bounds

Result: Any = OptimizeResult  # Its stub takes no keywords.


def unexamined_start(evaluator: Evaluator, rho: float) -> Assessment:
    """What is known of `x0` in a run that ended before its first iterate."""
    n, m = evaluator.first.x.size, evaluator.standard_form.index.size
    problem = Problem(evaluator, Layout(), identity_scaling(np.zeros(n), m), Precision())
    point = problem.point_at(evaluator.first)
    point.f, point.g, point.J = evaluator.first.f, np.full(n, math.nan), sparse.csr_array((m, n))
    residuals = KKTResiduals(problem, point, 0.0, np.zeros(m), None)
    return Assessment(Iterate(point, np.zeros(m), rho), residuals, False)


def describe(
    evaluator: Evaluator, at: Assessment, nit: cython.long, certificate: Vector | None = None
) -> OptimizeResult:
    """The fields that a callback's state shares with the result."""
    point, statement, form = at.iterate.point, evaluator.statement, evaluator.standard_form
    scaling, objective, constraints = point.scaling, statement.objective, statement.constraints
    y = multiple(scaling.f, at.iterate.multipliers) if certificate is None else certificate
    multipliers, gradient = divided(y, scaling.c), divided(multiple(scaling.f, point.g), scaling.x)
    residual = divided(combined(y, point.J), scaling.x)
    if certificate is None:
        residual = moved(residual, 1, gradient)
    on_bounds = split_off_bounds(point, statement, residual)
    v, constr = form.by_constraint(multipliers), [copy_of(point.values[part]) for part in form.slices]
    if statement.has_bounds:
        v.append(on_bounds)
        constr.append(copy_of(point.user_x))
    for_bounds = [0] * statement.has_bounds
    result: OptimizeResult = Result(
        x=copy_of(point.user_x),
        fun=np.float64(at.fun),
        jac=gradient,
        grad=copy_of(gradient),
        multipliers=multipliers,
        v=v,
        lagrangian_grad=residual,
        optimality=largest(residual),
        constr=constr,
        constr_violation=at.residuals.user_violation,
        maxcv=at.residuals.user_violation,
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
    history = progress.columns()
    result.update(
        method=name,
        success=status is Status.SUCCESS,
        status=status,
        message=message or MESSAGES[status],
        infeasible_stationary=status is Status.INFEASIBLE,
        last_x=copy_of(progress.last.iterate.point.user_x),
        rho=history.pop("rho"),
        history=history,
    )
