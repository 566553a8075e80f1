"""How accurately the sparse solver must solve: to a share of what the step does beyond removing the violation.

The objective's weight rho is often near 1e-4, so nearly all of a step's predicted reduction is violation that any rough
step removes. An error that is small against the whole reduction would still swamp the objective, and the iterates
would wander. The violation, in turn, needs no such accuracy, since the next step makes up for a small miss.
"""

from sqpdust._subproblem.model import Goal, Model, Step

FINEST_GAP, ROUGH_GAP = 1e-8, 0.1  # Relative to the predicted reduction.
TOLERABLE_MISS = 1e-2  # Of the linearized constraints, relative to the violation.


class Accuracy:
    def __init__(self, model: Model) -> None:
        self._rho, self.violation = model.rho, model.violation(model.c)
        self.tolerable_miss = TOLERABLE_MISS * self.violation

    def reduction(self, step: Step) -> float:
        return self.violation - step.value(self._rho)

    def gaps(self, step: Step, goal: Goal) -> tuple[float, float]:
        """The duality gaps at which a step like this one is roughly right, and at which it meets the goal."""
        at_stake = whole = self.reduction(step)
        if self._rho:
            at_stake = min(whole, self._rho * abs(step.slope) + step.violation)
        return ROUGH_GAP * at_stake, max(min(goal.fraction * at_stake, goal.most), FINEST_GAP * whole)
