"""[steering, Algorithms I and II]: SQP on rho f + v, with rho steered by the feasibility subproblem.

q(d; rho) is the quadratic model, m(d) its linearized violation, and E(0) the error in the optimality
conditions of minimizing v alone.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._driver.method import method
from sqpdust._driver.options import FLAG, FRACTION, POSITIVE, option
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Point, Problem
from sqpdust._steps.definite import with_shift
from sqpdust._steps.options import SearchOptions
from sqpdust._steps.penalty_models import PenaltyModels
from sqpdust._subproblem.model import Step
from sqpdust._subproblem.penalty_update import (
    LEAST_RHO,
    NEGLIGIBLE,
    Steered,
    is_objective_negligible,
    is_too_light_to_matter,
)


class SteeringOptions(SearchOptions):
    sufficient_decrease: float = option(
        1e-4, FRACTION, "η: the share of its predicted reduction that a step must make.", 1e-8
    )
    feasibility_fraction: float = option(
        0.9, FRACTION, "ε₁: the share of the best reduction in violation that a step must make.", 0.1
    )
    model_fraction: float = option(
        0.1, FRACTION, "ε₂: the share of the feasibility model's reduction that the penalty model must keep."
    )
    penalty_decrease: float = option(0.1, FRACTION, "The factor by which rho falls until both hold.")
    fast_decrease: bool = option(True, FLAG, "Step f: hold rho below the squared error of the feasibility problem.")
    least_eigenvalue: float | None = option(
        None, POSITIVE, "If given, a multiple of I lifts every eigenvalue of a dense exact Hessian to this."
    )


@method(SteeringOptions)
def steering(problem: Problem, start: Start, options: SteeringOptions) -> Iterator[Iterate]:
    """Minimize under constraints by penalty SQP that converges as fast on infeasible problems as on feasible ones.

    Choose it for branch and bound, sweeps and design studies, where many problems have no solution.
    Use it as ``minimize(fun, x0, method=sqpdust.steering, ...)``.

    References
    ----------
    R. H. Byrd, F. E. Curtis and J. Nocedal, "Infeasibility Detection and SQP Methods for Nonlinear
    Optimization".
    """
    models = PenaltyModels(problem, start, options)
    if options.least_eigenvalue:
        models.modify_hessians(partial(with_shift, options.least_eigenvalue))
    if options.as_published and not models.y.any():  # The paper does not say, but its Table 1 starts from 1.
        models.y = problem.y_max * (problem.y_min == 0)
    while True:
        point = models.point
        steered = _steer(problem, models, options)  # Steps 1 and 2.
        step, rho = steered.step, steered.rho
        yield models.iterate(steered, rho)

        # Step 3, [steering, (2.7)].
        slope_only = 0.0 if options.as_published else step.curvature / 2  # The search fits its own parabola.
        found = models.search(step, rho, point.v - step.value(rho) + slope_only, options)
        if found is None:
            return
        models.move(found, steered, rho)


def _steer(problem: Problem, models: PenaltyModels, options: SteeringOptions) -> Steered:
    """Algorithm II."""
    v, rho = models.point.v, models.rho
    negligible = NEGLIGIBLE * (1 + v) + models.violation_error
    step = models.solve(rho)  # a
    if step.violation <= negligible:  # b
        return Steered(step, rho, None)
    if not options.as_published and is_objective_negligible(rho, step, v):
        return Steered(step, rho, None)
    best = models.solve(0.0)  # c

    def serves_feasibility(step: Step) -> bool:
        share = 1.0 if options.as_published and best.violation <= negligible else options.feasibility_fraction
        return v - step.violation + negligible >= share * (v - best.violation)  # d, (4.3)

    def keeps_the_reduction(step: Step, rho: float) -> bool:
        return v - step.value(rho) + negligible >= options.model_fraction * (v - best.value(0.0))  # e, (4.4)

    while not (serves_feasibility(step) and keeps_the_reduction(step, rho)):
        if is_too_light_to_matter(rho, step, best, 0.0 if options.as_published else v - best.violation):
            break
        rho *= options.penalty_decrease
        step = models.solve(rho)
    # f. Far from feasibility E(0) / v is small too, so we wait until the linearization promises little.
    if options.fast_decrease and (v > negligible if options.as_published else min(best.violation, v) > 0.9 * v):
        most = max((_feasibility_error(problem, models.point, best.y) / v) ** 2, LEAST_RHO)
        if most < rho:
            rho, step = most, models.solve(most)
    return Steered(step, rho, best)


def _feasibility_error(problem: Problem, point: Point, y: Vector) -> float:
    """E(0) of [steering, (4.2)], with the gradient projected on the bounds."""
    descent = np.clip(-(y @ point.J), problem.lower - point.x, problem.upper - point.x)
    return float(np.abs(descent).sum() + point.v - y @ point.c)
