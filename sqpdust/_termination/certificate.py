"""Whether a point is an infeasible stationary point of the violation, and the multipliers that show it."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._scaled.problem import Point, Problem
from sqpdust._termination.criteria import DEFAULT_TOL, Assessment
from sqpdust._termination.residuals import KKTResiduals
from sqpdust._vectors import combined, inner, largest

FINEST, COARSEST = 1e-8, 1e-5  # The tolerance on a certificate, whatever `tol` is.
AT_A_STALL, ON_A_KINK = 1e-4, 1e-2  # On a kink, the bundle search has already checked the gradients.
BEYOND_ERROR = 10  # Times the relative error of the derivatives, for a residual to count.
UNSCALED_SLACK = 10  # The factor by which the residual may be larger in the user's units: scaling rounds to that.
CURVATURE_BEYOND_ERROR = 100  # Times that relative error, for a change of the gradients to count.


def certificate(
    problem: Problem, at: Assessment, weights: Vector, tol: float, squared: bool, is_stalled: bool = False
) -> Vector | None:
    """Multipliers that show x stationary for the violation under these weights, the largest 1 in size."""
    point, y = at.iterate.point, at.iterate.certificate
    if y is None:
        return None
    tolerance = (
        max(tol, AT_A_STALL, BEYOND_ERROR * problem.derivative_error) if is_stalled else min(max(tol, FINEST), COARSEST)
    )
    if at.estimate.kinks is not None:
        tolerance, squared = ON_A_KINK, False
    violations = problem.violations(point.c)
    if squared:
        y = weights * weights * violations
    reduction = inner(y, point.c)
    if not reduction > 0:
        return None
    found = KKTResiduals(problem, point, 0.0, y, None)
    most = tolerance * reduction
    if found.dual_infeasibility > most or largest(np.minimum(y * point.c, 0) * (problem.y_min == 0)) > most:
        return None
    movable = y if problem.keep_feasible is None else y * ~problem.keep_feasible.enforced
    if not squared and reduction < (1 - tolerance) * largest(movable / weights) * (weights @ np.abs(violations)):
        return None
    norm = largest(movable / problem.scaling.c)
    terms = largest(combined(y, point.J, True) / problem.scaling.x)
    return y / norm if found.user_dual_infeasibility <= UNSCALED_SLACK * tolerance * max(norm, terms) else None


def is_nonconvex(points: Iterable[Point], y: Vector, problem: Problem) -> bool:
    """Whether y'c was seen not to be convex between these points, so that the infeasibility may be local only."""
    # In a basis of polynomials, true negative curvature is as small as this.
    error = max(CURVATURE_BEYOND_ERROR * problem.derivative_error, DEFAULT_TOL)
    y = y * (np.abs(y) > DEFAULT_TOL * largest(y))  # A weight within the tolerance has no part in the certificate.
    for old, new in pairwise(points):
        move, terms = new.x - old.x, combined(y, new.J, True) + combined(y, old.J, True)
        if (combined(y, new.J) - combined(y, old.J)).dot(move) < -error * terms.dot(np.abs(move)):
            return True
    return False
