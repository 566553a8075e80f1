"""What a rule is, what it is told, and how it is applied."""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import NamedTuple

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


class Trigger(Enum):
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
        self.memory, self.interior_phases = Memory(), Schedule(progress, starts, maxiter, not is_l2)


class Context(Candidate):
    """One trigger at one iterate. The rules that pass it on may leave findings here for those after them."""

    def __init__(
        self, trigger: Trigger, run: RunState, phase: Phase, at: Assessment, certificate: Vector | None = None
    ) -> None:
        super().__init__(phase.start, at, phase.history, run.tolerances)
        self.trigger, self.run, self.phase, self.certificate = trigger, run, phase, certificate
        self.memory, self.starts = run.memory, run.starts
        self.is_stalled = trigger is Trigger.STALL
        self.last_trial_value = self.problem.last.f  # Before any check evaluates another.
        # A bundle search has checked its own result, and the papers trust their methods' estimates.
        is_checked = at.estimate.kinks is not None and trigger is Trigger.OPTIMALITY
        self.estimate = at.estimate if is_checked or self.tolerances.as_published else UNKNOWN
        # Where f has vanished, the check of optimality has nothing to measure, and so is free.
        is_affordable = self.memory.is_within_budget(self.problem) or (
            at.is_feasible and has_vanished(at, self.tolerances)
        )
        self.may_check = is_affordable and not is_checked
        self.is_settled = False  # Whether the check of optimality has a result that finer differences would not change.
        self.is_check_inconclusive = False  # Whether the check of optimality has met a kink or a jump.
        self._rule: Rule | None = None  # The one at work.
        self._finding = ""
        self._mark = 0  # The calls outside rules when it began.
        self.memory.visit(self.point)

    def apply(self, rule: "Rule") -> Outcome | None:
        """Run the rule if it is due and allowed, charge its evaluations, and put it in the trace."""
        memory, trace = self.memory, self.run.trace
        if (rule.is_check and not self.may_check) or (rule.condition and not rule.condition(self)):
            return None
        if rule.most_uses and memory.uses[rule.name] >= rule.most_uses:
            return None
        if rule.once_per:
            attempt = rule.name, rule.variant and rule.variant(self)
            if not all([memory.is_new(attempt, per) for per in rule.once_per]):  # noqa: C419  Each must be noted.
                return None
        if self._finding:  # Of the rule that applies this one.
            self._add_event(self._finding)
        outer, self._rule, self._mark = (self._rule, self._mark), rule, trace.calls_outside_rules()
        outcome = rule.function(self)
        # A rule that only hands on the outcome of another adds no event.
        words = [self._finding, "" if outcome is trace.last_outcome else _in_words(outcome)]
        if any(words) or trace.calls_outside_rules() > self._mark:
            self._add_event("; ".join(filter(None, words)) or "nothing found")
        (self._rule, self._mark), trace.last_outcome = outer, outcome
        if outcome and rule.most_uses:
            memory.uses[rule.name] += 1
        return outcome

    def report(self, finding: str) -> None:
        """Say in the trace what the rule at work has found."""
        self._finding = finding

    def _add_event(self, outcome: str) -> None:
        rule, trace, self._finding = self._rule, self.run.trace, ""
        assert rule is not None
        calls = trace.calls_outside_rules() - self._mark
        trace.add(self.run.progress.nit, self.trigger.name.lower(), rule.name, calls, outcome)
        self.memory.spent += calls * rule.is_check


Action = Callable[[Context], Outcome | None]
Condition = Callable[[Context], object]


class Rule(NamedTuple):
    """A function that returns what the run does next, or None to pass on to the next rule."""

    name: str
    function: Action
    is_check: bool  # Checks share a budget of evaluations.
    once_per: tuple[Per, ...]
    variant: Condition | None  # If this has changed, the rule may be tried again.
    most_uses: int  # Outcomes in a run, or 0 for no limit.
    condition: Condition | None = None

    def when(self, condition: Condition) -> "Rule":
        """The rule with a further condition."""
        own = self.condition
        return self._replace(condition=(lambda context: own(context) and condition(context)) if own else condition)


def rule(
    *once_per: Per,
    is_check: bool = False,
    variant: Condition | None = None,
    most_uses: int = 0,
    when: Condition | None = None,
) -> Callable[[Action], Rule]:
    """A decorator that declares when and how often a rule may act."""
    return lambda function: Rule(function.__name__, function, is_check, once_per, variant, most_uses, when)


MOST_USES = 4  # Of a recovery that could otherwise alternate with the method for ever.


def _in_words(outcome: Outcome | None) -> str:
    if isinstance(outcome, Ending):
        return outcome.status.name.lower()
    return "" if outcome is None else "new phase" if isinstance(outcome, Phase) else "restart"
