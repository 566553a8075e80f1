"""Section 4 of the paper of ssqp. Its DEGEN collection is not at hand, so the 24 degenerate problems are our own.

The least value of each is 0. SLSQP stands in for its SNOPT, and a plain augmented Lagrangian for its ALGENCAN.
"""

import casadi as ca
import judge
import numpy as np
from harness import geometric_mean, in_child, print_table
from problem import Problem, model_of
from scipy.optimize import OptimizeResult, minimize
from solvers import minimize_arguments

STARTS, REACH, MAXITER, NOT_OPTIMAL = 20, 100, 500, 1e-2
SOLVERS = {
    "As published": ("ssqp", {"as_published": True}),
    "As published, direct": ("ssqp", {"as_published": True, "hessian_strategy": "direct"}),
    "By default": ("ssqp", {}),
    "dust": ("dust", {}),
    "SLSQP": ("SLSQP", {}),
    "Augmented Lagrangian": (None, {}),
}
# Each gives the objective, the constraints that must be 0, and those that must be at most 0.
PROBLEMS = {
    "Multipliers not unique": [
        lambda a, b: (a**2 + b**2 - 2, [a + b - 2, 2 * a + 2 * b - 4], []),
        lambda a, b: (a + b + 2, [a**2 + b**2 - 2, 3 * (a**2 + b**2 - 2)], []),
        lambda a, b: ((a - 3) ** 2 + b**2 - 4, [], [a**2 + b**2 - 1, (a + 1) ** 2 + b**2 - 4, a - 1]),
        lambda a, b: (a + b, [], [-a, -b, -a - b, -a - 2 * b]),
        lambda a, b: (a**2 + b**2 - 2, [a - 1, b - 1, a * b - 1], []),
        lambda a, b, c: (c, [], [a**2 + b**2 - c, a - c, -a - c, b - c, -b - c]),
    ],
    "Critical multipliers": [
        lambda a: (a**2, [a**2], []),
        lambda a, b: (a**2 + b**2, [a**2 - b**2], []),
        lambda a, b: (a**2 + 2 * b**2, [a * b, a**2 - b**2], []),
        lambda a, b, c: (a**2 + b**2 + c**2, [ca.sin(a) + ca.sin(b) + ca.sin(c), a + b + c + a**2], []),
        lambda a, b: (b**2 - a**2 / 2, [a**2 + b**2], []),
    ],
    "Vanishing gradients": [
        lambda a, b: ((a - 1) ** 2 + b**2, [(a - 1) ** 3 - b**2], []),
        lambda a, b: (a**2 + (b - 1) ** 2, [], [a**2]),
        lambda a, b: (a**2 + b**2, [(a - b) ** 2], []),
        lambda a, b: (a**2 + b**4, [], [-(a**3), a**2 * b]),
    ],
    "Complementarity": [
        lambda a, b: ((a - 1) ** 2 + (b - 1) ** 2 - 1, [a * b], [-a, -b]),
        lambda a, b: (a + b, [], [-a, -b, a * b]),
        lambda a, b: (a**2 + b**2 - a * b, [], [-a, -b, a * b]),
        lambda a, b, c: ((a - 1) ** 2 + (b - 1) ** 2 + (c - 1) ** 2 - 2, [a * b + b * c + a * c], [-a, -b, -c]),
        lambda a, b, c: ((a + 1) ** 2 + b**2 + 10 * (c - 1) ** 2 - 1, [b * (b - a)], [-a, -b, a - b]),
    ],
    "No strict complementarity": [
        lambda a, b: (a**2 + b**2, [], [-a, -b]),
        lambda a, b: ((a - 1) ** 2 + b**2, [], [a**2 + b**2 - 1, a - 1]),
        lambda a, b: (a + b**2, [], [-a, -b, b**2 - a]),
        lambda a, b, c: (a**4 + b**2 + c, [], [-c, a + b, a**2 - c]),
    ],
}


def _augmented_lagrangian(problem, x, y, tol):
    """Powell, Hestenes and Rockafellar's method, with BFGS inside."""
    least, weight, last = np.where(problem.cl == 0, -np.inf, 0), 10.0, np.inf

    def lagrangian(x):
        shifted = np.maximum(y + weight * problem.c(x), least)
        return problem.f(x) + shifted @ shifted / (2 * weight), problem.gradient(x) + shifted @ problem.jacobian(x)

    for _ in range(30):
        inner = minimize(lagrangian, x, jac=True, method="BFGS", tol=tol, options={"maxiter": 100})
        x, before, y = inner.x, y, np.maximum(y + weight * problem.c(inner.x), least)
        error = np.abs(y - before).max() / weight
        if is_solved := max(error, np.abs(inner.jac).max()) <= tol:
            break
        weight, last = weight * (10 if error > last / 2 else 1), error
    return OptimizeResult(x=x, success=is_solved)


def _from_random_starts(problem, solver, options, tol):
    """For each start that ends in a feasible success: the calls, whether f is not least, and QPs per iteration."""
    runs, size = [], problem.n + problem.m
    for start in np.random.default_rng(0).uniform(-REACH / size, REACH / size, (STARTS, size)):
        x0, y = start[: problem.n], start[problem.n :]
        y, problem.calls = np.where(problem.cl == 0, y, np.abs(y)), 0
        if solver is None:
            result = _augmented_lagrangian(problem, x0, y, tol)
        else:
            warm = {} if solver == "SLSQP" else {"warm_start": {"x": x0, "multipliers": y}}
            result = minimize(
                **minimize_arguments(solver, problem, "hess", maxiter=MAXITER, **options, **warm)
                | {"x0": x0, "tol": tol}
            )
        if result.success and judge.violation(problem, result.x) <= judge.FEASIBLE:
            solves = result.history["subproblem_nit"][1:].mean() if solver == "ssqp" and result.nit else 1
            runs.append((problem.calls, problem.f(result.x) > NOT_OPTIMAL, solves))
    return runs


def _summary(problems, solver, options, tol):
    by_problem = [in_child(lambda each=each: _from_random_starts(each, solver, options, tol), 120) for each in problems]
    runs, means = (
        [run for each in by_problem for run in each or []],
        np.array([np.mean(each, 0) for each in by_problem if each]),
    )
    shares = ", ".join(f"{np.mean(means[:, 2] <= most):.0%}" for most in (1.5, 2)) if solver == "ssqp" else ""
    return [STARTS * len(problems) - len(runs), sum(run[1] for run in runs), geometric_mean(means[:, 0]), shares]


def paper_ssqp():
    """The experiment of ssqp's paper, on 24 degenerate problems from 20 random points and multipliers each."""
    problems = [
        Problem(model_of(each.__code__.co_argcount, lambda x, each=each: each(*ca.vertsplit(x))), hessians=True)
        for kind in PROBLEMS.values()
        for each in kind
    ]
    headings = [
        "",
        "failures",
        "successes above the least f",
        "calls",
        "problems with at most 1.5 and 2 QPs per iteration",
    ]
    for tol, names in ((1e-6, SOLVERS), (1e-10, ["By default", "dust"])):
        rows = [[name, *_summary(problems, *SOLVERS[name], tol)] for name in names]
        print_table(f"Of {STARTS * len(problems)} runs with tol={tol:g}", headings, rows)
