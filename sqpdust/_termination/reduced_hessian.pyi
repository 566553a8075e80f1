from sqpdust._scaled.problem import Point
from sqpdust._termination.candidate import Candidate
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

def check_reduced_hessian(candidate: Candidate) -> CurvatureCheck: ...
