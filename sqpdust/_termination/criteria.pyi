from collections.abc import Iterator

from sqpdust._arrays import Vector
from sqpdust._scaled.iterate import Iterate
from sqpdust._scaled.problem import Point, Problem
from sqpdust._termination.residuals import KKTResiduals

DEFAULT_TOL: float
DEFAULT_FEASIBILITY_TOL: float
TELLING: int
MARGIN: int
ROUGHEST: float
UNKNOWN: OptimalityEstimate

class Tolerances:
    tol: float
    is_given: bool
    feasibility: float
    tolerable_violation: float
    as_published: bool
    is_last_word: bool
    def with_feasibility(self, feasibility: float) -> Tolerances: ...
    def relaxed(self) -> Tolerances: ...

class OptimalityEstimate:
    reduction: float
    scale: float
    hidden: float
    kinks: tuple[int, ...] | None
    def __init__(
        self, reduction: float = ..., scale: float = 0.0, hidden: float = 0.0, kinks: tuple[int, ...] | None = None
    ) -> None: ...

class Assessment:
    iterate: Iterate
    residuals: KKTResiduals
    is_feasible: bool
    noise: float
    measured_noise: float
    is_differenced: bool
    gradient_noise: float
    gradient_error: float
    estimate: OptimalityEstimate
    unmeasured: list[Vector] | None
    is_passing: bool
    step: float
    relative_step: float
    fall: float
    def __init__(
        self,
        iterate: Iterate,
        residuals: KKTResiduals,
        is_feasible: bool,
        noise: float = 0.0,
        measured_noise: float = 0.0,
    ) -> None: ...
    @property
    def fun(self) -> float: ...
    @property
    def optimality(self) -> float: ...

class Allowance:
    aim: float
    limit: float
    noise: float
    def __iter__(self) -> Iterator[float]: ...

def read_tolerances(tol: float | None, feasibility_tol: float | None, as_published: bool) -> Tolerances: ...
def is_feasible(problem: Problem, point: Point, residuals: KKTResiduals, tolerance: float) -> bool: ...
def has_vanished(at: Assessment, tolerances: Tolerances) -> bool: ...
def allowance(at: Assessment, estimate: OptimalityEstimate, tolerances: Tolerances) -> Allowance: ...
def is_due(at: Assessment, tolerances: Tolerances) -> bool: ...
def looks_steep(at: Assessment, tolerances: Tolerances) -> bool: ...
def judge(at: Assessment, estimate: OptimalityEstimate, tolerances: Tolerances) -> bool: ...
