"""How a solution moves with the parameters of its problem, by the implicit function theorem on its KKT conditions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._evaluation.differences import Settings
from sqpdust._evaluation.limits import Limits
from sqpdust._output.derivatives.calibration import calibrate
from sqpdust._output.derivatives.lagrangian import COARSE_ERROR, LagrangianAtSolution, NoDerivativeError
from sqpdust._output.derivatives.regularity import factored, require_smooth_success, warn, weakly_active
from sqpdust._problem.variables import real_array
from sqpdust._reports.slopes import Sensitivity
from sqpdust._studies.parameters import Model, Parameter, read_model
from sqpdust._vectors import largest

NOISE_SPREAD = 3  # Two calls of a random model at one x differ by up to this many times its noise.


@np.errstate(under="ignore")
def sensitivity(model: Model, p: Any, result: Mapping[str, Any]) -> Sensitivity:
    """Find the derivatives of a solution by the parameters of its problem, without solving again.

    Parameters
    ----------
    model : callable
        ``model(p)`` returns the keywords of `scipy.optimize.minimize` as a dict: `fun`, and any of `args`, `jac`,
        `hess`, `hessp`, `bounds` and `constraints`. All of them may depend on `p`.
    p : float or array_like, shape (k,)
        The parameters. `model` is also called with each of them moved a little, away from 0 if it can be. One that
        then has no visible effect is moved further. The last call is with `p` itself.
    result : OptimizeResult
        The solution of ``model(p)``, by one of this package's methods.

    Returns
    -------
    sensitivity
        It prints as a table, and has these fields, with a column for each parameter.

        x : ndarray, shape (n, k)
            The derivatives of the solution.
        fun : ndarray, shape (k,)
            Those of the least value.
        multipliers : ndarray, shape (m, k)
            Those of the multipliers, in the order of ``result.multipliers``.
        doubts : tuple of str
            The causes that the warning named, if there was one.

    Warns
    -----
    OptimizeWarning
        Where a derivative does not exist. At a constraint that is about to bind or to let go, those of one side
        are returned. After a failed run, on a kink, or if the solution is not isolated, what is unknown is NaN.

    Examples
    --------
    >>> import sqpdust
    >>> def model(p):
    ...     return {"fun": lambda x: x @ x, "constraints": {"type": "eq", "fun": lambda x: x.sum() - p[0]}}
    >>> derivatives = sqpdust.sensitivity(model, [4.0], sqpdust.dust(x0=[0, 0], **model([4.0])))
    >>> derivatives.x.round(4).tolist(), derivatives.fun.round(4).tolist()
    ([[0.5], [0.5]], [4.0])
    """
    if not callable(model):
        raise TypeError(f"`model` must be callable, not {type(model).__name__}")
    if not (isinstance(result, Mapping) and {"x", "fun", "multipliers", "success"} <= result.keys()):
        raise TypeError(f"`result` must be the result of one of sqpdust's methods, not this {type(result).__name__}")
    parameters, x = real_array(p, "`p`"), real_array(result["x"], "`x` of `result`")
    if parameters.ndim > 1 or not np.isfinite(parameters).all():
        raise ValueError(f"`p` must be a finite number or a vector of them, not {p!r:.60}")
    n, m, k = x.size, np.size(result["multipliers"]), parameters.size
    derivatives = Sensitivity(np.full((n, k), np.nan), np.full(k, np.nan), np.full((m, k), np.nan))
    causes: list[str] = []
    try:
        require_smooth_success(result)
        statement = read_model(model, parameters, x)
        lagrangian = LagrangianAtSolution(statement, Settings(), Limits(statement.objective), result)
        calibrate(lagrangian, needs_differences=True)
        _require_a_solution(lagrangian, result)
        _fill(derivatives, causes, lagrangian, model, parameters)
        lagrangian.evaluator.finish(x)
    except NoDerivativeError as error:
        causes.append(str(error))
    derivatives.doubts = tuple(causes)
    warn("The solution has no derivative by `p`", causes, 3)
    return derivatives


def _require_a_solution(lagrangian: LagrangianAtSolution, result: Mapping[str, Any]) -> None:
    f = lagrangian.sample.f
    allowed = COARSE_ERROR * (abs(f) + largest(lagrangian.g)) + NOISE_SPREAD * lagrangian.value_noise
    if not abs(f - result["fun"]) <= allowed or (lagrangian.is_violated and not _is_as_violated(lagrangian, result)):
        raise NoDerivativeError("`result` does not solve `model(p)`")


def _is_as_violated(lagrangian: LagrangianAtSolution, result: Mapping[str, Any]) -> bool:
    """A run on noisy constraints succeeds with a violation, and reports it."""
    return largest(lagrangian.form.violations(lagrangian.sample.values)) <= 2 * float(result.get("maxcv", 0.0))


def _fill(
    derivatives: Sensitivity, causes: list[str], lagrangian: LagrangianAtSolution, model: Model, p: Vector
) -> None:
    try:
        system = factored(lagrangian)
        causes += weakly_active(lagrangian, system)
    except NoDerivativeError as error:  # The least value may have a derivative all the same.
        system = None
        causes.append(str(error))
    if system and system.has_dependent_constraints:
        causes.append("the active constraints depend on each other, so their multipliers are not unique")
    try:
        partials = [Parameter(model, p, j, lagrangian).partial_derivatives(system) for j in range(p.size)]
    finally:
        read_model(model, p, lagrangian.x)  # A model may keep its last parameters, and the solves below call it.
    lagrangian.evaluator.sample(lagrangian.x)
    for j, (of_fun, on_bounds, force, offsets, cause) in enumerate(partials):
        causes += [cause] if cause else []
        derivatives.fun[j] = of_fun
        if system and np.isfinite(np.concatenate([on_bounds, force, offsets])).all():
            d, y = system.solve(force, offsets)
            derivatives.x[:, j] = lagrangian.sizes * (on_bounds + d)
            derivatives.multipliers[:, j] = lagrangian.in_users_units(y)
