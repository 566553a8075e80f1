"""[fonco]: sequential linear programming on rho f + v in a box of radius delta.

Steps to a vertex converge only linearly, so by default a quasi-Newton step follows each LP.
"""

import math
from collections.abc import Iterator

from sqpdust._driver.method import method
from sqpdust._driver.options import COUNT, FRACTION, NOT_NEGATIVE, POSITIVE, UP_TO_ONE, option
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Problem
from sqpdust._steps.line_search import Accepted, backtrack
from sqpdust._steps.options import DustRuleOptions
from sqpdust._steps.penalty_models import PenaltyModels
from sqpdust._subproblem.dense.kernels import working_set_within
from sqpdust._subproblem.linear import LinearSolver
from sqpdust._subproblem.model import Goal, Step
from sqpdust._subproblem.penalty_update import Steered, posterior_update, solve_with_dust
from sqpdust._vectors import largest, moved, step_bounds

SHORTEST_ACCELERATION = 1e-4


class FoncoOptions(DustRuleOptions):
    optimality_fraction: float = option(
        0.95, UP_TO_ONE, "β_φ: the share of the best predicted reduction that ends an inexact solve.", 0.75
    )
    feasibility_fraction: float = option(
        0.9, FRACTION, "β_v: the share of the best reduction in violation that a step must make.", 0.3
    )
    posterior_fraction: float = option(
        0.09, FRACTION, "β_l: the share of that reduction which the penalty function must keep.", 0.135
    )
    expand_above: float = option(
        0.75, FRACTION, "The ratio of actual to predicted reduction above which the LP's box doubles."
    )
    shrink_below: float = option(0.3, FRACTION, "The ratio below which it halves.")
    min_radius: float = option(0.0, NOT_NEGATIVE, "The least radius of that box.", 1e-4)
    max_radius: float = option(1e30, POSITIVE, "Its greatest radius.", 64.0)
    max_pivots: int | None = option(None, COUNT, "The most pivots per LP. By default, enough for any.", 100)


@method(FoncoOptions)
def fonco(problem: Problem, start: Start, options: FoncoOptions) -> Iterator[Iterate]:
    """Minimize under constraints by inexact penalty linear programming, sped up by quasi-Newton steps.

    The penalty is updated between the pivots of a simplex method. Use it as
    ``minimize(fun, x0, method=sqpdust.fonco, ...)``. With `as_published` it uses no curvature at all.

    References
    ----------
    H. Wang, F. Zhang, J. Wang and Y. Rong, "An Inexact First-Order Method for Constrained Nonlinear
    Optimization".
    """
    models = PenaltyModels(problem, start, options)
    programs = _LinearPrograms(problem, models, options)
    gamma = options.initial_slack
    while True:
        point, slack = models.point, models.slack(gamma)
        # Pivot until the LP is solved well enough, lowering rho on the way and once more after it.
        linear = solve_with_dust(programs.solve, models.rho, point.v, slack, options)
        rho = linear_rho = posterior_update(linear, point.v, slack, options)
        steered = linear
        if not options.as_published:
            steered = _accelerate(models, linear.step, rho, slack, options, is_exact=not problem.is_sparse)
            rho = posterior_update(steered, point.v, slack, options)
        models.nit = programs.take_pivots()
        yield models.iterate(steered, rho)

        # By R_phi, the quadratic model falls by a share of the most that it can anywhere along the LP's step.
        step, found = steered.step, None
        if steered is not linear:
            found = models.search(step, rho, point.v - step.linear_value(rho), options, SHORTEST_ACCELERATION)
        if found:
            programs.recentre(found, 2 * largest(moved(found.point.x, -1, point.x)))
        else:  # The paper's step, [fonco, (12)].
            steered, rho, predicted = linear, linear_rho, point.v - linear.step.linear_value(linear_rho)
            found = backtrack(problem, point, linear.step.d, predicted, models.merit(rho, None), options)
            if found is None:
                return
            ratio = found.full_reduction / predicted if predicted > 0 else -math.inf
            factor = 2 if ratio > options.expand_above else 0.5 if ratio < options.shrink_below else 1
            programs.recentre(found, factor * programs.radius)
        models.move(found, steered, rho)
        gamma *= options.slack_decrease


def _accelerate(
    models: PenaltyModels, vertex: Step, rho: float, slack: float, options: FoncoOptions, is_exact: bool
) -> Steered:
    """A step of the quadratic model, solved from the LP's working set without the sides of the LP's box.

    A dense model is solved exactly. R_phi would often accept the equality-constrained step on that working set, since
    near a curved constraint nearly all of the predicted reduction is in v. Where the set is wrong, that step hardly
    reduces f, and its multipliers, which lie on their bounds, inflate the next Hessian. The sparse solver corrects the
    working set before it applies the test.
    """
    models.state = working_set_within(vertex, models.box.lower, models.box.upper)
    solve = (lambda rho, _: models.solve(rho)) if is_exact else models.solve
    return solve_with_dust(solve, rho, models.point.v, slack, options)


class _LinearPrograms:
    """The penalty LP and the feasibility LP, each with a basis of its own."""

    def __init__(self, problem: Problem, models: PenaltyModels, options: FoncoOptions) -> None:
        self._problem, self._models, self._options = problem, models, options
        self._penalty = LinearSolver(problem.shape, models.state, options.max_pivots, not options.as_published)
        self._feasibility: LinearSolver | None = None
        self.radius = options.initial_tr_radius or min(models.box.radius, 1.0 if options.as_published else math.inf)
        self._bounds = step_bounds(models.point.x, problem.lower, problem.upper, self.radius)
        self._pivots = 0

    def solve(self, rho: float, goal: Goal) -> Step:
        model = self._models.model(rho, None)
        model.lower, model.upper = self._bounds
        # With the slack, a warm vertex that reduces nothing could pass.
        goal = Goal(self._models.point.v, goal.fraction, goal.most)
        if rho:
            self._last = step = self._models.ignoring_jacobian_error(self._penalty.solve(model, goal))
        else:
            self._feasibility = self._feasibility or LinearSolver(
                self._problem.shape, self._last.state, self._options.max_pivots, not self._options.as_published
            )
            step = self._feasibility.solve(model, goal)
        self._pivots += step.nit
        return step

    def take_pivots(self) -> int:
        pivots, self._pivots = self._pivots, 0
        return pivots

    def recentre(self, found: Accepted, radius: float) -> None:
        self.radius = min(max(radius, self._options.min_radius), self._options.max_radius)
        self._bounds = step_bounds(found.point.x, self._problem.lower, self._problem.upper, self.radius)
