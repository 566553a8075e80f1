"""A sparse Hessian from a few differences of the user's gradients.

After Coleman and Moré, "Estimation of Sparse Hessian Matrices and Graph Coloring Problems".
"""

import numpy as np

from sqpdust._arrays import Hessian, Mask, Matrix, Vector, difference, with_entries
from sqpdust._curvature.hessian_pattern import HessianPattern, entries, find_pattern, grouped, guess_pattern
from sqpdust._evaluation.columns import real_offsets
from sqpdust._scaled.curvature import Curvature
from sqpdust._scaled.problem import Point, Problem
from sqpdust._vectors import combined, scattered

STEP = 1e-7
ASIDE = 1e-2  # The pattern is sought this far from the iterate, which may have zeros by chance, and by such steps.


def survey(problem: Problem, point: Point) -> HessianPattern | None:
    """The pattern of the Hessian of f and all constraints together, if it is sparse."""
    lengths = ASIDE * (0.6 + 0.4 * scattered(problem.n)) * point.sizes
    if not (base := problem.differentiated(point.x + _offsets(problem, point.x, lengths))):
        return None
    weights, offsets = 1.5 + scattered(problem.m), _offsets(problem, base.x, lengths[::-1] / 10)
    rounding = 1e-13 * (np.abs(base.g) + combined(weights, base.J, True))

    def responding(moved: Mask) -> Mask | None:
        if not (probe := problem.differentiated(base.x + offsets * moved)):
            return None
        return np.abs(probe.g - base.g + combined(weights, difference(probe.J, base.J))) > rounding

    guess = guess_pattern(problem.n, responding)
    return (guess and _confirmed(problem, guess, base, weights, rounding)) or find_pattern(problem.n, responding)


def _confirmed(
    problem: Problem, guess: HessianPattern, at: Point, y: Vector, rounding: Vector
) -> HessianPattern | None:
    """The entries of the guess that are not 0, if they predict the gradient when all variables move at once."""
    H: Matrix = DifferencedHessian(problem, guess).matrix(at, 1.0, y)
    if not (probe := problem.differentiated(at.x + STEP * at.sizes * scattered(problem.n))):
        return None
    move, terms = probe.x - at.x, abs(H) @ (STEP * at.sizes)
    miss = probe.g - at.g + combined(y, difference(probe.J, at.J)) - H @ move
    is_predicted = (np.abs(miss) <= STEP**0.5 * terms + rounding).all()  # Midway between truncation and an entry.
    return grouped(H != 0, np.zeros(problem.n, dtype=bool)) if is_predicted else None


class DifferencedHessian(Curvature):
    """The changes of the gradient and of the Jacobian are kept apart, so one set serves any weights."""

    is_exact = True

    def __init__(self, problem: Problem, pattern: HessianPattern) -> None:
        self._problem, self._pattern = problem, pattern
        self._at: Point | None = None
        self._changes: list[tuple[Vector, Matrix]] = []

    def matrix(self, point: Point, rho: float, y: Vector) -> Hessian:
        if self._at is not point:
            self._probe_around(point)
        changes = np.array([rho * of_gradient + combined(y, of_jacobian) for of_gradient, of_jacobian in self._changes])
        return with_entries(self._pattern.matrix, entries(self._pattern, changes, self._steps))

    def _probe_around(self, point: Point) -> None:
        problem, groups = self._problem, self._pattern.groups
        offsets = _offsets(problem, point.x, STEP * point.sizes)
        self._at, self._steps, self._changes = None, np.zeros(problem.n), []
        for group in range(groups.max() + 1):
            probe = problem.differentiated(point.x + offsets * (groups == group)) or point
            self._steps += (probe.x - point.x) * (groups == group)
            self._changes.append((probe.g - point.g, difference(probe.J, point.J)))
        self._at = point


def _offsets(problem: Problem, x: Vector, lengths: Vector) -> Vector:
    return real_offsets(x, lengths, problem.lower, problem.upper, False)[0]
