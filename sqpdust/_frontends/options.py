"""The options of a front end: those of the methods, a few of its own, and Ipopt's names for the same things."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sqpdust._studies.choice import read_method

IPOPT_NAMES = {
    "max_iter": "maxiter",
    "max_cpu_time": "maxtime",
    "max_wall_time": "maxtime",
    "constr_viol_tol": "feasibility_tol",
}
SHARED_WITH_IPOPT = {*IPOPT_NAMES, "tol", "print_level", "hessian_approximation"}
IPOPT_SUMMARY_LEVEL, IPOPT_ITERATION_LEVEL = 3, 5  # The least `print_level` at which it prints each.
OPTION = re.compile(r"""\s*([A-Za-z_]\w*)(?:\s*=\s*|\s+)("[^"]*"|'[^']*'|[^\s="']+)(?=\s|$)""")
TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Request(NamedTuple):
    """How the user wants a model solved."""

    method: Callable[..., Any]
    relaxes_integrality: bool
    uses_hessians: bool
    starts_warm: bool
    options: dict[str, Any]  # For the method.


def read_request(given: Mapping[str, Any]) -> Request:
    if not isinstance(given, Mapping):
        raise TypeError(f"The options must be a dict, not {type(given).__name__}")
    options = {IPOPT_NAMES.get(name, name): from_text(value) for name, value in given.items() if value is not None}
    if (level := options.pop("print_level", None)) is not None:
        if not isinstance(level, int | float):
            raise TypeError(f"Option `print_level` must be an integer, not {level!r:.60}")
        options.setdefault("verbose", (level >= IPOPT_SUMMARY_LEVEL) + (level >= IPOPT_ITERATION_LEVEL))
    if (hessian := options.pop("hessian_approximation", "exact")) not in ("exact", "limited-memory"):
        raise ValueError(f"Option `hessian_approximation` must be 'exact' or 'limited-memory', not {hessian!r:.60}")
    starts_warm = not isinstance(options.get("warm_start"), Mapping) and take_flag(options, "warm_start", True)
    method, relaxes = read_method(options.pop("method", "dust")), take_flag(options, "relax_integrality", False)
    return Request(method, relaxes, hessian == "exact", starts_warm, options)


def read_option_text(text: str) -> dict[str, str]:
    """AMPL allows `name=value` and `name value`, and quotes around a value."""
    options, start, text = {}, 0, text.rstrip()
    while start < len(text):
        if not (found := OPTION.match(text, start)):
            raise ValueError(f"Options must read name=value, not {text[start:].strip()!r:.60}")
        options[found[1]], start = found[2].strip("\"'"), found.end()
    return options


def take_flag(options: dict[str, Any], name: str, default: bool) -> bool:
    if (value := from_text(options.pop(name, default))) not in (0, 1):
        raise ValueError(f"Option `{name}` must be true or false, not {value!r:.60}")
    return bool(value)


def from_text(value: Any) -> Any:
    """A command line and an option string give numbers and flags as text."""
    if not isinstance(value, str):
        return value
    for kind in (int, float):
        try:
            return kind(value)
        except ValueError:
            continue
    return TRUTH.get(value.lower(), value)
