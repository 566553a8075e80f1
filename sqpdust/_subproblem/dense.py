"""The model with dense matrices, where H need only be positive definite on the working set."""

from collections.abc import Callable

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._subproblem.active_set import ActiveSet, working_limits
from sqpdust._subproblem.model import Goal, Model, Solver, State, Step, evaluated
from sqpdust._vectors import combined, largest, multiple

STIFFNESS = (1e1, 1e4, 1e7)  # Of the springs, relative to H. The softest that serves costs the fewest digits.


class ActiveSetSolver:
    """The compiled active-set method. It keeps its factors for as long as the matrices stay the same."""

    def __init__(self, n: int, m: int, soft: bool, check_limits: Callable[[], None]) -> None:
        self._kernel = ActiveSet(n, m, soft, check_limits)
        self._factored: Model | None = None
        self._shift = 0.0

    def solve(self, model: Model, start: State, shift: float, goal: Goal) -> Step | None:
        last = self._factored
        if not (last and last.H is model.H and last.J is model.J and last.softness is model.softness
                and shift == self._shift):  # fmt: skip
            self._factored = None
            if not self._kernel.factor(model, shift, start):
                return None
            self._factored, self._shift = model, shift
        return Step(*self._kernel.solve(model, goal, start), shift)


class WithSprings:
    """Lets a solver of convex models take an H that is indefinite off the working set.

    A spring k r^2/2 on each working constraint adds the missing curvature, and changes neither step
    nor multipliers while that constraint stays active. One that lets go loses its spring.
    """

    def __init__(self, convex: Solver) -> None:
        self._convex = convex

    def solve(self, model: Model, start: State, shift: float, goal: Goal) -> Step | None:
        if step := self._convex.solve(model, start, shift, goal):
            return step
        n, nit = model.g.size, 0
        limits, held = working_limits(model, start)
        size = largest(model.H) + shift
        while np.count_nonzero(held):
            for stiffness in STIFFNESS:
                springs: Vector = held.astype(float) * (stiffness * size)
                if model.softness is not None:
                    springs[n:] = np.minimum(springs[n:], 0.99 / model.softness)
                if step := self._convex.solve(_stiffened(model, springs, limits), start, shift, goal):
                    break
            else:
                return None
            nit += step.nit
            has_let_go = held & (step.state != start)
            if not np.count_nonzero(has_let_go):
                y = step.y if model.softness is None else step.y + springs[n:] * (model.c + model.J @ step.d)
                return evaluated(model, step.d, y, step.state, nit, shift)
            held ^= has_let_go
        return None


def _stiffened(model: Model, springs: Vector, limits: Vector) -> Model:
    n = model.g.size
    on_bounds, on_rows = springs[:n], springs[n:]
    H = (model.J.T * on_rows).dot(model.J)
    H += model.H
    H.ravel()[:: n + 1] += on_bounds
    g = multiple(model.rho, model.g) + combined(on_rows * model.c, model.J) - on_bounds * limits
    # A soft row is a spring already, and gives up as much stiffness as H gains.
    softness = None if model.softness is None else model.softness / (1 - on_rows * model.softness)
    return Model(1.0, g, H, model.c, model.J, model.floor, model.ceiling, model.lower, model.upper, softness)
