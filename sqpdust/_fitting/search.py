"""The search for a start, after a fit that failed or is poor."""

import math
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from sqpdust._arrays import HUGE, Dense, Vector
from sqpdust._fitting.budget import Budget
from sqpdust._fitting.draws import Draws
from sqpdust._fitting.misfit import Misfit
from sqpdust._fitting.separable import Projection, linear_parameters
from sqpdust._least_squares.squares import SumOfSquares
from sqpdust._problem.functions import Constraint
from sqpdust._vectors import largest

DRAWS, MOST_DRAWS = 40, 600  # In a round: times the square of the number of nonlinear parameters, and at most.
MOST_VALUES, FEWEST_DRAWS = 20_000_000, 20  # Of the curve in a round's draws, so that many data get fewer.
IMPROVED = 4  # The best draws of a round, which the method improves.
NEARLY_FEASIBLE = 3  # The draws of a round from which it also fits, if there are constraints.
DISTINCT = 1e-3  # Sums of squares that differ by a smaller share are taken for the same plateau or minimum.
SLIGHT = 1e-9  # A relative change over which even a high frequency acts linearly.
ROUGHLY = {"maxiter": 30, "gtol": 1e-4}


class Search:
    """Each round draws the nonlinear parameters, solves for the linear ones, and improves the best draws."""

    def __init__(
        self,
        misfit: Misfit,
        start: Vector,
        bounds: tuple[Vector, Vector],
        constraints: list[Constraint],
        solve: Callable[..., Any],
        budget: Budget,
    ) -> None:
        self._misfit, self._start, self._bounds, self._solve, self._budget = misfit, start, bounds, solve, budget
        self._constraints, self._kept = constraints, [each for each in constraints if np.any(each.keep_feasible)]
        self._draws = Draws(
            misfit.data.coordinates(), np.abs(misfit.data.y) if misfit.data.is_complex else misfit.data.y, *bounds
        )
        with np.errstate(all="ignore"):
            points = chain(self._draws.near(start, 1), self._draws.from_the_data(100))
            self.is_linear = linear_parameters(self._curve, points, *bounds)
            self._projection = Projection(self._curve, misfit.target(), self.is_linear, *bounds)
        self._others = np.flatnonzero(~self.is_linear & (bounds[0] < bounds[1]))
        affordable = MOST_VALUES // (misfit.target().size * (1 + int(self.is_linear.sum())))
        self._count = min(DRAWS * self._others.size**2, MOST_DRAWS, max(affordable, FEWEST_DRAWS))

    @property
    def is_exhaustive(self) -> bool:
        """Whether one round finds all that there is, as for a linear model."""
        return not self._others.size

    def near_the_start(self) -> list[Vector]:
        return self._round(np.vstack([self._start, self._draws.near(self._start, self._count // 2)]))

    def anywhere(self, best: Vector | None, residuals: Vector | None) -> list[Vector]:
        """The draws look most where the best fit so far leaves `residuals`. Half keep most of its parameters."""
        if residuals is not None:
            self._draws.favour(residuals)
        count = self._count
        kept = count // 2 if best is not None and self._others.size > 2 else 0
        drawn = [self._start, self._draws.from_the_data(count - kept)]
        if best is not None and kept:
            drawn.append(self._draws.partly_anew(best, kept, self._others))
        return self._round(np.vstack(drawn))

    def _round(self, drawn: Dense) -> list[Vector]:
        """Starts for a fit: the best, and under constraints some draws that are both good and nearly feasible."""
        with np.errstate(all="ignore"):
            ranked = sorted(self._tried(drawn), key=lambda each: each[0])
            distinct = [
                each for i, each in enumerate(ranked) if not i or each[0] > (1 + DISTINCT) * ranked[i - 1][0] or i < 2
            ]
            improved = sorted([self._improved(*each) for each in distinct[:IMPROVED]], key=lambda each: each[0])
            if not improved:
                return []
            equals = [p for total, p in improved if total <= (1 + DISTINCT) * improved[0][0]]
            plainest = min(equals, key=self._sensitivity) if len(equals) > 1 else equals[0]
            starts = [self._simplified(improved[0][0], plainest)]
            if self._constraints and (violations := np.array([self._violation(p) for _, p in ranked])).any():
                # The sums and the violations have no common unit, but their ranks do.
                ranks = np.arange(len(ranked)) + np.sort(violations).searchsorted(violations)
                starts += [ranked[i][1] for i in ranks.argsort(kind="stable")[:NEARLY_FEASIBLE].tolist()]
        return starts

    def _tried(self, drawn: Dense) -> Iterator[tuple[float, Vector]]:
        """If the calls are limited, half of those that are left stay for the fits."""
        reserve = self._budget.calls_left() / 2
        for p in drawn:
            if self._budget.calls_left() < reserve or self._budget.is_spent():
                return
            if (found := self._projection.solve(p[~self.is_linear])) and (total := found[1] @ found[1]) < math.inf:
                yield float(total), found[0]

    def _improved(self, total: float, p: Vector) -> tuple[float, Vector]:
        calls = self._budget.calls_left() / (2 * IMPROVED) / (1 + np.count_nonzero(self.is_linear))
        if self.is_exhaustive or calls < 3 * (self._others.size + 1) or self._budget.is_spent():
            return total, p
        lower, upper = (each[~self.is_linear] for each in self._bounds)
        limits = {"maxfev": None if calls == math.inf else calls, "maxtime": self._budget.seconds_left()}
        run = self._solve(
            SumOfSquares(self._projection), p[~self.is_linear], bounds=Bounds(lower, upper), **ROUGHLY, **limits
        )
        found = self._projection.solve(run.x) if run.fun < total else None
        return (total, p) if found is None else (run.fun, found[0])

    def _sensitivity(self, p: Vector) -> float:
        """To relative changes. Of two sets of parameters that fit alike, a higher alias of a frequency has more."""
        here, there = self._curve(p), self._curve(np.clip(p * np.where(self.is_linear, 1, 1 + SLIGHT), *self._bounds))
        return math.inf if here is None or there is None else largest(there - here)

    def _simplified(self, total: float, p: Vector) -> Vector:
        """Without the signs, as of a width, and the whole turns of an angle that make no difference to the fit."""
        for j in self._others.tolist():
            alone, is_first = np.arange(p.size) == j, j == self._others[0]
            others = [np.where(alone, -p, p), *[-p] * int(is_first)] if p[j] < 0 else []
            others = [np.where(alone, math.remainder(p[j], math.tau), p)] * int(abs(p[j]) > math.tau) + others
            for other in others:
                found = self._projection.solve(np.clip(other, *self._bounds)[~self.is_linear])
                if (
                    found
                    and found[1] @ found[1] <= total * (1 + DISTINCT)
                    and self._violation(found[0]) <= self._violation(p)
                ):
                    p = found[0]
                    break
        return p

    def _violation(self, p: Vector, only_kept: bool = False) -> float:
        """The sum over all constraints, or over the inequalities with `keep_feasible`."""
        total = 0.0
        for constraint in self._kept if only_kept else self._constraints:
            try:
                values = constraint.values(p)
            except Exception:
                return math.inf
            lower, upper = constraint.bounds()
            counts = (np.asarray(constraint.keep_feasible, bool) & (lower < upper)) | (not only_kept)
            total += float(np.abs(values - np.clip(values, lower, upper))[counts].sum())
        return total if total < math.inf else math.inf

    def _curve(self, p: Vector) -> Vector | None:
        """A draw at which `f` raises is a miss, since the user never asked for that point."""
        if self._budget.calls_left() < 1 or (self._kept and self._violation(p, True)):
            return None
        self._budget.calls += 1
        try:
            values = self._misfit.curve(p)
        except Exception:
            return None
        return values.copy() if largest(values) < HUGE else None
