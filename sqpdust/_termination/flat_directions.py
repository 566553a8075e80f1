"""A sum of squares is measured at every iterate: the Jacobian of its residuals shows each valley."""

import math

from sqpdust._arrays import Vector
from sqpdust._scaled.curvature import Curvature
from sqpdust._termination.candidate import Candidate
from sqpdust._termination.criteria import TELLING, Assessment, OptimalityEstimate
from sqpdust._termination.directions import TangentSpace, active_constraints
from sqpdust._termination.lines import PROBE, Lagrangian, probe_line
from sqpdust._termination.reduced_hessian import FEW, CurvatureCheck


def as_a_fit(model: Curvature, at: Assessment) -> Assessment:
    if estimate := model.estimate(at.iterate.point, at.iterate.multipliers):
        at.estimate = OptimalityEstimate(estimate.reduction, estimate.scale, estimate.hidden)
        at.noise, at.unmeasured = max(at.noise, estimate.noise), estimate.doubtful
        at.is_differenced = False  # At most the residuals are, which leaves the slopes their digits.
    return at


def probe_the_rest(candidate: Candidate, directions: list[Vector]) -> CurvatureCheck:
    """These may be saddles or plateaus. Their slopes are rounding, and not to be followed."""
    problem, point, at = candidate.problem, candidate.point, candidate.at
    enough, y = max(candidate.limit(at.estimate), TELLING * at.noise), at.iterate.multipliers
    if directions and point.f > enough:  # A sum of squares cannot fall below 0.
        tangent_space = TangentSpace(problem, point, at.residuals.active_bounds, active_constraints(problem, y))
        along = Lagrangian(problem, point, 1.0, y, at.noise, math.inf)
        for wanted in [sign * each / tangent_space.sizes for each in directions[:FEW] for sign in (1, -1)]:
            if (ray := tangent_space.ray(wanted, PROBE)) and (
                line := probe_line(along, ray, enough)
            ).reduction > enough:
                return CurvatureCheck(OptimalityEstimate(), [], line.best)
    return CurvatureCheck(at.estimate, [])
