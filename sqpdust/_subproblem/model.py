"""The one model that every method minimizes, and what a solver returns for it."""

from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sqpdust._arrays import Matrix, Vector
from sqpdust._vectors import clipped, violation

# Where each entry of (d, y) stands in its box. The working set is the d at a limit and the y that are free.
State: TypeAlias = NDArray[np.int8]
AT_LOWER, FREE, AT_UPPER = -1, 0, 1


@dataclass(slots=True)
class Model:
    """With rows r = c + J d, and over lower <= d <= upper:

        minimize  rho g'd + d'Hd/2 + sum_i max over y_i in [floor_i, ceiling_i] of (y_i r_i - softness_i y_i^2/2)

    Without softness the sum is the weighted l1 violation of the rows: `floor` is negative on
    equalities and 0 on inequalities r_i <= 0. Without `H` the model is a linear program.
    It is feasible whatever the rank of J, and every y in the box bounds it from below.
    """

    rho: float
    g: Vector
    H: Any  # Whichever kind of `Hessian` the solver takes, or None.
    c: Vector
    J: Matrix
    floor: Vector
    ceiling: Vector
    lower: Vector
    upper: Vector
    softness: Vector | None = None

    def with_rows(self, c: Vector) -> "Model":
        """As `dataclasses.replace`, which takes as long as a small solve."""
        return Model(
            self.rho, self.g, self.H, c, self.J, self.floor, self.ceiling, self.lower, self.upper, self.softness
        )

    def with_hessian(self, H: Any) -> "Model":
        model = self.with_rows(self.c)
        model.H = H
        return model

    def violation(self, r: Vector) -> float:
        """The model's sum over the rows, at the values `r`."""
        if self.softness is None:
            return violation(r, self.floor, self.ceiling)
        y = clipped(r / self.softness, self.floor, self.ceiling)
        return float(y @ (r - self.softness * y / 2))


@dataclass(slots=True)
class Step:
    """A point of the model within its bounds, with multipliers within their box."""

    d: Vector
    y: Vector
    state: State
    nit: int
    violation: float  # The sum over the rows at d.
    slope: float  # g'd
    curvature: float  # d'Hd, with the shift
    gap: float  # The model's value at d less the lower bound that y gives.
    shift: float = 0.0  # The multiple of I that was added to H.

    def linear_value(self, rho: float) -> float:
        return rho * self.slope + self.violation

    def value(self, rho: float) -> float:
        return rho * self.slope + self.curvature / 2 + self.violation


@dataclass(slots=True)
class Goal:
    """A solver may stop once its gap is at most `most`, and at most `fraction` of (`reference` - lower bound)."""

    reference: float = 0.0
    fraction: float = 0.0
    most: float = 0.0

    def is_met(self, value: float, gap: float) -> bool:
        return gap <= min(self.most, self.fraction * (self.reference - value + gap))


EXACT = Goal()


class Solver(Protocol):
    def solve(self, model: Model, start: State, shift: float, goal: Goal) -> Step | None:
        """Minimize with H + shift I from the working set `start`, or return None if that is not convex enough."""


def cold_state(n: int, floor: Vector, y: Vector) -> State:
    """The working set of the equalities and of the rows that have a multiplier."""
    state = np.zeros(n + floor.size, dtype=np.int8)
    state[n:][y == floor] = AT_LOWER
    return state


def evaluated(model: Model, d: Vector, y: Vector, state: State, nit: int, shift: float) -> Step:
    """The step at `d`. Its gap is right if d minimizes the Lagrangian for `y`."""
    r = model.c + model.J.dot(d)
    violation = model.violation(r)
    curvature = shift * d.dot(d) + (0.0 if model.H is None else d.dot(model.H @ d))
    attained = y.dot(r if model.softness is None else r - model.softness * y / 2)
    return Step(
        d, y, state, nit, violation, float(model.g.dot(d)), float(curvature), violation - float(attained), shift
    )
