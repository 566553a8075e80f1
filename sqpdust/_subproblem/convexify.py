"""The least addition to the diagonal of H, roughly, that makes a model fit to minimize."""

from dataclasses import replace

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._subproblem.model import EXACT, FREE, Goal, Model, State, Step, evaluated
from sqpdust._subproblem.shifts import Deficits, MendedStep, MendingSolver
from sqpdust._vectors import largest

FIRST_SHARE, LEAST_SHARE = 1e-4, 1e-14  # Of the deficits.
import os
SKIP = bool(int(os.environ.get("SKIP", 1)))
DECAY = 0.25
MOST_ATTEMPTS = 30
STIFFEST = 1e6  # Relative to H. More would drown its eigenvalues in rounding.


class Convexifier:
    """Solves models with a share of their deficits added to H: 0 if it can be, and otherwise near the last one."""

    def __init__(self, solver: MendingSolver, deficits: Deficits) -> None:
        self._solver, self._deficits, self.solves = solver, deficits, 0
        self._last = [FIRST_SHARE / DECAY] * 2  # Without the objective, and with it.
        self._was_needed = [False, False]  # Whether less than that failed, so that 0 is not worth a try.

    def solve(self, model: Model, start: State, goal: Goal = EXACT, least: float = 0.0) -> Step:
        """`least` is a multiple of I that is added in any case."""
        kind = int(model.rho > 0)
        near_last = max(DECAY * self._last[kind], LEAST_SHARE)
        share, rises = near_last if self._was_needed[kind] else 0.0, 0
        for _ in range(MOST_ATTEMPTS):
            step = self._solver.solve(model, start, least, goal, share)
            self.solves += step is not None
            used = step.share if isinstance(step, MendedStep) else 0.0
            if step and _descends(model, step):
                self._last[kind], self._was_needed[kind] = used or self._last[kind], rises > 0 and SKIP
                return step
            # A step shows how much curvature is missing.
            wanted = max(share, used - step.curvature / step.d.dot(self._deficits(model) * step.d)) if step else share
            rises += share > 0
            # Any excess shortens the step, so the share grows slowly unless it is still negligible.
            grown = max(near_last, wanted * 2 ** min(max(rises - 1, 1), 2 if wanted > FIRST_SHARE else 7))
            share = min(grown, 1.0) if share < 1 else grown  # The whole is enough but for rounding.
        return evaluated(model, np.zeros(model.g.size), np.zeros(model.c.size), start, 0, 0.0)

    def correct(self, model: Model, step: Step, c: Vector) -> Vector | None:
        """The step for other values of the rows, on the same factors, unless it is far from `step`."""
        shift, share = (step.uniform, step.share) if isinstance(step, MendedStep) else (step.shift, 0.0)
        corrected = self._solver.correct(replace(model, c=c), step.state, shift, share)
        return corrected if corrected is not None and largest(corrected - step.d) <= largest(step.d) else None


def convexified_directly(model: Model, state: State) -> Model:
    """The model with the negative eigenvalues of H + J'J / softness reflected, over the working rows.

    A sparse H is left to the shifts, since the reflection would fill it.
    """
    if not isinstance(model.H, np.ndarray) or model.softness is None:
        return model
    size = largest(model.H)
    stiffness = np.minimum(1 / model.softness, STIFFEST * size) * (state[model.g.size :] == FREE)
    values, vectors = np.linalg.eigh(model.H + (model.J.T * stiffness) @ model.J)
    return replace(model, H=model.H - (vectors * np.minimum(2 * values, 0)) @ vectors.T)


def _descends(model: Model, step: Step) -> bool:
    """Negative curvature across the working set is harmless while the linear terms gain twice as much."""
    if step.curvature >= 0:
        return True
    gain = model.violation(model.c) - step.violation - model.rho * step.slope
    return gain >= -step.curvature
