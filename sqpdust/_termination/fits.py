"""A sum of squares is judged by the Jacobian of its residuals, and by its values where that is flat."""

import math

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._least_squares.estimate import FitEstimate
from sqpdust._scaled.curvature import Curvature
from sqpdust._scaled.problem import Point
from sqpdust._termination.candidate import Candidate
from sqpdust._termination.criteria import Assessment, OptimalityEstimate, judge
from sqpdust._termination.directions import TangentSpace, active_constraints
from sqpdust._termination.lines import PROBE, Lagrangian, probe_line
from sqpdust._termination.plateaus import search_one_side
from sqpdust._termination.reduced_hessian import FEW, CurvatureCheck, check_reduced_hessian

BEYOND_NOISE = 10  # Times the noise in f, for a change to count.
FACTORS = (2.0, 1e1, 1e2, 1e4, 1e8)  # By which a variable without effect is made larger and smaller.


def as_a_fit(model: Curvature, at: Assessment) -> Assessment:
    iterate = at.iterate
    if (fit := model.estimate(iterate.point, iterate.multipliers)) is not None:
        at.estimate, at.fit = OptimalityEstimate(fit.reduction, fit.scale, fit.hidden), fit
        at.noise = max(at.noise, fit.noise)
        at.is_differenced = False  # At most the residuals are, which leaves the gradient its digits.
    return at


def check_fit(candidate: Candidate, fit: FitEstimate, is_stalled: bool) -> CurvatureCheck:
    """Look for a saddle or the edge of a plateau, of which J'J knows nothing."""
    at = candidate.at
    if fit.doubtful or fit.idle or fit.may_be_a_saddle:
        enough = max(candidate.limit(at.estimate), BEYOND_NOISE * at.noise)
        if candidate.point.f > enough and (better := _better_point(candidate, fit, enough)):
            # Differences of rounded residuals show no effect either.
            may_be_rounded = bool(fit.idle) and candidate.problem.steps is not None and not candidate.problem.is_noisy
            return CurvatureCheck(OptimalityEstimate(), [], better, may_be_rounded)
    if not is_stalled:
        return CurvatureCheck(at.estimate, [])
    estimate = OptimalityEstimate(fit.least_reduction, fit.scale, fit.least_hidden)
    if judge(at, estimate, candidate.tolerances.relaxed()):
        return CurvatureCheck(estimate, [])
    # Where J is singular at a minimum, the curvature that holds x is not in J'J, and must be measured.
    return check_reduced_hessian(candidate)


def _better_point(candidate: Candidate, fit: FitEstimate, enough: float) -> Point | None:
    """The derivatives along these directions are rounding, and not to be followed."""
    problem, point, at, y = candidate.problem, candidate.point, candidate.at, candidate.at.iterate.multipliers
    tangent_space = TangentSpace(problem, point, at.residuals.active_bounds, active_constraints(problem, y))
    along = Lagrangian(problem, point, 1.0, y, at.noise, math.inf)
    for wanted in [sign * each / tangent_space.sizes for each in fit.doubtful[:FEW] for sign in (1, -1)]:
        if (ray := tangent_space.ray(wanted, PROBE)) and (line := probe_line(along, ray, enough)).reduction > enough:
            return line.best

    def rise(trial: Point) -> float:
        return trial.f - point.f if trial.v <= point.v + candidate.tolerances.feasibility else math.inf

    for j in fit.idle[:FEW]:
        for sign in (1, -1):
            if better := search_one_side(problem, point, j, _values_to_try(candidate, j, sign), rise, enough):
                return better
    better = check_reduced_hessian(candidate).better if fit.may_be_a_saddle else None
    return better if better and along.rise(better) < -enough else None


def _values_to_try(candidate: Candidate, j: int, sign: int) -> Vector:
    """Ever farther to one side: without limit, or ever nearer to 0 or a bound, where there may be a pole."""
    problem, value = candidate.problem, candidate.point.x[j]
    end = problem.upper[j] if sign > 0 else problem.lower[j]
    if sign * value < 0 < sign * end:
        end = 0.0
    if value == end:
        return np.empty(0)
    growing = value + sign * (abs(value) or PROBE) * (np.array(FACTORS) - 1)
    nearing = end + (value - end) / np.array(FACTORS[:-1]) if math.isfinite(end) else np.empty(0)
    return np.append(growing[np.abs(growing - value) < abs(end - value) / 4], nearing)
