"""Whether a point is a solution: a pure function of what is known there and of the tolerances.

It asks how much of f is left to gain. That does not depend on the origin or the units of x, on the units of
the rows, on a constant in f, or on a multiple of an equality added to f.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from sqpdust._scaled.iterate import Iterate
from sqpdust._scaled.problem import Point, Problem
from sqpdust._verdict.residuals import Residuals

DEFAULT_TOL, DEFAULT_FEASIBILITY_TOL = 1e-6, 1e-8
ROUNDED_DATA = 1e-6  # The violation that counts as none by default, where the constraints admit no less.
# Without a gradient the aim is a share of tol, not its square. It grows with n twice: the gain is a sum over the
# variables, and each further digit costs a call for each of them.
DIFFERENCED_SHARE, MOST_SHARE = 1e-5, 2e-3
FINEST_ON_A_KINK = 1e-9  # Samples stand too far apart to confirm less.
WORST = 1e-4  # The share of its scale that no noise excuses, in the gain or in a row.
FAR, NEARLY_FEASIBLE = 1e18, 1e-3  # Steps that run off that far are too long to land on the rows.


class Verdict(Enum):
    NOT_YET = auto()
    OPTIMAL = auto()
    DIFFERENCES_TOO_COARSE = auto()


class Tolerances(NamedTuple):
    tol: float
    is_given: bool  # Then it is also a limit in the user's units.
    feasibility: float
    tolerable_violation: float
    as_published: bool


def read_tolerances(tol: float | None, feasibility_tol: float | None, as_published: bool) -> Tolerances:
    given = tol if feasibility_tol is None else feasibility_tol
    feasibility, tolerable = (DEFAULT_FEASIBILITY_TOL, ROUNDED_DATA) if given is None else (given, given)
    return Tolerances(DEFAULT_TOL if tol is None else tol, tol is not None, feasibility, tolerable, as_published)


@dataclass(slots=True)
class Assessment:
    """What is known at an iterate. All that measures f is in its scaled unit."""

    iterate: Iterate
    residuals: Residuals
    is_feasible: bool
    noise: float = 0.0  # In the Lagrangian's value.
    negligible: float = 0.0  # A gain too small to confirm.
    is_differenced: bool = False  # Whether the objective is.
    slope_noise: float = 0.0  # What that noise does to a differenced slope of the Lagrangian.
    truncation: float = 0.0  # The error of such a slope per unit of curvature.
    slope_error: float = 0.0  # Both together.
    uncertainty: float = 0.0  # The gain that such errors may hide.
    gain: float = math.inf  # What a step could still gain.
    scale: float = 1.0  # How much the Lagrangian bends when x moves by its own size.
    step: float = 0.0  # The last one's largest entry, in the user's units.
    relative_step: float = 0.0

    @property
    def fun(self) -> float:
        return self.iterate.point.f * self.iterate.point.units.f

    @property
    def optimality(self) -> float:
        """About the distance to the solution, relative to the size of x."""
        return math.sqrt(2 * self.gain / self.scale) + self.residuals.gap / max(self.scale, self.residuals.steepness)


class Allowance(NamedTuple):
    aim: float  # A run goes on until no more than this is left to gain.
    limit: float  # The most that may be left if it cannot.
    gap: float  # For the multipliers times their constraints' values.


def is_feasible(problem: Problem, point: Point, residuals: Residuals, tolerance: float) -> bool:
    """Each row holds in the user's units and relative to its size, but for what rounding and noise explain."""
    if residuals.excess <= tolerance and residuals.user_excess <= tolerance:
        return True
    precision = problem.precision
    if residuals.excess > max(tolerance, WORST) or (
        precision.row_noise is None and residuals.excess > tolerance + 1e6 * precision.row_rounding * residuals.extent
    ):
        return False
    allowed = tolerance / np.maximum(problem.units.rows, 1.0) + problem.row_errors(point)
    return bool((np.abs(problem.excess(point.c)) <= allowed).all())


