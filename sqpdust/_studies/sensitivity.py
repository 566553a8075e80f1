"""How a solution moves with the parameters of its problem, by the implicit function theorem on its KKT conditions."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._evaluation.differences import Settings
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._evaluation.limits import Limits
from sqpdust._least_squares.squares import read_objective
from sqpdust._output.derivatives.face import LONGEST, SHORT_OF_IT, Face, NoDerivativeError
from sqpdust._output.derivatives.quotients import APART, settled
from sqpdust._output.derivatives.regularity import factored, loose_constraints, require_smooth_success, warn
from sqpdust._problem.statement import Statement, read_statement
from sqpdust._problem.variables import real_array
from sqpdust._reports.slopes import Sensitivity
from sqpdust._vectors import largest

KEYWORDS = ("fun", "args", "jac", "hess", "hessp", "bounds", "constraints")
IRRELEVANT = ("x0", "method", "tol", "callback", "options")
ROUGH = 1e-2  # The relative error of a difference in p that is worth a warning.

Model = Callable[[Any], Mapping[str, Any]]


@np.errstate(under="ignore")
def sensitivity(model: Model, p: Any, result: Mapping[str, Any]) -> Sensitivity:
    """Find the derivatives of a solution by the parameters of its problem, without solving again.

    Parameters
    ----------
    model : callable
        ``model(p)`` returns the keywords of `scipy.optimize.minimize` as a dict: `fun`, and any of `args`, `jac`,
        `hess`, `hessp`, `bounds` and `constraints`. All of them may depend on `p`.
    p : float or array_like, shape (k,)
        The parameters. `model` is also called with each of them moved a little, away from 0 if it can be.
    result : OptimizeResult
        The solution of ``model(p)``, by one of this package's methods.

    Returns
    -------
    sensitivity
        It prints as a table, and has these fields, with a column for each parameter.

        x : ndarray, shape (n, k)
        fun : ndarray, shape (k,)
        multipliers : ndarray, shape (m, k)
            In the order of ``result.multipliers``.
        doubts : tuple of str
            The causes that the warning named, if there was one.

    Warns
    -----
    OptimizeWarning
        Where a derivative does not exist. At a limit that is about to bind or to let go, those of one side are
        returned. After a failed run, on a kink, or if the solution is not isolated, what is unknown is NaN.

    Examples
    --------
    >>> import sqpdust
    >>> def model(p):
    ...     return {"fun": lambda x: x @ x, "constraints": {"type": "eq", "fun": lambda x: x.sum() - p[0]}}
    >>> slopes = sqpdust.sensitivity(model, [4.0], sqpdust.dust(x0=[0, 0], **model([4.0])))
    >>> slopes.x.round(4).tolist(), slopes.fun.round(4).tolist()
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
    slopes = Sensitivity(np.full((n, k), np.nan), np.full(k, np.nan), np.full((m, k), np.nan))
    doubts: list[str] = []
    try:
        require_smooth_success(result)
        statement = _statement(model, parameters, x)
        face = Face(statement, Settings(), Limits(statement.objective), result)
        face.linearize()
        size = abs(face.sample.f) + largest(face.g)
        if not abs(face.sample.f - result["fun"]) <= SHORT_OF_IT * size + face.value_noise or face.is_violated:
            raise NoDerivativeError("`result` does not solve `model(p)`")
        _fill(slopes, doubts, face, [_Parameter(model, parameters, j, face) for j in range(k)])
    except NoDerivativeError as error:
        doubts.append(str(error))
    slopes.doubts = tuple(doubts)
    warn("The solution has no derivative by `p`", doubts, 3)
    return slopes


