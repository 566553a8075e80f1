"""The main loop. It takes the method's iterates, and when one raises a trigger, applies that trigger's rules."""

from collections.abc import Callable, Iterator
from itertools import repeat
from typing import Any, NamedTuple

from scipy.optimize import OptimizeResult

from sqpdust._driver.options import CommonOptions
from sqpdust._driver.rules import resolve
from sqpdust._driver.triggers import Triggers
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._evaluation.limits import LimitReachedError
from sqpdust._initialization.first_point import first_point
from sqpdust._initialization.starts import Starts
from sqpdust._initialization.warm_start import check_earlier, warm_start
from sqpdust._output.callback import Callback
from sqpdust._output.log import print_summary
from sqpdust._output.progress import Progress
from sqpdust._output.record import attach_record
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
from sqpdust._termination.flat_directions import as_a_fit
from sqpdust._termination.secant_history import SecantHistory

ENDS_AT_THE_LAST_ITERATE = (Status.SUCCESS, Status.INFEASIBLE, Status.CALLBACK, Status.UNBOUNDED)
CLAIMS = (Trigger.OPTIMALITY, Trigger.INFEASIBILITY, Trigger.DIVERGENCE)  # They are resolved at `maxiter` too.


class Algorithm(NamedTuple):
    name: str
    iterates: Callable[[Problem, Start, Any], Iterator[Iterate]]  # It returns when it can make no step.
    first_penalty: Callable[[int, Any], float]  # The reciprocal of rho, for a number of rows.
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
        self._progress = progress = Progress(evaluator.objective, self._verbosity >= 2, options.xtol)
        tolerances = read_tolerances(options.tolerance(), options.feasibility_tol, options.as_published)
        trace = Trace(evaluator.objective, self._verbosity >= 3)
        self._state = RunState(self._starts, progress, trace, tolerances, options.maxiter, algorithm.squared_violation)
        self._phase: Phase | None = None

    def result(self) -> OptimizeResult:
        try:
            ending = self._loop()
        except LimitReachedError as limit:
            ending = Ending(limit.status)
        except RuntimeError as error:
            # Python turns a StopIteration from the user's function into this on its way out of a generator.
            if isinstance(error.__cause__, StopIteration) and str(error) == "generator raised StopIteration":
                raise error.__cause__ from None
            raise
        except KeyboardInterrupt as interrupt:
            best = self._progress.best if self._progress.rows else None
            vars(interrupt)["result"] = self._result(Ending(Status.CALLBACK, INTERRUPTED, at=best), may_call=False)
            raise
        finally:
            self._evaluator.close()
        result = self._result(ending)
        if self._verbosity:
            print_summary(result)
        return result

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
        if options.warm_start is not None:
            check_earlier(options.warm_start, n, evaluator.standard_form.index.size)
        sizes = None if isinstance(options.x_scale, str) else spread(options.x_scale, n, "Option `x_scale`")
        first = first_point(evaluator, sizes, not options.as_published, options.qp_solver)
        if first is None:
            return Ending(Status.NOT_FINITE, not_finite_at_start(evaluator))
        self._state.first = cold = self._starts.cold(*first)
        return cold if options.warm_start is None else warm_start(options.warm_start, cold, self._algorithm.name)

    def _method_from(self, start: Start) -> Phase:
        """The secant history is kept for as long as the Hessian model is."""
        last, problem, feasibility = self._phase, start.problem, self._state.tolerances.feasibility
        history = (
            last.history if last and last.start.curvature is start.curvature else SecantHistory(start.iterate.point)
        )
        history.interrupt()
        iterates = self._algorithm.iterates(problem, start, self._options)
        assessments: Iterator[Assessment] = map(history.assess, repeat(problem), iterates, repeat(feasibility))
        start.curvature.adapt(problem)
        return Phase(start, history, map(as_a_fit, repeat(start.curvature), assessments))

    def _call_back(self, callback: Callback) -> Ending | None:
        at, nit = self._progress.last, self._progress.nit
        try:
            stops = callback(at.iterate.point.user_x, lambda: describe(self._evaluator, at, nit))
        except StopIteration:
            return Ending(Status.CALLBACK)
        return Ending(Status.CALLBACK, CALLBACK_RETURNED_TRUE) if stops else None

    def _result(self, ending: Ending, may_call: bool = True) -> OptimizeResult:
        evaluator, progress = self._evaluator, self._progress
        if not progress.rows:
            progress.record_alone(unexamined_start(evaluator, self._starts.first_rho))
        at = ending.at or (progress.last if ending.status in ENDS_AT_THE_LAST_ITERATE else progress.best)
        if may_call:
            evaluator.finish(at.iterate.point.user_x)
        result = describe(evaluator, at, progress.nit, ending.certificate)
        conclude(result, progress, self._algorithm.name, ending.status, ending.message)
        start, kinks = self._phase.start if self._phase else None, at.estimate.kinks or ()
        attach_record(
            result, evaluator, at.iterate, start, self._state.tolerances.feasibility, kinks, self._state.trace.events
        )
        return result


def _stays(outcome: Outcome | None, at: Assessment) -> bool:
    """Whether it is another look at the same point, which takes no iteration."""
    return isinstance(outcome, Start) and outcome.iterate.point.user_x is at.iterate.point.user_x