def allowance(at: Assessment, tolerances: Tolerances) -> Allowance:
    point, tol, n = at.iterate.point, tolerances.tol, at.iterate.point.x.size
    magnitude = point.magnitude
    ceiling = tol / point.units.f if tolerances.is_given else math.inf
    limit = min(tol * min(at.scale, magnitude), ceiling)
    if at.is_differenced:
        aim = tol * max(tol, min(DIFFERENCED_SHARE * n * (n - 1), MOST_SHARE)) * at.scale
    else:
        aim = tol * tol * min(at.scale, 10 * magnitude)
    aim = min(aim, limit)
    return Allowance(
        aim,
        limit,
        min(tol * min(at.residuals.steepness, magnitude), ceiling) + aim + 10 * (at.noise + at.residuals.resolution),
    )


def judge(at: Assessment, tolerances: Tolerances) -> Verdict:
    """What to make of an iterate from which the method could go on."""
    if tolerances.as_published:
        return Verdict.OPTIMAL if at.is_feasible and _published_error(at) <= tolerances.tol else Verdict.NOT_YET
    if at.gain > max(tolerances.tol * at.scale, 10 * at.uncertainty, at.negligible):  # As at most iterates.
        return Verdict.NOT_YET
    aim, limit, gap = allowance(at, tolerances)
    negligible = min(at.negligible, WORST / DEFAULT_TOL * limit)
    if at.uncertainty > max(limit, negligible):
        return Verdict.DIFFERENCES_TOO_COARSE if at.gain <= 10 * at.uncertainty else Verdict.NOT_YET
    enough = max(aim, at.uncertainty, negligible)
    is_met = at.is_feasible and at.gain <= enough and at.residuals.gap <= gap + enough
    return Verdict.OPTIMAL if is_met else Verdict.NOT_YET


def judge_stall(at: Assessment, tolerances: Tolerances, is_refined: bool) -> Verdict:
    """What to make of a feasible point that no step improves. `is_refined`: no better derivatives can be had."""
    if tolerances.as_published:
        is_close = _published_error(at) <= max(tolerances.tol, DEFAULT_TOL, 10 * at.slope_error / at.scale)
        return Verdict.OPTIMAL if is_close and is_refined else Verdict.NOT_YET
    _, limit, gap = allowance(at, tolerances)
    if max(at.gain, at.uncertainty) <= limit and at.residuals.gap <= gap:
        return Verdict.OPTIMAL
    usual = allowance(at, tolerances._replace(tol=DEFAULT_TOL, is_given=False))
    explained = min(10 * (at.noise + at.uncertainty), WORST / DEFAULT_TOL * usual.limit)
    is_close = max(at.gain, at.uncertainty) <= max(explained, usual.limit) and at.residuals.gap <= usual.gap + explained
    return Verdict.OPTIMAL if is_close and is_refined else Verdict.NOT_YET


def judge_kink(at: Assessment, tolerances: Tolerances) -> tuple[bool, bool]:
    """Whether too little is left to gain, and whether x is on the rows too.

    On a kink the gain falls with the distance from the solution, not with its square, so the limit is the aim.
    """
    _, limit, gap = allowance(at, tolerances._replace(tol=max(tolerances.tol, FINEST_ON_A_KINK)))
    limit = max(limit, min(10 * at.noise, WORST / DEFAULT_TOL * limit))
    return at.gain <= limit, at.is_feasible and at.residuals.gap <= gap + limit


def has_run_off(at: Assessment, first_value: float) -> bool:
    """Whether f has fallen and x or f has grown beyond all reason."""
    if at.iterate.point.f >= 0 or at.fun >= first_value:
        return False
    return at.fun <= -(FAR**2) * max(abs(first_value), 1.0) or (at.step > 1e9 and abs(at.iterate.point.x).max() >= FAR)


def _published_error(at: Assessment) -> float:
    """The papers trust the user's units, and test the gradient of the Lagrangian."""
    unit = at.iterate.point.units.f
    return unit * at.residuals.user_imbalance / max(unit * at.residuals.user_steepness, 1.0)