def _fill(slopes: Sensitivity, doubts: list[str], face: Face, parameters: list["_Parameter"]) -> None:
    n, m = face.x.size, face.y.size
    try:
        system = factored(face)
        doubts += loose_constraints(face, system)
    except NoDerivativeError as error:  # The least value may have a slope all the same.
        system = None
        doubts.append(str(error))
    if system and system.has_dependent_rows:
        doubts.append("the active constraints depend on each other, so their multipliers are not unique")
    for j, parameter in enumerate(parameters):
        changes, is_rough = parameter.slopes()
        doubts += [f"the model is not smooth in p[{j}]"] * is_rough
        held, force, offsets, (of_lagrangian,) = np.split(changes, [n, 2 * n, 2 * n + m])
        slopes.fun[j] = parameter.unit * of_lagrangian
        if system and np.isfinite(changes).all():
            d, y = system.solve(parameter.unit * force, offsets)
            slopes.x[:, j], slopes.multipliers[:, j] = face.sizes * (held + d), face.in_users_units(y)


class _Parameter:
    """Moves one of them, with the variables on a bound following that bound and the others at rest."""

    def __init__(self, model: Model, p: Vector, j: int, face: Face) -> None:
        self._model, self._p, self._j, self._face = model, p, j, face

    def slopes(self) -> tuple[Vector, bool]:
        """Of x, of the Lagrangian's gradient in its `unit`, of the active rows and of the Lagrangian, end to end."""
        face, value = self._face, float(self._p.flat[self._j])
        self.unit = face.force_unit
        noise = face.gradient_noise / self.unit + face.slope_noise
        first, longest = APART * math.sqrt(face.slope_noise) * (abs(value) or 1.0), LONGEST * max(abs(value), 1.0)
        is_known = np.concatenate([~face.free, face.free, face.active, [True]])
        for sign in (1.0, -1.0) if value >= 0 else (-1.0, 1.0):
            found = settled(partial(self._quotient, sign), noise, 1, first, longest, is_known.__mul__)
            if math.isfinite(found.error):
                break
        # A parameter may well have no effect, and the error is then all there is.
        is_rough = found.share > ROUGH and found.error * (abs(value) or 1.0) > ROUGH
        return found.value, is_rough

    def _quotient(self, sign: float, h: float) -> Vector:
        face, p = self._face, self._p.copy()
        p.flat[self._j] += sign * h
        unknown = np.full(2 * face.x.size + face.y.size + 1, math.nan)
        statement = _statement(self._model, p, face.x)
        limits = np.where(face.sides > 0, statement.upper, statement.lower)
        before = np.where(face.sides > 0, face.statement.upper, face.statement.lower)
        x = face.x.copy()
        x[~face.free] += limits[~face.free] - before[~face.free]
        if (statement.x0 != face.x)[face.free].any():  # Another bound has come in the way.
            return unknown
        x = np.clip(x, statement.lower, statement.upper)
        evaluator = Evaluator(statement._replace(x0=x), face.settings, Limits(statement.objective))
        rows, sample = evaluator.standard_form, evaluator.first
        if not (np.array_equal(rows.index, face.rows.index) and np.array_equal(rows.sign, face.rows.sign)):
            raise ValueError(f"`model` must keep its rows, but p[{self._j}] changes their number or their kind")
        if not sample.is_finite:
            return unknown
        (g, J), offsets = face.slopes(evaluator, sample), (face.row_values(evaluator, sample) - face.c) * face.active
        with np.errstate(all="ignore"):
            force, rise = g - face.g + (J - face.J).T @ face.y, sample.f - face.sample.f + face.y @ offsets
            changes = np.concatenate([(x - face.x) / face.sizes, force / self.unit, offsets, [rise / self.unit]])
            return changes / float((p - self._p).flat[self._j])


def _statement(model: Model, p: Vector, x: Vector) -> Statement:
    given = model(p.copy() if p.ndim else float(p))
    if not (isinstance(given, Mapping) and "fun" in given):
        raise TypeError("`model` must return a dict of `minimize`'s keywords, with at least `fun`")
    if unknown := [key for key in given if key not in KEYWORDS + IRRELEVANT]:
        raise ValueError(f"`model` returned keywords that `minimize` does not take: {unknown}")
    objective = read_objective(given["fun"], given.get("args", ()), *map(given.get, ("jac", "hess", "hessp")))
    return read_statement(objective, x, given.get("bounds"), given.get("constraints"))
