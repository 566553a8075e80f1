"""Single problems of the kinds that users bring."""

import ctypes
import re
import runpy
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import casadi as ca
import numpy as np
from harness import in_child, print_table, timed
from problem import Problem, model_of
from scipy.optimize import LinearConstraint, minimize, rosen
from solvers import OURS, prepare

import sqpdust


def _banded(n):
    def describe(z):
        x, u = z[: n // 2], z[n // 2 :]
        wave = np.sin(np.arange(n // 2) / 10)
        return ca.sumsqr(x - wave) + ca.sumsqr(u) / 10, [ca.diff(x) - (u[:-1] - x[:-1] ** 3) / 10], []

    return Problem(model_of(n, describe, lower=-0.7, upper=0.7), hessians=True)


def _megabytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def _banded_cost(n, solver, derivatives):
    """The outcome, the seconds per iteration, and what the solve adds to the memory at its peak."""
    solve = prepare(solver, _banded(n), derivatives)
    ctypes.CDLL(None).malloc_trim(0)  # Or the solve would reuse what building the problem has freed.
    Path("/proc/self/clear_refs").write_text("5")
    before = _megabytes("VmRSS")
    (_, claim, nit), seconds = timed(solve)
    return claim, nit, seconds / nit, _megabytes("VmHWM") - before


def growth():
    """A banded control problem with 10,000 and 100,000 variables."""
    rows = []
    for solver, derivatives in (("ipopt", "hess"), ("dust", "hess"), ("dust", "grad")):
        small, big = (in_child(partial(_banded_cost, n, solver, derivatives), 300) for n in (10_000, 100_000))
        rows.append([f"{solver}, {derivatives}", *big, big[2] / small[2], big[3] / small[3]])
    headings = ["", "outcome", "iterations", "s per iteration", "MB", "growth of time", "growth of memory"]
    print_table("100,000 variables, and the growth from 10,000", headings, rows)


def _collocation_cost(times):
    problem = runpy.run_path(Path(__file__).parents[1] / "collocation.py")["pendulum"](times)
    calls = []
    result, seconds = timed(
        lambda: sqpdust.dust(**problem, callback=lambda x, state: calls.append(state.constr_nfev[0])), 1
    )
    tracemalloc.start()
    sqpdust.dust(**problem)
    later = np.median(np.diff(calls))
    return (
        result.x.size,
        result.status.name.lower(),
        result.nit,
        later,
        result.constr_nfev[0],
        seconds,
        tracemalloc.get_traced_memory()[1] / 2**20,
    )


def collocation():
    """The pendulum of examples/collocation.py, whose constraint has neither a Jacobian nor a pattern."""
    rows = [in_child(partial(_collocation_cost, times), 300) for times in (334, 3334)]
    headings = ["variables", "outcome", "iterations", "constraint calls per iteration", "in all", "seconds", "MB"]
    print_table("`dust` with the objective's gradient alone", headings, rows)


def portfolio():
    """Mean and variance of 500 assets, with a dense covariance."""
    random, n = np.random.default_rng(0), 500
    loadings = random.normal(size=(n, 20))
    covariance = 0.002 * loadings @ loadings.T + np.diag(random.uniform(0.01, 0.09, n))
    mean = random.normal(0.05, 0.02, n)
    problem = {
        "fun": lambda w: 20 * w @ covariance @ w - mean @ w,
        "x0": np.full(n, 1 / n),
        "jac": lambda w: 40 * (covariance @ w) - mean,
        "bounds": [(0, 1)] * n,
        "constraints": {"type": "eq", "fun": lambda w: w.sum() - 1, "jac": np.ones_like},
        "options": {"maxiter": 1000},
    }
    runs = {
        name: timed(lambda name=name: minimize(**problem, method=getattr(sqpdust, name, name)))
        for name in ["SLSQP", *OURS]
    }
    rows = [
        [name, result.success, f"{result.fun:.8f}", result.nit, seconds / runs["SLSQP"][1]]
        for name, (result, seconds) in runs.items()
    ]
    print_table("A portfolio of 500 assets", ["", "success", "fun", "iterations", "time"], rows)


def sweep():
    """Fifty nearby problems without derivatives, with and without `warm_start`."""

    def calls(method, is_warm):
        last, total = None, 0
        for radius in np.linspace(3, 3.5, 50):
            ball = {"type": "ineq", "fun": lambda x, radius=radius: radius - x @ x}
            last = method(
                rosen, np.zeros(6) if last is None else last.x, constraints=ball, warm_start=last if is_warm else None
            )
            total += last.nfev
        return total

    ratios = [calls(getattr(sqpdust, name), True) / calls(getattr(sqpdust, name), False) for name in OURS]
    print_table("Calls with `warm_start`, against passing x alone", OURS, [ratios])


def _simulation(x):
    """Ten milliseconds of work for one core."""
    end = time.process_time() + 0.01
    while time.process_time() < end:
        pass
    return np.arange(1, 21) @ (x - 1) ** 2


def workers():
    """An objective of 10 ms in 20 variables, on one process and on two."""
    ball = {"type": "ineq", "fun": lambda x: 10 - x @ x}
    one, two = (
        timed(lambda count=count: sqpdust.dust(_simulation, np.zeros(20), constraints=ball, workers=count))[1]
        for count in (1, 2)
    )
    print_table("Two workers against one", ["speed"], [[one / two]])


def _dense_program(n):
    """Its functions are so cheap that the solver takes most of the time."""
    random = np.random.default_rng(0)
    A, centre, weights = random.normal(size=(n, n)), random.normal(size=n), random.uniform(1, 10, n)
    return {
        "fun": lambda x: weights @ (x - centre) ** 2,
        "x0": np.zeros(n),
        "jac": lambda x: 2 * weights * (x - centre),
        "constraints": LinearConstraint(A, -np.inf, 1),
    }


def threads():
    """Eight solves of a dense problem, in one thread and in two."""

    def seconds(problem, count):
        with ThreadPoolExecutor(count) as pool:
            return timed(lambda: list(pool.map(lambda _: sqpdust.dust(**problem), range(8))))[1]

    problems = {n: _dense_program(n) for n in (10, 50, 200)}
    rows = [[n, seconds(problem, 1) / seconds(problem, 2)] for n, problem in problems.items()]
    print_table("Two threads against one", ["variables", "speed"], rows)
