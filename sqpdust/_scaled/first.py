"""The first point, its derivatives, and the units that they suggest."""

import numpy as np

from sqpdust._arrays import Mask, Matrix, Vector, largest_along
from sqpdust._evaluation.evaluator import Derivatives, Evaluator, Sample
from sqpdust._evaluation.precision import Precision
from sqpdust._scaled import scaling
from sqpdust._scaled.problem import Point, Problem
from sqpdust._scaled.representation import choose_layout
from sqpdust._scaled.units import Units, users_units
from sqpdust._vectors import largest_ratio

OFF_A_POLE = 1e-2  # How far a start on a bound moves inside if a function is not finite there, as in Ipopt.
VISIBLE = 1e2  # Roundings of its value that a difference must change a function by, to give it two digits.
LONGER, MOST_LENGTHENINGS = 1e3, 2


def first_point(
    evaluator: Evaluator, x_sizes: Vector | None = None, may_scale: bool = True, qp_solver: str = "auto"
) -> tuple[Problem, Point] | None:
    """The scaled problem and its differentiated start. None if something is not finite there."""
    statement, sample = evaluator.statement, evaluator.first
    if not sample.is_finite:
        inside = evaluator.off_the_bounds(sample.x, OFF_A_POLE * np.maximum(np.abs(sample.x), 1.0))
        if inside is None or not (sample := evaluator.sample(inside)).is_finite:
            return None
    origin, guess = scaling.first_guess(sample.x, statement.lower, statement.upper)
    units = users_units(origin if may_scale else 0 * origin, evaluator.rows.index.size)
    is_free = x_sizes is None and may_scale
    sizes = guess = guess if is_free else units.x if x_sizes is None else x_sizes
    precision = evaluator.first_precision()
    if evaluator.differences:
        sizes = np.maximum(guess, np.abs(sample.x - units.origin))
    derivatives = evaluator.derivatives(sample, sizes, precision)
    for _ in range(MOST_LENGTHENINGS + 1 if evaluator.differences and is_free else 0):
        longer = _visible_sizes(evaluator, sample, derivatives, sizes, precision)
        if longer is None:
            break
        sizes, derivatives = longer, evaluator.derivatives(sample, longer, precision)

    plain = Problem(evaluator, choose_layout(evaluator, sample.x, derivatives.jacobians, qp_solver), units, precision)
    point = plain.point_at(sample)
    if not plain.attach(point, derivatives, sizes):
        return None
    x_units = scaling.variable_units(guess, point) if is_free else scaling.powers_of_two(guess)
    if evaluator.differences and largest_ratio(x_units, sizes) > 100:  # The first steps were too short to trust.
        sizes = np.maximum(x_units, sizes)
        plain.attach(point, evaluator.derivatives(sample, sizes, precision), sizes)
    others = scaling.function_units(point, x_units) if may_scale else (1.0, units.rows)
    problem = plain.in_units(Units(units.origin, x_units, *others))
    return problem, problem.take_over(point)


def _visible_sizes(
    evaluator: Evaluator, at: Sample, derivatives: Derivatives, sizes: Vector, precision: Precision
) -> Vector | None:
    """Longer ones, if the differences were lost in the rounding of the values."""
    rows, is_differenced, step = evaluator.rows, evaluator.is_differenced, precision.step(False)
    violated, is_tiny = rows.index[rows.excess(at.values) > 0], sizes < 1 / LONGER
    if not (violated.size or np.count_nonzero(is_tiny)):
        return None
    blocks = [derivatives.gradient[None], *derivatives.jacobians]
    roundings = VISIBLE * precision.relative_noise * np.abs(np.concatenate([[at.f], at.values])) * is_differenced
    changes = step * np.concatenate([_norms(each, 1, sizes) for each in blocks])
    is_blind: Mask = changes < roundings
    if np.count_nonzero(is_tiny):  # A tiny start may stand for 0.
        parts = [slice(0, 1), *(slice(part.start + 1, part.stop + 1) for part in rows.slices)]
        weights = [1 / np.maximum(roundings[part], 1e-100) for part in parts]
        seen = np.max([_norms(block, 0, each) for block, each in zip(blocks, weights, strict=True)], 0)
        is_lost = is_tiny & (is_blind.any() | (step * sizes * seen < 1))
        if is_lost.any():
            return np.where(is_lost, 1.0, sizes)
    return LONGER * sizes if np.count_nonzero(is_blind[1 + violated]) else None


def _norms(matrix: Matrix, axis: int, weights: Vector) -> Vector:
    return largest_along(matrix if isinstance(matrix, np.ndarray) else matrix.tocsr(), axis, weights)
