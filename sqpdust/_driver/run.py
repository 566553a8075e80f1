"""The main loop. It takes the method's iterates, and when one raises a trigger, applies that trigger's rules."""

from collections.abc import Callable, Iterator
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from sqpdust._arrays import Vector
from sqpdust._driver.options import CommonOptions
from sqpdust._driver.rules import resolve
from sqpdust._driver.triggers import Triggers
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._evaluation.limits import LimitReachedError
from sqpdust._initialization.first_point import first_point
from sqpdust._initialization.starts import Starts
from sqpdust._initialization.warm_start import WarmStart
from sqpdust._least_squares.squares import SquaresObjective
from sqpdust._output.callback import Callback
from sqpdust._output.interruption import keep_work
from sqpdust._output.log import print_summary
from sqpdust._output.progress import COLUMNS, Progress
from sqpdust._output.record import attach_last_iterate, attach_record
from sqpdust._output.result import conclude, describe, unexamined_start
from sqpdust._output.trace import Trace
from sqpdust._problem.variables import spread
from sqpdust._recovery.context import Context, RunState, Trigger
from sqpdust._recovery.diagnosis import not_finite_at_start
from sqpdust._recovery.outcomes import Ending, Outcome, Phase
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Problem
from sqpdust._status import CALLBACK_RETURNED_TRUE, INTERRUPTED, Status
from sqpdust._termination.criteria import Assessment, read_tolerances
from sqpdust._termination.fits import as_a_fit
from sqpdust._termination.secant_history import SecantHistory

ENDS_AT_THE_LAST_ITERATE = (Status.SUCCESS, Status.INFEASIBLE, Status.CALLBACK, Status.UNBOUNDED)
CLAIMS = (Trigger.OPTIMALITY, Trigger.INFEASIBILITY, Trigger.DIVERGENCE)  # They are resolved at `maxiter` too.


class Algorithm(NamedTuple):
    name: str
    iterates: Callable[[Problem, Start, Any], Iterator[Iterate]]  # It returns when it can make no step.
    first_penalty: Callable[[int, Any], float]  # The reciprocal of rho, for a number of constraints.
    squared_violation: bool  # Whether it ends infeasible problems at the least l2 violation, instead of l1.


