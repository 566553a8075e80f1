"""What may follow a doubt: the method from another start, another stepper, or the end."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from sqpdust._arrays import Vector
from sqpdust._scaled.iterate import Start
from sqpdust._status import ON_A_KINK, WITHIN_THE_NOISE, Status
from sqpdust._termination.criteria import DEFAULT_TOL, TELLING, Assessment, OptimalityEstimate, Tolerances, allowance
from sqpdust._termination.secant_history import SecantHistory


class Ending(NamedTuple):
    status: Status
    message: str | None = None
    certificate: Vector | None = None
    at: Assessment | None = None  # If it is neither the last iterate nor the best.


class Stepper(NamedTuple):
    """The method, the bundle search or the barrier."""

    start: Start
    history: SecantHistory
    assessments: Iterator[Assessment]
    then: Callable[[], "Outcome"] | None = None  # What follows its last iterate. For the method, that is a stall.


Outcome: TypeAlias = Start | Stepper | Ending


def success(at: Assessment, estimate: OptimalityEstimate, tolerances: Tolerances) -> Ending:
    """Its message gives the precision that was reached, if noise has set that."""
    _, limit, noise = allowance(at, estimate, tolerances)
    if tolerances.is_last_word or (noise >= limit and not (tolerances.as_published or estimate.kinks)):
        precision = max(estimate.reduction, estimate.hidden, at.noise) * at.iterate.point.scaling.f
        return Ending(
            Status.SUCCESS, WITHIN_THE_NOISE.format(precision=precision, violation=at.residuals.user_violation), at=at
        )
    return Ending(Status.SUCCESS, ON_A_KINK if estimate.kinks else None, at=at)


def is_undercut(at: Assessment, history: list[tuple[float, ...]]) -> bool:
    """Whether long differences have led up from a far better iterate: onto a tread, or past what passed for noise."""
    if at.residuals.gradient_norm and not at.measured_noise:
        return False
    scaling = at.iterate.point.scaling
    price = TELLING * scaling.f * float(abs(at.iterate.multipliers / scaling.c).sum())  # Of a unit of violation.
    bar = at.fun - scaling.f * max(TELLING * at.noise, DEFAULT_TOL * at.iterate.point.magnitude)
    return any(maxcv <= DEFAULT_TOL and fun + price * maxcv < bar for fun, maxcv, *_ in history)
