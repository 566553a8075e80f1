"""[trlsep]: a trust region and a line search on the exact penalty mu f + v, with steps by projection.

Rows within epsilon of 0 are active. A step's horizontal part lies in their null space, and its
vertical part brings them to 0. No quadratic program is solved.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from sqpdust._arrays import EPS, Vector, length
from sqpdust._driver.method import method
from sqpdust._driver.options import ABOVE_ONE, FLAG, FRACTION, POSITIVE, number, option
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Point, Problem
from sqpdust._steps.line_search import Found, backtrack
from sqpdust._steps.options import SearchOptions
from sqpdust._steps.penalty_models import PenaltyModels
from sqpdust._steps.projected_bfgs import ProjectedBFGS
from sqpdust._subproblem.model import FREE, State, Step
from sqpdust._subproblem.penalty_update import LEAST_RHO, NEGLIGIBLE, Steered, is_too_light_to_matter
from sqpdust._subproblem.projected_path import ProjectedPath
from sqpdust._vectors import largest

MOST_DECREASES = 6  # Of mu, at one point.
ON_THE_ROW = 1e-12


class TrlsepOptions(SearchOptions):
    sufficient_decrease: float = option(
        1e-4, FRACTION, "η: the share of its predicted gain that a step must make.", 1e-3
    )
    feasibility_fraction: float = option(
        0.5, FRACTION, "η₁: the share of the feasibility step's gain that the penalty step must make.", 0.1
    )
    model_fraction: float = option(0.1, FRACTION, "η₂: the share of that gain which the penalty model must keep.", 0.5)
    penalty_decrease: float = option(0.2, FRACTION, "The factor by which μ falls until both hold.", 0.5)
    max_legs: int = option(
        30,
        number("a whole number, 1 or more", lambda x: x >= 1 and x.is_integer(), int),
        "How many faces a step may follow. With 1, rows leave the active set by dropping steps alone.",
        1,
    )
    active_tolerance: float = option(
        1e30, POSITIVE, "ε₀: the distance from 0 within which a row may count as active.", 0.3
    )
    local_tolerance: float = option(0.3, POSITIVE, "τ: the projected gradient below which multipliers are trusted.")
    multiplier_tolerance: float = option(1e-9, FRACTION, "θ: how far out of its box a multiplier may be.", 1e-6)
    expand_above: float = option(
        0.25, FRACTION, "The ratio of actual to predicted gain above which the radius grows.", 0.75
    )
    radius_increase: float = option(3.0, ABOVE_ONE, "γ_e: the factor by which it grows.", 2.0)
    projected_update: bool = option(
        False, FLAG, "Learn the projected Hessian alone, and anew on each active set.", True
    )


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
    models = PenaltyModels(problem, start, options, has_box=False)
    path = ProjectedPath(problem.shape, options.max_legs, options.multiplier_tolerance)
    if options.projected_update and not models.curvature.is_exact:
        models.curvature = ProjectedBFGS(problem, path.face)
    size = max(length(models.point.x), math.sqrt(problem.n))
    radius = options.initial_tr_radius or (10.0 if options.as_published else size)
    epsilon, tau = options.active_tolerance, options.local_tolerance
    found: Found | None = Found(models.point, 0.0, 0.0)
    while True:
        point = models.point
        active = _classify(problem, models, epsilon, options)
        steered = _penalty_step(models, path, active, radius, options)
        step, mu, _ = steered
        if found:  # A failed step leaves us at a point that the driver has seen.
            yield models.iterate(steered, mu)

        dropping = None
        if options.max_legs == 1:
            model = models.model(mu, None)
            y, lagrangian = path.least_squares(model, active)
            if length(path.face.project(lagrangian)) <= tau:  # The local phase.
                dropping = path.dropping_step(model, active, y, lagrangian)
        if dropping:  # With a line search, (2.21).
            found = backtrack(problem, point, *dropping, models.merit(mu, None), options, shortest=1e-3)
        else:  # In the trust region, (2.17) and (2.18). Once it fits inside, this is the Newton step.
            found = _try_step(problem, models, path, steered, options)
            radius = _next_radius(radius, step, found, point.v - step.value(mu), options)
        if not found:
            if options.max_legs > 1 or radius < EPS * size or (dropping and epsilon <= ON_THE_ROW):
                return
            epsilon, tau = max(min(epsilon, radius**2) / 2, ON_THE_ROW), tau / 2 if dropping else tau
            continue
        if isinstance(models.curvature, ProjectedBFGS):
            models.curvature.expect(active, step.y / mu)
        models.state = step.state
        models.move(found, steered, mu)


def _classify(problem: Problem, models: PenaltyModels, epsilon: float, options: TrlsepOptions) -> State:
    """The bounds that x is on, the epsilon-active rows, and the side of each other row."""
    c, n = models.point.c, problem.n
    state = np.concatenate([(models.box.upper <= 0) * 1.0 - (models.box.lower >= 0), np.sign(c)]).astype(np.int8)
    state[:n][problem.lower == problem.upper] = -1
    near = np.abs(c) <= epsilon
    if not options.as_published:  # A wide epsilon is for the rows of the last face and the newly violated.
        near &= (models.state[n:] == FREE) | ((models.y == 0) & (problem.excess(c) != 0)) | (np.abs(c) <= ON_THE_ROW)
    state[n:][near] = FREE
    return state


def _penalty_step(
    models: PenaltyModels, path: ProjectedPath, active: State, radius: float, options: TrlsepOptions
) -> Steered:
    """The step for the largest mu at which (2.10) holds. The paper tests Cauchy steps, and we the steps themselves."""
    v, mu, cauchy = models.point.v, models.rho, options.as_published
    # Near a least violation the gain that is left is the square of the error, so the slack must be fine there.
    slack = models.blur + (NEGLIGIBLE if v < 1e3 * NEGLIGIBLE else 1e3 * EPS * v)

    def follow(mu: float, cauchy: bool) -> Step:
        step = path.follow(models.model(mu, models.hessian(mu)), active, radius, cauchy)
        models.nit += step.nit
        return step

    step = follow(mu, cauchy)
    best = follow(0.0, cauchy) if step.violation > (1 - options.feasibility_fraction) * v + slack else None
    wanted = options.feasibility_fraction * (v - best.value(0.0)) if best else -math.inf
    for _ in range(MOST_DECREASES):
        gain = v - step.violation
        if mu <= LEAST_RHO or (gain + slack >= wanted and v - step.value(mu) + slack >= options.model_fraction * gain):
            break
        if best and is_too_light_to_matter(mu, step, best, wanted):
            break
        mu *= options.penalty_decrease
        step = follow(mu, cauchy)
    return Steered(follow(mu, False) if cauchy else step, mu, best)


def _try_step(
    problem: Problem, models: PenaltyModels, path: ProjectedPath, steered: Steered, options: TrlsepOptions
) -> Found | None:
    point, (step, mu, _) = models.point, steered
    predicted = point.v - step.linear_value(mu) - min(step.curvature, 0.0) / 2
    correct = partial(_vertical_correction, models, path, steered)
    # Where the paper would shrink the region and start over, a search along the step saves the projections.
    return backtrack(
        problem, point, step.d, predicted, models.merit(mu, step.y), options, correct, float(options.max_legs == 1)
    )


def _vertical_correction(models: PenaltyModels, path: ProjectedPath, steered: Steered, trial: Point) -> Vector | None:
    """The step with a vertical part for the active rows as they turned out at its end [trlsep, (2.15)]."""
    step = steered.step
    bend = models.spoiling_bend(step, steered.rho, trial)
    if bend is None:
        return None
    path.face.select(models.point.J, step.state)
    vertical = path.face.vertical(bend)
    return step.d + vertical if largest(vertical) <= largest(step.d) else None


def _next_radius(radius: float, step: Step, found: Found | None, predicted: float, options: TrlsepOptions) -> float:
    reach = length(step.d)
    if found is None:
        return (reach or radius) / 2
    if found.length < 1:
        return max(2 * found.length, 0.25) * reach
    return (
        max(radius, options.radius_increase * reach) if found.full_gain > options.expand_above * predicted else radius
    )
