"""SciPy's `curve_fit`, under constraints."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from sqpdust._arrays import Dense, Vector
from sqpdust._evaluation.differences import Settings
from sqpdust._evaluation.limits import Limits
from sqpdust._least_squares.losses import Loss
from sqpdust._least_squares.squares import SquaresObjective, SumOfSquares
from sqpdust._methods.dust import dust
from sqpdust._output.derivatives.face import Face, NoDerivativeError
from sqpdust._output.derivatives.regularity import loose_constraints, require_smooth_success, warn
from sqpdust._problem.statement import Statement, read_statement
from sqpdust._problem.variables import read_bounds, real_array
from sqpdust._studies.choice import read_method
from sqpdust._studies.fit_covariance import FitSystem
from sqpdust._studies.fit_data import Misfit

# The options of `leastsq` and `least_squares` that we have under another name, and those that tune only them.
RENAMED = {"max_nfev": "maxfev", "diff_step": "finite_diff_rel_step"}
IGNORED = ("ftol", "xtol", "epsfcn", "factor", "diag", "tr_solver", "tr_options")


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

    Parameters
    ----------
    f, xdata, ydata, p0, sigma, absolute_sigma, check_finite, bounds, jac, nan_policy
        As for `scipy.optimize.curve_fit`.
    method : callable or str, optional
        One of this package's methods. By default `dust`.
    constraints : dict, LinearConstraint, NonlinearConstraint, or a sequence of them, optional
        As for `scipy.optimize.minimize`: functions of the vector of parameters.
    full_output : bool, optional
        Whether to return `infodict`, `mesg` and `ier` too.
    loss, f_scale : optional
        As for `SumOfSquares`.
    **options
        Those of the method, such as `maxfev`, `gtol` or `workers`, and `jac_sparsity`.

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
        If there is no covariance, which is then infinite, or if a constraint is about to bind or to let go.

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
    if "args" in options:
        raise ValueError("'args' is not a supported keyword argument.")
    solve, misfit = (
        read_method(dust if method is None else method),
        Misfit(f, jac, xdata, ydata, sigma, check_finite, nan_policy),
    )
    start, limits = _start(f, p0, bounds)
    total = SumOfSquares(
        misfit,
        misfit.jacobian if callable(jac) else jac,
        jac_sparsity=options.pop("jac_sparsity", None),
        loss=loss,
        f_scale=f_scale,
    )
    constraints = list(constraints) if isinstance(constraints, Iterator) else constraints
    statement = read_statement(SquaresObjective(total, (), None, None, None), start, limits, constraints)
    if limits is None and not statement.constraints and 1 < misfit.y.size < start.size:
        raise TypeError(
            f"The number of func parameters={start.size} must not exceed the number of data points={misfit.y.size}"
        )
    options = _translated(options)
    result = solve(total, start, bounds=limits, constraints=constraints, **options)
    if not result.success:
        failure = RuntimeError(f"Optimal parameters not found: {result.message}")
        failure.result = result  # type: ignore[attr-defined]
        raise failure
    pcov = _covariance(statement._replace(x0=result.x.copy()), result, absolute_sigma, options)
    if not full_output:
        return result.x, pcov
    counts = {"nfev": result.nfev + statement.objective.nfev - misfit.spared}
    return result.x, pcov, counts | {"fvec": result.residuals, "result": result}, result.message, 1


def _start(f: Callable[..., Any], p0: Any, bounds: Any) -> tuple[Vector, Bounds | None]:
    if p0 is None:
        kinds = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
        if (n := sum(each.kind in kinds for each in inspect.signature(f).parameters.values()) - 1) < 1:
            raise ValueError("Unable to determine number of fit parameters. Give `p0`")
        start = np.ones(n)
    elif not (start := real_array(p0, "`p0`").reshape(-1)).size or not np.isfinite(start).all():
        raise ValueError("`p0` must have at least one entry, and be finite")
    if not isinstance(bounds, Bounds | None):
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


def _translated(options: Mapping[str, Any]) -> dict[str, Any]:
    ours = {RENAMED.get(name, name): value for name, value in options.items() if name not in IGNORED}
    # In SciPy these ask for its defaults.
    return {
        name: value
        for name, value in ours.items()
        if not (np.isscalar(value) and (name, value) in (("maxfev", 0), ("gtol", 0), ("x_scale", "jac")))
    }


def _covariance(statement: Statement, result: Any, is_absolute: bool, options: Mapping[str, Any]) -> Dense:
    objective, n = statement.objective, result.x.size
    assert isinstance(objective, SquaresObjective)
    settings = Settings(options.get("finite_diff") or "auto", workers=options.get("workers"))
    face = Face(statement, settings, Limits(objective), result)
    try:
        require_smooth_success(result)
        face.linearize()
        system = FitSystem(face, objective)
        freedom = system.data - system.root.shape[1]
        if not (is_absolute or freedom > 0):
            raise NoDerivativeError("the data leave no degree of freedom to tell their errors by")
        warn("The covariance of the parameters holds on one side only", loose_constraints(face, system), 3)
    except NoDerivativeError as error:
        warn("Covariance of the parameters could not be estimated", [str(error)], 3)
        return np.full((n, n), np.inf)
    finally:
        face.evaluator.close()
    root = face.sizes[:, None] * system.root
    covariance: Dense = 2 * (1.0 if is_absolute else result.fun / freedom) * (root @ root.T)
    return covariance
