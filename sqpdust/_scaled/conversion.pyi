from sqpdust._arrays import Vector
from sqpdust._scaled.units import Units

def sizes_at(user_x: Vector, units: Units) -> Vector: ...
