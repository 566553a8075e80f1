"""[trlsep]: a trust region and a line search on the exact penalty mu f + v, with steps by projection.

Constraints within epsilon of 0 are active. A step's horizontal part lies in their null space, and its
vertical part brings them to 0. No quadratic program is solved. This loop lets a step follow several
working sets; the paper's own, with one a step, is in `trlsep_one_leg`.
"""

import math
from collections.abc import Iterator
from functools import partial

from sqpdust._arrays import EPS, Vector, length
from sqpdust._driver.method import method
from sqpdust._methods.trlsep_one_leg import one_leg_iterates
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Point, Problem
from sqpdust._steps.line_search import Accepted, backtrack
from sqpdust._steps.options import TrlsepOptions
from sqpdust._steps.penalty_models import PenaltyModels
from sqpdust._steps.projected_bfgs import ProjectedBFGS
from sqpdust._subproblem.model import State, Step
from sqpdust._subproblem.penalty_update import LEAST_RHO, NEGLIGIBLE, Steered, is_too_light_to_matter
from sqpdust._subproblem.projected_path import ProjectedPath, nearly_active
from sqpdust._vectors import largest

MOST_DECREASES = 6  # Of mu, at one point.


@method(TrlsepOptions)
def trlsep(problem: Problem, start: Start, options: TrlsepOptions) -> Iterator[Iterate]:
    """Minimize under constraints by projected steps on an exact penalty function, without solving any QP.

    It suits problems whose constraints pin most variables, and Hessians known only by their products.
    `rho` reports μ, and ``history["subproblem_nit"]`` the conjugate-gradient iterations. Use it as
    ``minimize(fun, x0, method=sqpdust.trlsep, ...)``.

    References
    ----------
    H. Ahmadzadeh and N. Mahdavi-Amiri, "Convergence Analysis and Competitive Numerical Results of a
    Trust Region-Line Search Projected Exact Penalty Algorithm".
    """
    if options.max_legs == 1:
        yield from one_leg_iterates(problem, start, options)
        return
    models = PenaltyModels(problem, start, options, has_box=False)
    path = ProjectedPath(problem.shape, options.max_legs, options.multiplier_tolerance)
    if options.projected_update and not models.curvature.is_exact:
        models.curvature = ProjectedBFGS(problem, path.null_space)
    radius = options.initial_tr_radius or max(length(models.point.x), math.sqrt(problem.n))
    while True:
        point = models.point
        active = nearly_active(models.model(0.0, None), models.state, models.y, options.active_tolerance)
        steered = _penalty_step(models, path, active, radius, options)
        step, mu = steered.step, steered.rho
        models.drop_cancellation(step)
        yield models.iterate(steered, mu)

        # Where the paper would shrink the region and start over, a search along the step saves the projections.
        predicted = point.v - step.linear_value(mu) - min(step.curvature, 0.0) / 2
        correct = partial(_vertical_correction, models, path, steered)
        merit = models.merit(mu, step.y)
        found = backtrack(problem, point, step.d, predicted, merit, options, correct, curvature=models.curvature)
        if found is None:
            return
        radius = _next_radius(radius, step, found, point.v - step.value(mu), options)
        if isinstance(models.curvature, ProjectedBFGS):
            models.curvature.expect(active, step.y / mu)
        models.state = step.state
        models.move(found, steered, mu)


def _penalty_step(
    models: PenaltyModels, path: ProjectedPath, active: State, radius: float, options: TrlsepOptions
) -> Steered:
    """The step for the largest mu at which (2.10) holds. The paper tests Cauchy steps, and we the steps themselves."""
    v, mu = models.point.v, models.rho
    # Near a least violation the reduction that is left is the square of the error, so the slack must be fine there.
    slack = models.violation_error + (NEGLIGIBLE if v < 1e3 * NEGLIGIBLE else 1e3 * EPS * v)

    def follow(mu: float) -> Step:
        step = path.follow(models.model(mu, models.hessian(mu)), active, radius)
        models.nit += step.nit
        return models.ignoring_jacobian_error(step) if mu else step

    step = follow(mu)
    best = follow(0.0) if step.violation > (1 - options.feasibility_fraction) * v + slack else None
    wanted = options.feasibility_fraction * (v - best.value(0.0)) if best else -math.inf
    for _ in range(MOST_DECREASES):
        reduction = v - step.violation
        if mu <= LEAST_RHO or (
            reduction + slack >= wanted and v - step.value(mu) + slack >= options.model_fraction * reduction
        ):
            break
        if best and is_too_light_to_matter(mu, step, best, wanted):
            break
        mu *= options.penalty_decrease
        step = follow(mu)
    return Steered(step, mu, best)


def _vertical_correction(models: PenaltyModels, path: ProjectedPath, steered: Steered, trial: Point) -> Vector | None:
    """The step with a vertical part for the active constraints as they turned out at its end [trlsep, (2.15)]."""
    step = steered.step
    term = models.useful_correction_term(step, steered.rho, trial)
    if term is None:
        return None
    path.null_space.select(models.point.J, step.state)
    vertical = path.null_space.vertical(term)
    return step.d + vertical if largest(vertical) <= largest(step.d) else None


def _next_radius(radius: float, step: Step, found: Accepted, predicted: float, options: TrlsepOptions) -> float:
    reach = length(step.d)
    if found.length < 1:
        return max(2 * found.length, 0.25) * reach
    return (
        max(radius, options.radius_increase * reach)
        if found.full_reduction > options.expand_above * predicted
        else radius
    )
