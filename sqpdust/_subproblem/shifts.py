# cython: infer_types=True, cdivision=True
"""What is added to the diagonal of an indefinite H: to each variable in proportion to what it lacks.

One multiple of I for all lets the worst curvature of one variable freeze the others.
"""

from __future__ import annotations

from typing import Protocol

import cython
from cython.cimports.libc.math import INFINITY, sqrt
from cython.cimports.sqpdust._buffers import doubles, filled
from cython.cimports.sqpdust._subproblem.model import Model, Step, evaluated
from cython.cimports.sqpdust._vectors import distance, largest, product
from numpy import ndarray

from sqpdust._arrays import Dense, Matrix, Vector, absolute, is_sparse, magnitude
from sqpdust._subproblem.model import EXACT, Goal, Solver, State

BALANCING_PASSES = cython.declare(cython.int, 3)
SPARE = cython.declare(cython.double, 1e-2)  # Of a variable's own curvature, so that a singular H turns definite.
FARTHEST = cython.declare(cython.double, 1e8)
# No variable gets less than these shares.
LEAST_OF_H = cython.declare(cython.double, 1e-12)
LEAST_OF_FLAT = cython.declare(cython.double, 1e-3)


@cython.no_gc
@cython.cclass
class Regularization:
    """The term `share` (d - centre)' diag(deficits) (d - centre) / 2 in a model. No centre stands for 0."""

    def __init__(self, share: float = 0, centre: Vector | None = None) -> None:
        self.share, self.centre = share, centre


NO_REGULARIZATION = Regularization()


@cython.no_gc
@cython.cclass
class RegularizedStep(Step):
    """Its `shift` is the most that any variable got. With a centre, its `curvature` leaves out the term."""

    uniform: float  # The multiple of I within its shift.
    regularization: Regularization


class RegularizingSolver(Protocol):
    def solve(
        self, model: Model, start: State, shift: float, goal: Goal, regularization: Regularization
    ) -> Step | None:
        """As a `Solver`, with the term added to the model. The step's own term may be another."""

    def correct(self, model: Model, start: State, shift: float, regularization: Regularization) -> Step | None:
        """Roughly solve a model whose working set is close to `start`."""


def regularized(step: Step, uniform: float, regularization: Regularization, weights: Vector) -> RegularizedStep:
    """From a step whose curvature is that of H + uniform I."""
    result = RegularizedStep(step.d, step.y, step.state, step.nit, step.violation, step.slope, step.curvature, step.gap)
    result.shift, result.uniform, result.regularization = (
        uniform + regularization.share * largest(weights),
        uniform,
        regularization,
    )
    if regularization.centre is None:
        result.curvature += regularization.share * weighted_square(step.d, weights)
    return result


def weighted_square(vector: Vector, weights: Vector) -> float:
    n = len(vector)
    d, weight = doubles(vector, n), doubles(weights, n)
    total = 0.0
    for j in range(n):
        total += d[j] * (weight[j] * d[j])
    return total


@cython.cclass
class Deficits:
    """A positive diagonal that makes H convex, kept for as long as H stays the same."""

    of: Model
    weights: Vector

    def __call__(self, model: Model) -> Vector:
        if self.of is None or self.of.H is not model.H or self.of.rho != model.rho:
            self.of, self.weights = model, deficits_of(model)
        return self.weights


@cython.cclass
class RegularizingAdapter:
    """Regularizes models for a solver that knows only multiples of I."""

    solver: Solver
    deficits: Deficits
    weights: Vector  # These three are those of the last dense model. The same array H keeps the solver's factors.
    share: float
    H: Dense

    def __init__(self, solver: Solver, deficits: Deficits) -> None:
        self.solver, self.deficits = solver, deficits

    def solve(
        self, model: Model, start: State, shift: float, goal: Goal, regularization: Regularization
    ) -> Step | None:
        if not regularization.share:
            return self.solver.solve(model, start, shift, goal)
        weights = self.deficits(model)
        given = model.with_constraints(model.c)
        if regularization.centre is not None:
            given.g = model.g - regularization.share / model.rho * weights * regularization.centre
        if isinstance(model.H, ndarray):
            if self.weights is not weights or self.share != regularization.share:
                self.weights, self.share, self.H = (
                    weights,
                    regularization.share,
                    with_diagonal(model.H, regularization.share, weights),
                )
            given.H = self.H
            step: Step | None = self.solver.solve(given, start, shift, goal)
        else:
            step = self.solver.solve(given, start, shift + regularization.share * largest(weights), goal)
        if step is None:
            return None
        true = evaluated(model, step.d, step.y, step.state, step.nit, shift)
        true.gap = step.gap
        return regularized(true, shift, regularization, weights)

    def correct(self, model: Model, start: State, shift: float, regularization: Regularization) -> Step | None:
        return self.solve(model, start, shift, EXACT, regularization)


@cython.cfunc
def with_diagonal(matrix: Dense, share: float, weights: Vector) -> Dense:
    n = len(weights)
    result = matrix.copy()
    H, weight = doubles(result, n * n), doubles(weights, n)
    for j in range(n):
        H[j * n + j] += share * weight[j]
    return result


@cython.cfunc
def deficits_of(model: Model) -> Vector:
    H = model.H
    size: float = 0 if H is None else magnitude(H)
    # With this much curvature, the gradient alone takes a variable across the box.
    flat = model.rho * largest(model.g) / (min(distance(model.upper, model.lower), FARTHEST) or 1)
    if not (0 < size < INFINITY and (isinstance(H, ndarray) or is_sparse(H))):
        return filled(len(model.g), size or flat or 1)
    return lack_of_dominance(H, max(min(flat, size), LEAST_OF_H * size, LEAST_OF_FLAT * flat))


@cython.cfunc
def lack_of_dominance(H: Matrix, least: float) -> Vector:
    """By Gershgorin's theorem, with the scaling s under which the rows of |H| have about equal sums."""
    A, diagonals = absolute(H), H.diagonal().copy()
    n = len(diagonals)
    scaling = filled(n, 1)
    sums = product(A, scaling)
    s, diagonal, total = doubles(scaling, n), doubles(diagonals, n), doubles(sums, n)
    for _ in range(BALANCING_PASSES):
        for j in range(n):
            s[j] = sqrt(s[j] / (total[j] if total[j] > 1e-100 else 1))
        sums = product(A, scaling)
        total = doubles(sums, n)
    for j in range(n):
        own = total[j] / s[j]
        total[j] = max(max(own - 2 * max(diagonal[j], 0), 0) + SPARE * own, least)
    return sums
