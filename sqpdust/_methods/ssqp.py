"""[ssqp, Algorithm 2.1]: stabilized SQP steps, safeguarded by the augmented Lagrangian.

The anchor is the paper's multiplier estimate with a bar. The residual is that of the KKT conditions,
and psi is its part that measures feasibility and complementarity.
"""

import math
from collections.abc import Iterator
from functools import partial

from sqpdust._arrays import Vector
from sqpdust._driver.method import method
from sqpdust._driver.options import FRACTION, POSITIVE, choice, option
from sqpdust._scaled.curvature import Curvature
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Point, Problem
from sqpdust._steps.augmented import AugmentedLagrangian
from sqpdust._steps.first_working_set import first_working_set
from sqpdust._steps.line_search import Accepted, backtrack
from sqpdust._steps.merit import violation_cap
from sqpdust._steps.options import SearchOptions
from sqpdust._steps.trust_box import TrustBox
from sqpdust._subproblem.choice import quadratic_solver
from sqpdust._subproblem.convexify import Convexifier, convexified_directly
from sqpdust._subproblem.model import Model, Step
from sqpdust._vectors import largest

MOST_SHIFTS = 30
MINOR = 1e-3
FIRST_ANCHORS, NEARLY_FEASIBLE = 2, 1e-6


class SsqpOptions(SearchOptions):
    sufficient_decrease: float = option(
        1e-4, FRACTION, "The share of its predicted reduction that a step must make.", 0.1
    )
    hessian_strategy: str = option(
        "sequential",
        choice("sequential", "direct"),
        "How an indefinite Hessian is made convex: by growing multiples of I, or in its negative directions alone.",
    )
    descent_factor: float = option(1e-12, POSITIVE, "γ: the slope that a search needs, per squared step length.", 1.0)
    max_multiplier: float = option(1e7, POSITIVE, "The bound on the multiplier estimates.", 1e10)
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
    box = TrustBox(start, options.initial_tr_radius, not options.as_published)
    state = first_working_set(problem, point, 1.0, y, options.as_published)
    record = options.initial_record
    tolerance = options.initial_inner_tolerance
    psi = lagrangian.psi(point, y)
    as_published, counted = options.as_published, 0
    while True:
        # Step 1: the stabilized QP (2.1). By default H is modified at once if need be, and step 2 gets that step.
        H = curvature.matrix(point, 1.0, lagrangian.anchor if as_published else y)
        model = lagrangian.model(point, H, box)
        if options.hessian_strategy == "direct" and not as_published:
            model = convexified_directly(model, state)
        step = solver.solve(model, state)
        # At a start that is the answer, the step only shows how far off the anchor is. Moving that costs no call.
        for _ in range(0 if counted or as_published else FIRST_ANCHORS):
            if (
                largest(step.d) > 100 * lagrangian.sigma * largest(step.y - lagrangian.anchor)
                or point.v > NEARLY_FEASIBLE
            ):
                break
            lagrangian.recentre(_anchor(lagrangian, point, step.y, options), lagrangian.sigma)
            model = lagrangian.model(point, model.H, box)
            step = solver.solve(model, step.state)
        is_true, state = not step.shift and model.H is H, step.state
        yield Iterate(
            point, step.y, lagrangian.sigma, solver.solves - counted, step.y, step.d, curvature.is_exact and is_true
        )
        counted = solver.solves

        # Step 2: the full primal-dual step, if the residual there sets a record (2.2).
        residual = math.inf
        if (is_true or not as_published) and largest(step.y) <= options.max_multiplier:
            trial = problem.evaluate(point.x + _full_step(curvature, point, step.d))
            is_fair = math.isfinite(trial.f) and (as_published or lagrangian.is_plausible(point, trial, step))
            if is_fair and problem.accept(trial):
                residual = lagrangian.residual(trial, step.y)
        if residual <= record:
            found: Accepted | None = Accepted(trial, 1.0, 0.0)
            y = step.y
            # A record far above the residual would let many steps pass that reduce nothing.
            record = options.record_decrease * min(record, math.inf if as_published else 8 * residual)
            lagrangian.recentre(_anchor(lagrangian, trial, y, options), min(residual, options.max_stabilization))
            psi = lagrangian.psi(trial, y)
        else:
            # Steps 3 and 4: a direction of descent (2.5).
            slope = lagrangian.slope(point, step.d)
            if (as_published and not is_true) or slope > -options.descent_factor * step.d.dot(step.d):
                model, step, slope = _descent_step(lagrangian, solver, model, step, point, options)
            # Step 5: a line search on the augmented Lagrangian (2.6).
            correct = None if as_published else partial(lagrangian.correction, solver, model, step, point)
            found = backtrack(problem, point, step.d, -slope, lagrangian, options, correct, curvature=curvature)
            if found is None and not lagrangian.needs_outer_update(point):
                return
            found = found or Accepted(point, 0.0, 0.0)
            trial = found.point
            y = step.y if found.length == 1 and not as_published else lagrangian.multipliers(trial.c)
            # Steps 6 and 7: once the inner problem is solved, the outer update (2.7) to (2.9).
            if trial is point or lagrangian.gradient_norm(trial, y) <= tolerance:
                tolerance *= options.inner_tolerance_decrease
                sigma = lagrangian.sigma
                residual, old_psi, psi = lagrangian.residual(trial, y), psi, lagrangian.psi(trial, y)
                if residual <= record:
                    sigma, record = min(residual, options.max_stabilization), options.record_decrease * record
                # A smaller sigma only slows the steps along the constraints while the gradient is most of the residual.
                elif psi > options.feasibility_progress * old_psi and (as_published or psi > MINOR * residual):
                    sigma *= options.stabilization_decrease
                # Clipping would move an infeasible limit point away from the least squares of the violation.
                y = y / max(largest(y) / options.max_multiplier, 1.0)
                lagrangian.recentre(_anchor(lagrangian, trial, y, options), sigma)
        if found and trial is not point:
            curvature.update(point, trial)
            box.follow(trial, step.d, found.length)
        point = trial


def _full_step(curvature: Curvature, point: Point, d: Vector) -> Vector:
    """A fit predicts its step's second-order correction. The search would try that end next, and so pay for both."""
    path = curvature.path(point, d)
    return d if path is None else path.step if path.correction is None else path.step + path.correction


def _anchor(lagrangian: AugmentedLagrangian, point: Point, y: Vector, options: SsqpOptions) -> Vector:
    return y if options.as_published else lagrangian.balanced(point, y)


def _descent_step(
    lagrangian: AugmentedLagrangian, solver: Convexifier, model: Model, step: Step, point: Point, options: SsqpOptions
) -> tuple[Model, Step, float]:
    """Step 4: the model, its step and the slope along that, with H modified until (2.5) holds."""
    gamma, shift = options.descent_factor, 0.0
    is_direct = options.hessian_strategy == "direct"
    if is_direct:
        model = convexified_directly(model, step.state)
    for attempt in range(1, MOST_SHIFTS):
        # After the direct modification gamma I is enough, by (2.13). The sequence is (4.1).
        shift += gamma * 10.0 ** (attempt - is_direct)
        step = solver.solve(model, step.state, least=shift)
        slope = lagrangian.slope(point, step.d)
        if slope <= -gamma * step.d.dot(step.d) and (step.shift == shift or not options.as_published):
            break
        if lagrangian.is_within_error(point, abs(slope)):  # Rounding decides the slope's sign, whatever the shift.
            break
    return model, step, slope
