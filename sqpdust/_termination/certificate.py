"""Whether the constraints conflict at a point, to first order."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._scaled.problem import Point, Problem
from sqpdust._termination.criteria import DEFAULT_TOL, MARGIN, TELLING, Assessment
from sqpdust._termination.residuals import Residuals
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
    if at.model.bending is not None:
        tolerance, squared = ON_CUTS, False
    excess = problem.excess(point.c)
    if squared:
        y = weights * weights * excess
    gain = inner(y, point.c)
    if not gain > 0:
        return None
    found = Residuals(problem, point, 0.0, y, None)
    most = tolerance * gain
    if found.imbalance > most or largest(np.minimum(y * point.c, 0) * (problem.floor == 0)) > most:
        return None
    movable = y if problem.kept is None else y * ~problem.kept.held
    if not squared and gain < (1 - tolerance) * largest(movable / weights) * (weights @ np.abs(excess)):
        return None
    unit = largest(movable / problem.units.rows)
    terms = largest(combined(y, point.J, True) / problem.units.x)
    return y / unit if found.user_imbalance <= TELLING * tolerance * max(unit, terms) else None


def bends_down(points: Iterable[Point], y: Vector, problem: Problem) -> bool:
    """Whether y'c was seen not to be convex between these points, so that a conflict may be a local one only."""
    error = max(MARGIN * problem.derivative_error, DEFAULT_TOL)  # In a basis of polynomials a true bend is that small.
    y = y * (np.abs(y) > DEFAULT_TOL * largest(y))  # A row whose weight is within the tolerance has no part in it.
    for old, new in pairwise(points):
        move, terms = new.x - old.x, combined(y, new.J, True) + combined(y, old.J, True)
        if (combined(y, new.J) - combined(y, old.J)).dot(move) < -error * terms.dot(np.abs(move)):
            return True
    return False
