"""SciPy's `curve_fit`, under constraints."""

import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from sqpdust._arrays import MOST_DENSE_ENTRIES, Dense, Vector
from sqpdust._fitting.arguments import in_the_users_words, read_fit_method, read_options, read_start
from sqpdust._fitting.covariance import MOST_NAMES
from sqpdust._fitting.data import Data
from sqpdust._fitting.fitter import NO_MEMORY, Fit, Fitter
from sqpdust._fitting.misfit import CurveSquares, Misfit
from sqpdust._least_squares.losses import Loss

SEARCHED = " The fit began where a search led."


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: Any = None,
    jac: Callable[..., Any] | str | None = None,
    *,
    constraints: Any = (),
    full_output: bool = False,
    nan_policy: str | None = None,
    loss: str | Loss = "linear",
    f_scale: float = 1.0,
    **options: Any,
) -> tuple[Any, ...]:
    """Fit ``ydata = f(xdata, *params)`` by least squares, under constraints on the parameters.

    It takes all that SciPy's function takes. It leaves out masked data, fits complex ones, and needs no `p0`.

    Parameters
    ----------
    f, xdata, ydata, sigma, absolute_sigma, check_finite, bounds, jac, nan_policy
        As for `scipy.optimize.curve_fit`.
    p0 : array_like, optional
        A guess. Without one the fit starts from ones, and if that fit is poor, searches for a better start.
        With one, it searches only if the fit fails or ends on a plateau.
    method : callable or str, optional
        One of this package's methods. By default, and for SciPy's names of methods, it is `dust`.
    constraints : dict, LinearConstraint, NonlinearConstraint, or a sequence of them, optional
        As for `scipy.optimize.minimize`: functions of the vector of parameters.
    full_output : bool, optional
        Whether to return `infodict`, `mesg` and `ier` too.
    loss, f_scale : optional
        As for `SumOfSquares`.
    **options
        The method's, such as `maxfev`, `gtol` or `workers`, and SciPy's, such as `max_nfev` or `jac_sparsity`.

    Returns
    -------
    popt : ndarray, shape (n,)
        The parameters.
    pcov : ndarray, shape (n, n)
        Their covariance along the active constraints and bounds, each of which gives back a degree of freedom.
    infodict : dict
        `nfev`, the weighted residuals `fvec`, and the method's `result`, for `explain` and `plot`.
    mesg : str
    ier : int
        1, which in SciPy means success.

    Raises
    ------
    RuntimeError
        If the fit fails. Its attribute `result` is the method's, which `explain` takes.

    Warns
    -----
    OptimizeWarning
        If a parameter has no variance, which is then infinite, or if a constraint is about to bind or to let go.

    Examples
    --------
    >>> import sqpdust
    >>> through_one = {"type": "eq", "fun": lambda p: p[0] + p[1] - 1}
    >>> popt, pcov = sqpdust.curve_fit(lambda t, a, b: a + b * t, [0, 2, 3], [0, 2, 4], constraints=through_one)
    >>> popt.round(3)
    array([-0.333,  1.333])
    """
    if not callable(f):
        raise TypeError(f"`f` must be callable, not {type(f).__name__}")
    data = Data(xdata, ydata, sigma, check_finite, nan_policy)
    start, box = read_start(f, p0, bounds)
    solve = read_fit_method(method, box)
    if data.is_complex and "cs" in (jac, options.get("finite_diff")):
        raise ValueError("Complex `ydata` cannot be fitted with the complex steps of `jac='cs'`")
    misfit = Misfit(f, jac, bool(options.pop("col_deriv", False)), data, box)
    sparsity = options.pop("jac_sparsity", None)
    total = CurveSquares(
        misfit, misfit.jacobian if callable(jac) else jac, jac_sparsity=sparsity, loss=loss, f_scale=f_scale
    )
    constraints = (
        constraints if type(constraints) is tuple or not isinstance(constraints, Iterator) else list(constraints)
    )
    fitter = Fitter(solve, misfit, total, box, constraints, read_options(options, len(start), jac), absolute_sigma)
    if not fitter.is_constrained and 1 < len(data.y) < len(start) / (1 + data.is_complex):
        raise TypeError(
            f"The number of func parameters={start.size} must not exceed the number of data points={data.y.size}"
        )

    fit = fitter.without_a_guess(start) if p0 is None or set(start.tolist()) == {1.0} else fitter.from_a_guess(start)
    result = fit.result
    if full_output or not result["success"]:
        result["message"] = in_the_users_words(result["message"]) + SEARCHED * fit.is_searched
    if not result["success"]:
        failure = RuntimeError(f"Optimal parameters not found: {result.message}")
        failure.result = result  # type: ignore[attr-defined]
        raise failure
    pcov = _reported_covariance(fit, start, fitter.is_constrained)
    popt = misfit.inside(result["x"]) if method == "trf" else result["x"]  # SciPy's "trf" never ends on a bound.
    if not full_output:
        return popt, pcov
    info = {"nfev": fitter.budget.calls, "fvec": result.residuals, "result": result}
    if fit.covariance is not None and not fitter.is_constrained:
        info |= fit.covariance.minpacks_factors()
    return popt, pcov, info, result.message, 1


def _reported_covariance(fit: Fit, start: Vector, is_constrained: bool) -> Dense:
    covariance, n = fit.covariance, len(start)
    if covariance is None:
        _warn(f"Covariance of the parameters could not be estimated: {fit.cause}")
        return (
            np.broadcast_to(math.inf, (n, n))
            if n * n > MOST_DENSE_ENTRIES or fit.cause is NO_MEMORY
            else np.full((n, n), math.inf)
        )
    if covariance.loose:
        verb = "is" if len(covariance.loose) == 1 else "are"
        cause = f"{_listed(covariance.loose)} {verb} about to bind or to let go"
        _warn(f"The covariance of the parameters holds on one side only: {cause}")
    if covariance.undetermined:
        names = _listed([f"popt[{j}]" for j in covariance.undetermined])
        _warn(
            f"Covariance of the parameters could not be estimated: the data do not determine {names}. "
            "Either `f` has more parameters than it needs, or another `p0` leads to a better fit"
        )
        # SciPy's programs tell a parameter that `f` ignores by a covariance that is infinite throughout.
        if not is_constrained and any(covariance.has_no_effect(j) and fit.result.x[j] == start[j] for j in range(n)):
            return np.full((n, n), math.inf)
    return covariance.matrix


def _listed(names: list[str]) -> str:
    return ", ".join(names[:MOST_NAMES]) + " and others" * (len(names) > MOST_NAMES)


def _warn(message: str) -> None:
    warnings.warn(message, OptimizeWarning, stacklevel=4)
