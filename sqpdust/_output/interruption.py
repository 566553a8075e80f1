"""An exception that ends a run carries the work done so far."""

from collections.abc import Callable
from contextlib import suppress


def keep_work(error: BaseException, result: Callable[[], object]) -> None:
    """Give the exception an attribute `result`, and change nothing else about it.

    One that it has stays, except on Ctrl-C, where the user expects the outermost of nested runs.
    """
    with suppress(Exception):  # The user's exception matters more than a failure to describe the run.
        if isinstance(error, KeyboardInterrupt) or not hasattr(error, "result"):
            vars(error)["result"] = result()
