"""The one answer to a doubt: measure anew, until a finding explains it."""

import math

from sqpdust._arrays import EPS, Vector
from sqpdust._initialization.starts import Starts, is_a_long_move, resumed
from sqpdust._recovery import rescaling
from sqpdust._recovery.difference_steps import changes_steps, finer_precisions, is_stale, precision_for, with_precision
from sqpdust._recovery.noise import NoiseLevel, known_noise, measure_noise
from sqpdust._scaled.iterate import Start
from sqpdust._scaled.problem import Point, Problem
from sqpdust._termination.context import Context, Finding, Trigger
from sqpdust._termination.criteria import MARGIN, OptimalityEstimate, has_vanished, judge
from sqpdust._termination.flat_directions import probe_the_rest
from sqpdust._termination.infeasibility import SLIGHT, follow_slope, leave_saddle
from sqpdust._termination.lines import PROBE
from sqpdust._termination.near_bounds import is_astride_a_kink, onto_bounds
from sqpdust._termination.poor_scaling import has_faint_row, is_large, is_stiff, is_underrated, rests_on_cancellation
from sqpdust._termination.reduced_hessian import check_reduced_hessian
from sqpdust._termination.secant_history import SHORT
from sqpdust._vectors import largest

FLOOR, FLOOR_PER_VARIABLE = 100, 30  # Of the budget, in calls. They pay for one whole calibration.


