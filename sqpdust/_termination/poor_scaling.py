# cython: infer_types=True, cdivision=True
"""Whether an iterate's gradient, curvature or constraints are out of all proportion to their scaling."""

import cython
from cython.cimports.libc.math import INFINITY, fabs
from cython.cimports.sqpdust._buffers import doubles
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._termination.criteria import Assessment
from cython.cimports.sqpdust._termination.secant_history import SecantHistory
from cython.cimports.sqpdust._vectors import largest, product

from sqpdust._arrays import Vector, absolute

OUT_OF_SCALE = 1e5  # A scaled gradient or curvature this large, or this far above both |f| and its decrease.
LARGE_VIOLATION = cython.declare(
    cython.double, 10
)  # Scaled. Below it, no constraint is worth the test of `far_constraints`.
FAR = cython.declare(cython.double, 1000)  # Moves of the size of x that it would take to meet a constraint.
NEARLY_ACTIVE = cython.declare(cython.double, 0.01)  # A scaled value of a constraint.
HEAVY_CANCELLATION = cython.declare(cython.double, 1000)  # The terms of J'y over the gradient of f: three digits lost.
LARGE_X = cython.declare(cython.double, 100)  # From here on, a value of x may say little of its range.


def is_poorly_scaled(problem: Problem, at: Assessment, history: SecantHistory) -> bool:
    point = at.iterate.point
    if at.fit is not None and at.fit.factors is not None:
        return True
    if largest(point.g) > OUT_OF_SCALE:
        return True
    if (
        not history.moves
        and at.residuals.max_violation >= LARGE_VIOLATION
        and far_constraints(problem, point) is not None
    ):
        return True
    if is_curvature_underrated(history) or has_faint_constraint(problem, point, history):
        return True
    return is_stiff(at, history) and is_large(point)


@cython.ccall
def far_constraints(problem: Problem, point: Point) -> Vector | None:
    """Weights on the violated constraints that no move of the size of x comes near, if there are any."""
    weights, changes = problem.violations(point.c), product(absolute(point.J), point.sizes)
    y, change = doubles(weights, problem.m), doubles(changes, problem.m)
    for i in range(problem.m):
        y[i] = 1 / y[i] if fabs(y[i]) > FAR * change[i] > 0 else 0
    return weights if largest(weights) else None


@cython.ccall
def has_faint_constraint(problem: Problem, point: Point, history: SecantHistory) -> cython.bint:
    """Whether a constraint that is active at the start owes a small scale factor to differences.

    At the apex of a cone, those are all truncation error.
    """
    if history.moves or not problem.evaluator.differences_constraints:
        return False
    c, factor = doubles(point.c, problem.m), doubles(problem.scaling.c, problem.m)
    for i in range(problem.m):
        if factor[i] < 1 and fabs(c[i]) < NEARLY_ACTIVE:
            return True
    return False


def rests_on_cancellation(problem: Problem, at: Assessment) -> bool:
    """Whether the terms of a differenced J'y cancel so far that unknown noise in J may be all that balances them."""
    if not problem.evaluator.differences_constraints:
        return False
    return largest(at.residuals.terms) > HEAVY_CANCELLATION * max(at.residuals.gradient_norm, 1)


@cython.ccall
def is_stiff(at: Assessment, history: SecantHistory) -> cython.bint:
    if at.fit is not None and not at.gradient_noise:  # A fit's own test needs no scaling, but for differences.
        return False
    size = max(fabs(at.iterate.point.f), at.decrease)
    return history.hessian_norm > OUT_OF_SCALE * size > 0 and history.count > 0


@cython.ccall
def is_large(point: Point) -> cython.bint:
    """A date or a map coordinate is, and its range is not."""
    return largest(point.user_x) >= LARGE_X


@cython.ccall
def is_curvature_underrated(history: SecantHistory) -> cython.bint:
    """Whether the first step has met far more curvature than the scaling assumed."""
    return len(history.moves) == 1 and history.hessian_norm > OUT_OF_SCALE


def least_derivative(point: Point) -> float:
    """The entry of the gradient of f that is least in size but not 0, per relative move."""
    n, least = len(point.x), INFINITY
    g, x = doubles(point.g, n), doubles(point.x, n)
    for j in range(n):
        if g[j]:
            least = min(least, fabs(g[j]) * max(fabs(x[j]), 1))
    return least
