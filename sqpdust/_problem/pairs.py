"""A function with `jac=True`, which returns its value and its derivative together."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np

from sqpdust._arrays import Vector, is_sparse


class ValueAndGradient:
    """The halves of a function with `jac=True`."""

    def __init__(self, both: Callable[..., Any], name: str) -> None:
        self._both, self._name = both, name
        self._last: tuple[bytes, Any] = b"", None  # One attribute, since the threads of `workers` share it.

    def __call__(self, x: Vector, *args: Any) -> Any:
        return self._pair(x, args)[0]

    def derivative(self, x: Vector, *args: Any) -> Any:
        at, derivative = self._last
        return derivative if x.tobytes() == at else self._pair(x, args)[1]

    def _pair(self, x: Vector, args: tuple[Any, ...]) -> tuple[Any, Any]:
        at, pair = x.tobytes(), self._both(x, *args)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError(f"With `jac=True`, {self._name} must return a pair: its value and its derivative")
        # Another function may fill the same buffer before the derivative is asked for.
        derivative = deepcopy(pair[1]) if isinstance(pair[1], np.ndarray | list) or is_sparse(pair[1]) else pair[1]
        self._last = at, derivative
        return pair[0], derivative