class Recalibrator:
    """It remembers what it has spent, and what it has measured at the last point."""

    def __init__(self, starts: Starts, squared_violation: bool) -> None:
        self._starts, self._squared = starts, squared_violation
        self._spent, self._at = 0, b""
        self._measured: set[object] = set()
        self._roughness: NoiseLevel | None = None
        self._framed: tuple[Problem, OptimalityEstimate] | None = None  # A frame that has failed, and in which problem.
        self._has_met_a_kink = False
        self._sized: object = None  # The last units that were held against the curvature.
        self._left_saddle_at = math.inf  # The violation there.
        self._landed_from: Vector | None = None  # The user's x that was last moved onto bounds.

    def can_pay(self, problem: Problem) -> bool:
        """Measuring may use a floor, and half as many calls as the steps have."""
        floor = FLOOR + FLOOR_PER_VARIABLE * problem.n
        return self._spent <= floor + (problem.statement.objective.nfev - self._spent) / 2

    def recalibrate(self, context: Context) -> Finding:
        objective, x = context.problem.statement.objective, context.point.user_x.tobytes()
        if x != self._at:
            self._at, self._measured, self._roughness, self._framed = x, set(), None, None
        before = objective.nfev
        finding = self._measure(context)
        # This is dear, so it waits until nothing else stands in the way of a claim, or of the cuts.
        if (context.trigger is Trigger.OPTIMUM or self._is_kinked) and not finding.start:
            finding = self._structure(context) or finding
        self._spent += objective.nfev - before
        return finding._replace(is_kinked=True) if self._is_kinked else finding

    def _measure(self, context: Context) -> Finding:
        """In one order: noise, units, and then what the doubt is about. A run in trouble checks its guesses first."""
        trigger, problem, point, at = context.trigger, context.problem, context.point, context.at
        if trigger in (Trigger.CONFLICT, Trigger.SLOW, Trigger.STALL) and (finding := self._structure(context)):
            return finding
        if at.estimate.kinks is not None and trigger is Trigger.OPTIMUM:  # Cuts are a measurement.
            return Finding(None, at.estimate)
        if context.tolerances.as_published and trigger is not Trigger.CONFLICT:
            central = problem.precision.but(is_central=True)
            may_refine = trigger is Trigger.STALL and changes_steps(problem, central)
            return Finding(with_precision(context, central, self._starts) if may_refine else None, at.estimate)
        is_finishing = problem.is_weighted and trigger in (
            Trigger.UNITS,
            Trigger.SLOW,
        )  # New units would undo the weights.
        is_cheap = at.is_feasible and has_vanished(at, context.tolerances)  # There the frame has no gain to bound.
        if is_finishing or not (is_cheap or self.can_pay(problem)):
            return Finding()
        if trigger is Trigger.CONFLICT:
            return Finding(self._conflict(context))
        is_early = is_underrated(context.history) or (trigger is Trigger.STALL and not context.history.moves)
        may_be_flat = (is_early and not is_large(point)) or has_faint_row(problem, point, context.history)
        if (
            may_be_flat
            and self._is_new(("values", problem.steps))
            and (start := rescaling.by_values(context, self._starts))
        ):
            return Finding(start)
        if trigger is Trigger.SETBACKS:
            return Finding(self._noise(context, context.history.failed_length))
        if trigger is not Trigger.UNITS and (start := self._errors(context)):
            return Finding(start)
        if is_stiff(at, context.history):
            blur = max(at.estimate.hidden, MARGIN * EPS * context.history.stiffness)
            is_suspect = is_large(point) or blur > context.limit(at.estimate)
            if is_suspect and (start := self._units_by_curvature(context)):
                return Finding(start)
        if trigger in (Trigger.UNITS, Trigger.SLOW):
            return Finding(rescaling.by_slopes(context, self._starts) if self._is_new("units") else None)
        return self._optimum(context)

    def _structure(self, context: Context) -> Finding | None:
        """A guessed pattern or linearity is confirmed in full. On cuts, that was done before they began."""
        problem, point = context.problem, context.point
        is_wrong = context.at.estimate.kinks is None and problem.drop_wrong_guess(point)
        return Finding(self._starts.afresh(problem, point)) if is_wrong else None

    def _errors(self, context: Context) -> Start | None:
        """A table may miss noise that is little above rounding. Other intervals show whether it holds x."""
        problem, at = context.problem, context.at
        if is_stale(problem, context.point) and (start := self._noise(context, PROBE)):
            return start
        may_repeat = (at.iterate.multipliers != 0).sum() > 1  # One row that cancels against bounds is a cusp.
        return self._intervals(context) if may_repeat and rests_on_cancellation(problem, at) else None

    def _optimum(self, context: Context) -> Finding:
        """The frame comes first where it may settle the matter, and else last. Only a stall pays for a table."""
        at, is_stuck, limit = context.at, context.trigger is Trigger.STALL, context.limit(context.at.estimate)
        is_near = at.is_feasible and (not is_stuck or at.estimate.reduction <= limit)
        framed = None
        if is_near and (
            at.estimate.hidden <= limit or context.history.is_blank or has_vanished(at, context.tolerances)
        ):
            framed = self._frame(context)
            estimate = framed.estimate
            if framed.start or judge(at, estimate, context.tolerances):
                return framed
            if not is_stuck and estimate.hidden <= context.limit(estimate):
                return framed
        reach = 0.0 if at.iterate.step is None else largest(at.iterate.step / context.point.sizes)
        if is_stuck and (start := self._noise(context, reach)):
            return Finding(start)
        if self._is_kinked:
            return Finding()
        if start := self._intervals(context) or (self._new_units(context) if is_stuck else None):
            return Finding(start)
        return framed or (self._frame(context) if at.is_feasible else Finding())

    def _frame(self, context: Context) -> Finding:
        start, at, problem, point = context.start, context.at, context.problem, context.point
        if self._may_land(point) and (landed := onto_bounds(problem, at, context.tolerances)):
            self._landed_from = point.user_x
            return Finding(resumed(start, at.iterate, problem, landed))
        if self._framed and self._framed[0] is problem:
            return Finding(None, self._framed[1])
        frame = check_reduced_hessian(context) if at.unmeasured is None else probe_the_rest(context, at.unmeasured)
        estimate, probes, better, contradicts_gradient = (
            frame.estimate,
            frame.probes,
            frame.better,
            frame.contradicts_gradient,
        )
        if not contradicts_gradient and judge(at, estimate, context.tolerances):
            return self._hidden_kink(context) or Finding(None, estimate)
        is_news = sum(start.curvature.learn(point, probe) for probe in probes) > 0
        if contradicts_gradient and (new := self._noise(context, PROBE)):
            return Finding(new)
        if better and problem.accept(better):
            if not any(better is probe for probe in probes):
                start.curvature.update(point, better)
            return Finding(self._starts.moved(start, at.iterate, better))
        if (
            contradicts_gradient
            and self._roughness
            and (self._is_kinked or (self._roughness.noise.any() and not problem.is_noisy))
        ):
            return Finding()  # A kink, or jumps too large for noise.
        if contradicts_gradient and (new := self._intervals(context)):
            return Finding(new)
        self._framed = problem, estimate
        is_news = is_news and self._is_new("pairs")
        return Finding(resumed(start, at.iterate, problem, point) if is_news else None, estimate)

    def _hidden_kink(self, context: Context) -> Finding | None:
        """On a kink every line looks as if it bent sharply up, so a frame passes."""
        if is_astride_a_kink(context.problem, context.at):
            self._roughness, self._has_met_a_kink = NoiseLevel(known_noise(context.problem), True), True
            return Finding()
        new = self._noise(context, SHORT) if self._has_met_a_kink else None
        return Finding(new) if new or self._is_kinked else None

    def _may_land(self, point: Point) -> bool:
        """A method that has come back from the bounds has found the minimum beside them."""
        there = self._landed_from
        is_back = there is not None and largest((point.user_x - there) / point.scaling.sizes(there)) < SHORT
        return not is_back and self._is_new("bounds")

    def _noise(self, context: Context, _: float) -> Start | None:
        problem, step = context.problem, context.at.iterate.step
        reach = context.history.failed_length if context.trigger is Trigger.SETBACKS else PROBE
        if not self._is_new(("noise", problem.is_noisy)):
            return None
        self._roughness = found = measure_noise(problem, context.point, step, reach)
        self._has_met_a_kink |= self._is_kinked
        precision = found and precision_for(context, found.noise)
        return with_precision(context, precision, self._starts) if precision else None

    def _intervals(self, context: Context) -> Start | None:
        problem = context.problem
        for precision in finer_precisions(context) if problem.steps else ():
            kind = precision.is_central, precision.overrides_steps
            is_new = changes_steps(problem, precision) and self._is_new(kind)
            if is_new and (start := with_precision(context, precision, self._starts)):
                return start
        return None

    def _new_units(self, context: Context) -> Start | None:
        start = rescaling.by_slopes(context, self._starts, in_any_case=True) if self._is_new("units") else None
        return start or self._units_by_curvature(context)

    def _units_by_curvature(self, context: Context) -> Start | None:
        was_sized, self._sized = self._sized is context.problem.scaling, context.problem.scaling
        return None if was_sized or not self._is_new("sizes") else rescaling.by_curvature(context, self._starts)

    def _conflict(self, context: Context) -> Start | None:
        problem, point, at, y = context.problem, context.point, context.at, context.certificate
        assert y is not None
        is_ours = at.estimate.kinks is None and not context.tolerances.as_published
        if problem.steps and is_ours and (start := self._noise(context, PROBE**2)):
            return start
        if nearer := follow_slope(problem, point, y):
            return self._starts.after_a_long_move(problem, nearer)
        if at.residuals.user_violation >= (1 - SLIGHT) * self._left_saddle_at:  # The way out has led back.
            return None
        if not (lower := leave_saddle(problem, context.start.curvature, point, y, self._squared)):
            return None
        self._left_saddle_at = at.residuals.user_violation
        return (self._starts.after_a_long_move if is_a_long_move(point, lower) else self._starts.afresh)(problem, lower)

    @property
    def _is_kinked(self) -> bool:
        return bool(self._roughness and self._roughness.is_kinked)

    def _is_new(self, measurement: object) -> bool:
        """Nothing is measured twice at one point."""
        is_new = measurement not in self._measured
        self._measured.add(measurement)
        return is_new
