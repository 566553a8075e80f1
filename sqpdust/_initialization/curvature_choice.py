"""The choice of a model of the curvature, by the Hessians that the user gave."""

import numpy as np

from sqpdust._curvature.differenced_hessian import DifferencedHessian
from sqpdust._curvature.exact_hessian import ExactHessian
from sqpdust._curvature.partial_hessian import PartialHessian
from sqpdust._curvature.quasi_newton import QuasiNewton
from sqpdust._least_squares.gauss_newton import GaussNewton
from sqpdust._least_squares.squares import SquaresObjective
from sqpdust._problem.functions import Function, is_strategy
from sqpdust._problem.statement import has_hessians
from sqpdust._scaled.curvature import Curvature
from sqpdust._scaled.problem import Problem


def choose_curvature(problem: Problem, as_published: bool = False) -> Curvature:
    statement = problem.statement
    if has_hessians(statement, problem.is_sparse) and not problem.layout.needs_low_rank:
        return ExactHessian(problem)
    if problem.layout.hessian_pattern:
        return DifferencedHessian(problem, problem.layout.hessian_pattern)
    if is_strategy(given := statement.objective.hess):
        return QuasiNewton(problem, given)
    if (squares := as_squares(statement.objective)) and not (as_published or problem.layout.needs_low_rank):
        is_known = [each.is_linear or each.has_hessian(problem.is_sparse) for each in statement.constraints]
        return GaussNewton(problem, squares, np.array(is_known)[problem.standard_form.owners()] if problem.m else None)
    has_one = [each.has_hessian(False) for each in (statement.objective, *statement.constraints)]
    if any(has_one) and not problem.is_sparse:
        return PartialHessian(problem, has_one[0], np.array(has_one[1:], dtype=bool)[problem.standard_form.owners()])
    return QuasiNewton(problem, is_bfgs=as_published)


def as_squares(objective: Function) -> SquaresObjective | None:
    """The objective, if its curvature is to come from the Jacobian of its residuals."""
    if isinstance(objective, SquaresObjective) and objective.has_jacobian and not objective.has_hessian(False):
        return objective
    return None
