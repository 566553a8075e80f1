"""Solve CasADi's problems: `nlpsol` in the place of `casadi.nlpsol`, and `solve` in the place of `Opti.solve`."""

from sqpdust._frontends.installation import require as _require

_require("casadi", needed_by="`sqpdust.casadi`")

from sqpdust._frontends.nlpsol import nlpsol  # noqa: E402
from sqpdust._frontends.opti import solve  # noqa: E402

__all__ = ["nlpsol", "solve"]
