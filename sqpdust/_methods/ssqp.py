"""[ssqp, Algorithm 2.1]: stabilized SQP steps, safeguarded by the augmented Lagrangian.

The anchor is the paper's multiplier estimate with a bar. The residual is that of the KKT conditions,
and psi is its part that measures feasibility and complementarity.
"""

import math
from collections.abc import Iterator
from functools import partial

from sqpdust._driver.method import method
from sqpdust._driver.options import FRACTION, POSITIVE, choice, option
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Problem
from sqpdust._steps.augmented import AugmentedLagrangian, within_limit
from sqpdust._steps.line_search import Found, backtrack
from sqpdust._steps.merit import violation_cap
from sqpdust._steps.options import SearchOptions
from sqpdust._steps.trust_box import TrustBox
from sqpdust._subproblem.choice import quadratic_solver
from sqpdust._subproblem.convexify import convexified_directly
from sqpdust._subproblem.model import cold_state


class SsqpOptions(SearchOptions):
    sufficient_decrease: float = option(1e-4, FRACTION, "The share of its predicted gain that a step must make.", 0.1)
    hessian_strategy: str = option(
        "sequential",
        choice("sequential", "direct"),
        "How an indefinite Hessian is mended: by growing multiples of I, or at once in its negative directions alone.",
    )
    max_stabilization: float = option(1e-4, POSITIVE, "σ̄: the largest σ.")
    initial_record: float = option(1.0, POSITIVE, "r₀: the residual that the first full step must reach.", 1e4)
    record_decrease: float = option(0.5, FRACTION, "q: the factor by which that record falls.")
    initial_inner_tolerance: float = option(1e2, POSITIVE, "ε₀: the gradient at which the first inner loop ends.")
    inner_tolerance_decrease: float = option(0.5, FRACTION, "θ: the factor by which that tolerance falls.")
    feasibility_progress: float = option(0.5, FRACTION, "δ: the fall of ψ per outer iteration that leaves σ as it is.")
    stabilization_decrease: float = option(0.1, FRACTION, "κ: the factor by which σ falls otherwise.")


@method(SsqpOptions, first_penalty=lambda _, options: 1 / options.max_stabilization, squared_violation=True)
def ssqp(problem: Problem, start: Start, options: SsqpOptions) -> Iterator[Iterate]:
    """Minimize under redundant or degenerate constraints by stabilized SQP inside an augmented Lagrangian.

    It converges superlinearly even where multipliers are not unique. `rho` reports σ, and
    ``history["subproblem_nit"]`` the QPs solved. An infeasible problem ends where the sum of squared
    violations is stationary. Use it as ``minimize(fun, x0, method=sqpdust.ssqp, ...)``.

    References
    ----------
    A. F. Izmailov, M. V. Solodov and E. I. Uskov, "Combining Stabilized SQP with the Augmented
    Lagrangian Algorithm".
    """
    point, curvature, y = start.iterate.point, start.curvature, start.iterate.multipliers
    cap = violation_cap(problem, point, options.as_published)
    lagrangian = AugmentedLagrangian(problem, y, min(start.iterate.rho, options.max_stabilization), cap)
    solver = quadratic_solver(problem.shape, soft=True)
    box = TrustBox(problem, point, options.initial_tr_radius, not options.as_published)
    state = cold_state(problem.n, problem.floor, y)
    record = options.initial_record
    tolerance = options.initial_inner_tolerance
    psi = lagrangian.psi(point, y)
    while True:
        # Steps 1 and 4: the stabilized QP (2.1), with H mended if need be.
        H = curvature.matrix(point, 1.0, lagrangian.anchor if options.as_published else y)
        model = lagrangian.model(point, H, box)
        if options.hessian_strategy == "direct":
            model = convexified_directly(model, state)
        solved = solver.solves
        step = solver.solve(model, state)
        state = step.state
        yield Iterate(
            point,
            step.y,
            lagrangian.sigma,
            solver.solves - solved,
            step.y,
            step.d,
            curvature.is_exact and not step.shift and model.H is H,
        )

        # Step 2: the full primal-dual step, if the residual there sets a record (2.2).
        trial = problem.evaluate(point.x + step.d)
        is_fair = math.isfinite(trial.f) and (options.as_published or lagrangian.is_plausible(point, trial, step))
        residual = lagrangian.residual(trial, step.y) if is_fair and problem.accept(trial) else math.inf
        if residual <= record:
            found: Found | None = Found(trial, 1.0, 0.0)
            y = step.y
            # A record far above the residual would let many steps pass that gain nothing.
            record = options.record_decrease * min(record, math.inf if options.as_published else 8 * residual)
            lagrangian.recentre(y, min(residual, options.max_stabilization))
            psi = lagrangian.psi(trial, y)
        else:
            # Step 5: a line search on the augmented Lagrangian (2.6).
            correct = None if options.as_published else partial(lagrangian.correction, solver, model, step, point)
            found = backtrack(problem, point, step.d, -lagrangian.slope(point, step.d), lagrangian, options, correct)
            if found is None and not lagrangian.needs_outer_update(point):
                return
            found = found or Found(point, 0.0, 0.0)
            trial = found.point
            y = step.y if found.length == 1 and not options.as_published else lagrangian.multipliers(trial.c)
            # Steps 6 and 7: once the inner problem is solved, the outer update (2.7) to (2.9).
            if trial is point or lagrangian.gradient_norm(trial, y) <= tolerance:
                tolerance *= options.inner_tolerance_decrease
                y, sigma = within_limit(y), lagrangian.sigma
                residual, old_psi, psi = lagrangian.residual(trial, y), psi, lagrangian.psi(trial, y)
                if residual <= record:
                    sigma, record = min(residual, options.max_stabilization), options.record_decrease * record
                elif psi > options.feasibility_progress * old_psi:
                    sigma *= options.stabilization_decrease
                lagrangian.recentre(y, sigma)
        if found and trial is not point:
            curvature.update(point, trial)
            box.follow(trial, step.d, found.length)
        point = trial
