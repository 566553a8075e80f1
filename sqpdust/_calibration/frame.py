"""The Lagrangian along the rows and bounds that a point rests on: by the run's steps, and by probes where those fail.

The steps give a lower bound on its Hessian, and so an upper bound on the gain. A slope that they leave unexplained
may be the floor of a valley, however small it is. Probing along it is a step of conjugate gradients.
"""

import math
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import EPS, TINY, Vector, length, scattered
from sqpdust._calibration.directions import Ray, Tangents, resting_rows
from sqpdust._calibration.edges import is_beside_a_pole
from sqpdust._calibration.lines import PROBE, Lagrangian, Line, probe_line
from sqpdust._calibration.situation import Situation
from sqpdust._scaled.problem import Point
from sqpdust._vectors import inner, largest
from sqpdust._verdict.conjugate import bounded_gain, conjugate_changes, unsettled
from sqpdust._verdict.criteria import DEFAULT_TOL, MARGIN, TELLING, Calibration, allowance
from sqpdust._verdict.residuals import Secant
from sqpdust._verdict.trail import hidden_gain

FEW = 12  # Directions that are all measured if need be. Of more, a few stand for the rest.


class Frame(NamedTuple):
    calibration: Calibration
    probes: list[Point]  # Differentiated.
    better: Point | None = None
    belies_slopes: bool = False  # Whether the values do not do what the derivatives say.


def measure_frame(situation: Situation) -> Frame:
    return _Survey(situation).frame()


