"""A result's constraints and bounds as one linear system, with the names that the user knows them by."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sqpdust._arrays import Matrix, Vector


@dataclass(frozen=True)
class Finding:
    """One side of one constraint or bound: `value` should stand in `relation` to `limit`."""

    label: str
    name: str | None
    relation: str
    limit: float
    value: float
    violation: float
    shadow_price: float | None = None
    implied_by: tuple[str, ...] = ()
    # Older pickles lack these three, and fall back on the defaults.
    index: int | None = field(default=None, compare=False)
    weight: float | None = field(default=None, compare=False)
    move: float | None = field(default=None, compare=False)

    @property
    def relaxed_limit(self) -> float:
        """The nearest limit that x meets."""
        return self.value if self.violation else self.limit

    @property
    def is_bound(self) -> bool:
        """Whether it is a bound on a variable, so that `index` counts variables."""
        return self.label.startswith("bounds")


class ModelTerms(NamedTuple):
    """How to speak of a run in the terms of the user's model, whose functions the run saw multiplied by factors."""

    variable_names: Iterable[Any] | None = None
    constraint_names: Iterable[Any] | None = None
    objective_factor: float = 1.0  # Negative where the model maximizes.
    constraint_factors: Vector | None = None


class LinearizedConstraints:
    """Member i asks that `b[i] + A[i] @ d` be 0, if it `is_equality`, or at most 0. The bounds come last.

    `A`, `b` and `weights` have the scaling that the run ended with, and d is relative to the size of x.
    """

    def __init__(self, result: Mapping[str, Any], record: dict[str, Any], terms: ModelTerms) -> None:
        self._constraints = record["constraints"]
        index, sign, limit, equalities = record["rows"]
        (lower, upper), (x_scale, _, constraint_scale), x = record["bounds"], record["units"], record["x"]
        sizes = np.maximum(np.abs(x - record.get("origin", 0.0)), x_scale)
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper) & (lower < upper))
        variables, side = np.append(below, above), np.append(-np.ones(below.size), np.ones(above.size))
        self._first_bound, self._index = index.size, np.append(index, variables)
        self._sign, self._limit = np.append(sign, side), np.concatenate([limit, lower[below], upper[above]])
        self._value = np.append(np.concatenate([[], *result["constr"]])[index], x[variables])
        self._starts = np.cumsum([0, *(size for _, size, _ in self._constraints)])
        self._owners = np.searchsorted(self._starts, index, side="right") - 1
        self.is_equality = np.append(np.arange(index.size) < equalities, (lower == upper)[variables])
        is_linear = np.array([is_linear for _, _, is_linear in self._constraints], dtype=bool)
        self.is_linear = np.append(is_linear[self._owners], np.ones(variables.size, dtype=bool))

        self._variable_names = read_names(terms.variable_names, x.size, "variable")
        self._constraint_names = read_names(terms.constraint_names, int(self._starts[-1]), "constraint")
        self._objective_factor, self._factors = terms.objective_factor, np.ones(self._index.size)
        if terms.constraint_factors is not None:
            self._factors[: index.size] = terms.constraint_factors[index]

        self._scale = scale = np.append(constraint_scale, sizes[variables])
        excess = self._sign * (self._value - self._limit)
        self.b: Vector = excess / scale
        on_bounds = sparse.csr_array((side, (np.arange(side.size), variables)), shape=(side.size, x.size))
        jacobian = sparse.csr_array(record["J"]) @ sparse.diags(sizes / x_scale)
        self.A: Matrix = sparse.csr_array(sparse.vstack([jacobian, on_bounds], format="csr"))

        violation = np.where(self.is_equality, np.abs(excess), np.maximum(excess, 0))
        # What the run's own tolerance forgives is no violation.
        is_violated = violation > record["feasibility_tol"] * np.minimum(scale, 1.0)
        self.violation: Vector = violation * is_violated / self._factors
        bound_multipliers = side * result["v"][-1][variables] if variables.size else side
        self._multipliers = np.append(result["multipliers"], bound_multipliers)
        self._multipliers[~self.is_equality & (self._multipliers < 0)] = 0
        self.weights: Vector = self._multipliers * scale

    def label(self, i: int) -> str:
        if i >= self._first_bound:
            return f"bounds[{self._index[i]}]"
        owner = self._owners[i]
        is_scalar = self._constraints[owner][1] == 1
        return f"constraints[{owner}]" + ("" if is_scalar else f"[{self._index[i] - self._starts[owner]}]")

    def shadow_price(self, i: int) -> float:
        return float(-self._sign[i] * self._multipliers[i] * self._factors[i] / self._objective_factor) + 0.0

    def finding(self, i: int, **more: Any) -> Finding:
        relation = "==" if self.is_equality[i] else "<=" if self._sign[i] > 0 else ">="
        limit, value = float(self._limit[i] / self._factors[i]), float(self._value[i] / self._factors[i])
        numbers = limit, value, float(self.violation[i])
        return Finding(self.label(i), self._name(i), relation, *numbers, index=int(self._index[i]), **more)

    def members_of(self, certificate: Vector) -> list[Finding]:
        """A limit's `move` cancels the weighted violation, which no step can change."""
        members, violation = np.flatnonzero(certificate), float(certificate @ self.b)
        weights = (certificate * self._sign * self._factors / self._scale)[members]
        heaviest = float(np.abs(weights).max())
        return [
            self.finding(i, weight=abs(weight) / heaviest, move=violation / weight)
            for i, weight in zip(members.tolist(), weights.tolist(), strict=True)
        ]

    def _name(self, i: int) -> str | None:
        names = self._variable_names if i >= self._first_bound else self._constraint_names
        if names is not None:
            return names[int(self._index[i])]
        if i >= self._first_bound:
            return None
        name, size, _ = self._constraints[self._owners[i]]
        position = self._index[i] - self._starts[self._owners[i]]
        return name if name is None or size == 1 else f"{name}[{position}]"


def read_names(given: Iterable[Any] | None, count: int, thing: str) -> list[str] | None:
    if given is None:
        return None
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise TypeError(f"`{thing}_names` must be a sequence of names, not {type(given).__name__}")
    names = list(map(str, given))
    if len(names) != count:
        raise ValueError(f"`{thing}_names` must have one name per scalar {thing}: {count}, not {len(names)}")
    return names
