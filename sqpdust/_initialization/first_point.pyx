# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The first point, its derivatives, and the units that they suggest."""

from libc.math cimport fabs

from sqpdust._buffers cimport Input, doubles, entries, is_dense
from sqpdust._evaluation.evaluator cimport Evaluator, Sample
from sqpdust._evaluation.precision cimport Precision
from sqpdust._scaled.problem cimport Problem
from sqpdust._scaled.scaling cimport Scaling, identity_scaling
from sqpdust._vectors cimport joined, largest, largest_along, largest_ratio

import numpy as np

from sqpdust._scaled import scale_factors
from sqpdust._initialization.layout import choose_layout

cdef double OFF_A_POLE = 1e-2  # How far a start on a bound moves inside if a function is not finite there, as in Ipopt.
cdef double VISIBLE = 1e2  # Roundings of its value that a difference must change a function by, to give it two digits.
cdef double LONGER = 1e3
cdef int MOST_LENGTHENINGS = 2


def first_point(Evaluator evaluator not None, x_sizes=None, bint may_scale=True, qp_solver="auto"):
    """The scaled problem and its differentiated start. None if something is not finite there."""
    statement, sample = evaluator.statement, evaluator.first
    if not sample.is_finite:
        inside = evaluator.off_the_bounds(sample.x, OFF_A_POLE * np.maximum(np.abs(sample.x), 1.0))
        if inside is None or not (sample := evaluator.sample(inside)).is_finite:
            return None
    origin, guess = scale_factors.first_guess(sample.x, statement.lower, statement.upper)
    scaling = identity_scaling(origin if may_scale else 0 * origin, evaluator.standard_form.m)
    cdef bint is_free = x_sizes is None and may_scale, by_differences = evaluator.differences is not None
    sizes = guess = guess if is_free else scaling.x if x_sizes is None else x_sizes
    cdef Precision precision = evaluator.first_precision()
    if by_differences:
        sizes = Scaling(scaling.origin, guess, 1.0, scaling.c).sizes(sample.x)
    derivatives = evaluator.derivatives(sample, sizes, precision)
    for _ in range(MOST_LENGTHENINGS + 1 if by_differences and is_free else 0):
        if (longer := visible_sizes(evaluator, sample, derivatives, sizes, precision)) is None:
            break
        sizes, derivatives = longer, evaluator.derivatives(sample, longer, precision)

    plain = Problem(evaluator, choose_layout(evaluator, sample.x, derivatives[1], qp_solver), scaling, precision)
    point = plain.point_at(sample)
    if not plain.attach(point, derivatives, sizes):
        return None
    x_factors = scale_factors.variable_factors(guess, point) if is_free else scale_factors.powers_of_two(guess)
    if by_differences and largest_ratio(x_factors, sizes) > 100:  # The first steps were too short to trust.
        sizes = np.maximum(x_factors, sizes)
        plain.attach(point, evaluator.derivatives(sample, sizes, precision), sizes)
    f_factor, c_factors = scale_factors.function_factors(point, x_factors) if may_scale else (1.0, scaling.c)
    cdef Problem problem = plain.with_scaling(Scaling(scaling.origin, x_factors, f_factor, c_factors))
    return problem, problem.take_over(point)


cdef visible_sizes(Evaluator evaluator, Sample at, tuple derivatives, sizes, Precision precision):
    """Longer ones, if the differences were lost in the rounding of the values."""
    rows = evaluator.standard_form
    cdef list blocks = [each if is_dense(each) else each.tocsr() for each in derivatives[1]]
    cdef double step = precision.step(False), share = VISIBLE * precision.relative_noise
    slopes, excesses = joined([largest_along(each, 1, sizes) for each in blocks]), rows.violations(at.values)
    cdef Py_ssize_t i, k, count = rows.value_count
    cdef Input slope = doubles(slopes, count), value = doubles(at.values, count), excess = doubles(excesses, rows.m)
    cdef const char* is_differenced = <char*>entries(evaluator.is_differenced, 1 + count, 1)
    if has_tiny(sizes):  # A tiny start may stand for 0.
        blocks.insert(0, derivatives[0][None])
        roundings = share * np.abs(np.append(at.f, at.values)) * evaluator.is_differenced
        is_any_blind = (step * np.append(largest(derivatives[0] * sizes), slopes) < roundings).any()
        weights = np.split(1 / np.maximum(roundings, 1e-100), [1 + part.start for part in rows.slices])
        seen = np.max([largest_along(block, 0, each) for block, each in zip(blocks, weights)], 0)
        if (is_lost := (sizes < 1 / LONGER) & (is_any_blind | (step * sizes * seen < 1))).any():
            return np.where(is_lost, 1.0, sizes)
    for i in range(rows.m):
        k = rows.source[i]
        if excess[i] > 0 and is_differenced[1 + k] and step * slope[k] < share * fabs(value[k]):
            return LONGER * sizes
    return None


cdef bint has_tiny(sizes) except -1:
    cdef Input size = doubles(sizes, len(sizes))
    for j in range(len(sizes)):
        if size[j] < 1 / LONGER:
            return True
    return False
