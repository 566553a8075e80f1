"""The least addition to the diagonal of H, roughly, that makes a model fit to minimize."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from sqpdust._arrays import Vector
from sqpdust._subproblem.model import EXACT, FREE, Goal, Model, State, Step, evaluated
from sqpdust._subproblem.shifts import Deficits, MendedStep, MendingSolver, mended
from sqpdust._vectors import largest

FIRST_SHARE, LEAST_SHARE = 1e-4, 1e-14  # Of the deficits.
MOST_ROUNDS = 8
HELD_BACK = 0.05  # In scaled variables. A longer step is left as it is.
MOST_GIVEN_UP = 1e-2  # Of the first round's gain in feasibility.
DECAY = 0.25
MOST_ATTEMPTS = 30
STIFFEST = 1e6  # Relative to H. More would drown its eigenvalues in rounding.


class Convexifier:
    """Solves models with a share of their deficits added to H: 0 if it can be, and otherwise near the last one."""

    def __init__(self, solver: MendingSolver, deficits: Deficits) -> None:
        self._solver, self._deficits, self.solves = solver, deficits, 0
        self._last = [FIRST_SHARE / DECAY] * 2  # Without the objective, and with it.
        self._momentum = None
        self._rounds, self._width = 0, math.inf
        self._was_needed = [False, False]  # Whether less than that failed, so that 0 is not worth a try.

    def solve(self, model: Model, start: State, goal: Goal = EXACT, least: float = 0.0) -> Step:
        """`least` is a multiple of I that is added in any case."""
        kind = int(model.rho > 0)
        near_last = max(DECAY * self._last[kind], LEAST_SHARE)
        share, rises = near_last if self._was_needed[kind] else 0.0, 0
        centre = None
        if kind:
            centre, self._momentum = self._momentum if largest(model.upper - model.lower) * 1.001 >= self._width else None, None
        for _ in range(MOST_ATTEMPTS):
            step = self._solver.solve(model, start, least, goal, share, centre)
            if isinstance(step, MendedStep) and step.centre is not None:
                at_rest = model.violation(model.c)
                if max(step.linear_value(model.rho), step.value(model.rho)) < at_rest:
                    self._last[kind], self._was_needed[kind] = step.share, rises > 0
                    self._momentum = step.d if largest(step.d) < HELD_BACK else None
                    return step
                centre = None
                continue
            self.solves += step is not None
            used = step.share if isinstance(step, MendedStep) else 0.0
            if step and _descends(model, step):
                self._last[kind], self._was_needed[kind] = used or self._last[kind], rises > 0
                return self._recentred(model, step) if kind and isinstance(step, MendedStep) else step
            # A step shows how much curvature is missing.
            wanted = max(share, used - step.curvature / step.d.dot(self._deficits(model) * step.d)) if step else share
            rises += share > 0
            # Any excess shortens the step, so the share grows slowly unless it is still negligible.
            grown = max(near_last, wanted * 2 ** min(max(rises - 1, 1), 2 if wanted > FIRST_SHARE else 7))
            share = min(grown, 1.0) if share < 1 else grown  # The whole is enough but for rounding.
        return evaluated(model, np.zeros(model.g.size), np.zeros(model.c.size), start, 0, 0.0)

    def correct(self, model: Model, step: Step, c: Vector) -> Vector | None:
        """The step for other values of the rows, on the same factors, unless it is far from `step`."""
        shift, share = step.shift, 0.0
        if isinstance(step, MendedStep):
            shift, share = step.uniform, step.share
            model = model if step.centre is None else self._pulled(model, share, step.centre)
        corrected = self._solver.resume(replace(model, c=c), step.state, shift, share, roughly=True)
        return corrected.d if corrected and largest(corrected.d - step.d) <= largest(step.d) else None

    def _recentred(self, model: Model, first: MendedStep) -> Step:
        """Go on down the true model by proximal steps on the same factors, with momentum.

        The addition to H holds a step back, and its pull ends up in the multipliers, which then bend the next H.
        The rounds grow in number for as long as the trust box does not shrink.
        """
        width = largest(model.upper - model.lower)
        self._rounds = min(self._rounds + 1, MOST_ROUNDS) if self._width <= 1.001 * width < math.inf else 0
        self._width = width
        if not (self._rounds and (isinstance(model.H, np.ndarray) or sparse.issparse(model.H))):
            return first
        rho, weights, nit = model.rho, self._deficits(model), first.nit
        if largest(first.d) < HELD_BACK and self._rounds > 3:
            self._momentum = first.d
        best, before = first, np.zeros(first.d.size)
        value = first.value(rho) - first.share * first.d.dot(weights * first.d) / 2
        at_rest = model.violation(model.c)
        for _ in range(self._rounds):
            if largest(best.d) > HELD_BACK:
                break
            centre = 2 * best.d - before if best is not first else best.d
            found = self._solver.resume(
                self._pulled(model, first.share, centre), best.state, first.uniform, first.share
            )
            if not found:
                break
            nit += found.nit
            step = evaluated(model, found.d, found.y, found.state, nit, first.uniform)
            is_steered = step.violation <= first.violation + MOST_GIVEN_UP * max(at_rest - first.violation, 1e-12)
            if not (is_steered and step.value(rho) < value and step.linear_value(rho) <= first.linear_value(rho)):
                break
            before, best = best.d, mended(step, first.uniform, first.share, weights, centre)
            value = step.value(rho)
        return best

    def _pulled(self, model: Model, share: float, centre: Vector) -> Model:
        return replace(model, g=model.g - share / model.rho * self._deficits(model) * centre)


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
