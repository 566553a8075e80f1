"""The least addition to the diagonal of H, roughly, that makes a model fit to minimize."""

from dataclasses import replace

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._subproblem.model import EXACT, FREE, Goal, Model, State, Step, evaluated
from sqpdust._subproblem.shifts import AS_IT_IS, Deficits, Mend, MendedStep, MendingSolver
from sqpdust._vectors import largest

FIRST_SHARE, LEAST_SHARE = 1e-4, 1e-14  # Of the deficits.
DECAY = 0.25
MOST_ATTEMPTS = 30
HELD_BACK, CRAWL = 0.05, 4  # A mended step this short, after this many in a row, calls for momentum.
GATHERING = 1.5
NEARLY_MET = 1e-2  # Of the violation, what such a step may leave.
STIFFEST = 1e6  # Relative to H. More would drown its eigenvalues in rounding.


class Convexifier:
    """Solves models with a share of their deficits added to H: 0 if it can be, and otherwise near the last one.

    That share holds steps back however good the model is. So when they crawl in a trust box that does
    not shrink, it pulls toward the last step in place of 0, and they gather speed.
    """

    def __init__(self, solver: MendingSolver, deficits: Deficits) -> None:
        self._solver, self._deficits, self.solves = solver, deficits, 0
        self._last = [FIRST_SHARE / DECAY] * 2  # Without the objective, and with it.
        self._was_needed = [False, False]  # Whether less than that failed, so that 0 is not worth a try.
        self._crawled, self._width = 0, 0.0
        self._momentum: Vector | None = None

    def solve(self, model: Model, start: State, goal: Goal = EXACT, least: float = 0.0) -> Step:
        """`least` is a multiple of I that is added in any case."""
        kind = int(model.rho > 0)
        near_last = max(DECAY * self._last[kind], LEAST_SHARE)
        share, rises = near_last if self._was_needed[kind] and not least else 0.0, 0
        centre = self._momentum if kind and self._crawled >= CRAWL and self._box_has_held(model) else None
        for _ in range(MOST_ATTEMPTS):
            step = self._solver.solve(model, start, least, goal, Mend(share, centre))
            self.solves += step is not None
            used = step.mend if isinstance(step, MendedStep) else AS_IT_IS
            if step and (_descends(model, step) if used.centre is None else _coasts(model, step)):
                self._last[kind], self._was_needed[kind] = used.share or self._last[kind], rises > 0
                if kind:
                    self._note_pace(model, step)
                return step
            if used.centre is not None:
                centre = None
                continue
            wanted, rises = share, rises + (share > 0)
            if step:  # It shows how much curvature is missing.
                wanted = max(share, used.share - step.curvature / step.d.dot(self._deficits(model) * step.d))
            # Any excess shortens the step, so the share grows slowly unless it is still negligible.
            grown = max(near_last, wanted * 2 ** min(max(rises - 1, 1), 2 if wanted > FIRST_SHARE else 7))
            share = min(grown, 1.0) if share < 1 else grown  # The whole is enough but for rounding.
        return evaluated(model, np.zeros(model.g.size), np.zeros(model.c.size), start, 0, 0.0)

    def correct(self, model: Model, step: Step, c: Vector) -> Vector | None:
        """The step for other values of the rows, on the same factors, unless it is far from `step`."""
        shift, mend = (step.uniform, step.mend) if isinstance(step, MendedStep) else (step.shift, AS_IT_IS)
        corrected = self._solver.correct(model.with_rows(c), step.state, shift, mend)
        return corrected.d if corrected and largest(corrected.d - step.d) <= largest(step.d) else None

    def _note_pace(self, model: Model, step: Step) -> None:
        if not isinstance(step, MendedStep):
            self._crawled = 0
            return
        self._crawled = self._crawled + 1 if self._box_has_held(model) else 0
        reach = largest(step.d)
        is_held_back = (
            reach > 0 and (reach < HELD_BACK or step.mend.centre is not None) and _meets_the_rows(model, step)
        )
        self._momentum = min(GATHERING, HELD_BACK / reach) * step.d if is_held_back else None
        self._width = largest(model.upper - model.lower)

    def _box_has_held(self, model: Model) -> bool:
        return 0.999 * self._width <= largest(model.upper - model.lower) < np.inf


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


def _coasts(model: Model, step: Step) -> bool:
    """Whether a step with momentum gains, both in the true model and in its linear terms."""
    return max(step.linear_value(model.rho), step.value(model.rho)) < model.violation(model.c) and _meets_the_rows(
        model, step
    )


def _meets_the_rows(model: Model, step: Step) -> bool:
    return step.violation <= NEARLY_MET * model.violation(model.c) + 1e-6 * largest(step.d)
