"""Whether a point is a solution: a pure function of the point, of what was measured there, and of the tolerances.

It asks how much of f is left to gain. That depends on no linear change of the variables, nor on the units of the
rows, a constant in f, or a multiple of an equality added to f.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._evaluation.precision import DEVIATIONS
from sqpdust._scaled.iterate import Iterate
from sqpdust._scaled.problem import Point, Problem
from sqpdust._verdict.residuals import Residuals

DEFAULT_TOL, DEFAULT_FEASIBILITY_TOL = 1e-6, 1e-8
TELLING = 10  # Times its error, for a change to count.
MARGIN = 100  # Between the gain that a run aims at, by its own model, and one that a measurement holds against it.
ROUGHEST = 0.02  # The share of |f|, or of 1, that no noise excuses.
# Without a gradient each digit costs a call for each variable, so the aim is this share of tol for each pair of them.
DIFFERENCED_SHARE = 1e-5


class Tolerances(NamedTuple):
    tol: float
    is_given: bool  # Then it is also a limit in the user's units.
    feasibility: float
    tolerable_violation: float
    as_published: bool
    is_last_word: bool = False  # Whether no step and no better derivative can be had.

    def relaxed(self) -> "Tolerances":
        """For a run that can go no further. By default, rows that conflict as little as rounded data do are met."""
        is_loose = self.tol >= DEFAULT_TOL
        tol, tolerable = max(self.tol, DEFAULT_TOL), self.tolerable_violation
        return Tolerances(tol, self.is_given and is_loose, tolerable, tolerable, self.as_published, True)


def read_tolerances(tol: float | None, feasibility_tol: float | None, as_published: bool) -> Tolerances:
    given = tol if feasibility_tol is None else feasibility_tol
    feasibility, tolerable = (DEFAULT_FEASIBILITY_TOL, DEFAULT_TOL) if given is None else (given, given)
    return Tolerances(DEFAULT_TOL if tol is None else tol, tol is not None, feasibility, tolerable, as_published)


class Calibration(NamedTuple):
    """The Lagrangian near a point, along the rows and bounds that it rests on. What is unknown is infinite."""

    gain: float = math.inf  # The most that a move could still gain.
    scale: float = 0.0  # The least that the Lagrangian bends when x moves by its own size.
    hidden: float = 0.0  # The gain that the errors of differenced slopes may hide.
    bending: tuple[int, ...] | None = None  # If it rests on cuts: the rows with a kink, and -1 for the objective.


UNKNOWN = Calibration()


@dataclass(slots=True)
class Assessment:
    """What is known at an iterate without a further call. All that measures f is in its scaled unit."""

    iterate: Iterate
    residuals: Residuals
    is_feasible: bool
    noise: float = 0.0  # In the Lagrangian's value.
    measured_noise: float = 0.0
    is_differenced: bool = False  # Whether the objective is.
    slope_noise: float = 0.0  # What that noise does to a differenced slope of the Lagrangian.
    slope_error: float = 0.0  # With the truncation.
    model: Calibration = UNKNOWN  # As the stepper sees it.
    unmeasured: list[Vector] | None = None  # If that is a measurement, as a fit's is: the directions left open.
    is_passing: bool = False  # Whether it is a point on the central path, which is never a solution.
    step: float = 0.0  # The last one's largest entry, in the user's units.
    relative_step: float = 0.0

    @property
    def fun(self) -> float:
        return self.iterate.point.f * self.iterate.point.units.f

    @property
    def optimality(self) -> float:
        """About the distance to the solution, relative to the size of x."""
        gain, scale = self.model.gain, self.model.scale or 1.0
        return math.sqrt(2 * gain / scale) + self.residuals.gap / max(scale, self.residuals.steepness)


class Allowance(NamedTuple):
    aim: float  # A run goes on until its model leaves no more than this to gain.
    limit: float  # The most that a measurement may leave.
    noise: float  # The part of the limit that noise accounts for.


def is_feasible(problem: Problem, point: Point, residuals: Residuals, tolerance: float) -> bool:
    """Each row holds in the user's units and relative to its size, but for what rounding and noise explain."""
    if residuals.excess <= tolerance and residuals.user_excess <= tolerance:
        return True
    most = math.inf if problem.is_noisy else min(problem.precision.row_rounding * residuals.extent / DEFAULT_TOL, 1e-4)
    if residuals.excess > tolerance + most:
        return False
    allowed = tolerance / np.maximum(problem.units.rows, 1.0) + problem.row_errors(point)
    return bool((np.abs(problem.excess(point.c)) <= allowed).all())


