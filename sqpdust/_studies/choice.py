"""The argument `method`."""

from collections.abc import Callable
from typing import Any

from sqpdust._methods import METHODS


def read_method(method: Any) -> Callable[..., Any]:
    """One of ours, by itself or by name, or a wrapper of one such as `functools.partial` makes."""
    chosen: Any = METHODS.get(method.lower()) if isinstance(method, str) else method
    if not callable(chosen):
        raise ValueError(f"`method` must be one of sqpdust's methods {tuple(METHODS)}, not {method!r:.60}")
    return chosen  # type: ignore[no-any-return]