class Run:
    def __init__(
        self, algorithm: Algorithm, evaluator: Evaluator, options: CommonOptions, callback: Callback | None
    ) -> None:
        self._algorithm, self._evaluator, self._options, self._callback = algorithm, evaluator, options, callback
        penalty = options.initial_constr_penalty or algorithm.first_penalty(evaluator.standard_form.index.size, options)
        may_scale_x = isinstance(options.x_scale, str) and not options.as_published
        self._starts = Starts(1 / penalty, may_scale_x, options.as_published)
        self._verbosity = options.verbosity()
        self._progress = progress = Progress(
            evaluator.objective, self._verbosity >= 2, options.xtol, evaluator.limits.began
        )
        tolerances = read_tolerances(options.tolerance(), options.feasibility_tol, options.as_published)
        trace = Trace(evaluator.objective, self._verbosity >= 3)
        self._state = RunState(self._starts, progress, trace, tolerances, options.maxiter, algorithm.squared_violation)
        self._state.iterates_from = lambda start: algorithm.iterates(start.problem, start, options)
        self._phase: Phase | None = None

    def result(self) -> OptimizeResult:
        ending = None
        try:
            ending = self._ending()
            result = self._result(ending, may_call=True)
        except BaseException as error:
            raised = _as_the_user_raised(error)
            keep_work(raised, lambda: self._result(ending or self._interrupted(raised)))
            if raised is error:
                raise
            raise raised from None
        finally:
            self._evaluator.close()
        if self._verbosity:
            print_summary(result)
        return result

    def _ending(self) -> Ending:
        try:
            return self._loop()
        except LimitReachedError as limit:
            return Ending(limit.status)

    def _loop(self) -> Ending:
        state, progress, maxiter, triggers = self._state, self._progress, self._options.maxiter, Triggers(self._state)
        outcome: Outcome | None = self._first_start()
        while not isinstance(outcome, Ending):
            if outcome:
                self._phase = phase = outcome if isinstance(outcome, Phase) else self._method_from(outcome)
                progress.restart()
            if progress.is_stuck or not (at := next(phase.assessments, None)):
                outcome = phase.then() if phase.then else resolve(Context(Trigger.STALL, state, phase, progress.last))
                continue
            is_new_point = progress.record(at, phase.start, phase.then is None)
            if self._callback and is_new_point and progress.nit and (ending := self._call_back(self._callback)):
                return ending
            may_go_on, outcome = progress.nit < maxiter, None
            if (trigger := triggers.at(phase, at, may_go_on)) and (may_go_on or trigger in CLAIMS):
                outcome = resolve(Context(trigger, state, phase, at, triggers.certificate))
            if not (may_go_on or isinstance(outcome, Ending) or _stays(outcome, at)):
                return Ending(Status.ITERATION_LIMIT)
            if not outcome:
                self._evaluator.limits.check()
        return outcome

    def _first_start(self) -> Outcome:
        evaluator, options = self._evaluator, self._options
        n = evaluator.first.x.size
        warm = None if options.warm_start is None else WarmStart(options.warm_start, evaluator)
        sizes = None if isinstance(options.x_scale, str) else spread(options.x_scale, n, "Option `x_scale`")
        first = first_point(evaluator, sizes, not options.as_published, options.qp_solver, warm)
        if first is None:
            return Ending(Status.NOT_FINITE, not_finite_at_start(evaluator))
        self._state.memory.expects_a_kink = warm is not None and warm.was_on_a_kink
        self._state.first = cold = self._starts.cold(*first)
        return warm.start(cold, self._algorithm.name) if warm else cold

    def _method_from(self, start: Start) -> Phase:
        """The secant history is kept for as long as the Hessian model is."""
        last, problem, feasibility = self._phase, start.problem, self._state.tolerances.feasibility
        history = (
            last.history if last and last.start.curvature is start.curvature else SecantHistory(start.iterate.point)
        )
        history.interrupt()
        iterates = self._state.iterates_from(start)
        assessments: Iterator[Assessment] = map(history.assess, repeat(problem), iterates, repeat(feasibility))
        start.curvature.adapt(problem)
        if isinstance(problem.statement.objective, SquaresObjective):
            assessments = map(as_a_fit, repeat(start.curvature), assessments)
        return Phase(start, history, assessments)

    def _call_back(self, callback: Callback) -> Ending | None:
        try:
            stops = callback(self._progress.last.iterate.point.user_x, self._checkpoint)
        except StopIteration:
            return Ending(Status.CALLBACK)
        return Ending(Status.CALLBACK, CALLBACK_RETURNED_TRUE) if stops else None

    def _checkpoint(self) -> OptimizeResult:
        """The last iterate, with all that a warm start needs."""
        progress = self._progress
        state = self._describe(progress.last)
        state.update(method=self._algorithm.name, rho=np.array([row[COLUMNS.index("rho")] for row in progress.rows]))
        return state

    def _interrupted(self, error: BaseException) -> Ending:
        message = INTERRUPTED.format(exception=type(error).__name__)
        return Ending(Status.CALLBACK, message, at=self._progress.best if self._progress.rows else None)

    def _result(self, ending: Ending, may_call: bool = False) -> OptimizeResult:
        progress = self._progress
        if not progress.rows:
            progress.record_alone(unexamined_start(self._evaluator, self._starts.first_rho))
        at = ending.at or (progress.last if ending.status in ENDS_AT_THE_LAST_ITERATE else progress.best)
        if may_call:
            self._evaluator.finish(at.iterate.point.user_x)
        result = self._describe(at, ending.certificate)
        conclude(result, progress, self._algorithm.name, ending.status, ending.message)
        if at is not progress.last:
            attach_last_iterate(result, self._checkpoint())
        return result

    def _describe(self, at: Assessment, certificate: Vector | None = None) -> OptimizeResult:
        result: OptimizeResult = describe(self._evaluator, at, self._progress.nit, certificate)
        state = self._state
        start, kinks = self._phase.start if self._phase else None, at.estimate.kinks or ()
        events = state.trace.events.copy()
        attach_record(result, self._evaluator, at.iterate, start, state.tolerances.feasibility, kinks, events)
        return result


def _as_the_user_raised(error: BaseException) -> BaseException:
    """Python turns a StopIteration from the user's function into a RuntimeError on its way out of a generator."""
    is_wrapped = isinstance(error, RuntimeError) and str(error) == "generator raised StopIteration"
    return error.__cause__ if is_wrapped and isinstance(error.__cause__, StopIteration) else error


def _stays(outcome: Outcome | None, at: Assessment) -> bool:
    """Whether it is another look at the same point, which takes no iteration."""
    return isinstance(outcome, Start) and outcome.iterate.point.user_x is at.iterate.point.user_x
