"""Whether the constraints conflict at a point, to first order."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._scaled.problem import Point, Problem
from sqpdust._termination.criteria import DEFAULT_TOL, MARGIN, TELLING, Assessment
from sqpdust._termination.residuals import KKTResiduals
from sqpdust._vectors import combined, inner, largest

FINEST, COARSEST = 1e-8, 1e-5  # The tolerance on a certificate, whatever `tol` is.
AT_A_STALL, ON_CUTS = 1e-4, 1e-2  # Cuts have vouched for the slopes already, but not for the violation.


def certificate(
    problem: Problem, at: Assessment, weights: Vector, tol: float, squared: bool, is_stuck: bool = False
) -> Vector | None:
    """Multipliers that show x stationary for the violation under these row weights, the largest 1 in size."""
    point, y = at.iterate.point, at.iterate.certificate
    if y is None:
        return None
    tolerance = (
        max(tol, AT_A_STALL, TELLING * problem.derivative_error) if is_stuck else min(max(tol, FINEST), COARSEST)
    )
    if at.estimate.kinks is not None:
        tolerance, squared = ON_CUTS, False
    excess = problem.violations(point.c)
    if squared:
        y = weights * weights * excess
    reduction = inner(y, point.c)
    if not reduction > 0:
        return None
    found = KKTResiduals(problem, point, 0.0, y, None)
    most = tolerance * reduction
    if found.dual_infeasibility > most or largest(np.minimum(y * point.c, 0) * (problem.y_min == 0)) > most:
        return None
    movable = y if problem.keep_feasible is None else y * ~problem.keep_feasible.held
    if not squared and reduction < (1 - tolerance) * largest(movable / weights) * (weights @ np.abs(excess)):
        return None
    unit = largest(movable / problem.scaling.c)
    terms = largest(combined(y, point.J, True) / problem.scaling.x)
    return y / unit if found.user_dual_infeasibility <= TELLING * tolerance * max(unit, terms) else None


def bends_down(points: Iterable[Point], y: Vector, problem: Problem) -> bool:
    """Whether y'c was seen not to be convex between these points, so that a conflict may be a local one only."""
    error = max(MARGIN * problem.derivative_error, DEFAULT_TOL)  # In a basis of polynomials a true bend is that small.
    y = y * (np.abs(y) > DEFAULT_TOL * largest(y))  # A row whose weight is within the tolerance has no part in it.
    for old, new in pairwise(points):
        move, terms = new.x - old.x, combined(y, new.J, True) + combined(y, old.J, True)
        if (combined(y, new.J) - combined(y, old.J)).dot(move) < -error * terms.dot(np.abs(move)):
            return True
    return False
