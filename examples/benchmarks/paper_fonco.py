"""Section 5 of the paper of fonco."""

from unittest import mock

import cutest
import numpy as np
from harness import geometric_mean, print_table
from papers import COLUMNS, count_right
from problem import Problem
from scipy.optimize import minimize
from solvers import minimize_arguments

from sqpdust._initialization import layout

# Table 6: the pivots of inexact and of exact solves. GMNCASE1, GMNCASE2, PRIMAL1 and STCQP2 are not at hand.
PIVOTS = {
    "ARGTRIG-200": (592, 599),
    "DTOC6-101": (23430, 54667),
    "EIGMAXA-100": (305, 302),
    "EIGMINA-100": (986, 713),
    "LUKVLE3-100": (879, 1650),
    "LUKVLE5-100": (26275, 65431),
    "LUKVLE6-99": (1442, 2887),
    "LUKVLE7-100": (11080, 51103),
    "LUKVLE8-100": (15970, 18920),
    "LUKVLI6-99": (1680, 2927),
    "LUKVLI8-100": (16372, 36952),
    "NONSCOMP-500": (1061, 1470),
    "NONSCOMPNE-100": (695, 643),
    "ORTHREGC-50": (3712, 46737),
    "ORTHREGD-50": (12336, 85794),
    "ORTHREGF-7": (5406, 13792),
    "OSCIGRNE-1000": (752, 752),
    "PENLT1NE-100": (980, 2054),
    "SOSQP1-100": (373, 402),
}
SECONDS = 15


def _by_its_test(problem, **options):
    """Whether the paper's test is met, which is relative to the error at the start; and the result."""

    def error(state):
        slackness = sum(
            np.abs(v * c).sum() for v, c in zip(state.v[: len(state.constr_nfev)], state.constr, strict=False)
        )
        return max(state.optimality, slackness) / state.constr_penalty

    arguments = minimize_arguments("fonco", problem, "grad", as_published=True, tol=1e-8, maxiter=0, **options)
    arguments["constraints"] = minimize_arguments("SLSQP", problem, "grad")["constraints"]  # Their bounds are 0.
    enough = 1e-4 * max(error(minimize(**arguments)), 1)
    arguments["options"]["maxiter"] = 1024
    result = minimize(**arguments, callback=lambda _, state: state.maxcv < 1e-4 and error(state) < enough)
    return bool(result.success or result.status == 99), result


def _pivots_per_iteration(results):
    means = [result.history["subproblem_nit"][1:].mean() for result in results if result.nit]
    return f"{np.median(means):.1f}, {np.mean(np.less(means, 5)):.0%}"


def _saving(pairs):
    fewer = sum(inexact < exact for inexact, exact in pairs)
    return f"{fewer} of {len(pairs)}, {geometric_mean([inexact / exact for inexact, exact in pairs]):.2f}"


def _inexact_and_exact():
    """Dense, since only then does fonco pivot. The paper's own counts are far beyond its limit of 100 pivots."""
    rows, pairs, solved, by_default = [], [], 0, 0
    for name, in_the_paper in PIVOTS.items():
        problem = Problem(cutest.load(name))
        by_default += minimize(**minimize_arguments("fonco", problem, "grad", maxtime=SECONDS)).success
        with mock.patch.object(layout, "DENSE_WITHOUT", problem.n):
            runs = [
                _by_its_test(problem, optimality_fraction=beta, max_pivots=10**6, maxtime=SECONDS) for beta in (0.75, 1)
            ]
        pivots = [int(result.history["subproblem_nit"].sum()) if passed else None for passed, result in runs]
        rows.append([name, *in_the_paper, *(each or "failed" for each in pivots)])
        pairs += [pivots] * all(pivots)
        solved += runs[0][0]
    print_table("Pivots", ["", "paper: inexact", "exact", "as published: inexact", "exact"], rows)
    return [
        [f"{len(PIVOTS)} larger problems solved", len(PIVOTS), solved, by_default],
        ["Inexact solves take fewer pivots on, and their ratio", _saving(PIVOTS.values()), _saving(pairs), ""],
    ]


def paper_fonco():
    """The experiments of fonco's paper: its count, and the pivots of inexact and exact LP solves."""
    problems = [Problem(cutest.load(name)) for name in cutest.SETS["hs"]]
    passed = [result for passes, result in map(_by_its_test, problems) if passes]
    by_default = [minimize(**minimize_arguments("fonco", problem, "grad")) for problem in problems]
    by_ours = count_right("fonco", "grad", as_published=True, tol=1e-5), count_right("fonco", "grad")
    rows = [
        ["Hock-Schittkowski, by the paper's test", "113 of 126", len(passed), ""],
        ["By our judge", "", *by_ours],
        ["Median pivots per iteration, and under 5", "3.5, 65%", *map(_pivots_per_iteration, (passed, by_default))],
    ]
    print_table("Counts are of 123", COLUMNS, rows + _inexact_and_exact())
