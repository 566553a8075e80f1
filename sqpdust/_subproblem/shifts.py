"""What is added to the diagonal of an indefinite H: to each variable in proportion to what it lacks.

One multiple of I for all lets the worst curvature of one variable freeze the others.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from sqpdust._arrays import Matrix, Vector, absolute, magnitude
from sqpdust._subproblem.model import EXACT, Goal, Model, Solver, State, Step, evaluated
from sqpdust._vectors import largest

BALANCING_PASSES = 3
SPARE = 1e-2  # Of a variable's own curvature, so that a singular H turns definite.
FARTHEST = 1e8
LEAST_OF_H, LEAST_OF_FLAT = 1e-12, 1e-3  # No variable gets less than these shares.


class Mend(NamedTuple):
    """The term `share` (d - centre)' diag(deficits) (d - centre) / 2 in a model."""

    share: float = 0.0
    centre: Vector | None = None  # None for 0.


AS_IT_IS = Mend()


@dataclass(slots=True)
class MendedStep(Step):
    """Its `shift` is the most that any variable got. With a centre, its `curvature` leaves out the mend."""

    uniform: float = 0.0  # The multiple of I within that.
    mend: Mend = AS_IT_IS


class MendingSolver(Protocol):
    def solve(self, model: Model, start: State, shift: float, goal: Goal, mend: Mend) -> Step | None:
        """As a `Solver`, with the `mend` added to the model. The step's own may be another."""

    def correct(self, model: Model, start: State, shift: float, mend: Mend) -> Step | None:
        """Roughly solve a model whose working set is close to `start`."""


def mended(step: Step, uniform: float, mend: Mend, weights: Vector) -> MendedStep:
    """From a step whose curvature is that of H + uniform I."""
    d, most = step.d, uniform + mend.share * largest(weights)
    curvature = step.curvature + (mend.share * float(d.dot(weights * d)) if mend.centre is None else 0.0)
    return MendedStep(
        d, step.y, step.state, step.nit, step.violation, step.slope, curvature, step.gap, most, uniform, mend
    )


class Deficits:
    """A positive diagonal that makes H convex, kept for as long as H stays the same."""

    def __init__(self) -> None:
        self._of: Model | None = None

    def __call__(self, model: Model) -> Vector:
        if self._of is None or self._of.H is not model.H or self._of.rho != model.rho:
            self._of, self._weights = model, _deficits(model)
        return self._weights


class Mending:
    """Mends models for a solver that knows only multiples of I."""

    def __init__(self, solver: Solver, deficits: Deficits) -> None:
        self._solver, self._deficits = solver, deficits
        self._last: tuple[Vector | None, float, Matrix] = (None, 0.0, None)

    def solve(self, model: Model, start: State, shift: float, goal: Goal, mend: Mend) -> Step | None:
        share, centre = mend
        if not share:
            return self._solver.solve(model, start, shift, goal)
        weights = self._deficits(model)
        given = model if centre is None else replace(model, g=model.g - share / model.rho * weights * centre)
        if isinstance(model.H, np.ndarray):
            if self._last[0] is not weights or self._last[1] != share:  # The same array keeps the solver's factors.
                self._last = weights, share, model.H + np.diag(share * weights)
            step = self._solver.solve(given.with_hessian(self._last[2]), start, shift, goal)
        else:
            step = self._solver.solve(given, start, shift + share * largest(weights), goal)
        if step is None:
            return None
        true = evaluated(model, step.d, step.y, step.state, step.nit, shift)
        true.gap = step.gap
        return mended(true, shift, mend, weights)

    def correct(self, model: Model, start: State, shift: float, mend: Mend) -> Step | None:
        return self.solve(model, start, shift, EXACT, mend)


def _deficits(model: Model) -> Vector:
    H, n = model.H, model.g.size
    size = 0.0 if H is None else magnitude(H)
    # With this much curvature, the gradient alone takes a variable across the box.
    flat = model.rho * largest(model.g) / (min(largest(model.upper - model.lower), FARTHEST) or 1.0)
    if not (0 < size < np.inf and (isinstance(H, np.ndarray) or sparse.issparse(H))):
        return np.full(n, size or flat or 1.0)
    return np.maximum(_lack_of_dominance(H), max(min(flat, size), LEAST_OF_H * size, LEAST_OF_FLAT * flat))


def _lack_of_dominance(H: Matrix) -> Vector:
    """By Gershgorin's theorem, in the units s under which the rows of |H| have about equal sums."""
    A, diagonal = absolute(H), H.diagonal()
    s = np.ones(diagonal.size)
    for _ in range(BALANCING_PASSES):
        sums = A.dot(s)
        s = np.sqrt(s / np.where(sums > 1e-100, sums, 1.0))
    own: Vector = A.dot(s) / s
    lack: Vector = np.maximum(own - 2 * np.maximum(diagonal, 0.0), 0.0)
    return lack + SPARE * own
