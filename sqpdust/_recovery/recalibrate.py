"""The one answer to a doubt: measure anew, until a finding explains it."""

import math

from sqpdust._arrays import EPS, Vector
from sqpdust._curvature.quasi_newton import QuasiNewton
from sqpdust._initialization.starts import Starts, is_a_leap, resumed
from sqpdust._recovery import rescaling
from sqpdust._recovery.difference_steps import changes_steps, finer_precisions, is_stale, precision_for, with_precision
from sqpdust._recovery.noise import Roughness, known_noise, measure_roughness
from sqpdust._scaled.iterate import Start
from sqpdust._scaled.problem import Point, Problem
from sqpdust._termination.context import Doubt, Finding, Situation
from sqpdust._termination.criteria import MARGIN, Calibration, has_vanished, judge
from sqpdust._termination.flat_directions import probe_the_rest
from sqpdust._termination.infeasibility import SLIGHT, follow_slope, leave_saddle
from sqpdust._termination.lines import PROBE
from sqpdust._termination.near_bounds import is_astride_a_kink, onto_bounds
from sqpdust._termination.poor_scaling import has_faint_row, is_large, is_stiff, is_underrated, rests_on_cancellation
from sqpdust._termination.reduced_hessian import measure_frame
from sqpdust._termination.secant_history import SHORT
from sqpdust._vectors import largest

FLOOR, FLOOR_PER_VARIABLE = 100, 30  # Of the budget, in calls. They pay for one whole calibration.


