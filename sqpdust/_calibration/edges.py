"""The rows and bounds that a point is on, or all but on."""

import math

import numpy as np

from sqpdust._calibration.directions import Tangents, off_the_edges, onto_near_bounds, resting_rows
from sqpdust._calibration.lines import Lagrangian
from sqpdust._calibration.situation import Situation
from sqpdust._scaled.problem import Point
from sqpdust._vectors import largest, largest_ratio
from sqpdust._verdict.criteria import MARGIN, TELLING, allowance
from sqpdust._verdict.trail import SHORT


def onto_bounds(situation: Situation) -> Point | None:
    """The point with each variable on the bound that it is nearer than x is precise, if that is no worse."""
    problem, point, at = situation.problem, situation.point, situation.at
    (aim, limit, _), y = allowance(at, at.model, situation.tolerances), at.iterate.multipliers
    precision = min(math.sqrt(MARGIN * max(aim, at.model.hidden) / at.model.scale), SHORT)
    if (landed := onto_near_bounds(problem, point, precision)) is None:
        return None
    is_held = (landed == problem.lower) | (landed == problem.upper)
    tangents = Tangents(problem, point, 1.0 * is_held, resting_rows(problem, y))
    trial = problem.evaluate(np.where(is_held, landed, landed + tangents.vertical(point.J @ (landed - point.x))))
    is_no_worse = Lagrangian(problem, point, 1.0, y, at.noise).rise(trial) <= at.noise + min(aim, limit / MARGIN)
    return (
        trial
        if is_no_worse and trial.v <= point.v + situation.tolerances.feasibility and problem.accept(trial)
        else None
    )


def is_beside_a_pole(situation: Situation, limit: float) -> bool:
    """Whether the slopes miss the values over ten times the slack of the rows and bounds that x rests on.

    Within a difference's step of a pole, such as that of log x, they are far too small, and so is the gap.
    """
    problem, point, at = situation.problem, situation.point, situation.at
    if not (problem.steps and at.residuals.gap > 0):
        return False
    y, held = at.iterate.multipliers, at.residuals.held
    move, slack = off_the_edges(problem, point, held, y)
    if largest(slack):
        move += Tangents(problem, point, held, resting_rows(problem, y)).vertical(slack)
    if not 0 < largest_ratio(move, point.sizes) < problem.steps.longest:
        return False
    along, trial = Lagrangian(problem, point, 1.0, y, at.noise), problem.evaluate(point.x + TELLING * move)
    return max(limit, TELLING * at.noise) < abs(along.rise(trial) - along.slope(trial.x - point.x)) < math.inf
