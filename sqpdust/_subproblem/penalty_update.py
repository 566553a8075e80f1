"""The update of the penalty parameter inside a subproblem's solve (DUST) and after it (PSST).

[dust] and [fonco] use the same tests, on a quadratic and on a linear model. With v the violation at
d = 0 and omega a slack that tends to 0, each test is a ratio of the progress from v + omega that a
step makes to the most that a dual bound leaves possible.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from sqpdust._subproblem.model import Goal, Step

LEAST_RHO = 1e-18
LIGHT = 1e-2
NEGLIGIBLE = 1e-9  # A linearized violation, relative to 1 + v, that counts as none.


class Constants(Protocol):
    optimality_fraction: float  # beta_phi
    feasibility_fraction: float  # beta_v
    posterior_fraction: float  # beta_l
    penalty_decrease: float  # theta_rho
    as_published: bool


class Steered(NamedTuple):
    step: Step
    rho: float  # The weight that `step` was solved for.
    feasibility_step: Step | None  # Only found when the step leaves much of the violation.


def solve_with_dust(
    advance: Callable[[float, Goal], Step], rho: float, v: float, omega: float, constants: Constants
) -> Steered:
    """Run one solve, lowering rho whenever its iterate is good for the model but poor for feasibility.

    `advance(rho, goal)` resumes the solver where it stood until `goal` is met, which is R_phi and R_c
    of [dust, section 3.2]. With rho = 0 it works on the feasibility subproblem.
    """
    reference, wanted = v + omega, constants.feasibility_fraction
    goal = Goal(reference, 1 - constants.optimality_fraction, (1 - wanted) ** 2 * reference)
    step = advance(rho, goal)
    if reference - step.violation >= wanted * reference:  # R_v against 0, which no dual bound is below.
        return Steered(step, rho, None)
    feasibility_step = advance(0.0, goal)
    bound = min(max(feasibility_step.value(0.0) - feasibility_step.gap, 0.0), v)
    while reference - step.violation < wanted * (reference - bound):  # R_v, [dust, (3.6)]
        if is_too_light_to_matter(rho, step, feasibility_step, 0.0 if constants.as_published else reference - bound):
            break
        if constants.as_published and step.gap > goal.fraction * (reference - step.value(rho) + step.gap) + NEGLIGIBLE:
            break  # The solver has run out of iterations short of R_phi, so rho is not to blame.
        rho *= constants.penalty_decrease  # [dust, (3.10)]
        step = advance(rho, goal)
    return Steered(step, rho, feasibility_step)


def is_too_light_to_matter(rho: float, step: Step, feasibility_step: Step, gain: float) -> bool:
    """Whether the objective cannot be why a step misses the feasibility step's gain, as a nonconvex model may."""
    return rho <= LEAST_RHO or rho * abs(feasibility_step.slope - step.slope) < LIGHT * gain


def posterior_update(steered: Steered, v: float, omega: float, constants: Constants) -> float:
    """The weight at which the step's gain in the penalty is a share of its gain in feasibility [dust, (4.1)]."""
    step, rho, _ = steered
    spare = (1 - constants.posterior_fraction) * (v - step.violation + omega)
    if rho * step.slope <= spare or spare <= 0:
        return rho
    return max(spare / (step.slope + max(step.curvature, 0.0) / 2), LEAST_RHO)
