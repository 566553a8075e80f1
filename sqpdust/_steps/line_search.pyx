# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Backtracking on a merit function, along a step that a second-order correction may bend."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from sqpdust._buffers cimport Input, Output, doubles
from sqpdust._scaled.problem cimport Point, Problem
from sqpdust._vectors cimport distance, moved, product

import numpy as np

from sqpdust._evaluation.validity import is_invalid
from sqpdust._termination.secant_history import SHORT

cdef double SHORTEST_CUT = 0.1, DEEPEST_CUT = 1e-4  # The second once two parabolas agree.
SHORT_OF_A_POLE = 0.9
cdef double OVERSTATEMENT = 0.2
cdef double MOST_CORRECTIONS = 4, CONTRACTION = 0.25


@cython.no_gc
cdef class Found:
    def __init__(self, Point point, double length, double full_reduction):
        self.point, self.length, self.full_reduction = point, length, full_reduction


cpdef Found backtrack(
    Problem problem, Point point, d, double predicted, merit, rule, correct=None, double shortest=0, refit=None,
    curvature=None,
):
    """A differentiated point along d that gains a share of `predicted`, or None.

    `correct` may offer other steps in view of a rejected full one; the search then follows the
    parabola that leaves along d and ends there. A point where a value or a derivative is not finite
    is rejected like any other. `refit` may offer a better step in view of an accepted full one.
    A `curvature` with a `path`, as a sum of squares has, foresees how its valley bends, and corrects steps itself.
    """
    cdef double length = 1, lowest = INFINITY, violation = INFINITY, reduction, wanted, full_reduction = 0, earlier, deepest
    cdef double sufficient = rule.sufficient_decrease, factor = rule.backtracking_factor
    # Over less than their own step, differences say nothing of the way down.
    cdef double least = DBL_EPSILON if problem.steps is None else 0.1 * problem.derivative_error
    cdef double rate = INFINITY
    cdef int corrections = 0, surprises = 0
    bend, foresee = None, getattr(curvature, "path", None)
    if foresee is not None and (path := foresee(point, d)):
        (d, bend, correct), refit = path, None
    cdef Point trial = problem.evaluate(moved(point.x, 1, d if bend is None else moved(d, 1, bend))), second
    while True:
        reduction, wanted = merit.reduction(point, trial), sufficient * length * predicted
        if length == 1:
            full_reduction = reduction
        # Close to a solution the gain of a good full step drowns in rounding. Noise hides it at any length.
        if reduction >= wanted or ((length == 1 or problem.is_noisy) and merit.excuses(point, wanted - reduction)):
            if not distance(trial.x, point.x):
                return None
            if refit is not None and length == 1 and reduction >= wanted and (other := refit(trial)) is not None:
                second = problem.evaluate(moved(point.x, 1, other))
                trial = second if merit.reduction(point, second) > reduction else trial
            if problem.accept(trial):
                return Found(trial, length, full_reduction)
            reduction, correct = -INFINITY, None
        # Over a short step the values must come ever nearer the slopes.
        # Those of differences may be noise, or stop at a jump.
        if problem.steps is not None and length * relative_reach(d, point.x) < SHORT and not rule.as_published:
            earlier, rate = rate, fabs(reduction) / length
            surprises = surprises + 1 if earlier * 1.5 < rate < INFINITY or 100 * rate < predicted else 0
            if surprises == 2:
                return None
        # Corrections go on for as long as each takes out most of the violation.
        is_closing_in = corrections < MOST_CORRECTIONS and length == 1 and trial.v <= CONTRACTION * violation
        corrected = correct(trial) if correct is not None and (is_closing_in or not corrections) else None
        corrections, violation = corrections + 1, trial.v
        if corrected is not None:
            bend = moved(corrected, -1, d)
        elif rule.as_published:
            length *= factor
        elif trial.f == INFINITY and length == 1 and meets_a_bound(problem, point, trial):
            length = SHORT_OF_A_POLE
        elif length * predicted > reduction:
            # The least point of the parabola with the predicted slope and the actual gain.
            earlier, lowest = lowest, length * length * predicted / (2 * (length * predicted - reduction))
            deepest = DEEPEST_CUT if 0.5 * earlier < lowest < 2 * earlier else SHORTEST_CUT
            length = min(max(lowest, deepest * length), factor * length)
        else:
            length *= factor
        if corrected is None and (length < shortest or not length * relative_reach(d, point.x) > least):
            return None
        trial = problem.evaluate(moved(point.x, length, d if bend is None else moved(d, length, bend)))


cpdef tuple row_bend(Problem problem, Point point, Point trial, double predicted):
    """How far the rows at `trial` are from their linearization, and whether f means nothing there.

    f may be undefined beyond a row, or be a sentinel. The bend is then overstated, so that a correction lands inside.
    """
    if not (problem.m and trial.v < INFINITY):
        return None
    bend = beyond_linear(point, trial)
    if not is_invalid(trial.f - point.f, point.size_of_f() + fabs(predicted)):
        return bend, False
    beyond, edges = np.maximum(trial.c, 0.0) * (problem.y_min == 0), edges_met(problem, point, trial)
    margin = OVERSTATEMENT * beyond + problem.constraint_errors(point) - (1 - SHORT_OF_A_POLE) * point.c * edges
    is_to_blame = edges | (beyond > 0)
    return (np.where(is_to_blame, np.maximum(bend, beyond) + margin, bend), True) if is_to_blame.any() else None


cpdef edges_met(Problem problem, Point point, Point trial):
    """The inequalities that an invalid trial has just landed on. f may have a pole there, as log x has at 0."""
    return (problem.y_min == 0) & (np.abs(trial.c) < -DEEPEST_CUT * point.c)


cdef beyond_linear(Point point, Point trial):
    """The rows at `trial`, less their linearization at `point`."""
    result = product(point.J, moved(trial.x, -1, point.x))
    cdef Py_ssize_t i, m = len(result)
    cdef Output bend = doubles(result, m), after = doubles(trial.c, m), before = doubles(point.c, m)
    for i in range(m):
        bend[i] = after[i] - before[i] - bend[i]
    return result


cdef double relative_reach(step, start) except -1:
    cdef Py_ssize_t j, n = len(start)
    cdef Input d = doubles(step, n), x = doubles(start, n)
    cdef double most = 0
    for j in range(n):
        if d[j] != d[j]:
            return 0
        most = max(most, fabs(d[j]) / (1 + fabs(x[j])))
    return most


cdef bint meets_a_bound(Problem problem, Point point, Point trial) except -1:
    return (((trial.x <= problem.lower) | (trial.x >= problem.upper)) & (trial.x != point.x)).any()
