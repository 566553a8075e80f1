from sqpdust._arrays import Vector

class Scaling:
    origin: Vector
    x: Vector
    f: float
    c: Vector
    def __init__(self, origin: Vector, x: Vector, f: float, c: Vector) -> None: ...
    def sizes(self, user_x: Vector) -> Vector: ...

def identity_scaling(origin: Vector, m: int) -> Scaling: ...
