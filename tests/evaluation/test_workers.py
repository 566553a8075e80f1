"""Differences that go out to other processes give the serial result."""

import ctypes
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np
import pytest
from checks import solved
from problems import DISC, ROSEN_ON_DISC, eq, ineq
from scipy.optimize import OptimizeWarning, minimize, rosen, rosen_der

import sqpdust
from sqpdust._evaluation.processes import process_count

PROBLEM = {"fun": rosen, "x0": [0.5, 0.5, 0.5], "constraints": [eq(np.diff), ineq(np.cos)]}


def assert_same_as_serial(method, workers, problem=PROBLEM):
    serial, parallel = (minimize(**problem, method=method, options={"workers": each}) for each in (None, workers))
    assert serial.success
    assert (list(parallel.x), parallel.nfev, parallel.constr_nfev) == (list(serial.x), serial.nfev, serial.constr_nfev)


def test_each_iterate_sends_one_batch(method):
    batches = []

    def recording_map(function, jobs):
        batches.append(len(jobs))
        return map(function, jobs)

    assert_same_as_serial(method, recording_map)
    assert len(batches) == minimize(**PROBLEM, method=method).njev
    assert batches[0] == 3


def test_a_number_of_processes(method):
    assert_same_as_serial(method, 2)
    assert not multiprocessing.active_children()


def test_a_process_pool(method):
    with ProcessPoolExecutor(2) as pool:
        assert_same_as_serial(method, pool.map)


class HoldsAPointer:
    def __init__(self):
        self.radius = ctypes.pointer(ctypes.c_double(2))  # Pickling it raises ValueError.

    def __call__(self, x):
        return self.radius[0] - x @ x


@pytest.mark.parametrize("ball", [lambda x: 2 - x @ x, HoldsAPointer()])
def test_a_constraint_that_does_not_pickle_is_differenced_here(ball):
    with (
        ProcessPoolExecutor(2) as pool,
        pytest.warns(OptimizeWarning, match=r"cannot pickle `fun` of constraints\[0\]"),
    ):
        assert_same_as_serial(sqpdust.dust, pool.map, PROBLEM | {"constraints": ineq(ball)})


def fails_in_a_worker(x, how):
    return how(1) if multiprocessing.parent_process() else rosen(x)


def test_an_error_in_a_worker_passes_through():
    with ProcessPoolExecutor(1) as pool, pytest.raises(TypeError, match="has no len"):
        sqpdust.dust(fails_in_a_worker, [0.0, 0], (len,), workers=pool.map)


def test_a_process_that_dies_is_explained():
    with pytest.raises(BrokenProcessPool, match="A process of `workers` died"):
        sqpdust.dust(fails_in_a_worker, [0.0, 0], (os._exit,), workers=2)


UNDER_SPAWN = """
import multiprocessing, sqpdust
multiprocessing.set_start_method("spawn", force=True)
def bowl(x):
    return (x - 1) @ (x - 1)
print(sqpdust.dust(bowl, [0.0, 0], workers=2).x.round(3))
print(sqpdust.multistart(bowl, [0.0, 0], starts=2, workers=2).x.round(3))
"""


@pytest.mark.slow
@pytest.mark.parametrize(("arguments", "cause"), [(["-c", UNDER_SPAWN], "import `fun`"), (["-"], "start processes")])
def test_functions_that_a_new_process_cannot_find_run_here(arguments, cause, tmp_path):
    given = {"input": UNDER_SPAWN, "capture_output": True, "text": True, "check": True, "cwd": tmp_path}
    run = subprocess.run([sys.executable, *arguments], **given)
    assert run.stdout == "[1. 1.]\n" * 2 and run.stderr.count(f"OptimizeWarning: `workers` cannot {cause}") == 2


@pytest.mark.slow
def test_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same_as_serial(sqpdust.dust, client.map)


def at_once(_, points):
    return rosen(np.vstack(list(points)).T)


@pytest.mark.parametrize(
    "workers",
    [
        at_once,
        lambda function, points: [float(function(x)) for x in points],
        lambda function, points: np.array([function(x) for x in points]),
        lambda function, points: np.fromiter(map(function, points), float),
    ],
)
@pytest.mark.parametrize("more", [{}, {"jac": rosen_der}, {"constraints": ()}])
def test_a_map_that_was_written_for_the_objective_alone(workers, more):
    assert_same_as_serial(sqpdust.dust, workers, PROBLEM | more)


def test_a_map_that_vectorizes_gets_all_the_differences(method):
    calls = []
    result = minimize(
        **PROBLEM | {"fun": lambda x: calls.append(x) or rosen(x)}, method=method, options={"workers": at_once}
    )
    assert result.success and len(calls) <= result.nfev - 3 * result.njev


def test_a_pool_is_no_larger_than_windows_allows(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(128), raising=False)
    for platform, count in (("linux", 128), ("win32", 61)):
        monkeypatch.setattr(sys, "platform", platform)
        assert process_count(-1) == process_count(128) == count


def test_pool_with_a_local_constraint(method):
    """A function that a pool cannot pickle is differenced here."""
    with multiprocessing.Pool(2) as pool:
        result = minimize(
            rosen, [0, 0], method=method, constraints=ineq(lambda x: 1 - x @ x), options={"workers": pool.map}
        )
    solved(result, ROSEN_ON_DISC)


def test_pool_with_another_wording(method):
    """The error's words differ between versions of Python."""

    def local(x):
        return 1 - x @ x

    def pool_map(task, jobs):
        if any(fun is local for fun, _ in task.args[0]):
            raise AttributeError("Can't get local object 'f.<locals>.local'")
        return map(task, jobs)

    solved(
        minimize(rosen, [0, 0], method=method, constraints=ineq(local), options={"workers": pool_map}), ROSEN_ON_DISC
    )


@pytest.mark.slow
@pytest.mark.parametrize("start_method", sorted(set(multiprocessing.get_all_start_methods()) - {"fork"}))
def test_workers_where_processes_do_not_fork(start_method):
    before = multiprocessing.get_start_method()
    multiprocessing.set_start_method(start_method, force=True)
    try:
        with pytest.warns(OptimizeWarning, match="cannot pickle"):
            solved(sqpdust.dust(rosen, [0, 0], constraints=DISC, workers=2), ROSEN_ON_DISC)
    finally:
        multiprocessing.set_start_method(before, force=True)


def test_stop_iteration_passes_through_a_map():
    def fun(x):
        return x @ x if x[0] == 1 else next(iter(()))

    with pytest.raises(StopIteration):
        sqpdust.dust(fun, [1.0, 1.0], workers=map)
