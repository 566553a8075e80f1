# cython: infer_types=True, cdivision=True
"""The least addition to the diagonal of H, roughly, that makes a model fit to minimize."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY
from cython.cimports.sqpdust._buffers import zeros
from cython.cimports.sqpdust._subproblem.model import Model, Step, evaluated
from cython.cimports.sqpdust._subproblem.shifts import Regularization, RegularizedStep, weighted_square
from cython.cimports.sqpdust._vectors import distance, largest, multiple

from sqpdust._arrays import Vector
from sqpdust._subproblem.model import EXACT, FREE, Goal, State
from sqpdust._subproblem.shifts import NO_REGULARIZATION, Deficits, RegularizingSolver

# Of the deficits.
FIRST_SHARE = cython.declare(cython.double, 1e-4)
LEAST_SHARE = cython.declare(cython.double, 1e-14)
DECAY = cython.declare(cython.double, 0.25)
MOST_ATTEMPTS = cython.declare(cython.int, 30)
# A regularized step this short, after this many in a row, calls for momentum.
SHORT_STEP = cython.declare(cython.double, 0.05)
MOST_SLOW_STEPS = cython.declare(cython.double, 4)
ACCELERATION = cython.declare(cython.double, 1.5)
NEARLY_MET = cython.declare(cython.double, 1e-2)  # Of the violation, what such a step may leave.
LARGEST_PENALTY = cython.declare(cython.double, 1e6)  # Relative to H. More would drown its eigenvalues in rounding.


@cython.cclass
class Convexifier:
    """Solves models with a share of their deficits added to H: 0 if it can be, and otherwise near the last one.

    That share holds steps back however good the model is. So when they crawl in a trust box that does
    not shrink, it pulls toward the last step in place of 0, and they gather speed.
    """

    solves: int = cython.declare(cython.int, visibility="readonly")
    solver: RegularizingSolver
    deficits: Deficits
    momentum: Vector | None
    last: list[float]  # The last share without the objective, and with it.
    was_needed: list[bool]  # Whether less than that failed, so that 0 is not worth a try.
    slow_steps: cython.int
    width: float  # Of the last trust box.

    def __init__(self, solver: RegularizingSolver, deficits: Deficits) -> None:
        self.solver, self.deficits = solver, deficits
        self.last, self.was_needed = [FIRST_SHARE / DECAY] * 2, [False] * 2

    def solve(self, model: Model, start: State, goal: Goal = EXACT, least: float = 0) -> Step:
        """`least` is a multiple of I that is added in any case."""
        kind: cython.int = model.rho > 0
        rises: cython.int = 0
        near_last: float = max(DECAY * self.last[kind], LEAST_SHARE)
        share: float = near_last if self.was_needed[kind] and not least else 0.0
        step: Step | None
        centre = (
            self.momentum if kind and self.slow_steps >= MOST_SLOW_STEPS and self.box_has_not_shrunk(model) else None
        )
        for _ in range(MOST_ATTEMPTS):
            step = self.solver.solve(model, start, least, goal, Regularization(share, centre))
            self.solves += step is not None
            used = regularization_of(step)
            if step is not None and (
                descends(model, step) if used.centre is None else descends_with_momentum(model, step)
            ):
                self.last[kind], self.was_needed[kind] = used.share or self.last[kind], rises > 0
                if kind:
                    self.note_pace(model, step)
                return step
            if used.centre is not None:
                centre = None
                continue
            wanted, rises = share, rises + (share > 0)
            if step is not None:  # It shows how much curvature is missing.
                wanted = max(share, used.share - step.curvature / weighted_square(step.d, self.deficits(model)))
            # Any excess shortens the step, so the share grows slowly unless it is still negligible.
            grown = max(near_last, wanted * (1 << min(max(rises - 1, 1), 2 if wanted > FIRST_SHARE else 7)))
            share = min(grown, 1) if share < 1 else grown  # The whole is enough but for rounding.
        return evaluated(model, zeros(len(model.g)), zeros(len(model.c)), start, 0, 0)

    def correct(self, model: Model, step: Step, c: Vector) -> Vector | None:
        """The step for other values of the constraints, on the same factors, unless it is far from `step`."""
        shift = step.uniform if isinstance(step, RegularizedStep) else step.shift
        corrected: Step | None = self.solver.correct(
            model.with_constraints(c), step.state, shift, regularization_of(step)
        )
        if corrected is not None and distance(corrected.d, step.d) <= largest(step.d):
            return corrected.d
        return None

    @cython.cfunc
    def note_pace(self, model: Model, step: Step) -> None:
        if not isinstance(step, RegularizedStep):
            self.slow_steps = 0
            return
        self.slow_steps = self.slow_steps + 1 if self.box_has_not_shrunk(model) else 0
        norm = largest(step.d)
        self.momentum, self.width = None, width_of(model)
        if (
            norm > 0
            and (norm < SHORT_STEP or regularization_of(step).centre is not None)
            and is_nearly_feasible(model, step)
        ):
            self.momentum = multiple(min(ACCELERATION, SHORT_STEP / norm), step.d)

    @cython.cfunc
    def box_has_not_shrunk(self, model: Model) -> cython.bint:
        return 0.999 * self.width <= width_of(model) < INFINITY


def convexified_directly(model: Model, state: State) -> Model:
    """The model with the negative eigenvalues of H + J'J / softness reflected, over the working constraints.

    A sparse H is left to the shifts, since the reflection would fill it.
    """
    if not isinstance(model.H, np.ndarray) or model.softness is None:
        return model
    penalties = np.minimum(1 / model.softness, LARGEST_PENALTY * largest(model.H)) * (state[len(model.g) :] == FREE)
    values, vectors = np.linalg.eigh(model.H + (model.J.T * penalties) @ model.J)
    return model.with_hessian(model.H - (vectors * np.minimum(2 * values, 0)) @ vectors.T)


@cython.cfunc
def regularization_of(step: Step | None) -> Regularization:
    return step.regularization if isinstance(step, RegularizedStep) else NO_REGULARIZATION


@cython.cfunc
def width_of(model: Model) -> float:
    return distance(model.upper, model.lower)


@cython.cfunc
def descends(model: Model, step: Step) -> cython.bint:
    """Negative curvature across the working set is harmless while the linear terms fall by twice as much."""
    return step.curvature >= 0 or model.violation(model.c) - step.violation - model.rho * step.slope >= -step.curvature


@cython.cfunc
def descends_with_momentum(model: Model, step: Step) -> cython.bint:
    """Whether a step with momentum reduces both the true model and its linear terms."""
    worse = max(step.linear_value(model.rho), step.value(model.rho))
    return worse < model.violation(model.c) and is_nearly_feasible(model, step)


@cython.cfunc
def is_nearly_feasible(model: Model, step: Step) -> cython.bint:
    return step.violation <= NEARLY_MET * model.violation(model.c) + 1e-6 * largest(step.d)
