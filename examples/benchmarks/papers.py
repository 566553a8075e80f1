"""What the papers' experiments share, and all five methods as published on one set."""

import cutest
import judge
from harness import print_table
from problem import Problem
from scipy.optimize import minimize
from solvers import OURS, claim_of, minimize_arguments
from variants import contradicted

COLUMNS = ["", "The paper", "As published", "By default"]


def count_right(solver, derivatives, is_feasible=True, **options):
    """Of the Hock-Schittkowski problems, or of those with two constraints added that contradict each other."""
    right = 0
    for name, best in cutest.SETS["hs"].items():
        model = cutest.load(name) if is_feasible else contradicted(cutest.load(name))
        problem = Problem(model, hessians=derivatives == "hess")
        result = minimize(**minimize_arguments(solver, problem, derivatives, maxtime=5, **options))
        claim = claim_of(result, solver)
        right += judge.verdict(problem, result.x, claim, best if is_feasible else None, is_feasible)["right"]
    return right


def published():
    """Every method as published on the Hock-Schittkowski problems."""
    derivatives = {solver: "grad" if solver in ("fonco", "trlsep") else "hess" for solver in OURS}
    right = [count_right(solver, derivatives[solver], as_published=True, tol=1e-5) for solver in OURS]
    print_table("Right of 123, as published with tol=1e-5", OURS, [right])
