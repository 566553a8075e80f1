"""The one loop. It takes an iterate and as a rule goes on. On a doubt it measures anew, falls back, or ends."""

import math
from collections.abc import Callable, Iterator
from itertools import repeat
from typing import Any, NamedTuple

from scipy.optimize import OptimizeResult

from sqpdust._driver.doubts import Doubts
from sqpdust._driver.fallbacks import Case, Fallbacks
from sqpdust._driver.options import CommonOptions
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
from sqpdust._problem.variables import spread
from sqpdust._recovery.diagnosis import not_finite_at_start
from sqpdust._recovery.outcomes import Ending, Outcome, Stepper, is_undercut, success
from sqpdust._recovery.recalibrate import Recalibrator
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Problem
from sqpdust._status import CALLBACK_RETURNED_TRUE, INTERRUPTED, Status
from sqpdust._termination.context import Context, Trigger
from sqpdust._termination.criteria import Assessment, judge, read_tolerances
from sqpdust._termination.flat_directions import as_a_fit
from sqpdust._termination.secant_history import SecantHistory

FINAL = (Status.SUCCESS, Status.INFEASIBLE, Status.CALLBACK)  # Any other end yields to a conflict that was certified.
ENDS_AT_THE_LAST_ITERATE = (*FINAL, Status.UNBOUNDED)
CLAIMS = (Trigger.OPTIMUM, Trigger.CONFLICT)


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
        self._doubts = Doubts(progress, tolerances, algorithm.squared_violation)
        self._recalibrator = Recalibrator(self._starts, algorithm.squared_violation)
        self._fallbacks: Fallbacks | None = None  # Most runs need none.
        self._stepper: Stepper | None = None
        self._first: Start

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
        if ending.status is Status.SUCCESS and ending.at and is_undercut(ending.at, self._progress.rows):
            ending = Ending(Status.STALLED)
        result = self._result(ending)
        if self._verbosity:
            print_summary(result)
        return result

    def _loop(self) -> Ending:
        progress, maxiter = self._progress, self._options.maxiter
        outcome: Outcome | None = self._first_start()
        while not isinstance(outcome, Ending):
            if outcome:
                self._stepper = stepper = outcome if isinstance(outcome, Stepper) else self._method_from(outcome)
                progress.restart()
            if progress.is_stuck or not (at := next(stepper.assessments, None)):
                outcome = stepper.then() if stepper.then else self._resolve(Trigger.STALL, stepper, progress.last)
                continue
            is_new_point = progress.record(at, stepper.start, stepper.then is None)
            if self._callback and is_new_point and progress.nit and (ending := self._call_back(self._callback)):
                return ending
            may_go_on = progress.nit < maxiter
            if isinstance(trigger := self._doubts.at(stepper, at, may_go_on), Trigger):
                outcome = self._resolve(trigger, stepper, at) if may_go_on or trigger in CLAIMS else None
            else:
                outcome = trigger
            if not (may_go_on or isinstance(outcome, Ending) or _stays(outcome, at)):
                return Ending(Status.ITERATION_LIMIT)
            if not outcome:
                self._evaluator.limits.check()
        return outcome

    def _resolve(self, trigger: Trigger, stepper: Stepper, at: Assessment) -> Outcome | None:
        doubts, start, is_stuck = self._doubts, stepper.start, trigger is Trigger.STALL
        context = Context(trigger, start, at, stepper.history, doubts.tolerances, doubts.certificate)
        is_walled_in = is_stuck and start.problem.last.f == math.inf
        finding = self._recalibrator.recalibrate(context)
        if finding.start:
            return finding.start
        if trigger in (Trigger.OPTIMUM, Trigger.STALL) and judge(at, finding.estimate, doubts.tolerances):
            return success(at, finding.estimate, doubts.tolerances)
        self._fallbacks = self._fallbacks or Fallbacks(
            self._first, self._starts, doubts, self._recalibrator, self._progress, self._options.maxiter
        )
        return self._fallbacks.take(Case(context, finding, stepper, is_walled_in, is_stuck))

    def _first_start(self) -> Outcome:
        evaluator, options = self._evaluator, self._options
        n = evaluator.first.x.size
        if options.warm_start is not None:
            check_earlier(options.warm_start, n, evaluator.standard_form.index.size)
        sizes = None if isinstance(options.x_scale, str) else spread(options.x_scale, n, "Option `x_scale`")
        first = first_point(evaluator, sizes, not options.as_published, options.qp_solver)
        if first is None:
            return Ending(Status.NOT_FINITE, not_finite_at_start(evaluator))
        self._first = cold = self._starts.cold(*first)
        return cold if options.warm_start is None else warm_start(options.warm_start, cold, self._algorithm.name)

    def _method_from(self, start: Start) -> Stepper:
        """The trail goes on for as long as the curvature does."""
        last, problem, feasibility = self._stepper, start.problem, self._doubts.tolerances.feasibility
        history = (
            last.history if last and last.start.curvature is start.curvature else SecantHistory(start.iterate.point)
        )
        history.interrupt()
        iterates = self._algorithm.iterates(problem, start, self._options)
        assessments: Iterator[Assessment] = map(history.assess, repeat(problem), iterates, repeat(feasibility))
        start.curvature.adapt(problem)
        return Stepper(start, history, map(as_a_fit, repeat(start.curvature), assessments))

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
        start, kinks = self._stepper.start if self._stepper else None, at.estimate.kinks or ()
        attach_record(result, evaluator, at.iterate, start, self._doubts.tolerances.feasibility, kinks)
        return result


def _stays(outcome: Outcome | None, at: Assessment) -> bool:
    """Whether it is another look at the same point, which takes no iteration."""
    return isinstance(outcome, Start) and outcome.iterate.point.user_x is at.iterate.point.user_x
