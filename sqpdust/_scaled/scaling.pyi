from sqpdust._arrays import Vector

class Units:
    origin: Vector
    x: Vector
    f: float
    rows: Vector
    def __init__(self, origin: Vector, x: Vector, f: float, rows: Vector) -> None: ...
    def sizes(self, user_x: Vector) -> Vector: ...

def users_units(origin: Vector, m: int) -> Units: ...
