"""[dust, Algorithm 2]: SQP on the penalty function rho f + v, where v is the l1 violation."""

from collections.abc import Iterator
from copy import copy
from functools import partial

from sqpdust._driver.method import method
from sqpdust._driver.options import COUNT, FRACTION, POSITIVE, UP_TO_ONE, choice, option
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Problem
from sqpdust._steps.definite import with_eigenvalue_floor
from sqpdust._steps.options import DustRuleOptions
from sqpdust._steps.penalty_models import PenaltyModels
from sqpdust._subproblem.choice import CheaperSolver, quadratic_solver
from sqpdust._subproblem.convexify import Convexifier
from sqpdust._subproblem.penalty_update import NEGLIGIBLE, posterior_update, solve_with_dust
from sqpdust._subproblem.shifts import Deficits

AFTER_A_NULL_STEP = 0.01
PLAIN_SWEEPS = 1000  # As published. A solve that takes more is creeping, and gets momentum.


class DustOptions(DustRuleOptions):
    optimality_fraction: float = option(
        0.9999, UP_TO_ONE, "β_φ: the share of the model's best reduction that ends a solve.", 0.7
    )
    feasibility_fraction: float = option(
        0.9, FRACTION, "β_v: the share of the best reduction in violation that a step must make.", 0.1
    )
    posterior_fraction: float = option(
        0.09, FRACTION, "β_l: the share of that reduction which the penalty function must keep.", 0.378
    )
    qp_solver: str = option(
        "auto",
        choice("auto", "active-set", "sparse", "coordinate"),
        "The subproblem solver. 'auto' chooses by size, density and the work that sparse factors would take.",
        "coordinate",
    )
    max_sweeps: int | None = option(
        None, COUNT, "With 'coordinate', the most sweeps per solve. By default 100,000, or a few seconds' worth."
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
    solver, by_cost = _solvers(problem, options)
    models = PenaltyModels(problem, start, options, solver=solver)
    if options.as_published:
        models.modify_hessians(partial(with_eigenvalue_floor, options.least_eigenvalue))
    omega = options.initial_slack
    while True:
        point, slack = models.point, models.slack(omega)
        is_swept = by_cost and by_cost.would_sweep(models.hessian(models.rho), point.J)
        constants = _with_the_papers_fractions(options) if is_swept else options
        # Solve the QP inexactly, lowering rho as it goes (DUST) and once more after it (PSST).
        steered = solve_with_dust(models.solve, models.rho, point.v, slack, constants)
        rho = posterior_update(steered, point.v, slack, constants)
        yield models.iterate(steered, rho)

        # Search by the linear model's reduction [dust, (4.2)]. A step that is worse than none is null, by (3.4).
        predicted = point.v - steered.step.linear_value(rho)
        is_null = predicted < 0 and omega > 10 * NEGLIGIBLE
        found = None if is_null else models.search(steered.step, rho, predicted, options)
        if found:
            models.move(found, steered, rho)
            omega *= options.slack_decrease
        elif omega > 10 * NEGLIGIBLE:  # A null step: the slack has let a step of no reduction pass.
            omega *= options.slack_decrease * AFTER_A_NULL_STEP
        else:
            return


def _solvers(problem: Problem, options: DustOptions) -> tuple[Convexifier, CheaperSolver | None]:
    """The solver, and the part of it that chooses between sweeps and factors, if it has one."""
    if problem.is_sparse and options.qp_solver == "auto":
        deficits = Deficits()
        by_cost = CheaperSolver(problem.shape, deficits)
        return Convexifier(by_cost, deficits), by_cost
    plain_sweeps = PLAIN_SWEEPS if options.as_published else 0
    return quadratic_solver(problem.shape, options.qp_solver, False, options.max_sweeps, plain_sweeps), None


def _with_the_papers_fractions(options: DustOptions) -> DustOptions:
    """Factors give an exact step for the price of a rough one, and sweeps do not. What the user has set stays."""
    loose = copy(options)
    for name in ("optimality_fraction", "feasibility_fraction", "posterior_fraction"):
        vars(loose).setdefault(name, options.declared[name].published)
    return loose
