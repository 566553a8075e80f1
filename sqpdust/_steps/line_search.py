# cython: infer_types=True, cdivision=True
"""Backtracking on a merit function, along a step or along the arc of its second-order correction."""

from collections.abc import Callable
from typing import Protocol

import cython
import numpy as np
from cython.cimports.libc.float import DBL_EPSILON
from cython.cimports.libc.math import INFINITY, fabs, isnan
from cython.cimports.sqpdust._buffers import doubles
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._vectors import distance, moved, product

from sqpdust._arrays import Mask, Vector
from sqpdust._evaluation.validity import is_invalid
from sqpdust._scaled.curvature import Curvature
from sqpdust._termination.secant_history import SHORT

# One cut keeps at least this share of the length, or the second once two interpolations agree.
LEAST_SHARE = cython.declare(cython.double, 0.1)
LEAST_CONFIRMED_SHARE = cython.declare(cython.double, 1e-4)
FRACTION_TO_BOUNDARY = 0.9  # Where f is not finite on the boundary, as log x is at 0.
OVERCORRECTION = 0.2  # Of a violation at which f is invalid, so that the correction lands inside.
# Corrections go on for as long as each leaves at most this share of the violation.
CONTRACTION = cython.declare(cython.double, 0.25)
MOST_CORRECTIONS = cython.declare(cython.int, 4)


class BacktrackingOptions(Protocol):
    sufficient_decrease: float
    backtracking_factor: float
    as_published: bool


class Merit(Protocol):
    def reduction(self, point: Point, trial: Point) -> float:
        """How much better `trial` is: minus infinity if it is out of the question."""

    def is_within_error(self, point: Point, shortfall: float) -> bool:
        """Whether rounding or noise may account for a reduction that falls this much short."""


@cython.no_gc
@cython.cclass
class Accepted:
    """The point that a search accepts, its step length, and the merit function's reduction at the full step."""

    def __init__(self, point: Point, length: float, full_reduction: float) -> None:
        self.point, self.length, self.full_reduction = point, length, full_reduction


def backtrack(
    problem: Problem,
    point: Point,
    d: Vector,
    predicted: float,
    merit: Merit,
    options: BacktrackingOptions,
    correct: Callable[[Point], Vector | None] | None = None,
    shortest: float = 0.0,
    refit: Callable[[Point], Vector | None] | None = None,
    curvature: Curvature | None = None,
) -> Accepted | None:
    """A differentiated point along d that achieves a share of the `predicted` reduction, or None.

    `correct` may offer other steps in view of a rejected full one; the search then follows the
    parabola that leaves along d and ends there. A point where a value or a derivative is not finite
    is rejected like any other. `refit` may offer a better step in view of an accepted full one.
    A `curvature` with a `path`, as a sum of squares has, supplies the parabola and its corrections itself.
    """
    sufficient: float = options.sufficient_decrease
    factor: float = options.backtracking_factor
    # Over less than their own step, differences do not tell which way is down.
    least = DBL_EPSILON if problem.steps is None else 0.1 * problem.derivative_error
    length: float = 1.0
    full_reduction = 0.0
    minimizer = violation = rate = INFINITY
    corrections = mismatches = 0
    arc = None
    if curvature is not None and (path := curvature.path(point, d)):
        (d, arc, correct), refit = path, None
    trial = problem.evaluate(moved(point.x, 1, d if arc is None else moved(d, 1, arc)))
    while True:
        reduction: float = merit.reduction(point, trial)
        wanted = sufficient * length * predicted
        if length == 1:
            full_reduction = reduction
        # Close to a solution, rounding hides the reduction of a good full step. Noise hides it at any length.
        may_be_hidden = length == 1 or problem.is_noisy
        if reduction >= wanted or (may_be_hidden and merit.is_within_error(point, wanted - reduction)):
            if not distance(trial.x, point.x):
                return None
            if refit is not None and length == 1 and reduction >= wanted and (other := refit(trial)) is not None:
                second = problem.evaluate(moved(point.x, 1, other))
                trial = second if merit.reduction(point, second) > reduction else trial
            if problem.accept(trial):
                return Accepted(trial, length, full_reduction)
            reduction, correct = -INFINITY, None
        # As the step shrinks, the rate of reduction must tend to the predicted one.
        # If it does not, the differences are noise, or they straddle a jump.
        if problem.steps is not None and length * relative_norm(d, point.x) < SHORT and not options.as_published:
            earlier, rate = rate, fabs(reduction) / length
            mismatches = mismatches + 1 if earlier * 1.5 < rate < INFINITY or 100 * rate < predicted else 0
            if mismatches == 2:
                return None
        is_contracting = corrections < MOST_CORRECTIONS and length == 1 and trial.v <= CONTRACTION * violation
        corrected = correct(trial) if correct is not None and (is_contracting or not corrections) else None
        corrections, violation = corrections + 1, trial.v
        if corrected is not None:
            arc = moved(corrected, -1, d)
        elif options.as_published:
            length *= factor
        elif trial.f == INFINITY and length == 1 and meets_a_bound(problem, point, trial):
            length = FRACTION_TO_BOUNDARY
        elif length * predicted > reduction:
            # Quadratic interpolation of the predicted slope and the actual reduction.
            earlier, minimizer = minimizer, length * length * predicted / (2 * (length * predicted - reduction))
            share = LEAST_CONFIRMED_SHARE if 0.5 * earlier < minimizer < 2 * earlier else LEAST_SHARE
            length = min(max(minimizer, share * length), factor * length)
        else:
            length *= factor
        if corrected is None and (length < shortest or not length * relative_norm(d, point.x) > least):
            return None
        trial = problem.evaluate(moved(point.x, length, d if arc is None else moved(d, length, arc)))


