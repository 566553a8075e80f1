"""Going on with a run that stopped early."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sqpdust._output.record import record_of
from sqpdust._problem.statement import Statement
from sqpdust._problem.variables import real_array


def from_last_iterate(statement: Statement, earlier: Mapping[str, Any]) -> tuple[Statement, Mapping[str, Any]]:
    """The problem and the warm start, moved to the earlier run's last iterate if `x0` is that run's `x`.

    That `x` is its best point, which may be its very start. From there it would only repeat itself.
    """
    if earlier.get("last_x") is None or not np.array_equal(statement.x0, earlier.get("x", ())):
        return statement, earlier
    last_x = real_array(earlier["last_x"], "`last_x` of option `warm_start`")
    if last_x.shape != statement.x0.shape or not np.isfinite(last_x).all():
        raise ValueError(f"`last_x` of option `warm_start` must have {statement.x0.size} finite entries")
    x0 = np.clip(last_x, statement.lower, statement.upper)
    return statement._replace(x0=x0), (record_of(earlier) or {}).get("last", earlier)
