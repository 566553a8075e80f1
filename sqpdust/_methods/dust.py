"""[dust, Algorithm 2]: SQP on the penalty function rho f + v, where v is the l1 violation."""

from collections.abc import Iterator
from functools import partial

from sqpdust._driver.method import method
from sqpdust._driver.options import FRACTION, POSITIVE, UP_TO_ONE, choice, option
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Problem
from sqpdust._steps.definite import with_eigenvalue_floor
from sqpdust._steps.options import DustRuleOptions
from sqpdust._steps.penalty_models import PenaltyModels
from sqpdust._subproblem.penalty_update import NEGLIGIBLE, posterior_update, solve_with_dust

AFTER_A_NULL_STEP = 0.01


class DustOptions(DustRuleOptions):
    optimality_fraction: float = option(
        0.9999, UP_TO_ONE, "β_φ: the share of the model's best gain that ends a solve.", 0.7
    )
    feasibility_fraction: float = option(
        0.9, FRACTION, "β_v: the share of the best gain in feasibility that a step must make.", 0.1
    )
    posterior_fraction: float = option(
        0.09, FRACTION, "β_l: the share of that gain which the penalty function must keep.", 0.378
    )
    qp_solver: str = option(
        "auto",
        choice("auto", "active-set", "sparse", "coordinate"),
        "The subproblem solver. 'auto' chooses the dense active set or the sparse solver by size and density.",
        "coordinate",
    )
    least_eigenvalue: float = option(1e-4, POSITIVE, "τ: with `as_published`, the floor on the Hessian's eigenvalues.")


@method(DustOptions)
def dust(problem: Problem, start: Start, options: DustOptions) -> Iterator[Iterate]:
    """Minimize under constraints by inexact penalty SQP, with the penalty updated inside the QP solve.

    This is the method to try first. Use it as ``minimize(fun, x0, method=sqpdust.dust, ...)``.

    References
    ----------
    J. V. Burke, F. E. Curtis, H. Wang and J. Wang, "Inexact Sequential Quadratic Optimization with
    Penalty Parameter Updates within the QP Solve".
    """
    models = PenaltyModels(problem, start, options)
    if options.as_published:
        models.mend_hessians(partial(with_eigenvalue_floor, options.least_eigenvalue))
    omega = options.initial_slack
    while True:
        point, slack = models.point, models.slack(omega)
        # Solve the QP inexactly, lowering rho as it goes (DUST) and once more after it (PSST).
        steered = solve_with_dust(models.solve, models.rho, point.v, slack, options)
        rho = posterior_update(steered, point.v, slack, options)
        yield models.iterate(steered, rho)

        # Search for a share of the linear model's gain [dust, (4.2)].
        found = models.search(steered.step, rho, point.v - steered.step.linear_value(rho), options)
        if found:
            models.move(found, steered, rho)
            omega *= options.slack_decrease
        elif omega > 10 * NEGLIGIBLE:  # A null step: the slack has let a step of no gain pass.
            omega *= options.slack_decrease * AFTER_A_NULL_STEP
        else:
            return
