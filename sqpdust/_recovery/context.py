"""What a rule is, what it is told, and how it is applied."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import StrEnum, auto
from functools import cached_property

from sqpdust._arrays import Vector
from sqpdust._initialization.starts import Starts
from sqpdust._output.progress import Progress
from sqpdust._output.trace import Trace
from sqpdust._recovery.barrier.schedule import Schedule
from sqpdust._recovery.memory import Memory, Per
from sqpdust._recovery.outcomes import Ending, Outcome, Phase
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._termination.candidate import Candidate
from sqpdust._termination.criteria import Assessment, OptimalityEstimate, Tolerances, has_vanished

UNKNOWN = OptimalityEstimate()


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


class Context(Candidate):
    """One trigger at one iterate. The rules that pass it on may leave findings here for those after them."""

    is_settled = False  # Whether the check of optimality has a result that finer differences would not change.
    is_check_inconclusive = False  # Whether it has met a kink or a jump.
    _rule: "Rule | None" = None  # The one at work.
    _finding = ""  # What it has reported.
    _mark = 0  # The calls outside rules when it began.

    def __init__(
        self, trigger: Trigger, run: RunState, phase: Phase, at: Assessment, certificate: Vector | None = None
    ) -> None:
        Candidate.__init__(self, phase.start, at, phase.history, run.tolerances)
        self.trigger, self.run, self.phase, self.certificate = trigger, run, phase, certificate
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

    def apply(self, *rules: "Rule") -> Outcome | None:
        """The outcome of the first of these rules that is due and has one."""
        for each in rules:
            if self.may_check or not each.is_check:
                for condition in each.conditions:
                    if not condition(self):
                        break
                else:
                    if (not each.is_limited or self._is_allowed(each)) and (outcome := self._run(each)):
                        return outcome
        return None

    def report(self, finding: str) -> None:
        """Say in the trace what the rule at work has found."""
        self._finding = finding

    def _is_allowed(self, rule: "Rule") -> bool:
        memory, is_new = self.memory, True
        if rule.most_uses and memory.uses.get(rule.name, 0) >= rule.most_uses:
            return False
        for per in rule.once_per:
            is_new &= memory.is_new((rule.name, rule.variant and rule.variant(self)), per)
        return is_new

    def _run(self, rule: "Rule") -> Outcome | None:
        """Run the rule, which may apply others, and put it in the trace if it has anything to show."""
        trace, outer, outer_mark = self.run.trace, self._rule, self._mark
        if self._finding:
            self._add_event(self._finding)
        self._rule, self._mark = rule, trace.objective.nfev - trace.calls
        outcome = rule.function(self)
        if outcome and outcome is not trace.last_outcome:  # Else it only hands on the outcome of another.
            words, trace.last_outcome = _in_words(outcome), outcome
            self._add_event(f"{self._finding}; {words}" if self._finding else words)
        elif self._finding or trace.objective.nfev - trace.calls > self._mark:
            self._add_event(self._finding or "nothing found")
        if outcome and rule.most_uses:
            self.memory.uses[rule.name] = self.memory.uses.get(rule.name, 0) + 1
        self._rule, self._mark = outer, outer_mark
        return outcome

    def _add_event(self, outcome: str) -> None:
        rule, trace, self._finding = self._rule, self.run.trace, ""
        assert rule is not None
        calls = trace.objective.nfev - trace.calls - self._mark
        trace.add(self.run.progress.nit, str(self.trigger), rule.name, calls, outcome)
        self.memory.spent += calls * rule.is_check


Action = Callable[[Context], Outcome | None]
Condition = Callable[[Context], object]


@dataclass(frozen=True, slots=True)
class Rule:
    """A function that returns what the run does next, or None to pass on to the next rule."""

    name: str
    function: Action
    is_check: bool  # Checks share a budget of evaluations.
    once_per: tuple[Per, ...]
    variant: Condition | None  # If this has changed, the rule may be tried again.
    most_uses: int  # Outcomes in a run, or 0 for no limit.
    is_limited: bool  # By either.
    conditions: tuple[Condition, ...]

    def when(self, condition: Condition) -> "Rule":
        """The rule with a further condition."""
        return replace(self, conditions=(*self.conditions, condition))


def rule(
    *once_per: Per,
    is_check: bool = False,
    variant: Condition | None = None,
    most_uses: int = 0,
    when: Condition | None = None,
) -> Callable[[Action], Rule]:
    """A decorator that declares when and how often a rule may act."""
    limits = once_per, variant, most_uses, bool(once_per or most_uses)
    return lambda function: Rule(function.__name__, function, is_check, *limits, (when,) if when else ())


MOST_USES = 4  # Of a recovery that could otherwise alternate with the method for ever.


def _in_words(outcome: Outcome) -> str:
    if isinstance(outcome, Ending):
        return outcome.status.name.lower()
    return "new phase" if isinstance(outcome, Phase) else "restart"
