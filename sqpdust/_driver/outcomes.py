"""Where a loop has come to, and what may follow it."""

from typing import NamedTuple

from sqpdust._arrays import Vector
from sqpdust._scaled.iterate import Start
from sqpdust._status import Status
from sqpdust._verdict.criteria import Assessment
from sqpdust._verdict.evidence import Evidence


class Situation(NamedTuple):
    first: Start  # Of the run.
    start: Start  # Of the loop that has come this far.
    at: Assessment
    best: Assessment
    evidence: Evidence
    first_value: float  # In the user's units.
    nit: int  # Without those of detours.
    is_first: bool  # Whether no step has been taken since the model was new.


class Ending(NamedTuple):
    status: Status
    message: str | None = None
    certificate: Vector | None = None
    at: Assessment | None = None  # If it is neither the last iterate nor the best.
    bending: tuple[int, ...] = ()  # On a kink: the rows that bend, and -1 for the objective.


class OnAKink(NamedTuple):
    """The bundle method is to take over."""

    situation: Situation
    has_stalled: bool


Outcome = Start | Ending | OnAKink
