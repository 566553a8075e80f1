"""The model of a bundle method: a function with kinks is the greatest of several linear cuts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import Dense, Indices, Vector
from sqpdust._subproblem.dense.kernels import ActiveSetSolver
from sqpdust._subproblem.model import AT_LOWER, EXACT, Model

OBJECTIVE, EMPTY = -1, -2  # What a slot belongs to, if not to the constraint of that index.
CHANGE_UNIT = 100.0  # Of a function's change, so that the proximal term leaves it all but free.
CUT_WEIGHT = 10.0  # Times its function's, so that a cut always holds.


class CutStep(NamedTuple):
    d: Vector
    y: Vector  # Of the constraints.
    shares: Vector  # Of the cuts. Those of one function add up to its weight.
    f_change: float
    c: Vector  # The constraints' values at d, by the model.


class CutModel:
    """Minimize rho z + the violation of the constraints + proximal_weight |d|^2 / 2.

    The objective's change z, and that of each constraint in `kinked`, is at least `gradients[k] @ d - errors[k]`
    for each of its cuts k. The factors are kept while only cuts without a share are replaced, so a new cut costs no
    more than a few pivots.
    """

    def __init__(
        self, J: Dense, kinked: Indices, owners: Indices, gradients: Dense, check_limits: Callable[[], None]
    ) -> None:
        self._m, self._n = m, n = J.shape
        self._kinked, size = kinked, n + 1 + kinked.size
        self._columns = {OBJECTIVE: n} | {i: n + 1 + k for k, i in enumerate(kinked.tolist())}
        self._H, self._J = np.eye(size), np.zeros((m + owners.size, size))
        self._J[:m, :n] = J
        self._J[kinked] = 0
        self._J[kinked, n + 1 + np.arange(kinked.size)] = CHANGE_UNIT
        self._J[m:, n] = -CHANGE_UNIT  # An empty slot has a cut's length, from which the solver takes its tolerance.
        self._solver = ActiveSetSolver(size, m + owners.size, False, check_limits)
        self._state = np.zeros(size + m + owners.size, np.int8)
        self._state[size:] = AT_LOWER
        for slot in np.flatnonzero(owners != EMPTY).tolist():
            self.replace(slot, int(owners[slot]), gradients[slot])

    def resume(self, earlier: "CutModel") -> None:
        """Start from the working set of a model with as many slots."""
        count = len(self._J)
        self._state[: self._n], self._state[-count:] = earlier._state[: self._n], earlier._state[-count:]

    def replace(self, slot: int, owner: int, gradient: Vector) -> None:
        row = self._J[self._m + slot]
        row[: self._n], row[self._n :] = gradient, 0.0
        row[self._columns[owner]] = -CHANGE_UNIT
        if self._state[len(self._H) + self._m + slot] != AT_LOWER:
            self._J = self._J.copy()  # The factors hold the old cut.

    def solve(
        self, rho: float, proximal_weight: float, constraints: Model, owners: Indices, errors: Vector
    ) -> CutStep | None:
        """`constraints` gives the values, the weights and the bounds. Those in `kinked` must be inequalities."""
        n, m, size = self._n, self._m, len(self._H)
        g, free = np.zeros(size), np.full(size - n, np.inf)
        g[n] = CHANGE_UNIT
        weights = np.append(constraints.y_max, [0.0, rho])[owners]  # EMPTY and OBJECTIVE count from the end.
        model = Model(
            rho / proximal_weight,
            g,
            self._H,
            np.append(constraints.c, np.where(owners == EMPTY, -1e30, -errors)),
            self._J,
            np.append(constraints.y_min, np.zeros(owners.size)) / proximal_weight,
            np.append(constraints.y_max, CUT_WEIGHT * np.maximum(weights, 1e-100)) / proximal_weight,
            np.append(constraints.lower, -free),
            np.append(constraints.upper, free),
        )
        self._state[size + m :][owners == EMPTY] = AT_LOWER
        if not (step := self._solver.solve(model, self._state, 0.0, EXACT)):
            return None
        self._state, y, d = step.state, proximal_weight * step.y, step.d[:n]
        # The proximal term holds the changes a little above their cuts.
        cuts, values = self._J[m:, :n] @ d - errors, constraints.c + self._J[:m, :n] @ d
        for i in self._kinked.tolist():
            values[i] += cuts[owners == i].max()
        return CutStep(d, y[:m], y[m:], float(cuts[owners == OBJECTIVE].max()), values)
