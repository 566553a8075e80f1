"""A model in numbers, as each front end hands it over, and what comes back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sqpdust._arrays import Indices, Matrix, Vector
from sqpdust._frontends.derivatives import Derivatives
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


class LinearTerms(NamedTuple):
    constant: float  # This and the costs are the objective's.
    costs: Vector
    jacobian: Matrix  # CSR. Rows beyond those of the derivatives are linear constraints.


class ScalingFactors(NamedTuple):
    """What the modeller would multiply each by, to bring it near 1."""

    variables: Vector | None = None
    constraints: Vector | None = None
    objective: float = 1.0


@dataclass
class Program:
    """The objective and the constraints are those of `derivatives` at `parameters`, plus the `linear` terms."""

    derivatives: Derivatives
    parameters: Vector
    x0: Vector
    bounds: Intervals
    limits: Intervals
    names: Callable[[], Names]  # They are slow to make, and most runs need none.
    linear: LinearTerms | None = None
    sense: float = 1.0  # -1 to maximize.
    multipliers: Multipliers | None = None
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
    result: Any = None  # There is none if limits that cross made a run needless.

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
