"""The losses of `scipy.optimize.least_squares`: for squared residuals z, rho(z) and its first two derivatives."""

from collections.abc import Callable
from typing import Any

import numpy as np

Loss = Callable[[Any], Any]


def _soft_l1(z: Any) -> Any:
    root = np.sqrt(1 + z)
    return 2 * z / (root + 1), 1 / root, -0.5 / root**3


def _huber(z: Any) -> Any:
    is_small = z.real <= 1
    root = np.sqrt(np.where(is_small, 1.0, z))
    return np.where(is_small, z, 2 * root - 1), 1 / root, np.where(is_small, 0.0, -0.5 / root**3)


def _cauchy(z: Any) -> Any:
    return np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2


def _arctan(z: Any) -> Any:
    slope = 1 / (1 + z**2)
    return np.arctan(z), slope, -2 * z * slope**2


LOSSES: dict[str, Loss | None] = {
    "linear": None,
    "soft_l1": _soft_l1,
    "huber": _huber,
    "cauchy": _cauchy,
    "arctan": _arctan,
}
