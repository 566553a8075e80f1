"""The origin and size of each variable, and the sizes of the objective and the rows."""

from typing import NamedTuple

from sqpdust._arrays import Vector, filled
from sqpdust._scaled.conversion import sizes_at


class Units(NamedTuple):
    """The user's x is `origin + x * units.x`, the user's f is `f * units.f`, and a row's excess `c * units.rows`."""

    origin: Vector
    x: Vector
    f: float
    rows: Vector

    def sizes(self, user_x: Vector) -> Vector:
        """How far each variable may be expected to move, in the user's units."""
        return sizes_at(user_x, self)


def users_units(origin: Vector, m: int) -> Units:
    return Units(origin, filled(origin.size, 1.0), 1.0, filled(m, 1.0))
