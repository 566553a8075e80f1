"""The dense, damped model of a sum of squares at one iterate: where its steps lead, and what is left to gain.

The steps follow the bend of a valley, as in Transtrum and Sethna, "Improvements to the Levenberg-Marquardt algorithm
for nonlinear least-squares minimization".
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import Dense, Mask, Matrix, Vector, length
from sqpdust._least_squares.damping import SINGULAR, FaceModel
from sqpdust._least_squares.residual_model import Linearized
from sqpdust._scaled.problem import Point, Problem
from sqpdust._vectors import scattered

MOST_BEND = 0.75  # Of a step. A larger second-order term says that the series does not converge.
CONTRACTION = 0.25  # The share of a rise that one correction may leave, for another to be worth its call.
STIFF = 100  # Times f: the least scale of a fit, whose x means nothing far below its standard error.
ROUNDING = 1e-8  # Of a step or a size, by which a point may miss a row or a bound that it is meant to be on.


class Secant(NamedTuple):
    """A step, and the changes of the Jacobians along it."""

    step: Vector
    of_residuals: Matrix
    of_rows: Matrix


class Path(NamedTuple):
    """The points x + t step + t^2 bend, and another end for them in view of a rejected one."""

    step: Vector
    bend: Vector | None
    correct: Callable[[Point], Vector | None]


class Estimate(NamedTuple):
    reduction: float  # What a step could still gain.
    scale: float  # The least that f bends when x moves by its own size.
    hidden: float  # The gain that errors may hide.
    noise: float  # The rounding of f.
    doubtful: list[Vector]  # Directions along which the residuals have no slope, or f may bend down.


class DampedFit:
    def __init__(
        self, problem: Problem, point: Point, at: Linearized, y: Vector, sizes: Vector, radius: float, H: Dense | None
    ) -> None:
        """With `H` if that is convex on the face that the multipliers suggest, and otherwise with J'J."""
        self._problem, self._point, self._at, self._y, self.sizes = problem, point, at, y, sizes
        where = point.J, *self._resting(y), sizes, at.errors
        face = None if H is None else FaceModel(H, None, *where)
        self.face = face if face and face.is_convex else FaceModel(at.root.T @ at.root, at.root, *where)
        self.damping = self.face.damping(point.g, point.c, radius)

    def path(self, d: Vector, last: Secant | None) -> Path:
        """For a step of the subproblem. The last secant foresees its bend, and a trial point shows it."""
        problem, point, at, sizes = self._problem, self._point, self._at, self.sizes
        end, slack, rises = point.x + d, ROUNDING * np.abs(d), [math.inf]
        is_met = np.abs(point.c + point.J @ d) <= np.abs(point.J) @ slack
        face = self._on((problem.y_min < 0) | is_met, (end > problem.lower + slack) & (end < problem.upper - slack))
        if face.has_lost_digits:
            d = self._sharpened(face, d)

        def bend(of_residuals: Vector, of_rows: Vector) -> Vector | None:
            found = face.step(2 * (at.slopes * of_residuals) @ at.J, of_rows, self.damping)
            return found if length(found / sizes) <= MOST_BEND * length(d / sizes) else None

        def correct(trial: Point) -> Vector | None:
            s = trial.x - point.x
            rises.append(trial.f - point.f + float(np.abs(self._y) @ np.abs(problem.violations(trial.c))))
            surprise = at.surprise(s, trial) if rises[-1] < CONTRACTION * rises[-2] else None
            found = None if surprise is None else bend(surprise, trial.c - point.c - point.J @ s)
            return None if found is None else d + found

        if last is None:
            return Path(d, None, correct)
        # Half the second derivative along d, but for its part across the last step.
        share = (last.step / sizes) @ (d / sizes) / length(last.step / sizes) ** 2
        along = share * (d - share / 2 * last.step)
        return Path(d, bend(last.of_residuals @ along, last.of_rows @ along), correct)

    def estimate(self, y: Vector, augmented: Callable[[], Dense], steps: Iterable[Vector]) -> Estimate | None:
        """By the undamped model on the face of these multipliers. None at a vertex, or if that is not convex."""
        problem, point, at, face = self._problem, self._point, self._at, self._on(*self._resting(y))
        if not (face.values.size and face.values.min() > 0):
            return None
        errors, differences = at.slope_errors, problem.steps
        if differences and problem.evaluator.differences_rows:
            errors = errors + np.abs(y) @ problem.constraint_errors(point) / (differences.shortest * point.sizes)
        reduction = ((point.g + y @ point.J) @ face.vectors) ** 2 @ (0.5 / face.values)
        hidden = errors**2 @ face.vectors**2 @ (0.5 / face.values) + at.f_error
        if face.flat.size and differences and differences.is_forward:  # Central differences may yet find a slope there.
            hidden = max(hidden, abs(point.f))
        scale = max(face.values.min(), SINGULAR * face.values.max(), STIFF * abs(point.f))
        doubtful = list(face.flat.T)
        # J'J knows of no saddle. Secants may, or symmetry may have hidden it.
        if reduction <= max(hidden, ROUNDING * scale):
            # Where the residuals have all but no slope, the secants' curvature is only a guess.
            _, slopes, right = np.linalg.svd(at.root @ face.vectors, full_matrices=False)
            doubtful.extend(right[slopes**2 <= ROUNDING * scale] @ face.vectors.T)
            values, vectors = np.linalg.eigh(face.vectors.T @ augmented() @ face.vectors)
            if values[0] < -SINGULAR * values[-1]:
                doubtful.append(face.vectors @ vectors[:, 0])
            is_still = face.free & (sum(np.abs(each) for each in steps) <= ROUNDING * self.sizes)
            if is_still.any() and not face.flat.size:
                doubtful.append(is_still * self.sizes * scattered(is_still.size))
        return Estimate(float(reduction), float(scale), float(hidden), at.f_error, doubtful)

    def _resting(self, y: Vector) -> tuple[Mask, Mask]:
        """The rows on the face of these multipliers, and the variables that are free."""
        problem, x, pull = self._problem, self._point.x, self._point.g + y @ self._point.J
        rooms = np.where(pull >= 0, x - problem.lower, problem.upper - x)
        return (y != 0) | (problem.y_min < 0), rooms > ROUNDING * self.sizes

    def _on(self, rows: Mask, free: Mask) -> FaceModel:
        face = self.face
        if (free == face.free).all() and (rows == face.rows).all():
            return face
        return FaceModel(face.H, face.root, self._point.J, rows, free, self.sizes, self._at.errors)

    def _sharpened(self, face: FaceModel, d: Vector) -> Vector:
        """The step with the digits that the subproblem lost to J'J, as far as the other bounds and rows allow."""
        problem, point, at, end = self._problem, self._point, self._at, self._point.x + d
        slopes = 2 * (at.slopes * (at.r + at.J @ d)) @ at.J + self.damping * d / self.sizes**2
        more = face.step(slopes, point.c + point.J @ d, self.damping)
        rates = np.concatenate([more, -more, (point.J @ more)[~face.rows]])
        rooms = np.concatenate([problem.upper - end, end - problem.lower, -(point.c + point.J @ d)[~face.rows]])
        return d + float(np.min(np.maximum(rooms, 0.0)[rates > 0] / rates[rates > 0], initial=1.0)) * more
