"""What the steps of a run have shown of the Lagrangian, and the assessment of an iterate in that light."""

import math
from collections import deque

import numpy as np

from sqpdust._arrays import Dense, Vector
from sqpdust._scaled.iterate import Iterate
from sqpdust._scaled.problem import Point, Problem
from sqpdust._verdict.criteria import WORST, Assessment
from sqpdust._verdict.residuals import Residuals, Secant

RECENT = 3  # Steps whose curvature counts. The middle one outvotes a step along a wall or a flat.
MEMORY, MOST_STORED = 30, 300_000  # Changes of the slopes, and numbers in them.
TELLING = 10  # Times its error, for a change of the slopes to count.
FLATTEST = 1e-6  # The least scale, relative to the objective's slope. It serves linear problems.
RESPONSE = 0.1  # A slope is settled once it is below this share of how it has been seen to change.
NEARBY = 1e-2  # A longer move counts as if its change were spread evenly.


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

    def __init__(self, n: int) -> None:
        self._previous: Point | None = None
        self._curvatures: deque[float] = deque(maxlen=RECENT)
        self._stiffnesses: deque[float] = deque(maxlen=RECENT)
        self._secants: deque[Secant] = deque(maxlen=max(min(MEMORY, MOST_STORED // n), RECENT))
        self.last_secant: Secant | None = None

    @property
    def is_blank(self) -> bool:
        return not self._curvatures

    @property
    def stiffness(self) -> float:
        """The fastest recent change of the slopes. Before any is seen, the unit of f is our guess."""
        return max(self._stiffnesses, default=1.0)

    def assess(
        self, problem: Problem, iterate: Iterate, feasibility_tol: float, gain: float | None = None
    ) -> Assessment:
        """`gain` is one that was measured, to stand for the model's."""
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
        is_differenced, rounding = False, 0.0
        if steps := problem.steps:
            is_differenced = problem.statement.objective.jac is None
            rounding = (f_noise * is_differenced + row_noise * problem.evaluator.differences_rows) / steps.shortest

        step = reach = 0.0
        if self._previous is not None and self._previous is not point:
            self.last_secant = secant = Secant(self._previous, point, iterate.multipliers, found.held, point.units.x)
            step, reach = secant.user_reach, secant.reach
            self.learn(secant, rounding * math.sqrt(found.free))
        self._previous = point

        curvatures, stiffness = sorted(self._curvatures) or [1.0], self.stiffness
        error = rounding + (stiffness * (steps.longest if steps.is_forward else steps.longest**2) / 2 if steps else 0)
        is_vertex = found.freedom <= 0 and found.weakest > TELLING * error
        least = found.steepness if is_vertex else FLATTEST * found.steepness
        scale = max(curvatures[len(curvatures) // 2], least, 1e-100)
        hidden = (
            0.0 if is_vertex else max(found.freedom, 1) * min(error**2 / (2 * max(curvatures[0], least, 1e-100)), error)
        )
        if gain is None:
            # The step may have been cut short, so the slopes must be small too.
            imbalance = found.imbalance / max(stiffness, found.steepness, 1e-100)
            gain = max(found.gain, scale * min(imbalance, 1e50) ** 2 / 2)
        negligible = min(f_noise + row_noise if is_differenced else 1e-3 * (measured_f + measured_rows), WORST * scale)
        return Assessment(
            iterate,
            found,
            feasible,
            gain,
            scale,
            f_noise + row_noise,
            negligible,
            error,
            hidden,
            is_differenced,
            step,
            reach,
        )

    def learn(self, secant: Secant, error: float) -> None:
        """Note a move, unless errors of this length in the slopes could account for what it shows."""
        if not secant.length:
            return
        if secant.change_length > TELLING * error or (not error and secant.reach > 1e-13):
            self._secants.append(secant)
        elif secant.reach < NEARBY:
            return
        self.note_curvature(max(abs(secant.curvature), error / secant.length), secant.change_length / secant.length)

    def note_curvature(self, curvature: float, stiffness: float = 0.0) -> None:
        self._curvatures.append(curvature)
        self._stiffnesses.append(max(curvature, stiffness))

    def changes(self) -> Dense:
        """Of the slopes, a row per move."""
        return np.array([secant.change for secant in self._secants])

    def unsettled(self, at: Assessment) -> Vector:
        """The slopes that no move has been seen to change by as much. A unit far too small hides one like that."""
        slopes = at.residuals.slopes
        floor = 1e-12 * at.residuals.terms + at.slope_error
        if self._secants:
            shares = [RESPONSE * NEARBY / max(secant.reach, NEARBY) for secant in self._secants]
            floor += (np.abs(self.changes()).T * shares).max(axis=1)
        return np.where(np.abs(slopes) > floor, slopes, 0.0)
