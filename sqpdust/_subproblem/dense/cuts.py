"""The model of a bundle method: a function with kinks is the greatest of several linear cuts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import Dense, Indices, Vector
from sqpdust._subproblem.dense.kernels import ActiveSetSolver
from sqpdust._subproblem.model import AT_LOWER, EXACT, Model

OBJECTIVE, NOBODY = -1, -2  # Owners of a slot, beside the rows.
CHANGE_UNIT = 100.0  # Of a function's change, so that the proximal term leaves it all but free.
CUT_WEIGHT = 10.0  # Times its function's, so that a cut always holds.


class CutStep(NamedTuple):
    d: Vector
    y: Vector  # Of the rows.
    shares: Vector  # Of the cuts. Those of one function add up to its weight.
    f_change: float
    rows: Vector  # Their values at d, by the model.


class CutModel:
    """Minimize rho z + the violation of the rows + stiffness |d|^2 / 2.

    The objective's change z, and that of each row in `bent`, is at least `slopes[k] @ d - errors[k]` for each of
    its cuts k. The factors are kept while only cuts without a share are replaced, so a new cut costs no more than
    a few pivots.
    """

    def __init__(
        self, J: Dense, bent: Indices, owners: Indices, slopes: Dense, check_limits: Callable[[], None]
    ) -> None:
        self._m, self._n = m, n = J.shape
        self._bent, size = bent, n + 1 + bent.size
        self._columns = {OBJECTIVE: n} | {row: n + 1 + k for k, row in enumerate(bent.tolist())}
        self._H, self._J = np.eye(size), np.zeros((m + owners.size, size))
        self._J[:m, :n] = J
        self._J[bent] = 0
        self._J[bent, n + 1 + np.arange(bent.size)] = CHANGE_UNIT
        self._J[m:, n] = -CHANGE_UNIT  # An empty slot has a cut's length, from which the solver takes its tolerance.
        self._solver = ActiveSetSolver(size, m + owners.size, False, check_limits)
        self._state = np.zeros(size + m + owners.size, np.int8)
        self._state[size:] = AT_LOWER
        for slot in np.flatnonzero(owners != NOBODY).tolist():
            self.replace(slot, int(owners[slot]), slopes[slot])

    def resume(self, earlier: "CutModel") -> None:
        """Start from the working set of a model with as many slots."""
        count = len(self._J)
        self._state[: self._n], self._state[-count:] = earlier._state[: self._n], earlier._state[-count:]

    def replace(self, slot: int, owner: int, slope: Vector) -> None:
        row = self._J[self._m + slot]
        row[: self._n], row[self._n :] = slope, 0.0
        row[self._columns[owner]] = -CHANGE_UNIT
        if self._state[len(self._H) + self._m + slot] != AT_LOWER:
            self._J = self._J.copy()  # The factors hold the old cut.

    def solve(self, rho: float, stiffness: float, rows: Model, owners: Indices, errors: Vector) -> CutStep | None:
        """`rows` gives the values, the weights and the bounds. A row in `bent` must be an inequality."""
        n, m, size = self._n, self._m, len(self._H)
        g, free = np.zeros(size), np.full(size - n, np.inf)
        g[n] = CHANGE_UNIT
        weights = np.append(rows.y_max, [0.0, rho])[owners]  # NOBODY and OBJECTIVE count from the end.
        model = Model(
            rho / stiffness,
            g,
            self._H,
            np.append(rows.c, np.where(owners == NOBODY, -1e30, -errors)),
            self._J,
            np.append(rows.y_min, np.zeros(owners.size)) / stiffness,
            np.append(rows.y_max, CUT_WEIGHT * np.maximum(weights, 1e-100)) / stiffness,
            np.append(rows.lower, -free),
            np.append(rows.upper, free),
        )
        self._state[size + m :][owners == NOBODY] = AT_LOWER
        if not (step := self._solver.solve(model, self._state, 0.0, EXACT)):
            return None
        self._state, y, d = step.state, stiffness * step.y, step.d[:n]
        # The proximal term holds the changes a little above their cuts.
        cuts, values = self._J[m:, :n] @ d - errors, rows.c + self._J[:m, :n] @ d
        for row in self._bent.tolist():
            values[row] += cuts[owners == row].max()
        return CutStep(d, y[:m], y[m:], float(cuts[owners == OBJECTIVE].max()), values)
