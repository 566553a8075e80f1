# cython: infer_types=True, cdivision=True
"""The one model that every method minimizes, and what a solver returns for it."""

from __future__ import annotations

from typing import Any, Protocol, TypeAlias

import cython
import numpy as np
from cython.cimports.sqpdust._buffers import doubles, small_integers, zero_bytes
from cython.cimports.sqpdust._vectors import inner, moved, product, violation
from numpy.typing import NDArray

from sqpdust._arrays import Matrix, Vector

# Where each entry of (d, y) stands in its box. The working set is the d at a bound and the y that are free.
State: TypeAlias = NDArray[np.int8]
AT_LOWER, FREE, AT_UPPER = -1, 0, 1


@cython.cclass
class Model:
    """With the linearized constraints r = c + J d, and over lower <= d <= upper:

        minimize  rho g'd + d'Hd/2 + sum_i max over y_i in [y_min_i, y_max_i] of (y_i r_i - softness_i y_i^2/2)

    Without softness the sum is the weighted l1 violation: `y_min` is negative on
    equalities and 0 on inequalities r_i <= 0. Without `H` the model is a linear program.
    It is feasible whatever the rank of J, and every y in the box bounds it from below.
    """

    def __init__(
        self,
        rho: float,
        g: Vector,
        H: Any,
        c: Vector,
        J: Matrix,
        y_min: Vector,
        y_max: Vector,
        lower: Vector,
        upper: Vector,
        softness: Vector | None = None,
    ) -> None:
        self.rho, self.g, self.H, self.c, self.J = rho, g, H, c, J
        self.y_min, self.y_max, self.lower, self.upper, self.softness = y_min, y_max, lower, upper, softness

    def with_constraints(self, c: Vector) -> Model:
        return Model(self.rho, self.g, self.H, c, self.J, self.y_min, self.y_max, self.lower, self.upper, self.softness)

    def with_hessian(self, H: Any) -> Model:
        model = self.with_constraints(self.c)
        model.H = H
        return model

    def violation(self, r: Vector) -> float:
        """The model's sum over the constraints, at the values `r`."""
        if self.softness is None:
            return violation(r, self.y_min, self.y_max)
        m = len(r)
        row, softness = doubles(r, m), doubles(self.softness, m)
        y_min, y_max = doubles(self.y_min, m), doubles(self.y_max, m)
        total = 0.0
        for i in range(m):
            y = min(max(row[i] / softness[i], y_min[i]), y_max[i])
            total += y * (row[i] - softness[i] * y / 2)
        return total


@cython.no_gc
@cython.cclass
class Step:
    """A point of the model within its bounds, with multipliers within their box."""

    violation: float  # The model's sum over the constraints at d.
    slope: float  # g'd
    curvature: float  # d'Hd, with the shift.
    gap: float  # The duality gap: the model's value at d less the lower bound that y gives.
    shift: float  # The multiple of I that was added to H.

    def __init__(
        self,
        d: Vector,
        y: Vector,
        state: State,
        nit: cython.int,
        violation: float,
        slope: float,
        curvature: float,
        gap: float,
        shift: float = 0,
    ) -> None:
        self.d, self.y, self.state, self.nit = d, y, state, nit
        self.violation, self.slope, self.curvature, self.gap, self.shift = violation, slope, curvature, gap, shift

    def linear_value(self, rho: float) -> float:
        return rho * self.slope + self.violation

    def value(self, rho: float) -> float:
        return rho * self.slope + self.curvature / 2 + self.violation


class Solver(Protocol):
    def solve(self, model: Model, start: State, shift: float, goal: Goal) -> Step | None:
        """Minimize with H + shift I from the working set `start`, or return None if that is not convex enough."""


@cython.no_gc
@cython.cclass
class Goal:
    """A solver may stop once its gap is at most `most`, and at most `fraction` of (`reference` - lower bound)."""

    def __init__(self, reference: float = 0, fraction: float = 0, most: float = 0) -> None:
        self.reference, self.fraction, self.most = reference, fraction, most

    def is_met(self, value: float, gap: float) -> bool:
        return gap <= min(self.most, self.fraction * (self.reference - value + gap))


EXACT = Goal()


def cold_state(n: cython.Py_ssize_t, y_min: Vector, y: Vector) -> State:
    """The working set of the equalities and of the inequalities that have a multiplier."""
    m = len(y_min)
    result = zero_bytes(n + m)
    state = small_integers(result, n + m)
    least, multiplier = doubles(y_min, m), doubles(y, m)
    for i in range(m):
        state[n + i] = -(multiplier[i] == least[i])
    return result


def evaluated(model: Model, d: Vector, y: Vector, state: State, nit: cython.int, shift: float) -> Step:
    """The step at `d`. Its gap is right if d minimizes the Lagrangian for `y`."""
    r = moved(model.c, 1, product(model.J, d))
    violation = model.violation(r)
    curvature = shift * inner(d, d) + (0 if model.H is None else inner(d, product(model.H, d)))
    attained = inner(y, r if model.softness is None else moved(r, -0.5, model.softness * y))
    return Step(d, y, state, nit, violation, inner(model.g, d), curvature, violation - attained, shift)
