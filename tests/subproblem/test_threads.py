"""Long dense solves let other threads run, and short ones keep the GIL."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from models import cold

from sqpdust._subproblem.dense.kernels import ActiveSetSolver, Simplex
from sqpdust._subproblem.model import EXACT, Model


def solving(kind, n):
    """A function that solves one model afresh at each call."""
    random, ones = np.random.default_rng(0), np.ones(n)
    g, c, J = random.normal(size=n), random.normal(size=n), random.normal(size=(n, n))
    model = Model(1.0, g, np.eye(n), c, J, 0 * ones, ones, -ones, ones)
    start, active_set, simplex = cold(model), ActiveSetSolver(n, n, False, int), Simplex(n, n, int)
    if kind == "quadratic":
        return lambda: active_set.solve(model, start, 0.0, EXACT).d
    return lambda: simplex.load(model, start) or simplex.solve(model, EXACT, 10_000).d


@pytest.mark.skipif(not getattr(sys, "_is_gil_enabled", lambda: True)(), reason="There is no GIL")
@pytest.mark.parametrize("kind", ["quadratic", "linear"])
@pytest.mark.parametrize(("n", "is_long"), [(5, False), (100, True)])
def test_another_thread_runs_during_long_solves_only(kind, n, is_long):
    solve, gate, has_run, interval = solving(kind, n), threading.Event(), [], sys.getswitchinterval()
    other = threading.Thread(target=lambda: has_run.append(gate.wait()))
    sys.setswitchinterval(100)  # So that the GIL changes hands only where it is released.
    try:
        other.start()
        gate.set()
        for _ in range(1000):
            if not has_run:
                solve()
        assert bool(has_run) == is_long
    finally:
        sys.setswitchinterval(interval)
        other.join()


@pytest.mark.parametrize("kind", ["quadratic", "linear"])
def test_solves_in_threads_agree(kind):
    with ThreadPoolExecutor(4) as pool:
        steps = list(pool.map(lambda solve: solve(), [solving(kind, 100) for _ in range(8)]))
    assert all(step == pytest.approx(steps[0]) for step in steps)
