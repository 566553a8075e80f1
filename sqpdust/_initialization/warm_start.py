"""What an earlier result lends to a run: multipliers, penalty and curvature. Never what counts as a solution."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sqpdust._output.record import record_of
from sqpdust._problem.variables import real_array
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._status import Status
from sqpdust._vectors import largest

MOST_DRIFT = 1e4  # Of any unit. Beyond it, the earlier problem was too unlike this one.


def check_earlier(earlier: Mapping[str, Any], n: int, m: int) -> None:
    if "x" not in earlier or np.shape(earlier["x"]) != (n,):
        raise ValueError(f"Option `warm_start` must be a result whose `x` has {n} entries")
    if "multipliers" in earlier and np.shape(earlier["multipliers"]) != (m,):
        raise ValueError(
            f"Option `warm_start` has {np.size(earlier['multipliers'])} multipliers, but this problem has {m}"
        )


def warm_start(earlier: Mapping[str, Any], cold: Start, name: str) -> Start:
    problem, iterate, curvature = cold
    scaling, record = problem.scaling, record_of(earlier)
    given = real_array(earlier.get("multipliers", iterate.multipliers), "`multipliers` of option `warm_start`")
    y = given * scaling.c / scaling.f
    if earlier.get("infeasible_stationary") or earlier.get("status") == Status.UNBOUNDED or not largest(y) < 1e12:
        return cold  # Such a run says nothing of a solution.
    y[problem.standard_form.equalities :] = np.maximum(y[problem.standard_form.equalities :], 0)
    rho = iterate.rho
    if record and record["units"][0].size == problem.n:
        x_factors, f_factor, c_factors = record["units"]
        if record["pairs"]:
            (steps, changes), factors = record["pairs"], scaling.x / x_factors
            curvature.resume(steps / factors, changes * factors * (f_factor / scaling.f))
        is_alike = earlier.get("method") == name and c_factors.size == problem.m
        if is_alike and largest(np.log(scaling.c / c_factors * (f_factor / scaling.f))) < np.log(MOST_DRIFT):
            rho = float(earlier["rho"][-1])
    return Start(problem, Iterate(iterate.point, y, rho), curvature)
