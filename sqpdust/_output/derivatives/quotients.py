"""A difference quotient at the length of step that suits it, with a measured error."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

GOOD = 1e-4  # A relative error that ends the search.
APART, FACTOR, MOST_TRIES = 4, 16, 4  # The two steps of one try, the steps of two tries, and the tries each way.


class Quotient(NamedTuple):
    value: Any
    step: float
    error: float
    share: float  # The error against the value.
    is_sharp: bool  # Whether it grows as the step shrinks, and by more than the noise explains.


def settled(
    quotient: Callable[[float], Any], noise: float, order: int, step: float, longest: float, measure: Any = None
) -> Quotient:
    """`quotient(h)` is off by `noise / h**order`, and by whatever a shorter step shows.

    Only `measure(value)` counts, if that is given.
    """

    def attempt(h: float) -> Quotient:
        value = quotient(h)
        long, short = (measure(each) if measure else each for each in (value, quotient(h / APART)))
        with np.errstate(all="ignore"):
            size, change, known = _size(long), _size(long - short), noise * (APART / h) ** order
        if not math.isfinite(change):
            return Quotient(value, h, math.inf, math.inf, False)
        error = change + known
        return Quotient(value, h, error, error / size if size else math.inf, _size(short) > 2 * size + known)

    first = best = attempt(min(step, longest))
    for is_longer in (True, False):
        for _ in range(MOST_TRIES):
            if best.share <= GOOD or not best.error:
                return best
            # Where the known noise is most of the error, it tells how far to go.
            is_noisy = noise * (APART / best.step) ** order > best.error / 10
            leap = max(min(best.share / GOOD, 1e8) ** (1 / order), FACTOR) if is_noisy else FACTOR
            h = min(leap * best.step, longest) if is_longer else best.step / FACTOR
            if h == best.step or (is_noisy and not is_longer) or (is_longer and best.error == math.inf):
                break
            other = attempt(h)
            if not (other.error < best.error / 2 or best.error == math.inf):
                break
            best = other
        if is_longer and best is not first:
            break
    return best


def _size(value: Any) -> float:
    return float(np.abs(value).max(initial=0.0))
