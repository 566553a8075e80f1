"""Each solver, called the way its own users call it.

`prepare` returns a function that solves the problem and gives (x, claim, iterations), where the
claim is "solved", "infeasible" or "failed". Tolerances are each solver's defaults.
"""

import importlib

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

import sqpdust

OURS = ["dust", "fonco", "steering", "ssqp", "trlsep"]
MAXITER = 1000
SPARSE_FROM = 200


def _matrix(problem, values, pattern):
    build = pattern.sparse if problem.n + problem.m >= SPARSE_FROM else pattern.dense
    return lambda *arguments: build(values(*arguments))


def _dictionaries(problem, derivatives):
    equal = problem.cl == problem.cu
    low, high = (np.flatnonzero(np.isfinite(side) & ~equal) for side in (problem.cl, problem.cu))
    kinds = {
        "eq": (np.flatnonzero(equal), np.ones(equal.sum()), problem.cl[equal]),
        "ineq": (
            np.append(low, high),
            np.append(np.ones(low.size), -np.ones(high.size)),
            np.append(problem.cl[low], problem.cu[high]),
        ),
    }

    def dictionary(kind, rows, sign, bound):
        entry = {"type": kind, "fun": lambda x: sign * (problem.c(x)[rows] - bound)}
        if derivatives != "none":
            dense = problem.jacobian_pattern.dense
            entry["jac"] = lambda x: sign[:, None] * dense(problem.jacobian_values(x))[rows]
        return entry

    return [dictionary(kind, *parts) for kind, parts in kinds.items() if parts[0].size]


def _objects(problem, derivatives):
    if not problem.m:
        return []
    given = {}
    if derivatives != "none":
        given["jac"] = _matrix(problem, problem.jacobian_values, problem.jacobian_pattern)
    if derivatives == "hess":
        given["hess"] = _matrix(problem, *problem.constraint_hessian)
    return [NonlinearConstraint(problem.c, problem.cl, problem.cu, **given)]


def minimize_arguments(solver, problem, derivatives, **options):
    """For a method of SciPy or of sqpdust, by name."""
    small = problem.n + problem.m < SPARSE_FROM
    dictionaries = solver == "SLSQP" or (solver != "trust-constr" and derivatives != "hess" and small)
    given = {"fun": problem.f, "x0": problem.x0, "method": getattr(sqpdust, solver, solver)}
    given["constraints"] = (_dictionaries if dictionaries else _objects)(problem, derivatives)
    if np.isfinite(problem.xl).any() or np.isfinite(problem.xu).any():
        given["bounds"] = Bounds(problem.xl, problem.xu)
    if derivatives != "none":
        given["jac"] = problem.gradient
    if derivatives == "hess" and solver != "SLSQP":
        given["hess"] = _matrix(problem, *problem.objective_hessian)
    return given | {"options": {"maxiter": MAXITER, **options}}


def claim_of(result, solver):
    infeasible = result.status == 4 if solver == "SLSQP" else result.get("infeasible_stationary")
    return "solved" if result.success else "infeasible" if infeasible else "failed"


def _ipopt(problem, derivatives, library):
    """Ipopt, or POUNCE, which has the same interface."""
    module = importlib.import_module(library)

    class Callbacks:
        iterations = 0
        objective = staticmethod(problem.f)
        gradient = staticmethod(problem.gradient)
        constraints = staticmethod(problem.c)
        jacobian = staticmethod(problem.jacobian_values)

        def jacobianstructure(self):
            return problem.jacobian_pattern.rows, problem.jacobian_pattern.columns

        def intermediate(self, _mode, iteration, *_):
            self.iterations = iteration

    if derivatives == "hess":
        values, pattern = problem.lagrangian_hessian
        Callbacks.hessian = staticmethod(lambda x, y, weight: values(x, weight, y))
        Callbacks.hessianstructure = staticmethod(lambda: (pattern.rows, pattern.columns))

    def solve():
        callbacks = Callbacks()
        solver = module.Problem(problem.n, problem.m, callbacks, problem.xl, problem.xu, problem.cl, problem.cu)
        for key, value in {"print_level": 0, "sb": "yes", "max_iter": MAXITER}.items():
            solver.add_option(key, value)
        x, info = solver.solve(problem.x0.copy())
        return x, {0: "solved", 1: "solved", 2: "infeasible"}.get(info["status"], "failed"), callbacks.iterations

    return solve


def _uno(problem, derivatives):
    import unopy

    def into(function):
        def call(*arguments):
            arguments[-1][:] = function(*arguments[:-1])

        return call

    def solve():
        model = unopy.Model(unopy.PROBLEM_NONLINEAR, problem.n, unopy.ZERO_BASED_INDEXING)
        model.set_variables_lower_bounds(problem.xl)
        model.set_variables_upper_bounds(problem.xu)
        model.set_objective(unopy.MINIMIZE, problem.f, into(problem.gradient))
        if problem.m:
            at = problem.jacobian_pattern
            jacobian = at.rows.size, at.rows, at.columns, into(problem.jacobian_values)
            model.set_constraints(problem.m, into(problem.c), problem.cl, problem.cu, *jacobian)
        if derivatives == "hess":
            values, at = problem.lagrangian_hessian
            model.set_lagrangian_hessian(at.rows.size, unopy.LOWER_TRIANGLE, at.rows, at.columns, into(values))
            model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
        model.set_initial_primal_iterate(problem.x0)
        solver = unopy.UnoSolver()
        solver.set_preset("filtersqp")
        solver.set_option("logger", "SILENT")
        solver.set_option("max_iterations", MAXITER)
        result = solver.optimize(model)
        claims = {"FEASIBLE_KKT_POINT": "solved", "INFEASIBLE_STATIONARY_POINT": "infeasible"}
        claim = claims.get(result.solution_status.name, "failed")
        return np.array(result.primal_solution)[: problem.n], claim, result.number_iterations

    return solve


def _mincon(problem, derivatives):
    import mincon

    given = {
        "constraints": _dictionaries(problem, derivatives),
        "jac": None if derivatives == "none" else problem.gradient,
    }
    given |= {"bounds": list(zip(problem.xl, problem.xu, strict=True)), "options": {"maxiter": MAXITER, "threads": 1}}

    def solve():
        result = mincon.minimize(problem.f, problem.x0.copy(), **given)
        claim = "solved" if result.success else "infeasible" if "infeasible" in result.message.lower() else "failed"
        return result.x, claim, result.nit

    return solve


def calls_alone(solver, problem, derivatives):
    """A function that repeats one solve's calls of the user's functions. No solver that makes them can be faster."""
    arguments, calls = minimize_arguments(solver, problem, derivatives), []

    def record(holder):
        for name in ("fun", "jac", "hess"):
            if callable(function := holder.get(name)):
                holder[name] = lambda *given, function=function: calls.append((function, given)) or function(*given)

    for each in (arguments, *arguments["constraints"]):
        record(each if isinstance(each, dict) else vars(each))
    minimize(**arguments)

    def repeat():
        for function, given in calls:
            function(*given)

    return repeat


def prepare(solver, problem, derivatives):
    if solver in ("ipopt", "pounce"):
        return _ipopt(problem, derivatives, "cyipopt" if solver == "ipopt" else solver)
    if solver == "filtersqp":
        return _uno(problem, derivatives)
    if solver == "mincon":
        return _mincon(problem, derivatives)
    arguments = minimize_arguments(solver, problem, derivatives)

    def solve():
        result = minimize(**arguments)
        return result.x, claim_of(result, solver), result.get("nit", 0)

    return solve
