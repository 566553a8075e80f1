"""sqpdust as a solver for CVXPY's nonlinear problems: `problem.solve(nlp=True, solver="SQPDUST")`.

CVXPY has no public way to add a nonlinear solver, so this enters one in a private table. It is written for CVXPY 1.9.
"""

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.defines import SOLVER_MAP_NLP
from cvxpy.reductions.solvers.nlp_solvers.nlp_solver import NLPsolver, Oracles
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

import sqpdust

STATUS = {
    sqpdust.Status.SUCCESS: cp.OPTIMAL,
    sqpdust.Status.INFEASIBLE: cp.INFEASIBLE,
    sqpdust.Status.UNBOUNDED: cp.UNBOUNDED,
    sqpdust.Status.ITERATION_LIMIT: cp.USER_LIMIT,
    sqpdust.Status.TIME_LIMIT: cp.USER_LIMIT,
}


def arguments(data, oracles):
    """CVXPY's derivatives are at the point where it last evaluated the functions, whatever x they are given."""
    n, m = len(data["x0"]), len(data["cl"])

    def at(x):
        return float(oracles.objective(x)), np.array(oracles.constraints(x))

    def gradient(x):
        at(x)
        return np.array(oracles.gradient(x))

    def jacobian(x):
        at(x)
        return sparse.csr_array((oracles.jacobian(x), oracles.jacobianstructure()), (m, n))

    def hessian(x, v, weight):
        at(x)
        lower = sparse.csr_array((oracles.hessian(x, v, weight), oracles.hessianstructure()), (n, n))
        return lower + sparse.tril(lower, -1).T

    rows = NonlinearConstraint(lambda x: at(x)[1], data["cl"], data["cu"], jacobian, lambda x, v: hessian(x, v, 0.0))
    objective = {"fun": lambda x: at(x)[0], "jac": gradient, "hess": lambda x: hessian(x, np.zeros(m), 1.0)}
    return objective | {"x0": data["x0"], "bounds": Bounds(data["lb"], data["ub"]), "constraints": [rows] if m else []}


class Sqpdust(NLPsolver):
    def name(self):
        return "SQPDUST"

    def import_solver(self):
        pass

    def cite(self, data):
        return ""

    def solve_via_data(self, data, warm_start, verbose, solver_opts, solver_cache=None):
        oracles = Oracles(data["problem"], verbose=False)
        result = sqpdust.dust(**arguments(data, oracles), verbose=2 * verbose, **solver_opts)
        return {"result": result, "x": result.x, "obj_val": result.fun}

    def invert(self, solution, inverse_data):
        result = solution["result"]
        status = STATUS.get(result.status, cp.SOLVER_ERROR)
        stats = {cp.settings.NUM_ITERS: result.nit, cp.settings.EXTRA_STATS: result}
        if status not in cp.settings.SOLUTION_PRESENT:
            return failure_solution(status, stats)
        values = {}
        for key, start in inverse_data.var_offsets.items():
            shape = inverse_data.var_shapes[key]
            values[key] = result.x[start : start + np.prod(shape, dtype=int)].reshape(shape, order="F")
        return Solution(status, result.fun, values, {}, stats)


SOLVER_MAP_NLP["SQPDUST"] = Sqpdust()

if __name__ == "__main__":
    # The largest eigenvalue of a matrix: maximizing a convex function, which CVXPY's other solvers refuse.
    A = np.array([[2.0, 1.0, 0.0], [1.0, 3.0, 1.0], [0.0, 1.0, 2.0]])
    x = cp.Variable(3)
    x.value = np.ones(3)
    problem = cp.Problem(cp.Maximize(cp.quad_form(x, A)), [cp.sum_squares(x) == 1])
    problem.solve(nlp=True, solver="SQPDUST")
    print(f"{problem.status}: the largest eigenvalue is {problem.value:.6f}")
