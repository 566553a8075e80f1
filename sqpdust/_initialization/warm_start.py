"""What an earlier result lends to a run: multipliers, penalty and curvature. Never what counts as a solution."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sqpdust._curvature.quasi_newton import QuasiNewton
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
    units, record = problem.units, record_of(earlier)
    given = real_array(earlier.get("multipliers", iterate.multipliers), "`multipliers` of option `warm_start`")
    y = given * units.rows / units.f
    if earlier.get("infeasible_stationary") or earlier.get("status") == Status.UNBOUNDED or not largest(y) < 1e12:
        return cold  # Such a run says nothing of a solution.
    y[problem.rows.equalities :] = np.maximum(y[problem.rows.equalities :], 0)
    rho = iterate.rho
    if record and record["units"][0].size == problem.n:
        x_units, f_unit, row_units = record["units"]
        if record["pairs"] and isinstance(curvature, QuasiNewton):
            (steps, changes), factors = record["pairs"], units.x / x_units
            curvature.resume(steps / factors, changes * factors * (f_unit / units.f))
        is_alike = earlier.get("method") == name and row_units.size == problem.m
        if is_alike and largest(np.log(units.rows / row_units * (f_unit / units.f))) < np.log(MOST_DRIFT):
            rho = float(earlier["rho"][-1])
    return Start(problem, Iterate(iterate.point, y, rho), curvature)
