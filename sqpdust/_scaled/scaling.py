# cython: infer_types=True, cdivision=True
"""The origin and scale factor of each variable, and the scale factors of the objective and the constraints."""

import cython
from cython.cimports.libc.math import fabs
from cython.cimports.sqpdust._buffers import doubles, empty, filled
from cython.cimports.sqpdust._vectors import largest_ratio, moved

from sqpdust._arrays import Vector


@cython.cclass
class Scaling:
    """The user's x is `origin + x * scaling.x`, the user's f is `f * scaling.f`, and a violation is `c * scaling.c`."""

    def __init__(self, origin: Vector, x: Vector, f: float, c: Vector) -> None:
        self.origin, self.x, self.f, self.c = origin, x, f, c

    def sizes(self, user_x: Vector) -> Vector:
        """How far each unscaled variable may be expected to move."""
        n = len(user_x)
        result = empty(n)
        size, given = doubles(result, n), doubles(user_x, n)
        origin, factor = doubles(self.origin, n), doubles(self.x, n)
        for j in range(n):
            size[j] = max(fabs(given[j] - origin[j]), factor[j])
        return result

    def distance(self, start: Vector, end: Vector) -> float:
        """Between two of the user's x: the largest move of a variable, relative to its size at the start."""
        return largest_ratio(moved(end, -1, start), self.sizes(start))


def identity_scaling(origin: Vector, m: cython.Py_ssize_t) -> Scaling:
    return Scaling(origin, filled(len(origin), 1), 1.0, filled(m, 1))
