from sqpdust._scaled.problem import Point
from sqpdust._termination.context import Context
from sqpdust._termination.criteria import OptimalityEstimate

FEW: int

class CurvatureCheck:
    estimate: OptimalityEstimate
    probes: list[Point]
    better: Point | None
    contradicts_gradient: bool
    def __init__(
        self,
        estimate: OptimalityEstimate,
        probes: list[Point],
        better: Point | None = None,
        contradicts_gradient: bool = False,
    ) -> None: ...

def check_reduced_hessian(context: Context) -> CurvatureCheck: ...
