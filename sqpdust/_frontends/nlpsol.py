"""A solver that is called as those of `casadi.nlpsol` are."""

from collections.abc import Callable, Mapping
from itertools import accumulate
from time import perf_counter, process_time
from typing import Any

import casadi as ca
import numpy as np

from sqpdust._arrays import Vector
from sqpdust._frontends.derivatives import CasadiFunctions
from sqpdust._frontends.options import SHARED_WITH_IPOPT, read_request, take_flag
from sqpdust._frontends.program import Intervals, Multipliers, Names, Program, ScalingFactors, Solution
from sqpdust._frontends.solver import ProgramSolver
from sqpdust._methods import METHODS
from sqpdust._reports.explain import Report
from sqpdust._status import Status

INPUTS = {
    "x0": 0.0,
    "p": 0.0,
    "lbx": -np.inf,
    "ubx": np.inf,
    "lbg": -np.inf,
    "ubg": np.inf,
    "lam_x0": 0.0,
    "lam_g0": 0.0,
}
OUTPUTS = "x", "f", "g", "lam_x", "lam_g", "lam_p"
# Programs test for Ipopt's words, and CasADi's own.
RETURN_STATUS = {
    Status.SUCCESS: ("Solve_Succeeded", "SOLVER_RET_SUCCESS"),
    Status.INFEASIBLE: ("Infeasible_Problem_Detected", "SOLVER_RET_INFEASIBLE"),
    Status.UNBOUNDED: ("Diverging_Iterates", "SOLVER_RET_UNKNOWN"),
    Status.STALLED: ("Search_Direction_Becomes_Too_Small", "SOLVER_RET_UNKNOWN"),
    Status.ITERATION_LIMIT: ("Maximum_Iterations_Exceeded", "SOLVER_RET_LIMITED"),
    Status.EVALUATION_LIMIT: ("Maximum_Evaluations_Exceeded", "SOLVER_RET_LIMITED"),
    Status.TIME_LIMIT: ("Maximum_WallTime_Exceeded", "SOLVER_RET_LIMITED"),
    Status.NOT_FINITE: ("Invalid_Number_Detected", "SOLVER_RET_NAN"),
    Status.CALLBACK: ("User_Requested_Stop", "SOLVER_RET_UNKNOWN"),
}
FOR_FUNCTIONS = ("jit", "jit_options", "jit_cleanup", "jit_name", "jit_temp_suffix", "compiler")
# CasADi's options for printing and bookkeeping that we do not have.
IGNORED = (
    *("print_time", "record_time", "verbose_init", "show_eval_warnings", "warn_initial_bounds", "inputs_check"),
    *("calc_f", "calc_g", "calc_lam_x", "calc_multipliers", "no_nlp_grad", "bound_consistency", "equality"),
    "detect_simple_bounds",
)


def nlpsol(name: str, method: Any, nlp: Any, options: Mapping[str, Any] | None = None) -> "Nlpsol":
    """Make a solver for one of CasADi's nonlinear programs.

    Parameters
    ----------
    name : str
    method : str or callable
        ``"dust"``, or another of sqpdust's methods.
    nlp : dict or casadi.Function
        ``{"x": ..., "p": ..., "f": ..., "g": ...}`` in SX or MX, or a function (x, p) -> (f, g).
    options : dict, optional
        The method's own, such as ``maxiter``. Of CasADi's: ``expand``, ``jit``, ``error_on_fail``,
        ``iteration_callback``, ``calc_lam_p`` and ``discrete``. Of Ipopt's, with or without ``ipopt.``: ``max_iter``,
        ``tol``, ``constr_viol_tol``, ``max_cpu_time``, ``max_wall_time``, ``print_level`` and
        ``hessian_approximation``.

    Returns
    -------
    solver
        Call it with `x0`, `p`, `lbx`, `ubx`, `lbg`, `ubg`, `lam_x0` and `lam_g0`, for a dict of `x`, `f`, `g`,
        `lam_x`, `lam_g` and `lam_p`. Afterwards it has ``stats()``, ``explain()`` and the `OptimizeResult` as `result`.

    Examples
    --------
    >>> import casadi, sqpdust.casadi
    >>> x = casadi.SX.sym("x", 2)
    >>> solver = sqpdust.casadi.nlpsol("solver", "dust", {"x": x, "f": casadi.sumsqr(x), "g": x[0] + x[1]})
    >>> solver(lbg=2)["x"].full().ravel().round(6)
    array([1., 1.])
    """
    return Nlpsol(name, method, nlp, options)


