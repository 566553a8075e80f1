"""The three signatures of a callback, and how it stops a run."""

import numpy as np
from checks import solved
from problems import eq, hs71, ineq, valley
from scipy.optimize import OptimizeResult, minimize

from sqpdust import Status


def test_callback_with_x(method):
    """callback(x) is called once per iteration with an array that the user may keep."""
    kept = []
    result = minimize(
        lambda x: np.sum((x - [5, 12]) ** 2),
        [1.0, -0.5],
        method=method,
        constraints=eq(lambda x: x @ x - 1.69),
        callback=lambda x: kept.append((x, np.array(x))),
    )
    solved(result, [0.5, 1.2], tol=1e-3)
    assert kept and abs(len(kept) - result.nit) <= 1, f"{len(kept)} calls in {result.nit} iterations"
    assert all(x.shape == (2,) and np.array_equal(x, copy) for x, copy in kept), "a kept x was changed afterwards"


def test_callback_with_a_result(method):
    states = []
    result = minimize(**hs71(1), method=method, callback=lambda intermediate_result: states.append(intermediate_result))
    assert [state.nit for state in states] == list(range(1, result.nit + 1))
    assert [state.fun for state in states] == list(result.history["fun"][1:])
    assert isinstance(states[0], OptimizeResult)


def test_callback_with_a_state_stops_by_returning_true(method):
    result = minimize(**valley(), method=method, callback=lambda x, state: state.nit == 2)
    assert (result.status, result.nit, result.success) == (Status.CALLBACK, 2, False)


def test_a_plain_callback_can_neither_stop_nor_spoil_a_run(method):
    def callback(x, state=None):
        assert state is None
        x[:] = np.nan
        return True

    assert minimize(**valley(), method=method, callback=callback).success


def test_callback_raises_stop_iteration(method):
    def callback(x):
        raise StopIteration

    result = minimize(**valley(), method=method, callback=callback)
    assert (result.status, result.message) == (99, "`callback` raised `StopIteration`.")


def test_stop_iteration_returns_that_iterate(method):
    """StopIteration from the callback ends the run at that iterate, with status 99 and no success."""
    seen = []

    def callback(intermediate_result):
        seen.append(np.array(intermediate_result.x))
        if len(seen) == 2:
            raise StopIteration

    result = minimize(
        lambda x: 50 * (x[1] - x[0] ** 2) ** 2 + (x[0] - 2) ** 2,
        [-1.5, 1.0],
        method=method,
        constraints=ineq(lambda x: 9 - x @ x),
        callback=callback,
    )
    assert len(seen) == 2 and np.allclose(result.x, seen[-1]), "did not stop at the second iterate"
    assert not result.success and result.status == 99, f"status {result.status}, expected 99"


def test_a_builtin_as_callback(method):
    assert minimize(**valley(), method=method, callback=max).success
