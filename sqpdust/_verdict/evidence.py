"""What the steps of a run have shown of the Lagrangian, and the assessment of an iterate in that light."""

import math
from collections import deque
from itertools import pairwise

import numpy as np

from sqpdust._arrays import Dense, Vector
from sqpdust._scaled.iterate import Iterate
from sqpdust._scaled.problem import Point, Problem
from sqpdust._verdict.criteria import WORST, Assessment
from sqpdust._verdict.residuals import Residuals, Secant

RECENT = 3  # Steps whose curvature counts. The middle one outvotes a step along a wall or a flat.
MEMORY, MOST_STORED = 30, 1_000_000  # Points, and numbers in their derivatives.
TELLING = 10  # Times its error, for a change to count.
FLATTEST = 1e-6  # The least scale, relative to the objective's slope. It serves linear problems.
RESPONSE = 1e-3  # A slope is settled once a move of this length would change it by as much.
NEARBY = 1e-2  # A shorter move counts as this long, so that the jump at a kink settles nothing.
UNLIKE = 1e3  # A far step that bent this many times as much as the last was in another landscape.


def is_feasible(problem: Problem, point: Point, residuals: Residuals, tolerance: float) -> bool:
    """Each row holds in the user's units and relative to its size, but for what rounding and noise explain."""
    if residuals.excess <= tolerance and residuals.user_excess <= tolerance:
        return True
    if residuals.excess > max(tolerance, WORST):
        return False
    allowed = tolerance / np.maximum(problem.units.rows, 1.0) + problem.row_errors(point)
    return bool((np.abs(problem.excess(point.c)) <= allowed).all())


