"""An iterate that is to be checked, with what the run knows of it."""

from typing import Protocol

from sqpdust._scaled.iterate import Start
from sqpdust._scaled.problem import Point, Problem
from sqpdust._termination.criteria import Assessment, OptimalityEstimate, Tolerances
from sqpdust._termination.secant_history import SecantHistory


class Candidate(Protocol):
    """What the checks need of a rule's `Context`."""

    start: Start  # Where the iterations that led here began. It has their problem and their Hessian model.
    at: Assessment
    history: SecantHistory
    tolerances: Tolerances
    problem: Problem
    point: Point

    def limit(self, estimate: OptimalityEstimate) -> float: ...
