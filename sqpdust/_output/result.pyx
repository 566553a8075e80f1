# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""A point and its multipliers, in the user's units and in the layouts of SLSQP and trust-constr."""

from sqpdust._buffers cimport Output, copy_of, doubles, empty
from sqpdust._evaluation.evaluator cimport Evaluator
from sqpdust._vectors cimport combined, largest, moved, multiple
from sqpdust._termination.criteria cimport Assessment

import math
from time import perf_counter

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from sqpdust._evaluation.precision import Precision
from sqpdust._scaled.iterate import Iterate
from sqpdust._scaled.problem import Layout, Problem
from sqpdust._scaled.scaling import identity_scaling
from sqpdust._status import MESSAGES, Status
from sqpdust._termination.residuals import KKTResiduals, split_off_bounds


def unexamined_start(evaluator, rho):
    """What is known of `x0` in a run that ended before its first iterate."""
    n, m = evaluator.first.x.size, evaluator.standard_form.index.size
    problem = Problem(evaluator, Layout(), identity_scaling(np.zeros(n), m), Precision())
    point = problem.point_at(evaluator.first)
    point.f, point.g, point.J = evaluator.first.f, np.full(n, math.nan), sparse.csr_array((m, n))
    residuals = KKTResiduals(problem, point, 0.0, np.zeros(m), None)
    return Assessment(Iterate(point, np.zeros(m), rho), residuals, False)


def describe(Evaluator evaluator not None, Assessment at not None, nit, certificate=None):
    """The fields that a callback's state shares with the result."""
    point, statement, rows = at.iterate.point, evaluator.statement, evaluator.standard_form
    scaling, objective, constraints = point.scaling, statement.objective, statement.constraints
    y = multiple(scaling.f, at.iterate.multipliers) if certificate is None else certificate
    multipliers, gradient = divided(y, scaling.c), divided(multiple(scaling.f, point.g), scaling.x)
    slopes = divided(combined(y, point.J), scaling.x)
    if certificate is None:
        slopes = moved(slopes, 1, gradient)
    on_bounds = split_off_bounds(point, statement, slopes)
    v, constr = rows.by_constraint(multipliers), [copy_of(point.values[part]) for part in rows.slices]
    if statement.has_bounds:
        v.append(on_bounds)
        constr.append(copy_of(point.user_x))
    for_bounds = [0] * statement.has_bounds
    return OptimizeResult(
        x=copy_of(point.user_x),
        fun=np.float64(at.fun),
        jac=gradient,
        grad=copy_of(gradient),
        multipliers=multipliers,
        v=v,
        lagrangian_grad=slopes,
        optimality=largest(slopes),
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


def conclude(result, progress, name, status, message):
    fun, maxcv, optimality, step, rho, subproblem_nit = progress.columns()
    history = {"fun": fun, "maxcv": maxcv, "optimality": optimality, "step": step, "subproblem_nit": subproblem_nit}
    result.update(
        method=name,
        success=status is Status.SUCCESS,
        status=status,
        message=message or MESSAGES[status],
        infeasible_stationary=status is Status.INFEASIBLE,
        rho=rho,
        history=history,
    )


cdef divided(values, scaling):
    cdef Py_ssize_t i, count = len(scaling)
    result = empty(count)
    cdef Output out = doubles(result, count), value = doubles(values, count), unit = doubles(scaling, count)
    for i in range(count):
        out[i] = value[i] / unit[i]
    return result