class Recalibrator:
    """It remembers what it has spent, and what it has measured at the last point."""

    def __init__(self, starts: Starts, squared_violation: bool) -> None:
        self._starts, self._squared = starts, squared_violation
        self._spent, self._at = 0, b""
        self._measured: set[object] = set()
        self._roughness: Roughness | None = None
        self._framed: tuple[Problem, Calibration] | None = None  # A frame that has failed, and in which problem.
        self._has_met_a_kink = False
        self._sized: object = None  # The last units that were held against the curvature.
        self._left_saddle_at = math.inf  # The violation there.
        self._landed_from: Vector | None = None  # The user's x that was last moved onto bounds.

    def can_pay(self, problem: Problem) -> bool:
        """Measuring may use a floor, and half as many calls as the steps have."""
        floor = FLOOR + FLOOR_PER_VARIABLE * problem.n
        return self._spent <= floor + (problem.statement.objective.nfev - self._spent) / 2

    def recalibrate(self, situation: Situation) -> Finding:
        objective, x = situation.problem.statement.objective, situation.point.user_x.tobytes()
        if x != self._at:
            self._at, self._measured, self._roughness, self._framed = x, set(), None, None
        before = objective.nfev
        finding = self._measure(situation)
        # This is dear, so it waits until nothing else stands in the way of a claim, or of the cuts.
        if (situation.doubt is Doubt.OPTIMUM or self._is_kinked) and not finding.start:
            finding = self._structure(situation) or finding
        self._spent += objective.nfev - before
        return finding._replace(is_kinked=True) if self._is_kinked else finding

    def _measure(self, situation: Situation) -> Finding:
        """In one order: noise, units, and then what the doubt is about. A run in trouble checks its guesses first."""
        doubt, problem, point, at = situation.doubt, situation.problem, situation.point, situation.at
        if doubt in (Doubt.CONFLICT, Doubt.SLOW, Doubt.STALL) and (finding := self._structure(situation)):
            return finding
        if at.model.bending is not None and doubt is Doubt.OPTIMUM:  # Cuts are a measurement.
            return Finding(None, at.model)
        if situation.tolerances.as_published and doubt is not Doubt.CONFLICT:
            central = problem.precision.but(is_central=True)
            may_refine = doubt is Doubt.STALL and changes_steps(problem, central)
            return Finding(with_precision(situation, central, self._starts) if may_refine else None, at.model)
        is_finishing = problem.is_weighted and doubt in (Doubt.UNITS, Doubt.SLOW)  # New units would undo the weights.
        is_cheap = at.is_feasible and has_vanished(at, situation.tolerances)  # There the frame has no gain to bound.
        if is_finishing or not (is_cheap or self.can_pay(problem)):
            return Finding()
        if doubt is Doubt.CONFLICT:
            return Finding(self._conflict(situation))
        is_early = is_underrated(situation.trail) or (doubt is Doubt.STALL and not situation.trail.moves)
        may_be_flat = (is_early and not is_large(point)) or has_faint_row(problem, point, situation.trail)
        if (
            may_be_flat
            and self._is_new(("values", problem.steps))
            and (start := rescaling.by_values(situation, self._starts))
        ):
            return Finding(start)
        if doubt is Doubt.SETBACKS:
            return Finding(self._noise(situation, situation.trail.failed_length))
        if doubt is not Doubt.UNITS and (start := self._errors(situation)):
            return Finding(start)
        if is_stiff(at, situation.trail):
            blur = max(at.model.hidden, MARGIN * EPS * situation.trail.stiffness)
            is_suspect = is_large(point) or blur > situation.limit(at.model)
            if is_suspect and (start := self._units_by_curvature(situation)):
                return Finding(start)
        if doubt in (Doubt.UNITS, Doubt.SLOW):
            return Finding(rescaling.by_slopes(situation, self._starts) if self._is_new("units") else None)
        return self._optimum(situation)

    def _structure(self, situation: Situation) -> Finding | None:
        """A guessed pattern or linearity is confirmed in full. On cuts, that was done before they began."""
        problem, point = situation.problem, situation.point
        is_wrong = situation.at.model.bending is None and problem.drop_wrong_guess(point)
        return Finding(self._starts.afresh(problem, point)) if is_wrong else None

    def _errors(self, situation: Situation) -> Start | None:
        """A table may miss noise that is little above rounding. Other intervals show whether it holds x."""
        problem, at = situation.problem, situation.at
        if not rests_on_cancellation(problem, at):
            return self._noise(situation, PROBE) if is_stale(problem, situation.point) else None
        may_repeat = (at.iterate.multipliers != 0).sum() > 1  # One row that cancels against bounds is a cusp.
        return self._noise(situation, PROBE) or (self._intervals(situation) if may_repeat else None)

    def _optimum(self, situation: Situation) -> Finding:
        """The frame comes first where it may settle the matter, and else last. Only a stall pays for a table."""
        at, is_stuck, limit = situation.at, situation.doubt is Doubt.STALL, situation.limit(situation.at.model)
        is_near = at.is_feasible and (not is_stuck or at.model.gain <= limit)
        framed = None
        if is_near and (at.model.hidden <= limit or situation.trail.is_blank or has_vanished(at, situation.tolerances)):
            framed = self._frame(situation)
            calibration = framed.calibration
            if framed.start or judge(at, calibration, situation.tolerances):
                return framed
            if not is_stuck and calibration.hidden <= situation.limit(calibration):
                return framed
        reach = 0.0 if at.iterate.step is None else largest(at.iterate.step / situation.point.sizes)
        if is_stuck and (start := self._noise(situation, reach)):
            return Finding(start)
        if self._is_kinked:
            return Finding()
        is_near_enough = framed and judge(at, framed.calibration, situation.tolerances.relaxed())
        if start := self._intervals(situation) or (
            self._new_units(situation) if is_stuck and not is_near_enough else None
        ):
            return Finding(start)
        return framed or (self._frame(situation) if at.is_feasible else Finding())

    def _frame(self, situation: Situation) -> Finding:
        start, at, problem, point = situation.start, situation.at, situation.problem, situation.point
        if self._may_land(point) and (landed := onto_bounds(problem, at, situation.tolerances)):
            self._landed_from = point.user_x
            return Finding(resumed(start, at.iterate, problem, landed))
        if self._framed and self._framed[0] is problem:
            return Finding(None, self._framed[1])
        frame = measure_frame(situation) if at.unmeasured is None else probe_the_rest(situation, at.unmeasured)
        calibration, probes, better, belies_slopes = frame.calibration, frame.probes, frame.better, frame.belies_slopes
        if not belies_slopes and judge(at, calibration, situation.tolerances):
            return self._hidden_kink(situation) or Finding(None, calibration)
        is_news = False
        if isinstance(start.curvature, QuasiNewton):
            for probe in probes:
                start.curvature.update(point, probe, is_measured=True)
                is_news = True
        if belies_slopes and (new := self._noise(situation, PROBE)):
            return Finding(new)
        if better and problem.accept(better):
            if not any(better is probe for probe in probes):
                start.curvature.update(point, better)
            return Finding(self._starts.moved(start, at.iterate, better))
        if (
            belies_slopes
            and self._roughness
            and (self._is_kinked or (self._roughness.noise.any() and not problem.is_noisy))
        ):
            return Finding()  # A kink, or jumps too large for noise.
        if belies_slopes and (new := self._intervals(situation)):
            return Finding(new)
        self._framed = problem, calibration
        is_news = is_news and self._is_new("pairs")
        return Finding(resumed(start, at.iterate, problem, point) if is_news else None, calibration)

    def _hidden_kink(self, situation: Situation) -> Finding | None:
        """On a kink every line looks as if it bent sharply up, so a frame passes."""
        if is_astride_a_kink(situation.problem, situation.at):
            self._roughness, self._has_met_a_kink = Roughness(known_noise(situation.problem), True), True
            return Finding()
        new = self._noise(situation, SHORT) if self._has_met_a_kink else None
        return Finding(new) if new or self._is_kinked else None

    def _may_land(self, point: Point) -> bool:
        """A method that has come back from the bounds has found the minimum beside them."""
        there = self._landed_from
        is_back = there is not None and largest((point.user_x - there) / point.units.sizes(there)) < SHORT
        return not is_back and self._is_new("bounds")

    def _noise(self, situation: Situation, reach: float) -> Start | None:
        problem, step = situation.problem, situation.at.iterate.step
        if not self._is_new(("noise", problem.is_noisy)):
            return None
        self._roughness = found = measure_roughness(problem, situation.point, step, reach)
        self._has_met_a_kink |= self._is_kinked
        precision = found and precision_for(situation, found.noise)
        return with_precision(situation, precision, self._starts) if precision else None

    def _intervals(self, situation: Situation) -> Start | None:
        problem = situation.problem
        for precision in finer_precisions(situation) if problem.steps else ():
            kind = precision.is_central, precision.overrides_steps
            is_new = changes_steps(problem, precision) and self._is_new(kind)
            if is_new and (start := with_precision(situation, precision, self._starts)):
                return start
        return None

    def _new_units(self, situation: Situation) -> Start | None:
        start = rescaling.by_slopes(situation, self._starts, in_any_case=True) if self._is_new("units") else None
        return start or self._units_by_curvature(situation)

    def _units_by_curvature(self, situation: Situation) -> Start | None:
        was_sized, self._sized = self._sized is situation.problem.units, situation.problem.units
        return None if was_sized or not self._is_new("sizes") else rescaling.by_curvature(situation, self._starts)

    def _conflict(self, situation: Situation) -> Start | None:
        problem, point, at, y = situation.problem, situation.point, situation.at, situation.certificate
        assert y is not None
        is_ours = at.model.bending is None and not situation.tolerances.as_published
        if problem.steps and is_ours and (start := self._noise(situation, PROBE**2)):
            return start
        if nearer := follow_slope(problem, point, y):
            return self._starts.after_a_leap(problem, nearer)
        if at.residuals.user_excess >= (1 - SLIGHT) * self._left_saddle_at:  # The way out has led back.
            return None
        if not (lower := leave_saddle(problem, situation.start.curvature, point, y, self._squared)):
            return None
        self._left_saddle_at = at.residuals.user_excess
        return (self._starts.after_a_leap if is_a_leap(point, lower) else self._starts.afresh)(problem, lower)

    @property
    def _is_kinked(self) -> bool:
        return bool(self._roughness and self._roughness.is_kinked)

    def _is_new(self, measurement: object) -> bool:
        """Nothing is measured twice at one point."""
        is_new = measurement not in self._measured
        self._measured.add(measurement)
        return is_new
