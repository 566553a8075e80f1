"""Each method on the kind of problem that its paper is about, beside the other four."""

import time
from functools import partial

import cutest
import judge
import numpy as np
from families import infeasible_nodes, minimax_fits
from harness import geometric_mean, print_table
from problem import Problem
from scale import random_graph
from scipy.optimize import minimize
from solvers import OURS, claim_of, minimize_arguments
from variants import INFEASIBLE, transform

SECONDS = 10
PINNED = ["CATMIX-100", "CLNLBEAM-100", "DTOC2-100", "DTOC4-100", "DTOC6-201", "HAGER4-200", "OPTMASS-50"]
PAPERS_FRACTIONS = {"optimality_fraction": 0.7, "feasibility_fraction": 0.1, "posterior_fraction": 0.378}


def _is_right(problem, best, is_feasible, result):
    return judge.verdict(problem, result.x, claim_of(result, ""), best if is_feasible else None, is_feasible)["right"]


def from_cutest(members, variant="plain", names=None):
    """Each problem, and what tells whether a result for it is right."""
    for name in names or cutest.SETS[members]:
        best = cutest.SETS[members][name]
        model, reference, _ = transform(cutest.load(name), variant, name, best)
        problem = Problem(model, hessians=True)
        judged = problem if reference is model else Problem(reference)
        yield problem, partial(_is_right, judged, best, variant not in INFEASIBLE)


def minimax():
    for model in minimax_fits():
        problem = Problem(model, hessians=True)
        yield problem, partial(_is_right, problem, None, True)


def graphs():
    """The judge's linear program would fill in too, so the run's own errors count."""
    for n in (6_000, 12_000):
        yield random_graph(n), lambda result: result.success and max(result.maxcv, result.optimality) < judge.STATIONARY


def costs_of(solvers, problems, derivatives):
    """For each solver, which is a method and its options, each problem's costs, or None where it is not right."""
    costs = [[] for _ in solvers]
    for problem, is_right in problems:
        for own, (solver, options) in zip(costs, solvers, strict=True):
            given = "grad" if derivatives == "grad" else "hess"
            arguments = minimize_arguments(solver, problem, given, maxtime=SECONDS, **options)
            if derivatives == "products":
                hess = arguments.pop("hess")
                arguments["hessp"] = lambda x, p, hess=hess: hess(x) @ p
            minimize(
                **arguments | {"options": options | {"maxiter": 1, "maxtime": 0.1}}
            )  # Or the first pays for cold caches.
            start = time.process_time()
            result = minimize(**arguments)
            cost = max(result.nit, 1), result.nfev, time.process_time() - start
            own.append(cost if is_right(result) else None)
    return costs


def against_the_first(costs):
    """The count that is right, and the ratios of iterations, calls and time where both are."""
    for own in costs:
        ratios = np.array([np.divide(a, b) for a, b in zip(own, costs[0], strict=True) if a and b])
        yield f"{sum(map(bool, own))} ({', '.join(f'{geometric_mean(each):.2f}' for each in ratios.T)})"


def on_trees():
    """Each method grows its own trees, so the ratios are those of the means."""
    nodes = [[each for each in infeasible_nodes(solver) if each.infeasible_stationary] for solver in OURS]
    means = np.array([np.mean([(each.nit, each.nfev, each.execution_time) for each in own], 0) for own in nodes])
    return [
        f"{len(own)} ({', '.join(f'{each:.2f}' for each in mean / means[0])})"
        for own, mean in zip(nodes, means, strict=True)
    ]


def choice():
    """The five methods on families of problems, and dust with its paper's fractions."""
    families = {
        "Hock-Schittkowski, with gradients": (from_cutest("hs"), "grad"),
        "Hock-Schittkowski": (from_cutest("hs"), "hess"),
        "Random graphs, whose factors fill in": (graphs(), "hess"),
        "Minimax fits": (minimax(), "hess"),
        "Hock-Schittkowski made infeasible": (from_cutest("hs", "overambitious"), "hess"),
        "Every constraint doubled": (from_cutest("hs", "degenerate"), "hess"),
        "Optimal control": (from_cutest("medium", names=PINNED), "hess"),
        "Optimal control, with products": (from_cutest("medium", names=PINNED), "products"),
    }
    five = [(name, {}) for name in OURS]
    rows = [[title, *against_the_first(costs_of(five, *family))] for title, family in families.items()]
    rows.append(["Infeasible nodes of branch and bound", *on_trees()])
    print_table(
        "Right (iterations, calls and time against dust), with Hessians unless it says otherwise", ["", *OURS], rows
    )

    both = [("dust", {}), ("dust", PAPERS_FRACTIONS)]
    families = {"Hock-Schittkowski": from_cutest("hs"), "Medium": from_cutest("medium")}
    rows = [[title, *against_the_first(costs_of(both, problems, "grad"))] for title, problems in families.items()]
    print_table("Fractions of dust: right (iterations, calls and time)", ["", "default", "the paper's"], rows)