class Nlpsol:
    """See `nlpsol`."""

    def __init__(self, name: str, method: Any, nlp: Any, options: Mapping[str, Any] | None) -> None:
        if not isinstance(options, Mapping | None):
            raise TypeError(f"`options` must be a dict, not {type(options).__name__}")
        own = _flattened(options or {})
        self._name, self._solver = name, ProgramSolver()
        self._last: tuple[Solution, dict[str, float]] | None = None
        self._raises, has_lam_p = take_flag(own, "error_on_fail", False), take_flag(own, "calc_lam_p", True)
        self._integers, self._on_iteration = (
            np.flatnonzero(own.pop("discrete", ())),
            own.pop("iteration_callback", None),
        )
        self._callback_step = own.pop("iteration_callback_step", 1)
        function, for_functions = _as_function(nlp), {key: own.pop(key) for key in FOR_FUNCTIONS if key in own}
        self._recipe = name, method, function, dict(options or {})
        self._variables = nlp.get("x") if isinstance(nlp, Mapping) else None
        function = function.expand() if take_flag(own, "expand", False) else function
        self._request = read_request(own | {"method": method})
        if self._on_iteration is not None:
            self._request.options["callback"] = self._call_back
        self._functions = CasadiFunctions(function, self._request.uses_hessians, has_lam_p, for_functions)
        n, m, parameters = self._functions.n, self._functions.m, self._functions.parameters.size
        self._sizes = dict(zip(INPUTS, (n, parameters, n, n, m, m, n, m), strict=True))

    def __call__(self, *positional: Any, **named: Any) -> Any:
        if positional and (named or len(positional) != len(INPUTS)):
            raise TypeError(f"Pass the inputs by name, or all of {', '.join(INPUTS)} in this order")
        outputs = self.call(dict(zip(INPUTS, positional, strict=True)) if positional else named)
        return tuple(outputs.values()) if positional else outputs

    def call(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        solution = self.solve(inputs, self._names)
        return self._outputs(solution.x, solution.objective, solution.constraints, solution.multipliers)

    def solve(
        self, inputs: Mapping[str, Any], names: Callable[[], Names], scaling: ScalingFactors | None = None
    ) -> Solution:
        if unknown := inputs.keys() - INPUTS.keys():
            raise TypeError(f"The inputs of a solver are {', '.join(INPUTS)}, not {', '.join(sorted(unknown))}")
        wall, processor = perf_counter(), process_time()
        x0, p, lbx, ubx, lbg, ubg, _, lam_g0 = (self._vector(name, inputs.get(name)) for name in INPUTS)
        self._functions.parameters[:] = p
        program = Program(self._functions, x0, Intervals(lbx, ubx), Intervals(lbg, ubg), lam_g0, names)
        program.integers, program.scaling = self._integers, scaling or program.scaling
        solution = self._solver.solve(program, self._request)
        self._last = solution, {"t_wall_total": perf_counter() - wall, "t_proc_total": process_time() - processor}
        if self._raises and solution.status is not Status.SUCCESS:
            raise RuntimeError(f"{self._name} failed with {RETURN_STATUS[solution.status][0]}.\n\n{solution.explain()}")
        return solution

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, as for a pool of processes, derives its functions anew."""
        return Nlpsol, self._recipe

    def name(self) -> str:
        return self._name

    def stats(self) -> dict[str, Any]:
        """`success`, `return_status`, `iter_count`, `iterations`, the counts of calls and the times."""
        return _stats(self._last[0]) | self._last[1] if self._last else {}

    @property
    def result(self) -> Any:
        """The last call's `OptimizeResult`."""
        return self._solver.result

    def explain(self) -> Report:
        """Why the last call ended as it did. Constraints are named by their place in `g`."""
        return self._solver.explain()

    def _names(self) -> Names:
        x, count = self._variables, self._functions.n
        if isinstance(x, ca.SX):
            variables = [each.name() for each in x.nonzeros()]
        elif isinstance(x, ca.MX):
            variables = [
                f"{each.name()}{f'[{j}]' * (each.nnz() > 1)}" for each in x.primitives() for j in range(each.nnz())
            ]
        else:
            variables = []
        if len(set(variables)) < count:
            variables = [f"x[{j}]" for j in range(count)]
        return Names(variables, [f"g[{i}]" for i in range(self._functions.m)])

    def _vector(self, name: str, given: Any) -> Vector:
        if isinstance(given, (ca.SX, ca.MX)):
            raise TypeError(f"`{name}` must be numbers: this solver cannot be part of a CasADi expression")
        given, size = getattr(given, "cat", given), self._sizes[name]  # The structures of `casadi.tools` have it.
        try:
            if isinstance(given, ca.DM):
                values = np.array(given.elements())
            else:
                values = np.array(() if given is None else given, dtype=float).ravel(order="F")
        except (TypeError, ValueError) as error:
            raise ValueError(f"`{name}` must be numbers in a regular array: {error}") from None
        if values.size != size:
            if values.size > 1:
                raise ValueError(f"`{name}` has {values.size} entries, but 1 or {size} are needed")
            values = np.full(size, values[0] if values.size else INPUTS[name])
        if name != "p" and np.count_nonzero(is_nan := np.isnan(values)):
            raise ValueError(f"`{name}` is NaN at entry {is_nan.argmax()}")
        return values

    def _outputs(self, x: Vector, f: float, g: Vector, multipliers: Multipliers) -> dict[str, Any]:
        lam_p = 0.0 - self._functions.parameter_gradient(x, multipliers.constraints)
        parts = x, np.array([f]), g, multipliers.bounds, multipliers.constraints, lam_p
        # CasADi takes as long to convert a short array as a long one.
        outputs = ca.vertsplit(ca.DM(np.concatenate(parts)), [0, *accumulate(map(len, parts))])
        return dict(zip(OUTPUTS, outputs, strict=True))

    def _call_back(self, intermediate_result: Any) -> bool:
        state = intermediate_result
        if state.nit % self._callback_step:
            return False
        g, v = (np.concatenate([[], *state[field][:-1]]) for field in ("constr", "v"))
        outputs = self._outputs(state.x, state.fun, g, Multipliers(v, state.v[-1]))
        wanted = [value if self._on_iteration.nnz_in(i) else ca.DM() for i, value in enumerate(outputs.values())]
        return bool(float(self._on_iteration.call(wanted)[0]))


def _as_function(nlp: Any) -> Any:
    if isinstance(nlp, ca.Function):
        if (nlp.n_in(), nlp.n_out()) != (2, 2):
            raise ValueError("`nlp` must be a function of x and p that returns f and g")
        return nlp
    if not isinstance(nlp, Mapping):
        raise TypeError(f"`nlp` must be a dict or a casadi.Function, not {type(nlp).__name__}")
    if unknown := nlp.keys() - {"x", "p", "f", "g"}:
        raise ValueError(f"The keys of `nlp` are x, p, f and g, not {', '.join(sorted(map(str, unknown)))}")
    parts = {key: getattr(value, "cat", value) for key, value in nlp.items()}
    kind: Any = type(parts.get("x"))
    if kind not in (ca.SX, ca.MX):
        raise TypeError(f"`nlp['x']` must be symbols in SX or MX, not {kind.__name__}")
    x, p, f, g = (kind(parts[key]) if key in parts else kind(0, 1) for key in "xpfg")
    if f.numel() > 1:
        raise ValueError(f"`nlp['f']` must be a scalar, but its shape is {f.shape}")
    return ca.Function("nlp", [x, p], [f if f.numel() else kind(0), g])


def _flattened(options: Mapping[str, Any]) -> dict[str, Any]:
    """CasADi puts a plugin's options under its name, as a dict or as a prefix. Ipopt's own are of no use to us."""
    flat: dict[str, Any] = {}
    for key, value in options.items():
        plugin, _, name = key.partition(".")
        if plugin not in ("ipopt", "sqpdust", *METHODS):
            flat |= {} if key in IGNORED else {key: value}
        else:
            within = {name: value} if name else dict(value)
            flat |= {key: within[key] for key in within if plugin != "ipopt" or key in SHARED_WITH_IPOPT}
    return flat


def _stats(solution: Solution) -> dict[str, Any]:
    words, unified = RETURN_STATUS[solution.status]
    stats = {"success": solution.status is Status.SUCCESS, "return_status": words, "unified_return_status": unified}
    stats["iter_count"] = solution.iterations
    if (result := solution.result) is not None:
        columns = {"obj": "fun", "inf_pr": "maxcv", "inf_du": "optimality", "d_norm": "step"}
        stats["iterations"] = {name: result.history[ours].tolist() for name, ours in columns.items()}
        stats |= {"n_call_nlp_f": result.nfev, "n_call_nlp_grad_f": result.njev, "n_call_nlp_hess_l": result.nhev}
    return stats
