"""Where each method beats the other four."""

import time
from collections import Counter
from unittest import mock

import cutest
import judge
import numpy as np
from harness import geometric_mean, print_table
from problem import Problem
from scipy.optimize import minimize
from solvers import OURS, claim_of, minimize_arguments
from variants import INFEASIBLE, bend

from sqpdust._methods import fonco
from sqpdust._steps.penalty_models import PenaltyModels

SECONDS = 3
PINNED = ["CATMIX-100", "CLNLBEAM-100", "DTOC2-100", "DTOC4-100", "DTOC6-201", "HAGER4-200", "OPTMASS-50"]
FAMILIES = {  # The set, which of it, the variant, the derivatives, and whether Hessians are products.
    "Hock-Schittkowski": ("hs", None, "plain", "grad", False),
    "The same with Hessians": ("hs", None, "plain", "hess", False),
    "Made infeasible, with Hessians": ("hs", None, "overambitious", "hess", False),
    "Every row doubled, with Hessians": ("hs", None, "degenerate", "hess", False),
    "Optimal control, with Hessians": ("medium", PINNED, "plain", "hess", False),
    "Optimal control, with products": ("medium", PINNED, "plain", "hess", True),
}
PAPERS_FRACTIONS = {"optimality_fraction": 0.7, "feasibility_fraction": 0.1, "posterior_fraction": 0.378}


def runs(solvers, members, names=None, variant="plain", derivatives="grad", by_products=False):
    """For each solver, which is a method and its options, each problem's costs, or None where it is not right."""
    costs = {label: [] for label in solvers}
    for name in names or cutest.SETS[members]:
        best = cutest.SETS[members][name]
        model, reference, _ = bend(cutest.load(name), variant, name, best)
        problem, is_feasible = Problem(model, hessians=derivatives == "hess"), variant not in INFEASIBLE
        judged = problem if reference is model else Problem(reference)
        for label, (solver, options) in solvers.items():
            arguments = minimize_arguments(solver, problem, derivatives, maxtime=SECONDS, **options)
            if by_products:
                hess = arguments.pop("hess")
                arguments["hessp"] = lambda x, p, hess=hess: hess(x) @ p
            minimize(**arguments | {"options": options | {"maxiter": 2}})  # Or the first solver pays for cold caches.
            start = time.process_time()
            result = minimize(**arguments)
            cost = max(result.nit, 1), result.nfev, time.process_time() - start
            verdict = judge.verdict(
                judged, result.x, claim_of(result, solver), best if is_feasible else None, is_feasible
            )
            costs[label].append(cost if verdict["right"] else None)
    return costs


def against_the_first(costs):
    """The count that is right, and the ratios of iterations, calls and time where both are."""
    first = next(iter(costs.values()))
    for own in costs.values():
        ratios = np.array([np.divide(a, b) for a, b in zip(own, first, strict=True) if a and b])
        yield f"{sum(map(bool, own))} ({', '.join(f'{geometric_mean(each):.2f}' for each in ratios.T)})"


def steps_of_fonco():
    counts, accelerate, move = Counter(), fonco._accelerate, PenaltyModels.move
    last = {}

    def noting(models, vertex, *more):
        before, steered = models.nit, accelerate(models, vertex, *more)
        last.update(steered=steered, is_first=models.nit - before == 1)
        return steered

    def counting(models, found, steered, rho):
        counts["LP" if steered is not last["steered"] else "its working set" if last["is_first"] else "QP"] += 1
        move(models, found, steered, rho)

    with mock.patch.object(fonco, "_accelerate", noting), mock.patch.object(PenaltyModels, "move", counting):
        for name in cutest.SETS["hs"]:
            minimize(**minimize_arguments("fonco", Problem(cutest.load(name)), "grad"))
    print_table("Moves of fonco on Hock-Schittkowski", list(counts), [counts.values()])


def choice():
    """The five methods on families of problems, the kinds of fonco's steps, and dust with its paper's fractions."""
    five = {name: (name, {}) for name in OURS}
    rows = [[title, *against_the_first(runs(five, *family))] for title, family in FAMILIES.items()]
    print_table("Right (iterations, calls and time against dust)", ["", *OURS], rows)
    steps_of_fonco()
    both = {"default": ("dust", {}), "the paper's": ("dust", PAPERS_FRACTIONS)}
    families = {"Hock-Schittkowski": ("hs",), "Made infeasible": ("hs", None, "overambitious"), "Medium": ("medium",)}
    rows = [[title, *against_the_first(runs(both, *family))] for title, family in families.items()]
    print_table("Fractions of dust: right (iterations, calls and time)", ["", *both], rows)
