"""A user's `np.seterr` is meant for the user's functions. Our own underflows and infinities are by design."""

from collections.abc import Callable
from typing import Any

import numpy as np

NUMPYS_DEFAULTS = {"divide": "warn", "over": "warn", "under": "ignore", "invalid": "warn"}


class UnderErrstate:
    """A function that runs in a given state, and pickles if the function does."""

    def __init__(self, function: Callable[..., Any], state: Any) -> None:
        self._function, self._state = function, state

    def __call__(self, *arguments: Any) -> Any:
        with np.errstate(**self._state):
            return self._function(*arguments)


def users_errstate() -> Any:
    """None if it is NumPy's default, under which no call needs a guard."""
    state = np.geterr()
    return None if state == NUMPYS_DEFAULTS or set(state.values()) == {"ignore"} else state
