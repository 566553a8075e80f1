# cython: infer_types=True, cdivision=True
"""The update of the penalty parameter inside a subproblem's solve (DUST) and after it (PSST).

[dust] and [fonco] use the same tests, on a quadratic and on a linear model. With v the violation at
d = 0 and omega a slack that tends to 0, each test is a ratio of the progress from v + omega that a
step makes to the most that a dual bound leaves possible.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import cython
from cython.cimports.libc.math import fabs
from cython.cimports.sqpdust._subproblem.model import Goal, Step

LEAST_RHO = 1e-18
LIGHT = 1e-2  # The objective's part in a step, relative to the reduction of the violation, that does not matter.
FAIR_PROGRESS = 0.02  # The share of the violation that a step removes.
NEGLIGIBLE = 1e-9  # A linearized violation, relative to 1 + v, that counts as none.


class Constants(Protocol):
    optimality_fraction: float  # beta_phi
    feasibility_fraction: float  # beta_v
    posterior_fraction: float  # beta_l
    penalty_decrease: float  # theta_rho
    as_published: bool


@cython.no_gc
@cython.cclass
class Steered:
    rho: float  # The weight that `step` was solved for.
    feasibility_step: Step | None  # Only found when the step leaves much of the violation.

    def __init__(self, step: Step, rho: float, feasibility_step: Step | None) -> None:
        self.step, self.rho, self.feasibility_step = step, rho, feasibility_step

    def __iter__(self) -> Iterator[Any]:
        return iter((self.step, self.rho, self.feasibility_step))


def solve_with_dust(
    advance: Callable[[float, Goal], Step], rho: float, v: float, omega: float, constants: Constants
) -> Steered:
    """Run one solve, lowering rho whenever its iterate is good for the model but poor for feasibility.

    `advance(rho, goal)` resumes the solver where it stood until `goal` is met, which is R_phi and R_c
    of [dust, section 3.2]. With rho = 0 it works on the feasibility subproblem.
    """
    wanted: float = constants.feasibility_fraction
    reference = v + omega
    goal = Goal(reference, 1 - constants.optimality_fraction, (1 - wanted) ** 2 * reference)
    step: Step = advance(rho, goal)
    if reference - step.violation >= wanted * reference:  # R_v against 0, which no dual bound is below.
        return Steered(step, rho, None)
    if not constants.as_published and is_objective_negligible(rho, step, v):
        return Steered(step, rho, None)
    feasibility_step: Step = advance(0.0, goal)
    bound = min(max(feasibility_step.value(0) - feasibility_step.gap, 0), v)
    while reference - step.violation < wanted * (reference - bound):  # R_v, [dust, (3.6)]
        if is_too_light_to_matter(rho, step, feasibility_step, 0 if constants.as_published else reference - bound):
            break
        if constants.as_published and step.gap > goal.fraction * (reference - step.value(rho) + step.gap) + NEGLIGIBLE:
            break  # The solver has run out of iterations short of R_phi, so rho is not to blame.
        rho *= constants.penalty_decrease  # [dust, (3.10)]
        step = advance(rho, goal)
    return Steered(step, rho, feasibility_step)


@cython.ccall
def is_objective_negligible(rho: float, step: Step, v: float) -> cython.bint:
    """Whether the step is the feasibility subproblem's in all but name, and is too long for a least violation.

    Far from feasibility the trust box is what leaves the violation, and a second solve would only confirm that.
    """
    return v - step.violation > max(FAIR_PROGRESS * v, rho * fabs(step.slope) / LIGHT)


@cython.ccall
def is_too_light_to_matter(rho: float, step: Step, feasibility_step: Step, reduction: float) -> cython.bint:
    """Whether the objective cannot be why a step misses the feasibility step's reduction, as a nonconvex model may."""
    return rho <= LEAST_RHO or rho * fabs(feasibility_step.slope - step.slope) < LIGHT * reduction


def posterior_update(steered: Steered, v: float, omega: float, constants: Constants) -> float:
    """The weight at which the step's reduction of the penalty is a share of that of the violation [dust, (4.1)]."""
    step = steered.step
    rho = steered.rho
    spare: float = (1 - constants.posterior_fraction) * (v - step.violation + omega)
    if rho * step.slope <= spare or spare <= 0:
        return rho
    return max(spare / (step.slope + max(step.curvature, 0) / 2), LEAST_RHO)
