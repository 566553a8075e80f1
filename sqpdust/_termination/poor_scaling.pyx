# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Whether an iterate's slopes, curvature or rows are out of all proportion to their units."""

from libc.math cimport fabs

from sqpdust._buffers cimport Input, Output, doubles
from sqpdust._scaled.problem cimport Point, Problem
from sqpdust._vectors cimport largest, product
from sqpdust._termination.criteria cimport MARGIN, TELLING, Assessment
from sqpdust._termination.secant_history cimport SecantHistory

from sqpdust._arrays import absolute

OUT_OF_SCALE = 1e5  # A slope or a curvature this far above the unit of f, or above its value and its fall.


def is_poorly_scaled(Problem problem not None, Assessment at not None, SecantHistory history not None):
    point = at.iterate.point
    if largest(point.g) > <double>OUT_OF_SCALE:
        return True
    if not history.moves and at.residuals.max_violation >= TELLING and far_rows(problem, point) is not None:
        return True
    if is_underrated(history) or has_faint_row(problem, point, history):
        return True
    return is_stiff(at, history) and is_large(point)


cpdef far_rows(Problem problem, Point point):
    """Weights on the violated rows that no move of the size of x comes near, if there are any."""
    weights, changes = problem.violations(point.c), product(absolute(point.J), point.sizes)
    cdef Output y = doubles(weights, problem.m), change = doubles(changes, problem.m)
    for i in range(problem.m):
        y[i] = 1 / y[i] if fabs(y[i]) > MARGIN * TELLING * change[i] > 0 else 0
    return weights if largest(weights) else None


cpdef bint has_faint_row(Problem problem, Point point, SecantHistory history) except -1:
    """Whether a row that x starts on owes a small unit to differences. At a cone's apex those are all truncation."""
    if history.moves or not problem.evaluator.differences_rows:
        return False
    cdef Input c = doubles(point.c, problem.m), unit = doubles(problem.scaling.c, problem.m)
    for i in range(problem.m):
        if unit[i] < 1 and MARGIN * fabs(c[i]) < 1:
            return True
    return False


def rests_on_cancellation(Problem problem not None, Assessment at not None):
    """Whether the multipliers of differenced rows cancel so far that unknown noise in those may be all that holds x."""
    if not problem.evaluator.differences_rows:
        return False
    return largest(at.residuals.terms) > MARGIN * TELLING * max(at.residuals.gradient_norm, 1)


cpdef bint is_stiff(Assessment at, SecantHistory history) except -1:
    if at.unmeasured is not None and not at.gradient_noise:  # A fit's own measure needs no units, but for differences.
        return False
    cdef double size = max(fabs(at.iterate.point.f), at.fall)
    return history.stiffness > <double>OUT_OF_SCALE * size > 0 and history.noted


cpdef bint is_large(Point point) except -1:
    """A date or a map coordinate is, and its range is not."""
    return largest(point.user_x) >= MARGIN


cpdef bint is_underrated(SecantHistory history) except -1:
    return len(history.moves) == 1 and history.stiffness > <double>OUT_OF_SCALE
