from sqpdust._arrays import Vector
from sqpdust._scaled.iterate import Start
from sqpdust._scaled.problem import Point

class TrustBox:
    radius: float
    last_reach: float
    lower: Vector
    upper: Vector
    def __init__(self, start: Start, radius: float | None, is_used: bool) -> None: ...
    def follow(self, point: Point, d: Vector, length: float) -> None: ...
