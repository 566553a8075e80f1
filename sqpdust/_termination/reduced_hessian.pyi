from sqpdust._scaled.problem import Point
from sqpdust._termination.context import Situation
from sqpdust._termination.criteria import Calibration

FEW: int

class Frame:
    calibration: Calibration
    probes: list[Point]
    better: Point | None
    belies_slopes: bool
    def __init__(
        self, calibration: Calibration, probes: list[Point], better: Point | None = None, belies_slopes: bool = False
    ) -> None: ...

def measure_frame(situation: Situation) -> Frame: ...
