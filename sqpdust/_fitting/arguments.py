"""The arguments of SciPy's `curve_fit` other than the data, in the terms of our methods."""

import inspect
import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from sqpdust._arrays import Vector
from sqpdust._methods.dust import dust
from sqpdust._output.callback import UNEVALUATED, read_callback
from sqpdust._problem.variables import read_bounds, real_array
from sqpdust._studies.choice import read_method
from sqpdust._vectors import largest

SCIPYS_METHODS = ("lm", "trf", "dogbox")
UNBOUNDED = (-math.inf, math.inf)
IGNORED = ("ftol", "xtol", "epsfcn", "factor", "diag", "tr_solver", "tr_options")  # They tune only SciPy's methods.
DEFAULTS = (("maxfev", 0), ("gtol", 0), ("x_scale", "jac"))  # In SciPy, these ask for its own choice.
WORDS = {
    "`fun` is not finite": "`f` is not finite",
    "Evaluation limit reached": "The number of calls to function has reached maxfev",  # Programs look for these words.
    "Raise `maxfev`": "Raise `maxfev` or `max_nfev`",
    "`x0`": "`p0`",
    "`residuals`": "`f`",
    "`jac` of the residuals": "`jac`",
    "`fun`": "the sum of squares",
}


def read_fit_method(method: Any, bounds: Bounds | None) -> Callable[..., Any]:
    if method is None:
        return dust
    if method == "lm" and bounds is not None:
        raise ValueError("Method 'lm' only works for unconstrained problems. With `bounds`, leave `method` out")
    return dust if method in SCIPYS_METHODS else read_method(method)


def read_start(f: Callable[..., Any], p0: Any, bounds: Any) -> tuple[Vector, Bounds | None]:
    """The start, and the bounds if any is finite."""
    if p0 is None:
        start = np.ones(_count_parameters(f))
    elif not len(start := real_array(p0, "`p0`").ravel()) or not largest(start) < math.inf:
        raise ValueError("`p0` must have at least one entry, and be finite")
    if bounds is None or (type(bounds) is tuple and list(map(type, bounds)) == [float, float] and bounds == UNBOUNDED):
        return start, None
    if not isinstance(bounds, Bounds):
        try:
            lb, ub = bounds
            bounds = Bounds(lb, ub)
        except (TypeError, ValueError) as error:
            raise ValueError(f"`bounds` must be a `Bounds`, or the pair (lower, upper): {error}") from error
    lower, upper = read_bounds(bounds, start.size)
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    if p0 is None:  # SciPy's choice.
        start[has_upper] = upper[has_upper] - 1
        start[has_lower] = lower[has_lower] + np.where(has_upper, (upper - lower) / 2, 1.0)[has_lower]
    if ((start < lower) | (start > upper)).any():
        raise ValueError("Initial guess is outside of provided bounds: `p0` must lie within `bounds`")
    return start, Bounds(lower, upper) if (has_lower | has_upper).any() else None


def _count_parameters(f: Callable[..., Any]) -> int:
    kinds = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    try:
        count = sum([each.kind in kinds for each in inspect.signature(f, **UNEVALUATED).parameters.values()]) - 1
    except ValueError:  # Some builtins have no signature.
        count = 0
    if count < 1:
        raise ValueError("Unable to determine number of fit parameters. Give `p0`")
    return count


def read_options(given: dict[str, Any], n: int, jac: Any) -> dict[str, Any]:
    """The method's, from the keywords of `leastsq` and `least_squares` and from its own."""
    if not given:
        return given
    if "args" in given:
        raise ValueError("'args' is not a supported keyword argument.")
    options = {
        name: value
        for name, value in given.items()
        if not (value is None or name in IGNORED or (np.isscalar(value) and (name, value) in DEFAULTS))
    }
    if "diff_step" in options:
        options["finite_diff_rel_step"] = options.pop("diff_step")
    if (steps := options.pop("max_nfev", None)) is not None:
        if not (isinstance(steps, Real) and float(steps) > 0):
            raise ValueError(f"`max_nfev` must be a number above 0, not {steps!r:.60}")
        # SciPy counts the points that it tries, and not the differences at each.
        options["maxfev"] = float(steps) * (1 if callable(jac) else 1 + n * (2 if jac == "3-point" else 1))
    if "callback" in options:
        options["callback"] = _with_the_cost(options["callback"])
    return options


def _with_the_cost(callback: Any) -> Callable[..., bool]:
    """The state of `least_squares` has a field `cost`, which is half the sum of squares."""
    call = read_callback(callback)
    assert call is not None

    def with_the_cost(intermediate_result: Any) -> bool:
        intermediate_result["cost"] = intermediate_result.fun / 2
        return call(intermediate_result.x, lambda: intermediate_result)

    return with_the_cost


def in_the_users_words(message: str) -> str:
    for ours, theirs in WORDS.items():
        message = message.replace(ours, theirs)
    return message
