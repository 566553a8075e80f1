"""The steps of the differences, from the noise and the curvature."""

import math
from collections.abc import Iterator

import numpy as np

from sqpdust._arrays import EPS, Vector, difference, length
from sqpdust._evaluation.precision import Precision
from sqpdust._evaluation.validity import is_invalid
from sqpdust._initialization.starts import Starts, resumed
from sqpdust._recovery.noise import BROAD, WIDER, known_noise, values_at
from sqpdust._scaled.iterate import Start
from sqpdust._scaled.problem import Point, Problem
from sqpdust._termination.context import Context
from sqpdust._termination.criteria import DEFAULT_TOL, MARGIN, ROUGHEST
from sqpdust._termination.directions import inward_direction
from sqpdust._termination.lines import PROBE
from sqpdust._vectors import combined, largest


def is_stale(problem: Problem, point: Point) -> bool:
    """Whether the run has left the place where it measured the noise."""
    if (there := problem.precision.measured_at) is None:
        return False
    distance = largest((point.user_x - there) / problem.scaling.sizes(point.user_x))
    return distance > 2 * (WIDER + problem.precision.step(True))


def precision_for(context: Context, noise: Vector) -> Precision | None:
    """The precision with this noise and the differences that suit it, or None if that is no news."""
    problem, point, at = context.problem, context.point, context.at
    old, known, has_moved = problem.precision, known_noise(problem), is_stale(problem, point)
    # So few values may well miss a jump or understate the noise, so it falls only where it has all but vanished.
    if not has_moved or (MARGIN * noise > known).any():
        if not (noise > 2 * known).any():
            return old.but(measured_at=point.user_x) if has_moved else None
        noise = np.maximum(noise, known)
    first = problem.evaluator.first_precision().but(overrides_steps=old.overrides_steps)
    shares = noise / _scales(problem, point) if noise.any() else noise
    is_noise = MARGIN * shares <= 1  # A larger jump is a feature of the function.
    is_noise[0] &= noise[0] <= ROUGHEST * point.magnitude
    if not (noise := noise * is_noise).any():
        return first if problem.is_noisy else None
    is_near = at.estimate.reduction < MARGIN * (noise[0] + np.abs(at.iterate.multipliers) @ noise[1:])
    return first.but(
        f_noise=float(noise[0] * problem.scaling.f),
        constraint_noise=noise[1:] * problem.scaling.c,
        relative_noise=max(float(shares[0] * is_noise[0]), float(np.median(shares[noise > 0])), EPS),
        is_central=old.is_central or (is_near and not context.history.is_blank),
        measured_at=point.user_x,
    )


def _scales(problem: Problem, point: Point) -> Vector:
    """How much f and each row change or bend over the size of x. Where that does not show, their unit."""
    move = BROAD * inward_direction(problem, point, 2 * BROAD)
    here, near, far = values_at(problem, point, [point.x + k * move for k in (0, 1, 2)])
    reach = length(move / point.sizes)
    with np.errstate(all="ignore"):
        scales = np.maximum(abs(near - here) / reach, abs(far - 2 * near + here) / reach**2)
        return np.where(is_invalid(scales, MARGIN) | (scales == 0), 1.0, scales)


def finer_precisions(context: Context) -> Iterator[Precision]:
    """Steps that suit the Lagrangian's rounding and curvature, then ours for the user's, then central ones."""
    problem, history, old = context.problem, context.history, context.problem.precision
    if not problem.is_noisy:
        stiffness = history.stiffness or EPS
        # In a valley, the last digit of x moves f by more than its own.
        least = EPS * min(max(math.sqrt(abs(context.point.f) / stiffness), DEFAULT_TOL), 1.0)
        relative = min(max(context.at.noise / stiffness, least), 1.0)
        if abs(math.log10(relative / old.relative_noise)) > 1:
            yield old.but(relative_noise=relative)
    yield old.but(overrides_steps=True)
    yield old.but(is_central=True)


def changes_steps(problem: Problem, precision: Precision) -> bool:
    return problem.with_precision(precision).steps != problem.steps


def with_precision(context: Context, precision: Precision, starts: Starts) -> Start | None:
    """With the slopes taken anew if their steps have changed. Units and curvature go if the old slopes had misled."""
    old, before = context.problem, context.point
    problem = old.with_precision(precision)
    point = problem.take_over(before)
    if problem.steps != old.steps:
        if not problem.differentiate(point):
            return None
        of_rows = difference(point.J, before.J) if problem.is_sparse else point.J - before.J
        of_lagrangian = point.g - before.g + combined(context.at.iterate.multipliers, of_rows)
        was_misled = 2 * largest(of_lagrangian) > max(largest(point.g), PROBE)
        was_misled |= 2 * largest(of_rows.data if problem.is_sparse else of_rows) > 1
        if not old.is_noisy and (was_misled or (problem.is_noisy and context.history.is_blank)):
            return starts.afresh(problem, point)
    return resumed(context.start, context.at.iterate, problem, point)
