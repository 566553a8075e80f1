"""Section 6 of the paper of dust, with its tolerances and limits, but our judge."""

import cutest
import judge
import numpy as np
from harness import print_table
from papers import COLUMNS, count_right
from problem import Problem
from scipy.optimize import minimize
from solvers import minimize_arguments

PUBLISHED = {"as_published": True, "maxiter": 200, "gtol": 1e-4, "feasibility_tol": 1e-5}
SECONDS = 64  # The paper's longest run.
# Table 4: iterations and f. Its EG3 is not among the translations.
LARGE = {
    "DTOC1NA-1000": (13, 4.138866),
    "DTOC1NB-1000": (13, 7.138849),
    "DTOC1ND-1000": (14, 47.60303),
    "GILBERT-5000": (74, 2459.468),
    "JANNSON4-10000": (79, 9801.970),
    "LUKVLE1-10000": (13, 0.0),
    "LUKVLE10-10000": (191, 3534.934),
    "LUKVLE3-10000": (41, 27.58658),
    "LUKVLE6-9999": (39, 628644.1),
    "LUKVLI13-9998": (65, 132.1855),
    "LUKVLI3-10000": (70, 11.57754),
    "LUKVLI6-9999": (43, 628644.1),
}
FINAL_RHO = {"HS11": 0.218726, "HS43": 0.324783, "HS61": 0.338698}  # Figure 1, from Table 5.


def _with_fraction(beta):
    return PUBLISHED | {"optimality_fraction": beta, "posterior_fraction": 0.6 * beta * 0.9}


def _large():
    rows, counts = [], np.zeros((2, 2), int)
    for name, (nit, fun) in LARGE.items():
        problem, cells = Problem(cutest.load(name)), []
        for count, options in zip(counts, (PUBLISHED | {"max_sweeps": 2000}, {}), strict=True):
            result = minimize(**minimize_arguments("dust", problem, "grad", maxtime=SECONDS, **options))
            is_solved = result.success and judge.violation(problem, result.x) <= judge.FEASIBLE
            count += is_solved, is_solved and result.fun <= fun + 1e-4 * max(fun, 1)
            cells.append(
                f"{result.nit}, {result.fun:.7g}, {result.execution_time:.1f} s" + " (failed)" * (not is_solved)
            )
        rows.append([name, f"{nit}, {fun:.7g}", *cells])
    print_table("Large problems: iterations, f and time", COLUMNS, rows)
    return [f"{solved} ({at_its_f})" for solved, at_its_f in counts]


def _final_rho(name):
    return minimize(**minimize_arguments("dust", Problem(cutest.load(name), hessians=True), "hess", **PUBLISHED)).rho[
        -1
    ]


def paper_dust():
    """The experiments of dust's paper: its counts, its penalty parameters, and its large problems."""
    rows = [
        ["Hock-Schittkowski", "115 of 126", count_right("dust", "hess", **PUBLISHED), count_right("dust", "hess")],
        ["β_φ = 0.5", 113, count_right("dust", "hess", **_with_fraction(0.5)), ""],
        ["β_φ = 0.99", 111, count_right("dust", "hess", **_with_fraction(0.99)), ""],
        ["ω₀ = 0.1", 115, count_right("dust", "hess", **PUBLISHED, initial_slack=0.1), ""],
        ["Made infeasible", 116, count_right("dust", "hess", False, **PUBLISHED), count_right("dust", "hess", False)],
        [
            f"The last ρ on {', '.join(FINAL_RHO)}",
            *(", ".join(f"{rho:.2f}" for rho in each) for each in (FINAL_RHO.values(), map(_final_rho, FINAL_RHO))),
            "",
        ],
    ]
    rows.append([f"{len(LARGE)} large problems: solved (at the paper's f)", len(LARGE), *_large()])
    print_table("Counts are of 123", COLUMNS, rows)
