"""The one test of a value that means "invalid", such as NaN, or the 1e10 that a model returns outside its domain."""

from typing import Any

OUT_OF_PROPORTION = 1e2


def is_invalid(change: Any, expected: Any) -> Any:
    """Whether a change is not finite, or far beyond the most that the function was expected to change by."""
    return (change > OUT_OF_PROPORTION * expected) | (change != change)
