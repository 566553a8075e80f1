"""A model in numbers, as each front end hands it over, and what comes back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from sqpdust._arrays import Indices, Matrix, Vector
from sqpdust._reports.explain import Report
from sqpdust._status import Status


class Intervals(NamedTuple):
    lower: Vector
    upper: Vector


class Multipliers(NamedTuple):
    """In the signs of a result's `v`: positive at an upper limit."""

    constraints: Vector
    bounds: Vector


class Names(NamedTuple):
    variables: Sequence[str]
    constraints: Sequence[str]


class Functions(Protocol):
    """The objective and the m nonlinear constraints, with exact derivatives."""

    m: int

    def objective(self, x: Vector) -> float: ...

    def gradient(self, x: Vector) -> Vector: ...

    def objective_hessian(self, x: Vector) -> Matrix: ...

    def constraints(self, x: Vector) -> Vector: ...

    def jacobian(self, x: Vector) -> Matrix: ...

    def constraint_hessian(self, x: Vector, v: Vector) -> Matrix: ...


class ScalingFactors(NamedTuple):
    """What the modeller would multiply each by, to bring it near 1."""

    variables: Vector | None = None
    constraints: Vector | None = None
    objective: float = 1.0


@dataclass
class Program:
    functions: Functions
    x0: Vector  # NaN where the model gives no value.
    bounds: Intervals
    limits: Intervals
    multipliers: Vector  # Of the constraints, to start from. Those of the bounds follow from them. Zeros say nothing.
    names: Callable[[], Names]  # They are slow to make, and most runs need none.
    linear_constraints: Matrix = None  # They follow those of `functions`.
    sense: float = 1.0  # -1 to maximize.
    scaling: ScalingFactors = field(default_factory=ScalingFactors)
    integers: Indices = field(default_factory=lambda: np.zeros(0, np.intp))


@dataclass
class Solution:
    """In the model's own scaling. The multipliers are those of the minimization of `sense` times the objective."""

    status: Status
    x: Vector
    objective: float
    constraints: Vector
    multipliers: Multipliers
    sense: float
    explain: Callable[[], Report]
    result: Any = None  # There is none if the model needed no run.

    @property
    def iterations(self) -> int:
        return 0 if self.result is None else int(self.result.nit)

    @property
    def duals(self) -> Vector:
        """The derivative of the best objective by each constraint's limit, as AMPL and Pyomo have it."""
        return -self.sense * self.multipliers.constraints + 0.0

    @property
    def reduced_costs(self) -> Vector:
        """Likewise by each variable's bound."""
        return -self.sense * self.multipliers.bounds + 0.0

    def bound_duals(self) -> dict[str, Vector]:
        """The reduced costs under the names of the suffixes that AMPL and Pyomo know."""
        costs, is_upper = self.reduced_costs, self.multipliers.bounds > 0
        return {"rc": costs, "ipopt_zL_out": np.where(is_upper, 0, costs), "ipopt_zU_out": np.where(is_upper, costs, 0)}


ENDINGS = {
    Status.SUCCESS: "optimal solution",
    Status.INFEASIBLE: "infeasible problem",
    Status.UNBOUNDED: "unbounded problem",
    Status.STALLED: "no step improves the point, which is not a solution",
    Status.ITERATION_LIMIT: "iteration limit",
    Status.EVALUATION_LIMIT: "evaluation limit",
    Status.TIME_LIMIT: "time limit",
    Status.NOT_FINITE: "the functions or their derivatives are not finite",
    Status.CALLBACK: "interrupted",
}