def correction_term(problem: Problem, point: Point, trial: Point, predicted: float) -> tuple[Vector, bool] | None:
    """What a second-order correction adds to c, and whether f is invalid at `trial`.

    Beyond a constraint, f may be undefined or a sentinel. The term is then enlarged, so that a correction lands inside.
    """
    if not (problem.m and trial.v < INFINITY):
        return None
    term = linearization_error(point, trial)
    if not is_invalid(trial.f - point.f, point.size_of_f() + fabs(predicted)):
        return term, False
    beyond, reached = np.maximum(trial.c, 0.0) * (problem.y_min == 0), newly_active(problem, point, trial)
    margin = OVERCORRECTION * beyond + problem.constraint_errors(point) - (1 - FRACTION_TO_BOUNDARY) * point.c * reached
    is_to_blame = reached | (beyond > 0)
    return (np.where(is_to_blame, np.maximum(term, beyond) + margin, term), True) if is_to_blame.any() else None


def newly_active(problem: Problem, point: Point, trial: Point) -> Mask:
    """The inequalities that an invalid trial has just landed on. f may have a pole there, as log x has at 0."""
    reached: Mask = (problem.y_min == 0) & (np.abs(trial.c) < -1e-4 * point.c)
    return reached


def linearization_error(point: Point, trial: Point) -> Vector:
    """The constraints at `trial`, less their linearization at `point`."""
    result = product(point.J, moved(trial.x, -1, point.x))
    m = len(result)
    error, after, before = doubles(result, m), doubles(trial.c, m), doubles(point.c, m)
    for i in range(m):
        error[i] = after[i] - before[i] - error[i]
    return result


@cython.cfunc
def relative_norm(step: Vector, start: Vector) -> float:
    n = len(start)
    d, x, most = doubles(step, n), doubles(start, n), 0.0
    for j in range(n):
        if isnan(d[j]):
            return 0
        most = max(most, fabs(d[j]) / (1 + fabs(x[j])))
    return most


@cython.cfunc
def meets_a_bound(problem: Problem, point: Point, trial: Point) -> cython.bint:
    return bool((((trial.x <= problem.lower) | (trial.x >= problem.upper)) & (trial.x != point.x)).any())
