"""The one outer loop. A method yields iterates, and this asks what each of them is."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from scipy.optimize import OptimizeResult

from sqpdust._driver.decisions import Decisions
from sqpdust._driver.options import CommonOptions
from sqpdust._driver.outcomes import Ending, OnAKink, Outcome, Situation
from sqpdust._driver.pace import Pace
from sqpdust._driver.remedies import Reason, Remedies
from sqpdust._driver.warm import check_earlier, warm_start
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._evaluation.limits import LimitReachedError
from sqpdust._output.callback import Callback
from sqpdust._output.log import print_summary
from sqpdust._output.progress import Progress
from sqpdust._output.record import attach_record
from sqpdust._output.result import conclude, describe, unexamined_start
from sqpdust._problem.variables import spread
from sqpdust._scaled.first import first_point
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Problem
from sqpdust._status import CALLBACK_RETURNED_TRUE, Status
from sqpdust._verdict.criteria import Assessment, read_tolerances
from sqpdust._verdict.diagnosis import not_finite_at_start
from sqpdust._verdict.evidence import Evidence
from sqpdust._verdict.kinks import centres

ENDS_AT_THE_LAST_ITERATE = (Status.SUCCESS, Status.INFEASIBLE, Status.CALLBACK, Status.UNBOUNDED)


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
        penalty = options.initial_constr_penalty or algorithm.first_penalty(evaluator.rows.index.size, options)
        self._first_rho = 1 / penalty
        self._tolerances = read_tolerances(options.tolerance(), options.feasibility_tol, options.as_published)
        may_scale_x = isinstance(options.x_scale, str) and not options.as_published
        self._remedies = Remedies(self._first_rho, may_scale_x, options.as_published)
        self._decisions = Decisions(self._tolerances, self._remedies, algorithm.squared_violation)
        self._progress = Progress(evaluator.objective, options.verbosity() >= 2, options.xtol)
        self._pace = Pace(self._progress, self._remedies, options.maxiter, options.as_published)
        self._start: Start | None = None  # Of the current loop.

    def result(self) -> OptimizeResult:
        evaluator, progress = self._evaluator, self._progress
        try:
            outcome = self._first_start()
            while not isinstance(outcome, Ending):
                outcome = self._follow(outcome) if isinstance(outcome, Start) else self._follow_kink(outcome)
        except LimitReachedError as limit:
            outcome = Ending(limit.status)
        finally:
            evaluator.close()
        if not progress.rows:
            progress.record(unexamined_start(evaluator, self._first_rho), self._first_rho)
        outcome = self._decisions.conflicts.final(outcome, progress.best)
        at = outcome.at or (progress.last if outcome.status in ENDS_AT_THE_LAST_ITERATE else progress.best)
        evaluator.finish(at.iterate.point.user_x)
        result = describe(evaluator, at, progress.nit, outcome.certificate)
        conclude(result, progress, self._algorithm.name, outcome.status, outcome.message)
        attach_record(result, evaluator, at.iterate, self._start, self._tolerances.feasibility, outcome.bending)
        if self._options.verbosity():
            print_summary(result)
        return result

    def _first_start(self) -> Outcome:
        evaluator, options = self._evaluator, self._options
        n = evaluator.first.x.size
        if options.warm_start is not None:
            check_earlier(options.warm_start, n, evaluator.rows.index.size)
        sizes = None if isinstance(options.x_scale, str) else spread(options.x_scale, n, "Option `x_scale`")
        first = first_point(evaluator, sizes, not options.as_published, options.qp_solver)
        if first is None:
            return Ending(Status.NOT_FINITE, not_finite_at_start(evaluator))
        cold = self._remedies.cold(*first)
        return cold if options.warm_start is None else warm_start(options.warm_start, cold, self._algorithm.name)

    def _follow(self, start: Start) -> Outcome:
        """Run one loop of the method, to an ending or to the start of another."""
        problem, progress, decisions = start.problem, self._progress, self._decisions
        if self._start is None:
            self._first = start
        is_first = self._start is None or self._start.curvature is not start.curvature
        if is_first:
            self._evidence = Evidence(start.iterate.point)
        self._start, evidence = start, self._evidence
        progress.restart()
        iterates = self._algorithm.iterates(problem, start, self._options)
        while iterate := _next(iterates):
            at = evidence.assess(problem, iterate, decisions.tolerances.feasibility)
            is_new_point = progress.record(at, start.iterate.rho, problem)
            if self._callback and is_new_point and progress.nit and (ending := self._call_back(self._callback)):
                return ending
            own_nit = progress.nit - self._pace.on_detours
            situation = Situation(
                self._first, start, at, progress.best, evidence, progress.first_value, own_nit, is_first
            )
            if outcome := decisions.at_iterate(situation):
                return outcome
            if progress.nit >= self._options.maxiter:
                return Ending(Status.ITERATION_LIMIT)
            if progress.is_stuck:
                break
            if restart := self._remedies.apply(Reason.FIRST_STEP if is_first else Reason.ON_THE_WAY, situation):
                return restart
            if progress.nit >= self._pace.next_review and (outcome := self._review_pace(situation)):
                return outcome
            is_first = False
            self._evaluator.limits.check()
        return decisions.at_stall(situation._replace(best=progress.best))

    def _review_pace(self, situation: Situation) -> Outcome | None:
        """A detour's points are iterates too, but only the method's own are judged."""
        pace, tolerances = self._pace, self._decisions.tolerances
        if not pace.is_slow():
            return None
        if pace.has_settled(situation, tolerances) and (outcome := self._decisions.when_settled(situation)):
            return outcome
        if not (detour := pace.detour(situation)):
            return None
        iterates, evidence = detour.iterates(), Evidence(detour.start.iterate.point)
        while iterate := _next(iterates):
            if ending := self._pass_through(evidence.assess(detour.start.problem, iterate, tolerances.feasibility)):
                return ending
        # If the method goes on as it was, its point must be the last again, since it may end there.
        return pace.after(detour, situation) or self._pass_through(situation.at)

    def _pass_through(self, at: Assessment) -> Ending | None:
        self._progress.restart()
        is_new_point = self._progress.record(at, at.iterate.rho)
        return self._call_back(self._callback) if self._callback and is_new_point else None

    def _follow_kink(self, kink: OnAKink) -> Outcome:
        """The bundle method takes over, and each of its centres is an iterate."""
        (problem, _, _), progress, last = kink.situation.start, self._progress, None
        for last in centres(problem, kink.situation.at, kink.situation.evidence, self._decisions.tolerances):
            progress.restart()
            is_new_point = progress.record(last.at, last.at.iterate.rho)
            if self._callback and is_new_point and (ending := self._call_back(self._callback)):
                return ending
            if progress.nit >= self._options.maxiter and not last.is_solution and last.certificate is None:
                return Ending(Status.ITERATION_LIMIT)
        return self._decisions.after_kink(kink, last)

    def _call_back(self, callback: Callback) -> Ending | None:
        at, nit = self._progress.last, self._progress.nit
        try:
            stops = callback(at.iterate.point.user_x, lambda: describe(self._evaluator, at, nit))
        except StopIteration:
            return Ending(Status.CALLBACK)
        return Ending(Status.CALLBACK, CALLBACK_RETURNED_TRUE) if stops else None


def _next(iterates: Iterator[Iterate]) -> Iterate | None:
    try:
        return next(iterates, None)
    except RuntimeError as error:
        # Python turns a StopIteration from the user's function into this on its way out of a generator.
        if isinstance(error.__cause__, StopIteration) and str(error) == "generator raised StopIteration":
            raise error.__cause__ from None
        raise
