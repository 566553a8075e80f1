from typing import Any, Protocol, TypeAlias, type_check_only

import numpy as np
from numpy.typing import NDArray

from sqpdust._arrays import Matrix, Vector

State: TypeAlias = NDArray[np.int8]
AT_LOWER: int
FREE: int
AT_UPPER: int
EXACT: Goal

class Model:
    rho: float
    g: Vector
    H: Any
    c: Vector
    J: Matrix
    y_min: Vector
    y_max: Vector
    lower: Vector
    upper: Vector
    softness: Vector | None
    def __init__(
        self,
        rho: float,
        g: Vector,
        H: Any,
        c: Vector,
        J: Matrix,
        y_min: Vector,
        y_max: Vector,
        lower: Vector,
        upper: Vector,
        softness: Vector | None = None,
    ) -> None: ...
    def with_rows(self, c: Vector) -> Model: ...
    def with_hessian(self, H: Any) -> Model: ...
    def violation(self, r: Vector) -> float: ...

class Step:
    d: Vector
    y: Vector
    state: State
    nit: int
    violation: float
    slope: float
    curvature: float
    gap: float
    shift: float
    def __init__(
        self,
        d: Vector,
        y: Vector,
        state: State,
        nit: int,
        violation: float,
        slope: float,
        curvature: float,
        gap: float,
        shift: float = 0.0,
    ) -> None: ...
    def linear_value(self, rho: float) -> float: ...
    def value(self, rho: float) -> float: ...

class Goal:
    reference: float
    fraction: float
    most: float
    def __init__(self, reference: float = 0.0, fraction: float = 0.0, most: float = 0.0) -> None: ...
    def is_met(self, value: float, gap: float) -> bool: ...

@type_check_only
class Solver(Protocol):
    def solve(self, model: Model, start: State, shift: float, goal: Goal) -> Step | None:
        """Minimize with H + shift I from the working set `start`, or return None if that is not convex enough."""

def cold_state(n: int, y_min: Vector, y: Vector) -> State: ...
def evaluated(model: Model, d: Vector, y: Vector, state: State, nit: int, shift: float) -> Step: ...
