from collections.abc import Callable, Iterator
from typing import Any, Protocol, type_check_only

from sqpdust._subproblem.model import Goal, Step

LEAST_RHO: float
LIGHT: float
NEGLIGIBLE: float

@type_check_only
class Constants(Protocol):
    optimality_fraction: float  # beta_phi
    feasibility_fraction: float  # beta_v
    posterior_fraction: float  # beta_l
    penalty_decrease: float  # theta_rho
    as_published: bool

class Steered:
    step: Step
    rho: float
    feasibility_step: Step | None
    def __init__(self, step: Step, rho: float, feasibility_step: Step | None) -> None: ...
    def __iter__(self) -> Iterator[Any]: ...

def solve_with_dust(
    advance: Callable[[float, Goal], Step], rho: float, v: float, omega: float, constants: Constants
) -> Steered: ...
def is_objective_negligible(rho: float, step: Step, v: float) -> bool: ...
def is_too_light_to_matter(rho: float, step: Step, feasibility_step: Step, reduction: float) -> bool: ...
def posterior_update(steered: Steered, v: float, omega: float, constants: Constants) -> float: ...
