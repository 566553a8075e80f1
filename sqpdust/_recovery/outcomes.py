"""What may follow a doubt: the method from another start, another stepper, or the end."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from sqpdust._arrays import Vector
from sqpdust._scaled.iterate import Start
from sqpdust._status import ON_A_KINK, WITHIN_THE_NOISE, Status
from sqpdust._termination.criteria import DEFAULT_TOL, TELLING, Assessment, Calibration, Tolerances, allowance
from sqpdust._termination.secant_history import Trail


class Ending(NamedTuple):
    status: Status
    message: str | None = None
    certificate: Vector | None = None
    at: Assessment | None = None  # If it is neither the last iterate nor the best.


class Stepper(NamedTuple):
    """The method, the bundle search or the barrier."""

    start: Start
    trail: Trail
    assessments: Iterator[Assessment]
    then: Callable[[], "Outcome"] | None = None  # What follows its last iterate. For the method, that is a stall.


Outcome: TypeAlias = Start | Stepper | Ending


def success(at: Assessment, calibration: Calibration, tolerances: Tolerances) -> Ending:
    """Its message gives the precision that was reached, if noise has set that."""
    _, limit, noise = allowance(at, calibration, tolerances)
    if tolerances.is_last_word or (noise >= limit and not (tolerances.as_published or calibration.bending)):
        precision = max(calibration.gain, calibration.hidden, at.noise) * at.iterate.point.units.f
        return Ending(
            Status.SUCCESS, WITHIN_THE_NOISE.format(precision=precision, violation=at.residuals.user_excess), at=at
        )
    return Ending(Status.SUCCESS, ON_A_KINK if calibration.bending else None, at=at)


def is_undercut(at: Assessment, history: list[tuple[float, ...]]) -> bool:
    """Whether long differences have led up from a far better iterate: onto a tread, or past what passed for noise."""
    if at.residuals.steepness and not at.measured_noise:
        return False
    units = at.iterate.point.units
    price = TELLING * units.f * float(abs(at.iterate.multipliers / units.rows).sum())  # Of a unit of violation.
    bar = at.fun - units.f * max(TELLING * at.noise, DEFAULT_TOL * at.iterate.point.magnitude)
    return any(maxcv <= DEFAULT_TOL and fun + price * maxcv < bar for fun, maxcv, *_ in history)
