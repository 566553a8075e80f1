"""What a rule may decide: to restart the method, to begin another phase, or to end the run."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from sqpdust._arrays import Vector
from sqpdust._scaled.iterate import Start
from sqpdust._status import Status
from sqpdust._termination.criteria import Assessment
from sqpdust._termination.secant_history import SecantHistory


class Ending(NamedTuple):
    status: Status
    message: str | None = None
    certificate: Vector | None = None
    at: Assessment | None = None  # The point to return, if it is neither the last iterate nor the best.


class Phase(NamedTuple):
    """A sequence of iterates: the method's, the bundle search's or the interior-point phase's."""

    start: Start
    history: SecantHistory
    assessments: Iterator[Assessment]
    then: Callable[[], "Outcome"] | None = None  # What follows its last iterate. If the method's end, it has stalled.


Outcome: TypeAlias = Start | Phase | Ending
