# cython: infer_types=True
"""What a rule is, what it is told, and how it is applied."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from enum import StrEnum, auto
from functools import cached_property
from typing import TypeAlias

import cython
from cython.cimports.sqpdust._output.trace import Trace
from cython.cimports.sqpdust._termination.criteria import (
    Assessment,
    OptimalityEstimate,
    Tolerances,
    allowance,
    has_vanished,
)

from sqpdust._arrays import Vector
from sqpdust._initialization.starts import Starts
from sqpdust._output.progress import Progress
from sqpdust._recovery.barrier.schedule import Schedule
from sqpdust._recovery.memory import Memory, Per
from sqpdust._recovery.outcomes import Ending, Outcome, Phase
from sqpdust._scaled.iterate import Iterate, Start

UNKNOWN = OptimalityEstimate()
MOST_USES = 4  # Of a recovery that could otherwise alternate with the method for ever.


class Trigger(StrEnum):
    """Why the driver looks more closely at an iterate."""

    OPTIMALITY = auto()  # It is feasible, and the method's model predicts next to no further reduction.
    INFEASIBILITY = auto()  # Its multipliers say that the violation is stationary.
    INCONSISTENCY = auto()  # The linearized constraints keep having the same least violation, far above 0.
    MISMATCH = auto()  # Short steps do not change the functions as predicted.
    SCALING = auto()  # A gradient, a curvature or a violation is far out of scale.
    SLOW = auto()  # The last ten iterations have come hardly nearer a solution.
    STALL = auto()  # The method finds no further step.
    DIVERGENCE = auto()  # It is all but feasible, and x or -f is huge.


class RunState:
    """What lasts from one trigger to the next."""

    first: Start  # At x0.
    iterates_from: Callable[[Start], Iterator[Iterate]]  # The method.

    def __init__(
        self, starts: Starts, progress: Progress, trace: Trace, tolerances: Tolerances, maxiter: int, is_l2: bool
    ) -> None:
        self.starts, self.progress, self.trace, self.tolerances = starts, progress, trace, tolerances
        self.is_l2 = is_l2  # Whether the method minimizes the l2 violation of an infeasible problem, and not the l1.
        self.memory, self._maxiter = Memory(), maxiter

    @cached_property
    def interior_phases(self) -> Schedule:
        return Schedule(self.progress, self.starts, self._maxiter, not self.is_l2)


Action: TypeAlias = "Callable[[Context], Outcome | None]"
Condition: TypeAlias = "Callable[[Context], object]"


@cython.cclass
class Rule:
    """A function that returns what the run does next, or None to pass on to the next rule."""

    is_check: bool  # Checks share a budget of evaluations.
    variant: Condition | None  # If this has changed, the rule may be tried again.
    most_uses: int  # Outcomes in a run, or 0 for no limit.

    def __init__(
        self,
        function: Action,
        conditions: tuple[Condition, ...],
        is_check: cython.bint,
        once_per: tuple[Per, ...],
        variant: Condition | None,
        most_uses: cython.int,
    ) -> None:
        self.name, self.function, self.conditions, self.is_check = function.__name__, function, conditions, is_check
        self.once_per, self.variant, self.most_uses = once_per, variant, most_uses

    def when(self, condition: Condition) -> Rule:
        """The rule with a further condition."""
        conditions = (*self.conditions, condition)
        return Rule(self.function, conditions, self.is_check, self.once_per, self.variant, self.most_uses)


def rule(
    *once_per: Per,
    is_check: bool = False,
    variant: Condition | None = None,
    most_uses: int = 0,
    when: Condition | None = None,
) -> Callable[[Action], Rule]:
    """A decorator that declares when and how often a rule may act."""
    return lambda function: Rule(function, (when,) if when else (), is_check, once_per, variant, most_uses)


@cython.cclass
class Context:
    """One trigger at one iterate. The rules that pass it on may leave findings here for those after them."""

    is_settled: bool  # Whether the check of optimality has a result that finer differences would not change.
    is_check_inconclusive: bool  # Whether it has met a kink or a jump.
    _rule: Rule | None  # The one at work.
    _finding: str | None  # What it has reported.
    _mark: int  # The calls outside rules when it began.

    def __init__(
        self, trigger: Trigger, run: RunState, phase: Phase, at: Assessment, certificate: Vector | None = None
    ) -> None:
        self.trigger, self.run, self.phase, self.at, self.certificate = trigger, run, phase, at, certificate
        self.start, self.history, self.tolerances, self._trace = phase.start, phase.history, run.tolerances, run.trace
        self.problem, self.point = self.start.problem, at.iterate.point
        self.memory, self.starts, self.is_stalled = run.memory, run.starts, trigger is Trigger.STALL
        self.last_trial_value = self.problem.last.f  # Before any check evaluates another.
        # A bundle search has checked its own result, and the papers trust their methods' estimates.
        is_checked = at.estimate.kinks is not None and trigger is Trigger.OPTIMALITY
        self.estimate = at.estimate if is_checked or self.tolerances.as_published else UNKNOWN
        # Where f has vanished, the check of optimality has nothing to measure, and so is free.
        self.may_check = not is_checked and (
            self.memory.is_within_budget(self.problem) or (at.is_feasible and has_vanished(at, self.tolerances))
        )
        self.memory.visit(self.point)

    def limit(self, estimate: OptimalityEstimate) -> float:
        """The most that may be left of the reduction of f at a solution."""
        return allowance(self.at, estimate, self.tolerances).limit

    def apply(self, *rules: Rule) -> Outcome | None:
        """The outcome of the first of these rules that is due and has one."""
        for each in rules:
            if self._is_due(each) and (outcome := self._run(each)):
                return outcome
        return None

    def report(self, finding: str) -> None:
        """Say in the trace what the rule at work has found."""
        self._finding = finding

    def _is_due(self, rule: Rule) -> cython.bint:
        if rule.is_check and not self.may_check:
            return False
        for condition in rule.conditions:
            if not condition(self):
                return False
        if rule.most_uses and self.memory.uses.get(rule.name, 0) >= rule.most_uses:
            return False
        is_new: cython.bint = True
        for per in rule.once_per:
            is_new &= self.memory.is_new((rule.name, rule.variant and rule.variant(self)), per)
        return is_new

    def _run(self, rule: Rule) -> Outcome | None:
        """Run the rule, which may apply others, and put it in the trace if it has anything to show."""
        trace, outer, outer_mark = self._trace, self._rule, self._mark
        if self._finding:
            self._add_event(self._finding)
        self._rule, self._mark = rule, trace.other_calls()
        outcome = rule.function(self)
        if outcome and outcome is not trace.last_outcome:  # Else it only hands on the outcome of another.
            words, trace.last_outcome = _in_words(outcome), outcome
            self._add_event(f"{self._finding}; {words}" if self._finding else words)
        elif self._finding or trace.other_calls() > self._mark:
            self._add_event(self._finding or "nothing found")
        if rule.most_uses and outcome:
            self.memory.uses[rule.name] = self.memory.uses.get(rule.name, 0) + 1
        self._rule, self._mark = outer, outer_mark
        return outcome

    def _add_event(self, outcome: str) -> None:
        rule, trace, self._finding = self._rule, self._trace, None
        assert rule is not None
        calls = trace.other_calls() - self._mark
        trace.add(self.run.progress.nit, str(self.trigger), rule.name, calls, outcome)
        if rule.is_check and calls:
            self.memory.spent += calls


@cython.cfunc
def _in_words(outcome: Outcome) -> str:
    if isinstance(outcome, Ending):
        return outcome.status.name.lower()
    return "new phase" if isinstance(outcome, Phase) else "restart"
