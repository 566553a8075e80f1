"""An iterate that is to be checked, with what the run knows of it."""

from sqpdust._scaled.iterate import Start
from sqpdust._termination.criteria import Assessment, OptimalityEstimate, Tolerances, allowance
from sqpdust._termination.secant_history import SecantHistory


class Candidate:
    def __init__(self, start: Start, at: Assessment, history: SecantHistory, tolerances: Tolerances) -> None:
        self.start = start  # Where the iterations that led here began. It has their problem and their Hessian model.
        self.at, self.history, self.tolerances = at, history, tolerances
        self.problem, self.point = start.problem, at.iterate.point

    def limit(self, estimate: OptimalityEstimate) -> float:
        """The most that may be left of the reduction of f at a solution."""
        return allowance(self.at, estimate, self.tolerances).limit
