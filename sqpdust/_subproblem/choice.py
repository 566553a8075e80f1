"""The solver for a representation and the user's `qp_solver`."""

import math
from functools import cached_property

from sqpdust._arrays import Hessian, LowRank, Matrix, Shape
from sqpdust._subproblem.convexify import Convexifier
from sqpdust._subproblem.cost import SweepBudget
from sqpdust._subproblem.dense.kernels import ActiveSetSolver
from sqpdust._subproblem.dense.solver import PenalizingAdapter
from sqpdust._subproblem.dual.majorant import slight_curvature
from sqpdust._subproblem.dual.solver import CoordinateSolver
from sqpdust._subproblem.model import Goal, Model, State, Step
from sqpdust._subproblem.shifts import Deficits, Regularization, RegularizingAdapter
from sqpdust._subproblem.sparse.accuracy import FINEST_GAP, ROUGH_GAP
from sqpdust._subproblem.sparse.kernels import BoundsSolver
from sqpdust._subproblem.sparse.solver import SparseSolver

MOST_SOFT_CONSTRAINTS = 500  # The dense solver gives each a variable of its own, and squares their number.
MOST_SWEEPS, MOST_ENTRIES_SWEPT = 100_000, 2e9  # Of a solve, unless the user sets a limit.
FREE_SWEEPS = 16  # They cost about what the rest of an iteration does, and so save more than they cost.
CORRECTED = 1e-2  # The share of the violation that a second-order correction may leave.


def quadratic_solver(
    shape: Shape, name: str = "auto", soft: bool = False, most_sweeps: int | None = None, plain_sweeps: int = 0
) -> Convexifier:
    n, m, is_sparse, check_limits = shape
    deficits = Deficits()
    if name == "coordinate":
        most, most_entries = (MOST_SWEEPS, MOST_ENTRIES_SWEPT) if most_sweeps is None else (most_sweeps, math.inf)
        solver = CoordinateSolver(
            check_limits, lambda nit, entries: nit < most and entries < most_entries, plain_sweeps
        )
        return Convexifier(RegularizingAdapter(solver if is_sparse else PenalizingAdapter(solver), deficits), deficits)
    if is_sparse and name == "auto":
        return Convexifier(CheaperSolver(shape, deficits), deficits)
    if is_sparse or (soft and m > max(MOST_SOFT_CONSTRAINTS, 2 * n)):
        return Convexifier(SparseSolver(n, m, check_limits, deficits), deficits)
    return Convexifier(
        RegularizingAdapter(PenalizingAdapter(ActiveSetSolver(n, m, soft, check_limits)), deficits), deficits
    )


class CheaperSolver:
    """Coordinate sweeps where sparse factors would fill in, and the factors elsewhere or when the sweeps crawl.

    A quasi-Newton model with bounds alone needs neither.
    """

    def __init__(self, shape: Shape, deficits: Deficits) -> None:
        self._shape, self._deficits, self._has_swept = shape, deficits, False
        self._within_bounds = RegularizingAdapter(BoundsSolver(shape.check_limits), deficits)

    @cached_property
    def _factors(self) -> SparseSolver:
        return SparseSolver(self._shape.n, self._shape.m, self._shape.check_limits, self._deficits)

    @cached_property
    def _budget(self) -> SweepBudget:
        return SweepBudget(self._factors.kkt)

    @cached_property
    def _sweeps(self) -> CoordinateSolver:
        budget = self._budget
        return CoordinateSolver(self._shape.check_limits, lambda _, entries: budget.allows(entries), 0, FREE_SWEEPS)

    def _needs_neither(self, H: Hessian | None) -> bool:
        return not self._shape.m and isinstance(H, LowRank)

    def would_sweep(self, H: Hessian | None, J: Matrix) -> bool:
        if self._needs_neither(H):
            return False
        self._factors.kkt.take(H, J)
        return self._budget.favours_sweeps()

    def solve(
        self, model: Model, start: State, shift: float, goal: Goal, regularization: Regularization
    ) -> Step | None:
        if self._needs_neither(model.H):
            return self._within_bounds.solve(model, start, shift, goal, regularization)
        self._has_swept = self.would_sweep(model.H, model.J)
        step = self._sweep(model, start, shift, goal, regularization) if self._has_swept else None
        if self._has_swept:
            return step
        self._budget.note_factors()
        return self._factors.solve(model, start, shift, goal, regularization)

    def correct(self, model: Model, start: State, shift: float, regularization: Regularization) -> Step | None:
        if self._needs_neither(model.H):
            return self._within_bounds.correct(model, start, shift, regularization)
        if not self._has_swept:
            return self._factors.correct(model, start, shift, regularization)
        # Most of the violation is to go, and the reduction has been seen to.
        return self._sweep(
            model, start, shift, Goal(math.inf, 1.0, CORRECTED * model.violation(model.c)), regularization
        )

    def _sweep(
        self, model: Model, start: State, shift: float, goal: Goal, regularization: Regularization
    ) -> Step | None:
        v = model.violation(model.c)
        if not goal.fraction:  # As near to exact as an interior solve.
            goal = Goal(v, FINEST_GAP, math.inf)
        if model.H is None or not model.rho:  # Such a step only steers rho, and a proximal one does that as well.
            shift = max(shift, slight_curvature(model))
        step = RegularizingAdapter(self._sweeps, self._deficits).solve(model, start, shift, goal, regularization)
        # Sweeps that crawl only over the last digits have still found a step that every method can use.
        is_rough = step and Goal(v, ROUGH_GAP, ROUGH_GAP * v).is_met(step.value(model.rho), step.gap)
        if self._sweeps.has_crawled and not is_rough:
            self._budget.note_crawl()
            self._has_swept = False
            return None
        if step:
            step.nit = 1  # The count is of factorizations, and this took less than they would.
        return step
