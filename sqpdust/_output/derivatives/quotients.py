"""A difference quotient at the step that suits it, with a measured error."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

GOOD = 1e-4  # A relative error that ends the search.
ROUGH = 0.3  # With this relative error, a step may be longer than the features of the function.
APART = 4.3  # The ratio of the two steps of one try. Under a whole ratio, rounded values can agree by chance.
LEAST_FACTOR, FACTOR, MOST_FACTOR = 1.5, 16, 1e4  # Between the steps of two tries.
MOST_TRIES = 8  # In each direction.


class Quotient(NamedTuple):
    value: Any
    step: float
    size: float  # Of the value, as it is measured.
    error: float
    noise: float  # The part of the error that the known noise explains.
    is_sharp: bool  # Whether it grows as the step shrinks, and by more than the noise explains.

    @property
    def relative_error(self) -> float:
        return self.error / self.size if self.size else math.inf

    @property
    def is_good(self) -> bool:
        return self.relative_error <= GOOD

    @property
    def is_noisy(self) -> bool:
        """Whether only a longer step can improve it."""
        return math.isfinite(self.error) and (self.noise > self.error / 10 or not self.size)


def settled(
    quotient: Callable[[float], Any], noise: float, order: int, step: float, longest: float, measure: Any = None
) -> Quotient:
    """`quotient(h)` is off by `noise / h**order`, and by whatever a shorter step shows.

    Only `measure(value)` counts, if that is given.
    """
    attempt = partial(_attempt, quotient, noise, order, measure)
    first = attempt(min(step, longest))
    short = _shortened(first, attempt)
    if short.is_good:
        return short
    long = _lengthened(first, attempt, order, longest)
    return long if short is first or long.relative_error < min(short.relative_error, ROUGH) else short


def _attempt(quotient: Callable[[float], Any], noise: float, order: int, measure: Any, h: float) -> Quotient:
    value, shorter = quotient(h), quotient(h / APART)
    with np.errstate(all="ignore"):
        long, short = (measure(value), measure(shorter)) if measure else (value, shorter)
        size, change, known = _size(long), _size(long - short), noise * (APART / h) ** order
    if not math.isfinite(change):
        return Quotient(value, h, 0.0, math.inf, 0.0, False)
    if not _size(short):  # The shorter step is lost in rounding, so all the change is noise.
        known = max(known, change)
    return Quotient(value, h, size, change + known, known, _size(short) > 2 * size + known)


def _shortened(best: Quotient, attempt: Callable[[float], Quotient]) -> Quotient:
    """Beyond the features of a function a quotient is small, and so is its error. The relative error shows it."""
    last = best
    for _ in range(MOST_TRIES):
        if last.is_good or last.is_noisy:
            break
        last = attempt(last.step / FACTOR)
        if math.isfinite(best.error) and last.is_noisy and last.size < last.noise and last.error > best.error:
            break
        if last.error < best.error / 2 or last.relative_error < min(best.relative_error / 2, ROUGH):
            best = last
        elif last.relative_error < ROUGH and last.size < 2 * best.size:
            break
    return best


def _lengthened(best: Quotient, attempt: Callable[[float], Quotient], order: int, longest: float) -> Quotient:
    for _ in range(MOST_TRIES):
        if best.is_good or best.step * LEAST_FACTOR > longest or best.error == math.inf:
            break
        # The known noise tells how far to go. Noise that is not known must show by a smaller relative error.
        factor = max(min(best.relative_error / GOOD, MOST_FACTOR) ** (1 / order), FACTOR) if best.is_noisy else FACTOR
        other = attempt(min(factor * best.step, longest))
        if other.relative_error < min(best.relative_error / 2, ROUGH) or _is_tighter(other, best):
            best = other
        elif best.is_noisy and other.step > FACTOR * best.step:  # The leap has passed over the best step.
            longest = math.sqrt(best.step * other.step)
        else:
            break
    return best


def _is_tighter(long: Quotient, short: Quotient) -> bool:
    """Whether a value that is lost in the noise is bounded more closely."""
    return short.is_noisy and long.is_noisy and long.error <= short.error / 2 and not _has_levelled_off(long)


def _has_levelled_off(quotient: Quotient) -> bool:
    return quotient.relative_error > ROUGH and quotient.size > 2 * quotient.noise


def _size(value: Any) -> float:
    return float(np.abs(value).max(initial=0.0))
