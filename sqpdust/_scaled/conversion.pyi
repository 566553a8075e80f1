from collections.abc import Iterable

from sqpdust._arrays import Dense, Vector
from sqpdust._assembly import Block
from sqpdust._scaled.units import Units

def sizes_at(user_x: Vector, units: Units) -> Vector: ...
def scaled_hessian(pieces: Iterable[Block], x_units: Vector) -> Dense: ...
