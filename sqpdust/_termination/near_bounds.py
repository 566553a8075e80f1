# cython: infer_types=True, cdivision=True
"""The constraints and bounds that are active at a point, or nearly so."""

import cython
from cython.cimports.libc.math import INFINITY, fabs, sqrt
from cython.cimports.sqpdust._buffers import copy_of, doubles, empty, filled, is_dense, small_integers
from cython.cimports.sqpdust._evaluation.columns import real_offsets
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._termination.criteria import Assessment, Tolerances, allowance
from cython.cimports.sqpdust._termination.directions import (
    TangentSpace,
    active_constraints,
    active_slacks,
    onto_near_bounds,
)
from cython.cimports.sqpdust._termination.lines import Lagrangian
from cython.cimports.sqpdust._termination.secant_history import SecantHistory
from cython.cimports.sqpdust._vectors import largest, largest_along, largest_ratio, moved, multiple, product

from sqpdust._arrays import Matrix, difference
from sqpdust._termination.candidate import Candidate
from sqpdust._termination.secant_history import SHORT

# x is taken to be off by the distance over which the Lagrangian changes by this many times the run's aim.
X_ERROR_IN_AIMS = cython.declare(cython.double, 100)
# A move onto the bounds may cost one part in this many of the reduction that a solution may leave.
HARMLESS_PARTS = cython.declare(cython.double, 100)
SIGNAL_TO_NOISE = cython.declare(cython.double, 10)  # Times its error, for a change to count.
# A kink must change the slope by one part in this many of its terms. Less may be ordinary curvature.
KINK_PARTS = cython.declare(cython.double, 1e4)
POLE_PROBE = cython.declare(cython.double, 10)  # Times the slack: far enough for a logarithm to leave its tangent.
SHARP = 1e-4  # A constraint's radius of curvature, relative to x, below which x may be a singular point of it.
# Times the gradient of f. With smaller multipliers and curvature, no constraint is worth the test for that.
LARGE_MULTIPLIER = cython.declare(cython.double, 300)
LEAST_TERM = cython.declare(cython.double, 1e-3)  # Of the gradient of f: a constraint with less plays no part.


def onto_bounds(problem: Problem, at: Assessment, tolerances: Tolerances) -> Point | None:
    """The point with each variable on the bound that it is nearer than x is precise, if that is no worse."""
    point, y, allowed = at.iterate.point, at.iterate.multipliers, allowance(at, at.estimate, tolerances)
    x_error = sqrt(X_ERROR_IN_AIMS * max(allowed.aim, at.estimate.hidden) / at.estimate.scale)
    if (projected := onto_near_bounds(problem, point, min(x_error, SHORT))) is None:
        return None
    n, active_bounds = problem.n, empty(problem.n)
    x, active = doubles(projected, n), doubles(active_bounds, n)
    for j in range(n):
        active[j] = x[j] == problem.conversion.low[j] or x[j] == problem.conversion.high[j]
    tangent_space = TangentSpace(problem, point, active_bounds, active_constraints(problem, y))
    correction = tangent_space.vertical(product(point.J, moved(projected, -1, point.x)))
    move = doubles(correction, n)
    for j in range(n):
        x[j] += 0 if active[j] else move[j]
    trial = problem.evaluate(projected)
    harmless = at.noise + min(allowed.aim, allowed.limit / HARMLESS_PARTS)
    is_no_worse = Lagrangian(problem, point, 1.0, y, at.noise).rise(trial) <= harmless
    return trial if is_no_worse and trial.v <= point.v + tolerances.feasibility and problem.accept(trial) else None


def is_astride_a_kink(problem: Problem, at: Assessment) -> bool:
    """Whether all difference steps at once reduce the Lagrangian by more than their sum, enough to release a bound.

    Active bounds and constraints tie variables exactly, and so put x on the kink of a `max` or a norm, where no step
    need ever fail. A pole of one variable passes, since its forward difference is its chord.
    """
    steps, found, point, form = problem.steps, at.residuals, at.iterate.point, problem.standard_form
    if steps is None or not steps.is_forward or problem.n - found.freedom - problem.equalities < 2:
        return False
    h = steps.longest
    move = real_offsets(point.x, multiple(h, point.sizes), problem.lower, problem.upper, False)[0]
    is_differenced = small_integers(problem.evaluator.is_differenced, 1 + form.value_count)
    weights = copy_of(at.iterate.multipliers)
    y = doubles(weights, problem.m)
    for i in range(problem.m):
        y[i] *= is_differenced[1 + form.source[i]]
    along = Lagrangian(problem, point, is_differenced[0], weights, at.noise)
    trial = problem.evaluate(moved(point.x, 1, move))
    error = SIGNAL_TO_NOISE * problem.n * at.gradient_error + largest(found.terms) / KINK_PARTS
    return along.slope(moved(trial.x, -1, point.x)) - along.rise(trial) > h * (found.least_multiplier + error)


def is_beside_a_pole(problem: Problem, at: Assessment, limit: float) -> cython.bint:
    """Whether the gradient mispredicts the values over a few times the slack of the active constraints and bounds.

    Within a difference step of a pole, such as that of log x, it is far too small, and so is the complementarity.
    """
    if problem.steps is None or not at.residuals.complementarity > 0:
        return False
    point, y, active_bounds = at.iterate.point, at.iterate.multipliers, at.residuals.active_bounds
    move, slack = active_slacks(problem, point, active_bounds, y)
    if largest(slack):
        tangent_space = TangentSpace(problem, point, active_bounds, active_constraints(problem, y))
        move = moved(move, 1, tangent_space.vertical(slack))
    if not 0 < largest_ratio(move, point.sizes) < problem.steps.longest:
        return False
    along, trial = Lagrangian(problem, point, 1.0, y, at.noise), problem.evaluate(moved(point.x, POLE_PROBE, move))
    miss = fabs(along.rise(trial) - along.slope(moved(trial.x, -1, point.x)))
    return max(limit, SIGNAL_TO_NOISE * at.noise) < miss < INFINITY


def is_at_a_singular_point(candidate: Candidate) -> bool:
    """Whether the gradient of an active constraint all but vanishes, with a multiplier that makes up for that."""
    problem: Problem = candidate.problem
    at: Assessment = candidate.at
    history: SecantHistory = candidate.history
    point, m, gradient_norm = at.iterate.point, problem.m, at.residuals.gradient_norm
    is_large = max(largest(at.iterate.multipliers), history.hessian_norm) >= LARGE_MULTIPLIER * gradient_norm
    if not (m and gradient_norm and is_large) or problem.is_noisy:
        return False
    sizes, changes, move = point.sizes, filled(m, 1), 1.0
    if history.moves:
        old, new, _ = history.moves[-1]
        changes, move = (
            largest_along(jacobian_change(old, new), 1, sizes),
            largest_ratio(moved(new.x, -1, old.x), sizes),
        )
    norms = largest_along(point.J, 1, sizes)
    norm, change, y = doubles(norms, m), doubles(changes, m), doubles(at.iterate.multipliers, m)
    for i in range(m):
        is_sharp = change[i] > 0 and norm[i] < SHARP * max(change[i] / move, 1)
        if is_sharp and fabs(y[i]) * norm[i] > LEAST_TERM * gradient_norm:
            return True
    return False


def jacobian_change(old: Point, new: Point) -> Matrix:
    return new.J - old.J if is_dense(new.J) else difference(new.J, old.J)
