"""Importing this registers the solver ``"sqpdust"`` with Pyomo, for its old interface and its new one."""

from sqpdust._frontends.installation import require as _require

_require("pyomo", "casadi", needed_by="`sqpdust.pyomo`")

from sqpdust._frontends.pyomo_legacy import register as _register  # noqa: E402

_register()

__all__: list[str] = []
