"""No work is lost: after a limit, a callback's stop, Ctrl-C or an exception, a run goes on from its last iterate."""

import itertools
import pickle

import numpy as np
import pytest
from problems import ineq
from scipy.optimize import minimize, rosen

import sqpdust

ARMS = np.arange(5, 0, -1) * 100.0
LEAST_VOLUME = 63108.75


def volume(x):
    return 100 * x[:5] @ x[5:]


def limits(x):
    b, h = x[:5], x[5:]
    deflection = 5e4 / 6e7 * np.sum((ARMS**3 - (ARMS - 100) ** 3) / (b * h**3 / 12))
    return np.r_[14000 - 3e5 * ARMS / (b * h * h), 2.7 - deflection, 20 * b - h]


def cantilever(method, fun=volume, x0=(5.0,) * 5 + (60.0,) * 5, callback=None, **options):
    """Most of its iterates are infeasible, so the best point of a short run is often its start."""
    bounds = [(1, 5)] * 5 + [(30, 65)] * 5
    return minimize(fun, x0, method=method, bounds=bounds, constraints=ineq(limits), callback=callback, options=options)


def failing(function, call, error):
    calls = itertools.count(1)

    def fails_once(x):
        if next(calls) == call:
            raise error
        return function(x)

    return fails_once


@pytest.mark.parametrize("piece", [{"maxiter": 3}, {"maxfev": 50}])
def test_a_run_in_pieces_gets_to_the_end(method, piece):
    result = cantilever(method, **piece)
    for _ in range(cantilever(method).nit):
        result = cantilever(method, x0=result.x, warm_start=pickle.loads(pickle.dumps(result)), **piece)
    assert result.success and result.fun == pytest.approx(LEAST_VOLUME)
    assert np.array_equal(result.last_x, result.x)


def test_another_start_is_obeyed(method):
    stopped, x0 = cantilever(method, maxiter=5), np.repeat([4.0, 62], 5)
    assert cantilever(method, x0=stopped.x, warm_start=stopped, maxiter=0).fun == volume(stopped.last_x)
    assert cantilever(method, x0=x0, warm_start=stopped, maxiter=0).fun == volume(x0)


def test_what_a_callback_gets_serves_as_well_as_a_stopped_run(method):
    saved = []

    def checkpoint(intermediate_result):
        saved.append(pickle.dumps(intermediate_result))
        return intermediate_result.nit == 5

    stopped = cantilever(method, callback=checkpoint)
    first, second = (cantilever(method, x0=each.x, warm_start=each) for each in (pickle.loads(saved[-1]), stopped))
    assert first.success and np.array_equal(first.history["fun"], second.history["fun"])


def test_a_checkpoint_changes_no_iterate(method):
    watched = cantilever(method, callback=lambda intermediate_result: None)
    assert np.array_equal(watched.history["fun"], cantilever(method).history["fun"])


@pytest.mark.parametrize("kind", [RuntimeError, StopIteration, KeyboardInterrupt])
def test_an_exception_passes_through_with_the_run_so_far(method, kind):
    error = kind("no mesh")
    with pytest.raises(kind) as caught:
        cantilever(method, failing(volume, 60, error))
    kept = error.result
    assert caught.value is error and not kept.success and kept.nit >= 2 and kind.__name__ in kept.message
    resumed = cantilever(method, x0=kept.x, warm_start=kept)
    assert resumed.success and resumed.history["fun"][0] == volume(kept.last_x)


def test_an_exception_keeps_a_result_of_its_own():
    error = RuntimeError("no mesh")
    error.result = "the mesher's log"
    with pytest.raises(RuntimeError):
        cantilever(sqpdust.dust, failing(volume, 60, error))
    assert error.result == "the mesher's log"


def test_ctrl_c_in_the_last_call_keeps_the_answer(method):
    def rounded(x):
        return np.round(np.sum((x - 1) ** 2), 3)

    whole, interrupt = method(rounded, [3.0, 2]), KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        method(failing(rounded, whole.nfev, interrupt), [3.0, 2])
    assert interrupt.result.x == pytest.approx([1, 1], abs=0.1)


def test_the_history_counts_calls_and_time(method):
    counts = []
    result = method(rosen, [-1.2, 1.0], callback=lambda intermediate_result: counts.append(intermediate_result.nfev))
    assert result.history["nfev"][1:].tolist() == counts and counts[-1] <= result.nfev
    times = result.history["time"]
    assert times.shape == (result.nit + 1,) and (np.diff(times) >= 0).all() and 0 <= times[-1] <= result.execution_time
