"""What `explain` says of the fields that only some results have."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sqpdust._reports.layout import MOST_LINES, listed
from sqpdust._reports.slopes import Sensitivity

MOST_NUMBERS = 8
# Checks are worth a word from this share of the calls on, unless they were few. Every conflict takes some dozens.
NOTABLE_SHARE, NOTABLE_CALLS, NOTABLE_CALLS_IF_INFEASIBLE = 1 / 3, 20, 100
MOST_RULES = 3


def notes_on(result: Mapping[str, Any]) -> tuple[str, ...]:
    notes = []
    if np.size(residuals := result.get("residuals", ())):
        worst = int(np.argmax(np.abs(residuals)))
        notes.append(
            f"The {residuals.size} residuals have a root mean square of {np.sqrt(np.mean(residuals**2)):.4g}. "
            f"The largest is residuals[{worst}] = {residuals[worst]:.4g}."
        )
    if isinstance(inverse := result.get("hess_inv"), np.ndarray):
        errors = (
            f"If fun is a negative log-likelihood, the standard errors of x are {_listed(inverse.diagonal() ** 0.5)}."
        )
        notes.append(errors if np.isfinite(inverse).all() else "There is no `hess_inv` at this x.")
    if "minima" in result:
        minima, runs = result["minima"], result["starts"]
        hits = [each["hits"] for each in minima]
        notes.append(
            f"This is the best of {runs} runs, of which {sum(hits)} succeeded. The distinct minima have "
            f"fun = {_listed(each['fun'] for each in minima)}, and were reached {_listed(hits)} times."
            if minima
            else f"None of {runs} runs succeeded. This one came nearest to meeting the constraints."
        )
        if minima and (failures := result.get("failures")) and (first := failures[0])["fun"] < result["fun"]:
            notes.append(
                f"A run that failed went lower: `failures[0]` has fun = {first['fun']:.7g}, "
                f"with a violation of {first['maxcv']:.3g}."
            )
    return tuple(notes)


def notes_on_checks(result: Mapping[str, Any], trace: Iterable[tuple[Any, ...]]) -> tuple[str, ...]:
    if "minima" in result:  # Its `nfev` counts the other runs too.
        return ()
    by_rule, nfev = Counter[str](), result["nfev"]
    least = NOTABLE_CALLS_IF_INFEASIBLE if result["infeasible_stationary"] else NOTABLE_CALLS
    for _, _, _, rule, calls, _ in trace:
        by_rule[rule] += calls
    if (total := by_rule.total()) < max(least, NOTABLE_SHARE * nfev):
        return ()
    parts = listed([f"{calls} to {rule.replace('_', ' ')}" for rule, calls in (+by_rule).most_common()], MOST_RULES)
    return (f"Checks and recoveries took {total} of the {nfev} calls of fun: {parts}. `verbose=3` shows each.",)


def notes_on_derivatives(sensitivity: Sensitivity, names: list[str] | None) -> tuple[str, ...]:
    notes = []
    for k, column in enumerate(sensitivity.x.T[:MOST_LINES]):
        j = int(np.argmax(np.abs(column)))
        name = names[j] if names else f"x[{j}]"
        moves = "x has no derivative" if np.isnan(column[j]) else f"{name} the most of x, by {column[j] + 0.0:.4g}"
        notes.append(f"Per unit of p[{k}], fun changes by {sensitivity.fun[k] + 0.0:.4g}, and {moves}.")
    return (*notes, *(f"Take care: {caveat}." for caveat in sensitivity.doubts))


def _listed(numbers: Iterable[float]) -> str:
    return listed([f"{each:.7g}" for each in numbers], MOST_NUMBERS)
