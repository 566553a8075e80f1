"""A result's rows and bounds as one linear system, with the names that the user knows them by."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sqpdust._arrays import Matrix, Vector


@dataclass(frozen=True)
class Finding:
    """One side of one row or bound: `value` should stand in `relation` to `limit`."""

    label: str
    name: str | None
    relation: str
    limit: float
    value: float
    violation: float
    shadow_price: float | None = None
    implied_by: tuple[str, ...] = ()

    @property
    def relaxed_limit(self) -> float:
        """The nearest limit that x meets."""
        return self.value if self.violation else self.limit


class Linearization:
    """Member i asks that `b[i] + A[i] @ d` be 0, if it `is_equality`, or at most 0. Rows come first, then bounds.

    `A`, `b` and `weights` are in the units that the run ended with, and d is relative to the size of x.
    """

    def __init__(self, result: Mapping[str, Any], record: dict[str, Any]) -> None:
        self._constraints = record["constraints"]
        index, sign, limit, equalities = record["rows"]
        (lower, upper), (x_units, _, row_units), x = record["bounds"], record["units"], record["x"]
        sizes = np.maximum(np.abs(x - record.get("origin", 0.0)), x_units)
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper) & (lower < upper))
        variables, side = np.append(below, above), np.append(-np.ones(below.size), np.ones(above.size))
        self.row_count, self._index = index.size, np.append(index, variables)
        self._sign, self._limit = np.append(sign, side), np.concatenate([limit, lower[below], upper[above]])
        self._value = np.append(np.concatenate([[], *result["constr"]])[index], x[variables])
        self._starts = np.cumsum([0, *(size for _, size, _ in self._constraints)])
        self._owners = np.searchsorted(self._starts, index, side="right") - 1
        self.is_equality = np.append(np.arange(index.size) < equalities, (lower == upper)[variables])
        is_linear = np.array([is_linear for _, _, is_linear in self._constraints], dtype=bool)
        self.is_linear = np.append(is_linear[self._owners], np.ones(variables.size, dtype=bool))

        units = np.append(row_units, sizes[variables])
        excess = self._sign * (self._value - self._limit)
        self.b: Vector = excess / units
        on_bounds = sparse.csr_array((side, (np.arange(side.size), variables)), shape=(side.size, x.size))
        rows = sparse.csr_array(record["J"]) @ sparse.diags(sizes / x_units)
        self.A: Matrix = sparse.csr_array(sparse.vstack([rows, on_bounds], format="csr"))

        violation = np.where(self.is_equality, np.abs(excess), np.maximum(excess, 0))
        # What the run's own tolerance forgives is no violation.
        self.violation: Vector = violation * (violation > record["feasibility_tol"] * np.minimum(units, 1.0))
        pressure = side * result["v"][-1][variables] if variables.size else side
        self._multipliers = np.append(result["multipliers"], pressure)
        self._multipliers[~self.is_equality & (self._multipliers < 0)] = 0
        self.weights: Vector = self._multipliers * units

    def label(self, i: int) -> str:
        if i >= self.row_count:
            return f"bounds[{self._index[i]}]"
        owner = self._owners[i]
        is_scalar = self._constraints[owner][1] == 1
        return f"constraints[{owner}]" + ("" if is_scalar else f"[{self._index[i] - self._starts[owner]}]")

    def shadow_price(self, i: int) -> float:
        return float(-self._sign[i] * self._multipliers[i]) + 0.0

    def finding(self, i: int, **more: Any) -> Finding:
        relation = "==" if self.is_equality[i] else "<=" if self._sign[i] > 0 else ">="
        numbers = float(self._limit[i]), float(self._value[i]), float(self.violation[i])
        return Finding(self.label(i), self._name(i), relation, *numbers, **more)

    def _name(self, i: int) -> str | None:
        if i >= self.row_count:
            return None
        name, size, _ = self._constraints[self._owners[i]]
        position = self._index[i] - self._starts[self._owners[i]]
        return name if name is None or size == 1 else f"{name}[{position}]"
