"""The noise level of the functions near a point, from a difference table along a line through it.

The second differences of noise and of jumps have both signs, those of kinks have one, and those of a smooth function
are all alike. The level of the noise follows Moré and Wild, "Estimating Computational Noise".
"""

from typing import NamedTuple

import numpy as np

from sqpdust._arrays import EPS, Dense, Mask, Vector
from sqpdust._evaluation.difference_table import divided_differences, has_both_signs
from sqpdust._evaluation.precision import DEVIATIONS
from sqpdust._recovery.samples import values_at
from sqpdust._scaled.problem import Point, Problem
from sqpdust._termination.criteria import DEFAULT_TOL
from sqpdust._termination.directions import inward_direction
from sqpdust._termination.secant_history import SHORT
from sqpdust._vectors import largest, scattered

SIDE, ORDER = 3, 4  # Points on each side, and the order of the differences that a smooth function has no part in.
WIDER = 0.015  # The spacing that shows the jumps of an adaptive solver, which a short step may pass between.
BROAD = 0.1  # The move over which a function shows its scale, however it is rounded.
LOPSIDED = 0.2  # Second differences of one sign do not count if they are less than this share of those of the other.
SMOOTH_SHARE = 0.1  # Of the range of the second differences: high differences below it are a smooth function's.
RIPPLE = 10 * DEFAULT_TOL  # A spacing above which what looks like noise may be smooth ripples.
WIDENING = 30  # Of the spacing, where the values are rounded.
NARROWING, FAST_NARROWING = 10, 100  # Of the spacing: by differences, and with given derivatives or at an edge.
LEAST_SPACING = DEFAULT_TOL / FAST_NARROWING
BEYOND_NOISE = 10  # Times the noise level, for second differences to count as kinks.


_EVEN = np.arange(-SIDE, SIDE + 1.0)
# Unevenly spaced, so that rounded values cannot rise by the same number of digits each time.
NODES = _EVEN + scattered(_EVEN.size) * (_EVEN != 0) / (2 * SIDE)
TO_SECOND, TO_HIGH = divided_differences(NODES, 2), divided_differences(NODES, ORDER)


class NoiseLevel(NamedTuple):
    noise: Vector  # The standard deviation in f and then in each constraint, scaled as they are.
    is_kinked: bool


class _Reading(NamedTuple):
    """Of one table, for each function."""

    level: Vector  # Of what no smooth function explains.
    is_noise: Mask
    is_nonsmooth: Mask  # Whether it is instead most of the second differences, which all have one sign.
    is_lone: Mask  # Whether one place stands out.
    is_one_kink: Mask
    outliers: Dense  # The second differences less their median.


def known_noise(problem: Problem) -> Vector:
    return np.append(problem.precision.f_noise / problem.scaling.f, problem.constraint_noise)


