"""Section 5 of the paper of steering."""

from dataclasses import replace

import casadi as ca
import cutest
import judge
import numpy as np
from harness import print_table
from papers import COLUMNS
from problem import Problem, model_of
from scipy.optimize import minimize
from solvers import minimize_arguments
from variants import with_constraints

# The iterations, the last violation, and the lengths of the last two steps.
TABLES = {
    "unique": "9, 0.515; 5e-03, 2e-04",
    "robot": "13, 1; 3e-03, 3e-05",
    "isolated": "7, 4; 4e-03, 4e-05",
    "batch": "11, 0; 2e-01, 2e-03",
    "batch1": "15, 3.04; 2e-01, 1e-01",
    "nactive": "6, 0.5; 3e-05, 3e-06",
    "nactive without step f": "5, 0.5; 1e+00, 3e-05",
}


def _examples():
    def of_two(describe, x0):
        return model_of(2, lambda x: describe(x[0], x[1]), x0)

    robot, batch = cutest.load("ROBOT"), cutest.load("BATCH")
    first = robot.c[0] - robot.cl[0]
    # CUTEst's first constraint starts at 25,000, where the paper's whole violation is 470.
    units = np.append(1e3, np.ones(batch.cl.size - 1))
    batch = replace(batch, c=batch.c / units, cl=batch.cl / units, cu=batch.cu / units)
    nactive = of_two(lambda a, b: (a, [], [(a + b**2 + 1) / 2, b**2 - a, a - b**2]), [-20, 10])
    return {
        "unique": of_two(lambda a, b: (a + b, [], [a**2 + 1 - b, 0.3 * (ca.exp(b) - 1)]), [3, 2]),
        "robot": with_constraints(robot, first - first**2 - 1, 0, 0),
        "isolated": of_two(lambda a, b: (a + b, [], [a**2 + 1 - b, a**2 + 1 + b, b**2 + 1 - a, b**2 + 1 + a]), [3, 2]),
        "batch": batch,
        "batch1": with_constraints(batch, batch.x[17], 5, np.inf),  # Its tl[1].
        "nactive": nactive,
        "nactive without step f": nactive,
    }


def _outcome(problem, is_feasible, solver, **options):
    result = minimize(**minimize_arguments(solver, problem, "hess", **options))
    if not (result.success if is_feasible else result.infeasible_stationary):
        return "failed"
    violation = np.abs(judge.signed_violation(problem.c(result.x), problem.cl, problem.cu)).sum()
    before, last = result.history["step"][-2:]
    return f"{result.nit}, {round(violation, 4):.3g}; {before:.0e}, {last:.0e}"


def paper_steering():
    """The examples of steering's paper, with Hessians."""
    rows = []
    for name, model in _examples().items():
        example = Problem(model, hessians=True), name == "batch"
        options = {"fast_decrease": "without" not in name}
        ours = (_outcome(*example, "steering", **options, as_published=each) for each in (True, False))
        rows.append([name, TABLES[name], *ours, _outcome(*example, "dust")])
    print_table("Iterations, the l1 violation at the end; the last two steps", [*COLUMNS, "dust"], rows)
