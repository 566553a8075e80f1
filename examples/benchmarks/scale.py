"""How time and memory grow on meshes and random graphs, and a banded problem of a million variables."""

import ctypes
import re
import resource
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from harness import in_child, print_table
from scipy import sparse
from solvers import prepare

SECONDS, FILL_SECONDS = 280, 30


def _pattern(matrix):
    """The places of a CSC matrix's entries, as `problem.Pattern` gives them."""
    places = matrix.tocoo()
    return SimpleNamespace(
        rows=places.row,
        columns=places.col,
        sparse=lambda values: sparse.csc_array((values, matrix.indices, matrix.indptr), shape=matrix.shape),
    )


def _control(operator, weight, target, cost, limit):
    """Track `target` with states x and controls u, where operator x = weight (u - x^3) and |u| <= limit.

    It is written in NumPy, since tracing this many expressions would take longer than solving.
    """
    k = target.size
    jacobian = sparse.csc_array(sparse.hstack([operator, -weight * sparse.identity(k)]))
    at, diagonal = _pattern(jacobian), _pattern(sparse.identity(2 * k, format="csc"))
    own, curvature = at.rows == at.columns, np.repeat([1.0, cost], k)
    goal, reach = np.append(target, np.zeros(k)), np.repeat([np.inf, limit], k)

    def jacobian_values(z):
        values = jacobian.data.copy()
        values[own] += 3 * weight * z[:k] ** 2
        return values

    def bend(z, y):
        return np.append(6 * weight * y * z[:k], np.zeros(k))

    return SimpleNamespace(
        n=2 * k,
        m=k,
        x0=np.zeros(2 * k),
        xl=-reach,
        xu=reach,
        cl=np.zeros(k),
        cu=np.zeros(k),
        f=lambda z: curvature @ (z - goal) ** 2 / 2,
        gradient=lambda z: curvature * (z - goal),
        c=lambda z: jacobian @ z + weight * z[:k] ** 3,
        jacobian_values=jacobian_values,
        jacobian_pattern=at,
        objective_hessian=(lambda _: curvature, diagonal),
        constraint_hessian=(bend, diagonal),
        lagrangian_hessian=(lambda z, rho, y: rho * curvature + bend(z, y), diagonal),
    )


def _plate(n):
    side = round((n / 2) ** 0.5)
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side))
    wave = np.sin(np.pi * np.arange(1, side + 1) / (side + 1))
    return _control(sparse.kronsum(line, line), 1 / (side + 1) ** 2, np.outer(wave, wave).ravel(), 1e-3, 10.0)


def _cube(n, reaction):
    """Without `reaction` it is a steady state. With it, an implicit time step, whose rows are well conditioned."""
    side = round((n / 2) ** (1 / 3))
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side))
    wave = np.sin(np.pi * np.arange(1, side + 1) / (side + 1))
    operator = sparse.kronsum(sparse.kronsum(line, line), line) + reaction * sparse.identity(side**3)
    weight, limit = (reaction, 1.0) if reaction else (1 / (side + 1) ** 2, 10.0)
    return _control(operator, weight, np.kron(np.kron(wave, wave), wave), 1e-3, limit)


def random_graph(n):
    """Each state is tied to four others that are drawn at random."""
    random, k = np.random.default_rng(0), n // 2
    ties = sparse.csr_array(
        (random.uniform(-1, 1, 4 * k), (np.arange(k).repeat(4), random.integers(k, size=4 * k))), (k, k)
    )
    return _control(ties + 2 * sparse.identity(k), 1.0, random.uniform(-1, 1, k), 0.1, 1.0)


def _chain(n):
    k = n // 2
    return _control(sparse.diags([-1.0, 1.0], [-1, 0], shape=(k, k)), 0.1, np.sin(np.arange(k) / 10), 0.1, 0.7)


def _megabytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def _cost(build, n, solver):
    """The outcome, the iterations, the processor seconds, and what the solve adds to the memory at its peak."""
    prepare(solver, build(200), "hess")()  # Imports are no part of the cost.
    solve = prepare(solver, build(n), "hess")
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before, start = _megabytes("VmRSS"), time.process_time()
    _, claim, nit = solve()
    return claim, nit, time.process_time() - start, _megabytes("VmHWM") - before


def _cost_within(seconds, *given):
    """Of processor time, so that a busy machine favours no solver."""
    resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
    return _cost(*given)


def _table(title, build, sizes):
    rows = [
        [solver, f"{n:,}", *(in_child(partial(_cost, build, n, solver), SECONDS) or ["no answer", "", "", ""])]
        for solver in ("ipopt", "dust")
        for n in sizes
    ]
    print_table(title, ["", "variables", "outcome", "iterations", "seconds", "MB"], rows)


def fill():
    """Problems whose factors fill in, up to 100,000 variables, beside Ipopt and POUNCE."""
    builds = {
        "Random graph": random_graph,
        "3-D mesh, time step": partial(_cube, reaction=1.0),
        "3-D mesh, steady state": partial(_cube, reaction=0.0),
    }
    solvers, rows = ("dust", "ipopt", "pounce"), []
    for title, build in builds.items():
        is_in = dict.fromkeys(solvers, True)  # Until it gives no answer at some size.
        for n in (6_000, 25_000, 100_000):
            rows.append([title, f"{n:,}"])
            for solver in solvers:
                cost = is_in[solver] and in_child(partial(_cost_within, FILL_SECONDS, build, n, solver), SECONDS)
                is_in[solver] = cost and cost[0] == "solved"
                rows[-1].append(f"{cost[2]:.3g} s, {cost[3]:.0f} MB" if is_in[solver] else "no answer")
    print_table(f"With Hessians, and {FILL_SECONDS} s for each", ["", "Variables", *solvers], rows)


def mesh():
    """Control of a semilinear equation on a square, from 1,000 to 100,000 variables."""
    _table("A two-dimensional mesh", _plate, (1_000, 10_000, 100_000))


def million():
    """A banded control problem with 1,000,000 variables."""
    _table("A banded problem", _chain, (1_000_000,))
