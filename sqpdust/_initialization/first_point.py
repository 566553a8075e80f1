# cython: infer_types=True, cdivision=True
"""The first point, its derivatives, and the scaling that they suggest."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs
from cython.cimports.sqpdust._buffers import doubles, is_dense, small_integers
from cython.cimports.sqpdust._evaluation.evaluator import Evaluator, Sample
from cython.cimports.sqpdust._evaluation.precision import Precision
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._scaled.scaling import Scaling, identity_scaling
from cython.cimports.sqpdust._vectors import joined, largest, largest_along, largest_ratio, multiple

from sqpdust._arrays import Vector
from sqpdust._evaluation.evaluator import Derivatives
from sqpdust._initialization.curvature_choice import as_squares
from sqpdust._initialization.layout import choose_layout
from sqpdust._initialization.negligible import negligible_entries
from sqpdust._initialization.warm_start import WarmStart
from sqpdust._scaled import scale_factors

BOUND_PUSH = 1e-2  # How far a start on a bound moves inside if a function is not finite there, as in Ipopt.
# A difference must change a function by this many roundings of its value, to have two correct digits.
LEAST_CHANGE = cython.declare(cython.double, 1e2)
LENGTHENING = cython.declare(cython.double, 1e3)  # Of difference steps that change it by less.
MOST_CHANGE = 1e2  # Of a function's scale factor, for an earlier one to stay.
MOST_LENGTHENINGS = cython.declare(cython.int, 2)


def first_point(
    evaluator: Evaluator,
    x_sizes: Vector | None = None,
    may_scale: cython.bint = True,
    qp_solver: Any = "auto",  # Cython's `str` would refuse a subclass, such as NumPy's.
    warm: WarmStart | None = None,
) -> tuple[Problem, Point] | None:
    """The scaled problem and its differentiated start. None if something is not finite there.

    The scaling of a `warm` start stays, but for functions that have since changed their size by far.
    """
    statement, sample = evaluator.statement, evaluator.first
    if not sample.is_finite:
        inside = evaluator.off_the_bounds(sample.x, BOUND_PUSH * np.maximum(np.abs(sample.x), 1.0))
        if inside is None or not (sample := evaluator.sample(inside)).is_finite:
            return None
    origin, guess = scale_factors.first_guess(sample.x, statement.lower, statement.upper)
    earlier: Scaling | None = warm.scaling if warm and x_sizes is None and may_scale else None
    if earlier is not None:
        origin, x_sizes = earlier.origin, earlier.x
    scaling = identity_scaling(origin if may_scale else 0 * origin, evaluator.standard_form.m)
    chooses_sizes, by_differences = x_sizes is None and may_scale, evaluator.differences is not None
    sizes = guess = guess if chooses_sizes else scaling.x if x_sizes is None else x_sizes
    precision: Precision = evaluator.first_precision()
    if by_differences:
        sizes = Scaling(scaling.origin, guess, 1.0, scaling.c).sizes(sample.x)
    derivatives = evaluator.derivatives(sample, sizes, precision)
    # The gradient of a sum of squares is small near the answer, and says less than the Jacobian of its residuals.
    if chooses_sizes and not evaluator.standard_form.m and (squares := as_squares(evaluator.objective)):
        chooses_sizes = not squares.shows_every_variable(sample.x, multiple(precision.step(False), sizes))
    for _ in range(MOST_LENGTHENINGS + 1 if by_differences and chooses_sizes else 0):
        if (longer := sizes_above_rounding(evaluator, sample, derivatives, sizes, precision)) is None:
            break
        sizes, derivatives = longer, evaluator.derivatives(sample, longer, precision)

    layout = choose_layout(evaluator, sample.x, derivatives[1], qp_solver, warm is not None and warm.was_sparse)
    unscaled = Problem(evaluator, layout, scaling, precision)
    point = unscaled.point_at(sample)
    if not unscaled.attach(point, derivatives, sizes):
        return None
    if chooses_sizes:
        x_factors = scale_factors.variable_factors(*without_negligible_entries(guess, point))
    else:
        x_factors = scale_factors.powers_of_two(guess) if earlier is None else earlier.x
    if by_differences and largest_ratio(x_factors, sizes) > 100:  # The first steps were too short to trust.
        sizes = np.maximum(x_factors, sizes)
        unscaled.attach(point, evaluator.derivatives(sample, sizes, precision), sizes)
    f_factor, c_factors = 1.0, scaling.c
    if may_scale:
        f_factor, c_factors = scale_factors.function_factors(point, x_factors, evaluator.standard_form.equalities)
    if earlier is not None:
        f_factor = f_factor if f_factor > MOST_CHANGE * earlier.f else earlier.f  # The gradient may vanish at x0.
        has_changed = np.maximum(c_factors / earlier.c, earlier.c / c_factors) > MOST_CHANGE
        c_factors = np.where(has_changed, c_factors, earlier.c)
    problem: Problem = unscaled.with_scaling(Scaling(scaling.origin, x_factors, f_factor, c_factors))
    return problem, problem.take_over(point)


@cython.cfunc
def without_negligible_entries(sizes: Vector, point: Point) -> tuple[Vector, Point]:
    """The sizes and the point, as if the entries that stand for 0 were 0."""
    if not has_tiny(sizes) or not (is_zero := negligible_entries(point, sizes)).any():
        return sizes, point
    zeroed: Point = point.with_value(point.f)
    zeroed.x = np.where(is_zero, 0.0, point.x)
    return np.where(is_zero, 1.0, sizes), zeroed


@cython.cfunc
def sizes_above_rounding(
    evaluator: Evaluator, at: Sample, derivatives: Derivatives, sizes: Vector, precision: Precision
) -> Vector | None:
    """Larger sizes of the variables, if the differences were lost in the rounding of the values."""
    form = evaluator.standard_form
    blocks = [each if is_dense(each) else each.tocsr() for each in derivatives[1]]
    step, least_change = precision.step(False), LEAST_CHANGE * precision.relative_noise
    norms, violations = joined([largest_along(each, 1, sizes) for each in blocks]), form.violations(at.values)
    count = form.value_count
    norm, value, violation = doubles(norms, count), doubles(at.values, count), doubles(violations, form.m)
    is_differenced = small_integers(evaluator.is_differenced, 1 + count)
    if has_tiny(sizes):  # A tiny start may stand for 0.
        blocks.insert(0, derivatives[0].reshape(1, -1))
        roundings = least_change * np.abs(np.append(at.f, at.values)) * evaluator.is_differenced
        is_any_unchanged = (step * np.append(largest(derivatives[0] * sizes), norms) < roundings).any()
        weights = np.split(1 / np.maximum(roundings, 1e-100), [1 + part.start for part in form.slices])
        effects = np.max([largest_along(block, 0, each) for block, each in zip(blocks, weights, strict=True)], 0)
        if (is_lost := (sizes < 1 / LENGTHENING) & (is_any_unchanged | (step * sizes * effects < 1))).any():
            return np.where(is_lost, 1.0, sizes)
    for i in range(form.m):
        k = form.source[i]
        if violation[i] > 0 and is_differenced[1 + k] and step * norm[k] < least_change * fabs(value[k]):
            return LENGTHENING * sizes
    return None


@cython.cfunc
def has_tiny(sizes: Vector) -> cython.bint:
    size = doubles(sizes, len(sizes))
    for j in range(len(sizes)):
        if size[j] < 1 / LENGTHENING:
            return True
    return False
