"""The calls and the time that all runs of one fit share with the search for a start."""

import math
from time import perf_counter
from typing import Any


class Budget:
    def __init__(self, maxfev: Any, maxtime: Any) -> None:
        """The limits are as the user gave them. The first run checks them."""
        self._maxfev, self._maxtime, self._began = maxfev, maxtime, perf_counter()
        self.calls = 0

    def calls_left(self) -> float:
        return math.inf if self._maxfev is None else float(self._maxfev) - self.calls

    def seconds_left(self) -> float | None:
        return None if self._maxtime is None else max(float(self._maxtime) - (perf_counter() - self._began), 0.0)

    def limits(self, kept_calls: int = 0) -> dict[str, Any]:
        """The options for another run."""
        return {
            "maxfev": None if self._maxfev is None else self.calls_left() - kept_calls,
            "maxtime": self.seconds_left(),
        }

    def is_spent(self) -> bool:
        return self.calls_left() < 1 or self.seconds_left() == 0