class Evidence:
    """It holds in one choice of units."""

    def __init__(self, first: Point) -> None:
        stored = first.x.size + first.J.size
        self.points: deque[Point] = deque(maxlen=max(min(MEMORY, MOST_STORED // stored), RECENT + 1))
        self._curvatures: deque[float] = deque(maxlen=RECENT)
        self._stiffnesses: deque[float] = deque(maxlen=RECENT)
        self._secants: list[Secant] = []  # Those that bear on a claim.
        self.last_secant: Secant | None = None

    @property
    def is_blank(self) -> bool:
        return not self._curvatures

    @property
    def stiffness(self) -> float:
        """The fastest recent change of the slopes. Before any is seen, the unit of f is our guess."""
        return max(self._stiffnesses, default=1.0)

    def assess(self, problem: Problem, iterate: Iterate, feasibility_tol: float) -> Assessment:
        """Take in the method's next iterate."""
        point = iterate.point
        found = Residuals(problem, point, 1.0, iterate.multipliers, iterate.step)
        feasible = is_feasible(problem, point, found, feasibility_tol)
        if feasible and found.steepness < found.imbalance:  # Zero may then be a better estimate of the multipliers.
            zeros = np.zeros(problem.m)
            if (without := Residuals(problem, point, 1.0, zeros, iterate.step)).imbalance < found.imbalance:
                iterate.multipliers, found = zeros, without

        measured_f, measured_rows = problem.precision.f_noise / problem.units.f, 0.0
        if problem.precision.row_noise is not None:
            measured_rows = float(np.abs(iterate.multipliers) @ problem.row_noise)
        f_noise, row_noise = found.f_rounding + measured_f, found.row_rounding + measured_rows
        at = Assessment(iterate, found, feasible, f_noise + row_noise, 1e-3 * (measured_f + measured_rows))
        if steps := problem.steps:
            at.is_differenced = problem.statement.objective.jac is None
            at.slope_noise = (
                f_noise * at.is_differenced + row_noise * problem.evaluator.differences_rows
            ) / steps.shortest
            at.truncation = (steps.longest if steps.is_forward else steps.longest**2) / 2
            at.negligible = at.noise if at.is_differenced else at.negligible

        self.last_secant = None
        if self.points and self.points[-1].x.tobytes() == point.x.tobytes():
            self.points.pop()  # It is back with other derivatives.
        elif self.points:
            self.last_secant = secant = self._secant(self.points[-1], point, at)
            at.step, at.relative_step = secant.user_reach, secant.reach
            self._note(secant, at)
        self.points.append(point)
        self.estimate(at)
        return at

    def estimate(self, at: Assessment, measured_gain: float | None = None) -> None:
        """Fill in what depends on the curvature."""
        found, curvatures, stiffness = at.residuals, sorted(self._curvatures) or [1.0], self.stiffness
        at.slope_error = error = at.slope_noise + stiffness * at.truncation
        is_vertex = found.freedom <= 0 and found.weakest > TELLING * error
        least = max(found.steepness if is_vertex else FLATTEST * found.steepness, 1e-100)
        at.scale = max(curvatures[len(curvatures) // 2], least)
        if error and not is_vertex:
            at.uncertainty = max(found.freedom, 1) * error * min(error / (2 * max(curvatures[0], least)), 1.0)
        else:
            at.uncertainty = 0.0
        # The step may have been cut short, so the slopes must be small too.
        imbalance = min(found.imbalance / max(stiffness, found.steepness, 1e-100), 1e50)
        at.gain = max(found.gain if measured_gain is None else measured_gain, at.scale * imbalance**2 / 2)

    def review(self, at: Assessment) -> None:
        """Before a claim, see the steps again under its multipliers, and keep those that bear the model out."""
        secants = [self._secant(old, new, at) for old, new in pairwise(self.points)]
        if secants:
            self._curvatures.clear()
            self._stiffnesses.clear()
        telling = [self._note(secant, at) for secant in secants]
        self._secants, distance, stiffness = [], 0.0, self.stiffness
        for secant, is_telling in zip(reversed(secants), reversed(telling), strict=True):
            distance += secant.reach
            if abs(secant.defect) > abs(secant.turn) / 4 + TELLING * (at.noise + at.slope_error * secant.length):
                break  # The slopes do not explain the values.
            if distance > 10 * NEARBY and secant.change_length > UNLIKE * stiffness * secant.length:
                break
            if is_telling:
                self._secants.append(secant)
        self.estimate(at)

    def add_probe(self, probe: Point, at: Assessment) -> None:
        if self._note(secant := self._secant(at.iterate.point, probe, at), at):
            self._secants.append(secant)

    def note_curvature(self, curvature: float, stiffness: float = 0.0) -> None:
        self._curvatures.append(curvature)
        self._stiffnesses.append(max(curvature, stiffness))

    def changes(self) -> Dense:
        """Of the slopes, of length 1, a row per move that met positive curvature."""
        return np.array([each.change / each.change_length for each in self._secants if each.turn > 0])

    def unsettled(self, at: Assessment) -> Vector:
        """The slopes that no move has been seen to change by as much. A unit far too small hides one like that."""
        slopes = at.residuals.slopes
        floor = 1e-12 * at.residuals.terms + at.slope_error
        if self._secants:
            shares = [RESPONSE / max(secant.reach, NEARBY) for secant in self._secants]
            floor += (np.abs([secant.change for secant in self._secants]).T * shares).max(axis=1)
        return np.where(np.abs(slopes) > floor, slopes, 0.0)

    def _secant(self, old: Point, new: Point, at: Assessment) -> Secant:
        return Secant(old, new, at.iterate.multipliers, at.residuals.held, new.units.x)

    def _note(self, secant: Secant, at: Assessment) -> bool:
        """Note a move's curvature, and say whether its change of the slopes is beyond their errors."""
        if not secant.length:
            return False
        error = at.slope_noise * math.sqrt(at.residuals.free)
        is_telling = secant.change_length > TELLING * error and secant.reach > 1e-13
        if is_telling or secant.reach >= NEARBY:
            self.note_curvature(max(abs(secant.curvature), error / secant.length), secant.change_length / secant.length)
        return is_telling
