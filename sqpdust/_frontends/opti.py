"""The problem of a `casadi.Opti`, solved by `Nlpsol`."""

import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np
from scipy.optimize import OptimizeWarning

from sqpdust._arrays import Vector
from sqpdust._frontends.nlpsol import Nlpsol
from sqpdust._frontends.program import Names, ScalingFactors, Solution
from sqpdust._reports.explain import Report
from sqpdust._status import Status


class KeptSolver(NamedTuple):
    expressions: list[Any]  # The objective and the constraints that it was made for.
    settings: tuple[Any, dict[str, Any]]
    solver: Nlpsol


# An Opti's derivatives live as long as it does, as they would with CasADi's own solvers.
_solvers: WeakKeyDictionary[Any, KeptSolver] = WeakKeyDictionary()


def solve(opti: Any, method: Any = "dust", **options: Any) -> "OptiSolution":
    """Solve the problem of a `casadi.Opti`, from its initial values. It is left as it is.

    Parameters
    ----------
    opti : casadi.Opti
    method : str or callable, optional
        ``"dust"``, or another of sqpdust's methods.
    **options
        As for `nlpsol`. A run that fails warns with its explanation, or raises if ``error_on_fail`` is true.

    Returns
    -------
    solution
        With ``value(expression)``, ``value_variables()``, ``value_parameters()`` and ``stats()``, as CasADi's has.
        ``explain()`` names each constraint by the line that added it, and `result` is the `OptimizeResult`.

    Examples
    --------
    >>> import casadi, sqpdust.casadi
    >>> opti = casadi.Opti()
    >>> x = opti.variable()
    >>> opti.minimize(x**2)
    >>> opti.subject_to(x >= 3)
    >>> round(sqpdust.casadi.solve(opti).value(2 * x), 6)
    6.0
    """
    if not isinstance(opti, ca.Opti):
        raise TypeError(f"`opti` must be a casadi.Opti, not {type(opti).__name__}")
    problem = opti.advanced  # A copy.
    problem.bake()
    solver, initial = _solver_for(opti, problem, method, options), problem.initial()
    given = {"x0": problem.x, "lam_g0": problem.lam_g, "p": problem.p, "lbg": problem.lbg, "ubg": problem.ubg}
    inputs = {name: problem.value(expression, initial) for name, expression in given.items() if expression.numel()}
    x_scale, offset = _column(problem.x_linear_scale), _column(problem.x_linear_scale_offset)
    g_scale, f_scale = _column(problem.g_linear_scale), float(problem.f_linear_scale)
    scaling = ScalingFactors(_factors(x_scale), _factors(g_scale), 1 / abs(f_scale))
    solution = solver.solve(inputs, lambda: _names(problem), scaling)
    # It takes a solution in the scaling that its own solvers see.
    problem.res({"x": (solution.x - offset) / x_scale, "lam_g": solution.multipliers.constraints * g_scale / f_scale})
    if solution.status is not Status.SUCCESS:
        warnings.warn(str(solution.explain()), OptimizeWarning, stacklevel=2)
    return OptiSolution(problem, solution, solver.stats())


class OptiSolution:
    """See `solve`."""

    def __init__(self, solved: Any, solution: Solution, stats: dict[str, Any]) -> None:
        self._solved, self._solution, self._stats, self.result = solved, solution, stats, solution.result

    def value(self, expression: Any, *values: Any) -> Any:
        return self._solved.value(expression, *values)

    def value_variables(self) -> Any:
        return self._solved.value_variables()

    def value_parameters(self) -> Any:
        return self._solved.value_parameters()

    def stats(self) -> dict[str, Any]:
        return dict(self._stats)

    def explain(self) -> Report:
        return self._solution.explain()


def _solver_for(opti: Any, problem: Any, method: Any, options: dict[str, Any]) -> Nlpsol:
    variables = problem.active_symvar(ca.OPTI_VAR)
    is_integer = [problem.get_meta(each).domain == ca.OPTI_DOMAIN_INTEGER for each in variables]
    options = {"discrete": np.repeat(is_integer, [each.nnz() for each in variables])} | options
    expressions, kept = [problem.objective(), *problem.constraints()], _solvers.get(opti)
    if not (kept and _are_same(kept.expressions, expressions) and _agree(kept.settings, (method, options))):
        nlp = {"x": problem.x, "p": problem.p, "f": problem.f, "g": problem.g}
        kept = _solvers[opti] = KeptSolver(expressions, (method, options), Nlpsol("Opti", method, nlp, options))
    return kept.solver


def _are_same(old: list[Any], new: list[Any]) -> bool:
    return len(old) == len(new) and all(map(ca.is_equal, old, new))


def _agree(old: tuple[Any, Mapping[str, Any]], new: tuple[Any, Mapping[str, Any]]) -> bool:
    if old[0] != new[0] or old[1].keys() != new[1].keys():
        return False
    return all(value is new[1][name] or np.array_equal(value, new[1][name]) for name, value in old[1].items())


def _column(matrix: Any) -> Vector:
    return np.array(matrix.elements())


def _factors(scale: Vector) -> Vector | None:
    return 1 / np.abs(scale) if (scale != 1).any() else None


def _names(problem: Any) -> Names:
    variables = [(each, problem.get_meta(each)) for each in problem.active_symvar(ca.OPTI_VAR)]
    constraints = [problem.get_meta_con(each) for each in problem.constraints()]
    return Names(
        [f"{each.name()}[{j}]" for each, meta in variables for j in range(meta.stop - meta.start)],
        _numbered([_place(meta) for meta in constraints for _ in range(meta.stop - meta.start)]),
    )


def _place(constraint: Any) -> str:
    """The file and the line that added it."""
    frames = constraint.extra.get("stacktrace") or [{}]
    frame = frames[0] if isinstance(frames, list) else frames
    return f"{PurePath(frame['file']).name}:{frame['line']}" if "file" in frame else "g"


def _numbered(names: list[str]) -> list[str]:
    """A line in a loop, or one with a vector, adds many constraints."""
    totals, seen, numbered = Counter(names), Counter[str](), []
    for name in names:
        numbered.append(f"{name}[{seen[name]}]" if totals[name] > 1 else name)
        seen[name] += 1
    return numbered
