"""The methods as published, for comparison with their papers' tables."""

import casadi as ca
import cutest
import judge
import numpy as np
from harness import print_table
from problem import Problem, model_of
from scipy.optimize import minimize
from solvers import OURS, claim_of, minimize_arguments
from variants import contradicted, with_rows

# Sizes at which fonco pivots. Larger sparse problems go to the sparse solver.
PIVOTED = """
    BLOCKQP1-50 CATMIX-35 CLNLBEAM-35 CVXQP1-100 DTOC4-35 DTOC6-51 ELEC-35
    GILBERT-100 HAGER4-50 LUKVLE7-100 MADSSCHJ-100 MOSARQP1-100 NCVXQP5-100 SVANBERG-100
"""
INFEASIBLE_EXAMPLES = {  # The problem, its start, and the paper's iterations.
    "unique": (lambda x: (x[0] + x[1], [], [x[0] ** 2 + 1 - x[1], 0.3 * (ca.exp(x[1]) - 1)]), [3, 2], 9),
    "isolated": (
        lambda x: (
            x[0] + x[1],
            [],
            [x[0] ** 2 + 1 - x[1], x[0] ** 2 + 1 + x[1], x[1] ** 2 + 1 - x[0], x[1] ** 2 + 1 + x[0]],
        ),
        [3, 2],
        7,
    ),
    "nactive": (lambda x: (x[0], [], [(x[0] + x[1] ** 2 + 1) / 2, x[1] ** 2 - x[0], x[0] - x[1] ** 2]), [-20, 10], 6),
}


def published():
    """Every method as published on the Hock-Schittkowski problems, and the tables of steering and dust."""
    right = dict.fromkeys(OURS, 0)
    for name, best in cutest.SETS["hs"].items():
        problem = Problem(cutest.load(name), hessians=True)
        for solver in OURS:
            derivatives = "grad" if solver in ("fonco", "trlsep") else "hess"
            result = minimize(**minimize_arguments(solver, problem, derivatives, as_published=True, tol=1e-5))
            right[solver] += judge.verdict(problem, result.x, claim_of(result, solver), best, True)["right"]
    print_table("Right of 123, as published with tol=1e-5", OURS, [right.values()])

    steering_examples()
    dust_tables()


def steering_examples():
    examples = {name: (model_of(2, describe, x0), nit) for name, (describe, x0, nit) in INFEASIBLE_EXAMPLES.items()}
    robot = cutest.load("ROBOT")
    first = robot.c[0] - robot.cl[0]
    examples |= {"robot": (with_rows(robot, first - first**2 - 1, 0, 0), 13), "batch": (cutest.load("BATCH"), 11)}
    solvers = {
        "as published": ("steering", {"as_published": True}),
        "without step f": ("steering", {"as_published": True, "fast_decrease": False}),
        **{name: (name, {}) for name in ("steering", "dust", "fonco")},
    }
    rows = []
    for name, (model, in_the_paper) in examples.items():
        problem = Problem(model, hessians=True)
        results = [minimize(**minimize_arguments(solver, problem, "hess", **more)) for solver, more in solvers.values()]
        ending = "success" if name == "batch" else "infeasible_stationary"
        rows.append([name, in_the_paper, *(each.nit if each[ending] else "failed" for each in results)])
    print_table("Iterations on the examples of steering", ["", "paper", *solvers], rows)


def dust_tables():
    """With the paper's limit of 200 iterations and its tolerances, but our judge."""
    options = {"as_published": True, "maxiter": 200, "gtol": 1e-4, "feasibility_tol": 1e-5, "maxtime": 5}
    rows = []
    for is_feasible, fraction, in_the_paper in (
        (True, 0.7, 115),
        (True, 0.5, 113),
        (True, 0.99, 111),
        (False, 0.7, 116),
    ):
        right = 0
        for name, best in cutest.SETS["hs"].items():
            problem = Problem(cutest.load(name) if is_feasible else contradicted(cutest.load(name)), hessians=True)
            fractions = {"optimality_fraction": fraction, "posterior_fraction": 0.6 * fraction * 0.9}
            result = minimize(**minimize_arguments("dust", problem, "hess", **options, **fractions))
            claim = claim_of(result, "dust")
            right += judge.verdict(problem, result.x, claim, best if is_feasible else None, is_feasible)["right"]
        rows.append(["feasible" if is_feasible else "contradicted", fraction, in_the_paper, right])
    print_table("dust as published", ["", "β_φ", "paper, of 126", "here, of 123"], rows)


def _fonco_by_its_paper(problem, **options):
    """Whether the paper's test is met, which is relative to the error at the start; and the result."""

    def error(state):
        slackness = sum(
            np.abs(v * c).sum() for v, c in zip(state.v[: len(state.constr_nfev)], state.constr, strict=False)
        )
        return max(state.optimality, slackness) / state.constr_penalty

    arguments = minimize_arguments("fonco", problem, "grad", as_published=True, tol=1e-8, maxiter=0, **options)
    arguments["constraints"] = minimize_arguments("SLSQP", problem, "grad")["constraints"]  # Their limits are 0.
    enough = 1e-4 * max(error(minimize(**arguments)), 1)
    arguments["options"]["maxiter"] = 1024
    result = minimize(**arguments, callback=lambda _, state: state.maxcv < 1e-4 and error(state) < enough)
    return bool(result.success or result.status == 99), result


def pivots():
    """fonco as published: its count by the paper's test, and the pivots of inexact and exact LP solves."""
    runs = [_fonco_by_its_paper(Problem(cutest.load(name))) for name in cutest.SETS["hs"]]
    means = [result.history["subproblem_nit"][1:].mean() for passed, result in runs if passed and result.nit]
    figures = [sum(passed for passed, _ in runs), float(np.median(means)), f"{np.mean(np.less(means, 5)):.0%}"]
    print_table("Hock-Schittkowski", ["pass the paper's test", "median pivots per iteration", "under 5"], [figures])

    rows = []
    for name in PIVOTED.split():
        problem = Problem(cutest.load(name))
        rows.append([name, problem.n])
        for fraction in (0.75, 1):  # The paper's own table of this size is far beyond its limit of 100 pivots.
            passed, result = _fonco_by_its_paper(problem, optimality_fraction=fraction, max_pivots=10**6)
            rows[-1] += [result.nit if passed else "failed", result.history["subproblem_nit"].sum()]
    print_table("Inexact and exact", ["", "n", "iterations", "pivots", "exact: iterations", "exact: pivots"], rows)
