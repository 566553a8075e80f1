"""A doubt about an iterate, and what measuring may find."""

from enum import Enum, auto
from typing import NamedTuple

from sqpdust._arrays import Vector
from sqpdust._scaled.iterate import Start
from sqpdust._scaled.problem import Point, Problem
from sqpdust._termination.criteria import Assessment, OptimalityEstimate, Tolerances, allowance
from sqpdust._termination.secant_history import SecantHistory


class Trigger(Enum):
    OPTIMUM = auto()  # The stepper's model leaves nothing to gain.
    CONFLICT = auto()  # Its multipliers certify a conflict.
    SETBACKS = auto()  # Its steps do not do what was predicted.
    UNITS = auto()  # A slope, a curvature or a row is out of all proportion.
    SLOW = auto()
    STALL = auto()


class Context(NamedTuple):
    trigger: Trigger
    start: Start  # Of the stepper that has come this far.
    at: Assessment
    history: SecantHistory
    tolerances: Tolerances
    certificate: Vector | None  # For a conflict.

    @property
    def problem(self) -> Problem:
        return self.start.problem

    @property
    def point(self) -> Point:
        return self.at.iterate.point

    def limit(self, estimate: OptimalityEstimate) -> float:
        return allowance(self.at, estimate, self.tolerances).limit


class Finding(NamedTuple):
    start: Start | None = None  # If anything has changed.
    estimate: OptimalityEstimate = OptimalityEstimate()
    is_kinked: bool = False
