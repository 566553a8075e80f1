"""The user's callback, under each of SciPy's conventions."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from sqpdust._arrays import Vector

Callback = Callable[[Vector, Callable[[], OptimizeResult]], bool]
UNEVALUATED: dict[str, Any] = {}
if sys.version_info >= (
    3,
    14,
):  # There a signature evaluates annotations, whose names may exist only for type checkers.
    from annotationlib import Format

    UNEVALUATED["annotation_format"] = Format.FORWARDREF


def read_callback(callback: Any) -> Callback | None:
    """A function of x and a maker of the state, which tells whether the user's callback asked to stop."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"`callback` must be callable, not {type(callback).__name__}")
    try:
        parameters = list(inspect.signature(callback, **UNEVALUATED).parameters.values())
    except (TypeError, ValueError):  # Some builtins have no signature.
        parameters = []
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    required = [each for each in parameters if each.kind in positional and each.default is each.empty]

    def plain(x: Vector, state: Callable[[], OptimizeResult]) -> bool:
        callback(x.copy())
        return False

    if [each.name for each in parameters] == ["intermediate_result"]:
        return lambda x, state: bool(callback(intermediate_result=state()))
    if len(required) >= 2:
        return lambda x, state: bool(callback(x.copy(), state()))
    return plain
