"""All solvers on sets of CUTEst problems."""

from typing import NamedTuple

import cutest
import judge
import numpy as np
import variants
from harness import geometric_mean, in_child, print_table, timed
from matplotlib.figure import Figure
from problem import Problem
from solvers import OURS, calls_alone, prepare

SECONDS = 60  # For one solver on one problem.
PEERS = ["SLSQP", "trust-constr", "ipopt", "filtersqp", "mincon"]
FAST_PEERS = ["SLSQP", "ipopt", "filtersqp"]


class Suite(NamedTuple):
    problems: str
    derivatives: str
    solvers: list[str]  # Ratios are to the first.
    variant: str = "plain"

    def __str__(self):
        return f"`{self.problems}`, {self.derivatives}" + f", {self.variant}" * (self.variant != "plain")


SMALL = [
    Suite("hs", "grad", PEERS + OURS),
    Suite("hs", "none", ["SLSQP", "mincon", *OURS]),
    Suite("hs", "hess", ["ipopt", "filtersqp", *OURS]),
    Suite("small", "grad", FAST_PEERS + OURS),
    Suite("equations", "grad", FAST_PEERS + OURS),
]
SPEED = [
    Suite("hs", "grad", ["SLSQP", "filtersqp", "mincon", *OURS]),
    Suite("hs", "none", ["SLSQP", "mincon", "dust"]),
    Suite("hs", "hess", ["filtersqp", "dust"]),
    Suite("small", "grad", ["SLSQP", "filtersqp", "mincon", "dust"]),
    Suite("box", "grad", ["L-BFGS-B", "dust"]),
    Suite("box-large", "grad", ["L-BFGS-B", "dust"]),
]
HARD = [
    Suite("hs", "grad", FAST_PEERS + OURS, variant)
    for variant in ("contradicted", "overambitious", "degenerate", "rescaled", "far")
]
LARGE = [
    Suite("medium", "grad", ["SLSQP", "dust", "steering"]),
    Suite("medium", "hess", ["ipopt", "dust", "steering"]),
    Suite("large", "hess", ["ipopt", "pounce", "dust", "steering"]),
    Suite("large", "grad", ["ipopt", "dust"]),
    Suite("large-more", "hess", ["ipopt", "pounce", "dust"]),
    Suite("hard", "hess", ["pounce", "ipopt", "dust", "steering", "fonco"]),
]


def run_problem(suite, name, best):
    model, reference, unit = variants.transform(cutest.load(name), suite.variant, name, best)
    problem = Problem(model, hessians=suite.derivatives == "hess")
    judged = problem if reference is model else Problem(reference)
    feasible = best is not None and suite.variant not in variants.INFEASIBLE

    def outcome(solver):
        solve = prepare(solver, problem, suite.derivatives)

        def counted():
            problem.calls = 0
            return *solve(), problem.calls

        if (answer := in_child(lambda: timed(counted, 5 if suite.variant == "plain" else 1), SECONDS)) is None:
            return {"right": False, "wrong": False}
        (x, claim, nit, nfev), seconds = answer
        verdict = judge.verdict(judged, np.asarray(x, dtype=float) * unit, claim, best if feasible else None, feasible)
        if suite in SPEED and solver == "dust":
            verdict["limit"] = timed(calls_alone(solver, problem, suite.derivatives))[1]
        return verdict | {"nit": max(nit, 1), "nfev": max(nfev, 1), "seconds": seconds}

    return {solver: outcome(solver) for solver in suite.solvers}


def run(suites):
    """For each suite and problem, each solver's outcome. The tables are printed."""
    results = [[run_problem(suite, *each) for each in cutest.SETS[suite.problems].items()] for suite in suites]
    solvers = [each for each in (*PEERS, "pounce", "L-BFGS-B", *OURS) if any(each in suite.solvers for suite in suites)]

    def table(title, cell):
        rows = [
            [suite, *(cell(found, each, suite.solvers[0]) if each in suite.solvers else "" for each in solvers)]
            for suite, found in zip(suites, results, strict=True)
        ]
        print_table(title, ["", *solvers], rows)

    def counts(found, solver, _):
        right, wrong = (sum(each[solver][key] for each in found) for key in ("right", "wrong"))
        return f"{right}" + f" ({wrong})" * bool(wrong)

    def ratio(key):
        def cell(found, solver, first):
            ratios = [
                each[solver][key] / each[first][key] for each in found if each[solver]["right"] and each[first]["right"]
            ]
            return geometric_mean(ratios) if len(ratios) >= 5 else ""

        return cell

    table("Right, with false claims in brackets", counts)
    if suites is not HARD:  # There the solvers share too few successes.
        table("Time", ratio("seconds"))
        table("Calls of the objective", ratio("nfev"))
    return results


def draw_profiles(found, file):
    """After Dolan and Moré: the share of problems that a solver gets right within a factor of the least cost."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, (key, cost) in zip(
        figure.subplots(1, 2, sharey=True), {"seconds": "time", "nfev": "calls"}.items(), strict=True
    ):
        costs = np.array([[each[key] if each["right"] else np.inf for each in row.values()] for row in found])
        factors, least = np.geomspace(1, 300, 200), np.minimum(costs.min(axis=1), 1e100)
        for solver, own in zip(found[0], costs.T, strict=True):
            shares = (own / least <= factors[:, None]).mean(axis=1)
            axes.semilogx(factors, shares, "-" if solver in OURS else "--", label=solver)
        axes.set(xlabel=f"factor over the least {cost}", xlim=(1, 300), ylim=(0, 1.01))
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("share of problems right")
    axes.legend(loc="lower right")
    figure.savefig(file, dpi=90)


def small():
    """Small problems. The performance profiles go to profiles.png."""
    results = run(SMALL)
    draw_profiles(results[0], "profiles.png")


def speed():
    """Time against the quickest peers, and against the limit: the time in the user's own functions."""
    rows = []
    for suite, found in zip(SPEED, run(SPEED), strict=True):
        pairs = [(each["dust"], each[suite.solvers[0]]) for each in found]
        pairs = [(ours, peer) for ours, peer in pairs if ours["right"] and peer["right"]]
        over_the_limit = geometric_mean([ours["seconds"] / ours["limit"] for ours, _ in pairs])
        of_the_peer = geometric_mean([ours["limit"] / peer["seconds"] for ours, peer in pairs])
        rows.append([suite, over_the_limit, suite.solvers[0], of_the_peer])
    print_table("The limit for `dust`", ["", "time over the limit", "peer", "the limit over the peer's time"], rows)


def hard():
    """Infeasible, degenerate and badly scaled variants."""
    run(HARD)


def large():
    """From 100 to 10,000 variables."""
    run(LARGE)
