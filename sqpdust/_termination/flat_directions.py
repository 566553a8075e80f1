"""A sum of squares is measured at every iterate: the Jacobian of its residuals shows each valley."""

import math

from sqpdust._arrays import Vector
from sqpdust._least_squares.gauss_newton import GaussNewton
from sqpdust._termination.context import Situation
from sqpdust._termination.criteria import TELLING, Assessment, Calibration
from sqpdust._termination.directions import Tangents, resting_rows
from sqpdust._termination.lines import PROBE, Lagrangian, probe_line
from sqpdust._termination.reduced_hessian import FEW, Frame


def as_a_fit(model: GaussNewton, at: Assessment) -> Assessment:
    if estimate := model.estimate(at.iterate.point, at.iterate.multipliers):
        at.model = Calibration(estimate.gain, estimate.scale, estimate.hidden)
        at.noise, at.unmeasured = max(at.noise, estimate.noise), estimate.doubtful
        at.is_differenced = False  # At most the residuals are, which leaves the slopes their digits.
    return at


def probe_the_rest(situation: Situation, directions: list[Vector]) -> Frame:
    """These may be saddles or plateaus. Their slopes are rounding, and not to be followed."""
    problem, point, at = situation.problem, situation.point, situation.at
    enough, y = max(situation.limit(at.model), TELLING * at.noise), at.iterate.multipliers
    if directions and point.f > enough:  # A sum of squares cannot fall below 0.
        tangents = Tangents(problem, point, at.residuals.held, resting_rows(problem, y))
        along = Lagrangian(problem, point, 1.0, y, at.noise, math.inf)
        for wanted in [sign * each / tangents.sizes for each in directions[:FEW] for sign in (1, -1)]:
            if (ray := tangents.ray(wanted, PROBE)) and (line := probe_line(along, ray, enough)).gain > enough:
                return Frame(Calibration(), [], line.best)
    return Frame(at.model, [])