class _Survey:
    def __init__(self, situation: Situation) -> None:
        problem, point, at = situation.problem, situation.point, situation.at
        self._situation, self._at, self._point = situation, at, point
        self._tangents = Tangents(problem, point, at.residuals.held, resting_rows(problem, at.iterate.multipliers))
        self._steps = situation.trail.secants(at)
        self._secants: list[Secant] = []
        self._probes: list[Point] = []
        self._is_known = at.residuals.freedom <= 0 or at.iterate.is_newton  # There the method's model is exact.
        # A step that fits no parabola tells nothing of the curvature at its end, nor of the differences' truncation.
        self._is_blind = not (self._steps or self._is_known)
        error = at.slope_noise if self._is_blind else at.slope_error
        self._flat = 0.0 if self._is_blind else MARGIN * EPS * situation.trail.stiffness  # The rounding of its terms.
        error += TELLING * (at.noise - at.measured_noise) + self._flat
        self._along = Lagrangian(problem, point, 1.0, at.iterate.multipliers, at.noise - at.measured_noise / 2, error)
        self._least, self._gain = math.inf, math.inf
        self._is_all_seen = self._is_known
        self._newton: Vector
        self._take_curvature(math.inf)

    def frame(self) -> Frame:
        if refuted := self._follow_slopes():
            return refuted
        if self._gain <= self._limit:
            if is_beside_a_pole(self._situation, self._limit):
                self._gain = math.inf
            elif refuted := self._explore():
                return refuted
        return Frame(self._calibration(), self._probes)

    def _follow_slopes(self) -> Frame | None:
        """First those of single variables that no move has changed, and then the model's Newton step."""
        at, found = self._at, self._at.residuals
        are_settled, is_checked, unsettled_before = False, False, math.inf
        is_hemmed_in = has_probed = False
        self._fit(is_checked)
        for _ in range(2 + (max(found.freedom, 1) if found.freedom <= FEW else 1)):
            slopes = None if are_settled else unsettled(self._secants + self._steps, found, self._along.slope_error)
            if slopes is None and (self._gain <= self._limit or self._is_known):
                break
            wanted, before = self._newton if slopes is None else slopes, self._gain
            slope = abs(found.slopes.dot(wanted)) / largest(wanted) or TINY
            if not (ray := self._tangents.ray(-wanted, self._enough / slope, keeps_blocks=True)):
                are_settled, is_hemmed_in = True, not has_probed
                self._fit(is_checked)
                continue
            # If the line has turned up where its slope would have gained the limit, convexity bounds its gain.
            line = self._probe(ray, min(self._limit / slope, PROBE))
            is_hemmed_in, has_probed = False, True
            if line.bound > self._enough:
                self._learn(line.bent)
                return self._refuted(line, TELLING * line.gain < line.bound < math.inf)
            is_checked |= slopes is None
            # A slope that its own probe has not changed is not worth a second one.
            count = 0 if slopes is None else int(np.count_nonzero(slopes))
            are_settled |= slopes is not None and (not line.bent or count >= unsettled_before)
            unsettled_before = unsettled_before if slopes is None else count
            self._fit(is_checked)
            # By differences a probe's slopes are dear.
            if not (
                at.is_differenced and self._gain <= self._limit and (slopes is None or are_settled or at.measured_noise)
            ):
                self._learn(line.bent)
                self._fit(is_checked)
                if slopes is None and self._gain == before:
                    break
        if found.freedom > FEW and self._gain > self._limit:
            self._fit(is_checked, self._scale)
        if is_hemmed_in and at.model.gain > DEFAULT_TOL * at.model.scale:  # Where many limits meet, a way may be left.
            self._gain = at.model.gain
        return None

    def _explore(self) -> Frame | None:
        """Probe a direction that no move has seen. That finds plateaus, saddles, and values that are rounded."""
        at, point, tangents, curvature = self._at, self._point, self._tangents, self._situation.start.curvature
        if self._is_all_seen or self._situation.trail.is_level(point):
            return None
        changes = conjugate_changes(self._secants, self._steps, point.x.size, at.slope_noise, False)[0]
        seen = bounded_gain(tangents.project_each(changes), at.residuals.slopes, self._scale, 1.0, 0.0)[2]
        if len(seen) >= tangents.dimension(at.residuals.freedom):
            return None
        if curvature.is_exact:
            H = curvature.matrix(point, 1.0, at.iterate.multipliers)
            if (wanted := tangents.negative_curvature(lambda p: np.asarray(H @ p))) is None:
                return None
        else:
            wanted = tangents.project(scattered(point.x.size))
            wanted -= seen.dot(wanted).dot(seen)
        # A difference of exactly 0 may be that of a rounded value, so the way down may be on either side.
        is_zero = (point.g == 0)[at.residuals.held == 0] if at.is_differenced else np.zeros(1, bool)
        wanted *= -1 if at.residuals.slopes.dot(wanted) > 0 else 1
        has_bent = False
        for sign in (1, -1):
            if not (ray := tangents.ray(sign * wanted, PROBE / TELLING, either_way=sign > 0)):
                break
            line = self._probe(ray, PROBE, is_second_order=True)
            if line.gain > self._enough:
                return self._refuted(line, bool(is_zero.any()))
            has_bent |= line.bent is not None
            if has_bent and not is_zero.any():
                break
        is_unexplained = has_bent and is_zero.all() and not self._steps
        return Frame(self._calibration(), self._probes, None, True) if is_unexplained else None

    def _probe(self, ray: Ray, length: float, is_second_order: bool = False) -> Line:
        line = probe_line(self._along, ray, self._enough, length)
        if line.curvature > 0 and (not is_second_order or line.best or self._least == math.inf):
            relative = ray.direction / self._tangents.sizes
            self._take_curvature(line.curvature / inner(relative, relative))
        elif line.best:  # It falls and never bends up, as on the edge of a plateau.
            self._take_curvature(line.gain)
        return line

    def _learn(self, probe: Point | None) -> None:
        at = self._at
        if probe and (probe.g is not None or self._situation.problem.differentiate(probe)):
            self._probes.append(probe)
            self._secants.append(Secant(self._point, probe, at.iterate.multipliers, at.residuals.held, probe.units.x))

    def _take_curvature(self, curvature: float) -> None:
        """The least that was seen is the scale, so that neither a wall nor a huge multiplier loosens the test."""
        at, found = self._at, self._at.residuals
        self._least = least = curvature if self._flat < curvature < self._least else self._least
        guess = min(at.model.scale, self._point.magnitude) if self._is_blind else at.model.scale
        self._scale = max(least, DEFAULT_TOL * found.steepness) if least < math.inf else guess
        if found.freedom <= 0:
            self._scale = max(self._scale, at.model.scale)
        aim, self._limit, self._noise = allowance(at, self._calibration(), self._situation.tolerances)
        wanted = min(max(MARGIN * aim, self._limit / MARGIN, self._flat), self._limit)
        self._enough = max(wanted, self._noise, TELLING * self._along.noise)  # To refute.

    def _fit(self, is_checked: bool, assumed: float = 0.0) -> None:
        """Bound the gain by the pairs that there are, with this curvature in the directions that they miss."""
        at, found, tangents = self._at, self._at.residuals, self._tangents
        changes, least = conjugate_changes(self._secants, self._steps, self._point.x.size, at.slope_noise)
        self._take_curvature(least)
        if self._is_known:
            self._gain = found.gain
            return
        # By default so little that a slope passes only if, however flat the way, it gains a small share of f.
        size = min(self._scale, abs(self._point.f))
        share = max(self._situation.tolerances.tol * size, self._noise) / (self._limit or 1.0)
        assumed = assumed or max(share * size / (1 if is_checked else MARGIN), TINY)
        error = self._along.slope_error * math.sqrt(found.freedom) + TELLING * EPS * length(found.terms)
        self._gain, self._newton, seen = bounded_gain(
            tangents.project_each(changes), tangents.project(found.slopes), self._scale, assumed, error
        )
        self._is_all_seen = len(seen) >= tangents.dimension(found.freedom)

    def _calibration(self) -> Calibration:
        at, scale = self._at, self._scale
        if not at.model.hidden:
            return Calibration(self._gain, scale)
        share = min(scale / self._situation.trail.stiffness, 1.0) if self._is_blind else 1.0
        error = at.slope_noise + share * (at.slope_error - at.slope_noise)
        is_sure = at.measured_noise or (self._is_all_seen and self._least < math.inf)  # Under noise none ever is.
        flattest = scale if is_sure else min(scale, self._point.magnitude)
        return Calibration(self._gain, scale, hidden_gain(at.residuals.freedom, error, flattest))

    def _refuted(self, line: Line, belies_slopes: bool) -> Frame:
        calibration = Calibration(max(line.bound, 2 * self._limit), self._scale, self._calibration().hidden)
        return Frame(calibration, self._probes, line.best if line.gain > self._enough else None, belies_slopes)
