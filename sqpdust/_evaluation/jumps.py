"""Differences that met a value that is not finite, or a sentinel for "invalid"."""

from typing import Any

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._evaluation.columns import quotients
from sqpdust._evaluation.validity import is_invalid

Side = tuple[Any, Any]  # The changes in the shape of a Jacobian's entries, and the step behind each.


def around_jumps(entries: Any, sides: list[Side], span: Any) -> Any:
    """The entries, with the other side's quotient where one of the two sides has jumped."""
    with np.errstate(all="ignore"):
        first, second = (np.where((step == 0) | np.isnan(change), np.inf, np.abs(change)) for change, step in sides)
        for here, there, other in ((first, second, sides[1]), (second, first, sides[0])):
            entries = np.where((here > span) & is_invalid(here, there), quotients([other]), entries)
    return entries


def mark_undefined(gradient: Vector, sides: list[Side], span: float) -> None:
    """If f is invalid at every step of a variable, that derivative is NaN, and the point cannot be an iterate."""
    jumps = np.array([is_invalid(change[0], span) | (step == 0) for change, step in sides])
    gradient[jumps.all(axis=0) & (sides[0][1] != 0)] = np.nan