def measure_noise(problem: Problem, point: Point, step: Vector | None, reach: float) -> NoiseLevel | None:
    """At the `reach` of a step that failed. None if the functions are not valid on both sides of the point."""
    direction, known = scattered(problem.n) * point.sizes / 2, known_noise(problem)
    if step is not None and (size := largest(step / point.sizes)):
        direction += step / size
    errors = np.append(problem.f_error(point) + EPS * abs(point.g) @ abs(point.x), problem.constraint_errors(point))
    rounding = errors - DEVIATIONS * known
    spacing, widest = WIDER if problem.is_noisy and problem.steps else min(max(reach / 2, DEFAULT_TOL), SHORT), 0.0
    noise, nonsmooth, is_open = np.zeros(known.size), np.zeros(known.size), np.ones(known.size, bool)
    centre, may_widen, has_widened, has_a_kink = point.x, True, False, False
    for _ in range(ORDER + 1):
        places = _places(problem, point, centre, spacing * direction)
        if not np.isfinite(table := values_at(problem, point, places)).all():  # An edge.
            if (spacing := spacing / FAST_NARROWING) < LEAST_SPACING:
                break
            may_widen = False
            continue
        found, widest = _read(table, rounding, known), max(widest, spacing)
        if not (problem.steps or has_widened) and spacing > RIPPLE:
            found.is_noise[~found.is_lone] = False  # Given derivatives can follow ripples, if those are smooth.
        noise = np.where(is_open, found.level * found.is_noise, noise)
        is_still = is_open & (np.count_nonzero(np.diff(table, axis=0), axis=0) < SIDE)
        if not problem.steps:
            is_still &= np.append(point.g @ (move := places[-1] - places[0]), point.J @ move) != 0
        is_rounded = is_still & (may_widen and spacing < BROAD)
        has_a_kink |= bool((found.is_one_kink & is_open & ~is_rounded).any())
        nonsmooth = np.maximum(nonsmooth, found.level * (found.is_nonsmooth & is_open & ~is_rounded))
        if is_rounded.any():
            spacing, is_open, has_widened = min(spacing * WIDENING, BROAD), is_rounded, True
        elif (is_open := is_open & (found.level > 0) & ~found.is_noise & (~found.is_one_kink | (known > 0))).any():
            # Look closer: at the largest second difference, or else for the noise beneath the curvature.
            first, may_widen = is_open.argmax(), False
            if found.is_nonsmooth[first] or found.is_lone[first]:
                centre, spacing = places[np.abs(found.outliers[:, first]).argmax() + 1], spacing / ORDER
            else:
                spacing /= NARROWING if problem.steps else FAST_NARROWING
        else:
            break
    if noise.any() and problem.steps and widest < WIDER:
        table = values_at(problem, point, _places(problem, point, point.x, WIDER * direction))
        if np.isfinite(table).all():
            found = _read(table, rounding, 0 * known)
            noise = np.maximum(noise, found.level * found.is_noise)
    has_many = (nonsmooth > BEYOND_NOISE * noise) & (is_open | (noise > 0))
    return NoiseLevel(noise, has_a_kink or bool(has_many.any())) if widest else None


def _places(problem: Problem, point: Point, centre: Vector, move: Vector) -> list[Vector]:
    """A variable without room on both sides stays, unless all would. Then the line goes inward."""
    room = SIDE + 1
    inside = move * (np.minimum(problem.upper - centre, centre - problem.lower) >= room * np.abs(move))
    if not inside.any():
        spacing = largest(move / point.sizes)
        inside = spacing * inward_direction(problem, point, 2 * room * spacing)
        centre = point.x + room * inside
    return [centre + k * inside for k in NODES]


def _read(table: Dense, rounding: Vector, known: Vector) -> _Reading:
    changes = table - table[SIDE]
    second, high = TO_SECOND @ changes, TO_HIGH @ changes
    level, spread = np.linalg.norm(high, axis=0) / np.linalg.norm(TO_HIGH), np.ptp(second, axis=0)
    level *= (level > DEVIATIONS * rounding + EPS * np.abs(table).max(axis=0)) & (
        np.ptp(high, axis=0) > SMOOTH_SHARE * spread
    )
    # One kink or one jump stands out from second differences that are otherwise alike.
    outliers = second - np.median(second, axis=0)
    is_lone = np.count_nonzero(np.abs(outliers) > LOPSIDED * SMOOTH_SHARE * spread, axis=0) <= 2
    is_lone &= np.abs(outliers[1:-1]).max(axis=0) > LOPSIDED * spread
    is_ragged, is_two_sided = (level > 0) & (np.ptp(np.sign(high), axis=0) == 2), has_both_signs(second, LOPSIDED)
    is_noise = is_ragged & (is_two_sided | (level < DEVIATIONS * known))
    is_other = (level > 0) & ~is_noise
    return _Reading(
        np.where(is_noise & ~is_two_sided, np.minimum(level, known), level),  # Or kinks would raise it bit by bit.
        is_noise,
        is_other & (2 * spread > np.abs(second).max(axis=0)),
        is_lone,
        is_other & is_lone & ~has_both_signs(outliers, LOPSIDED),
        outliers,
    )