def allowance(at: Assessment, calibration: Calibration, tolerances: Tolerances) -> Allowance:
    """A share `tol` of the scale, or of |f| if that is less. Where f tends to 0, x is held to about `tol` instead."""
    point, tol, scale = at.iterate.point, tolerances.tol, calibration.scale
    # On a kink the gain falls with the distance from the solution, and elsewhere with its square.
    nearness = MARGIN * tol if calibration.bending is None else 1 / MARGIN
    limit = tol * min(scale, max(abs(point.f), nearness * scale), point.magnitude)
    if tolerances.is_given:
        limit = min(limit, tol / point.units.f)
    if at.is_differenced:
        n = point.x.size
        aim = tol * max(tol, DIFFERENCED_SHARE * min(n * (n - 1), 2 * MARGIN)) * scale
    else:
        aim = tol * tol * min(scale, TELLING * point.magnitude)
    noise = TELLING * (at.noise + calibration.hidden) if tolerances.is_last_word else at.noise
    if at.measured_noise:
        noise = min(max(noise, DEVIATIONS * at.noise), TELLING * at.noise, ROUGHEST * point.magnitude)
    else:
        most = MARGIN * DEFAULT_TOL
        noise = min(noise, max(most * scale, at.noise), most * point.magnitude)
    return Allowance(min(aim, limit), max(limit, noise), noise)


def is_due(at: Assessment, tolerances: Tolerances) -> bool:
    """Whether the stepper's own model leaves too little to gain, or no more than its errors may hide."""
    if tolerances.as_published:
        return judge(at, at.model, tolerances)
    gain, scale, hidden, bending = at.model
    if not at.is_feasible or gain > max(tolerances.tol * scale, hidden, DEVIATIONS * at.noise):  # As at most iterates.
        return False
    aim, limit, noise = allowance(at, at.model, tolerances)
    enough = limit if bending is not None else max(aim, hidden, noise * at.is_differenced)
    is_lost_in_rounding = at.residuals.imbalance <= at.noise - at.measured_noise
    return (gain <= enough or is_lost_in_rounding) and _is_on_the_rows(at, aim + enough, tolerances)


def judge(at: Assessment, calibration: Calibration, tolerances: Tolerances) -> bool:
    """Whether to claim success."""
    if not at.is_feasible:
        return False
    if tolerances.as_published:  # The papers trust the user's units, and test the gradient of the Lagrangian.
        found, unit = at.residuals, at.iterate.point.units.f
        blur = TELLING * at.slope_error / at.model.scale if tolerances.is_last_word else 0.0
        return unit * found.user_imbalance / max(unit * found.user_steepness, 1.0) <= max(tolerances.tol, blur)
    limit = allowance(at, calibration, tolerances).limit
    return max(calibration.gain, calibration.hidden) <= limit and _is_on_the_rows(at, limit, tolerances)


def _is_on_the_rows(at: Assessment, enough: float, tolerances: Tolerances) -> bool:
    """Whether the multipliers times their constraints' values add up to next to nothing."""
    point, found = at.iterate.point, at.residuals
    size = min(found.steepness, point.magnitude, 1 / point.units.f if tolerances.is_given else math.inf)
    blur = min(TELLING * (at.noise + found.resolution), MARGIN * DEFAULT_TOL * point.magnitude)
    return found.gap <= tolerances.tol * size + enough + blur
