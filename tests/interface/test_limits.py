"""Limits on iterations, evaluations and time, and Ctrl-C."""

import time

import numpy as np
import pytest
from checks import solved
from problems import ineq, valley
from scipy.optimize import minimize, rosen, rosen_der

import sqpdust
from sqpdust import Status


@pytest.mark.parametrize("maxiter", [0, 3, 4.0])
def test_iteration_limit_returns_the_best_point(method, maxiter):
    result = minimize(**valley(), method=method, options={"maxiter": maxiter})
    assert (result.status, result.nit, result.success) == (Status.ITERATION_LIMIT, maxiter, False)
    assert result.fun == result.history["fun"][result.history["maxcv"] <= 1e-8].min() == rosen(result.x)


def test_iteration_limit_given_as_float(method):
    """maxiter=3.0 is accepted, and running out of iterations is status 9 with SLSQP's message."""
    result = minimize(
        lambda x: 50 * (x[1] - x[0] ** 2) ** 2 + (x[0] - 2) ** 2,
        [-1.5, 1.0],
        method=method,
        constraints=ineq(lambda x: 9 - x @ x),
        options={"maxiter": 3.0},
    )
    assert not result.success and result.nit <= 3, "the limit was not respected"
    assert result.status == 9 and "Iteration limit reached" in result.message, f"status {result.status}, expected 9"


def test_no_check_is_made_at_the_iteration_limit():
    result = sqpdust.dust(rosen, [-1.2, 1], jac=rosen_der, maxiter=0)
    assert (result.status, result.nfev) == (sqpdust.Status.ITERATION_LIMIT, 1)


@pytest.mark.parametrize("maxfev", [1, 2, 10, 23])
def test_evaluation_limit(method, maxfev):
    result = minimize(**valley() | {"jac": None}, method=method, options={"maxfev": maxfev})
    assert result.status == Status.EVALUATION_LIMIT
    assert maxfev - 2 <= result.nfev <= maxfev


def test_maxfev_counts_a_differenced_hessian():
    calls = []
    both = lambda x: calls.append(x) or (rosen(x), rosen_der(x))  # noqa: E731
    result = sqpdust.dust(both, np.zeros(8), jac=True, hess="2-point", maxfev=20)
    assert len(calls) == result.nfev <= 20


def test_time_limit(method):
    result = minimize(**valley(), method=method, callback=lambda x: time.sleep(0.06), options={"maxtime": 0.05})
    assert result.status == Status.TIME_LIMIT
    assert result.nit <= 1


def test_ctrl_c_keeps_the_best_point(method):
    """KeyboardInterrupt still propagates. Its `result` is the best so far, and serves as `warm_start`."""
    calls = []

    def interrupted(x):
        calls.append(x)
        if len(calls) >= 12:
            raise KeyboardInterrupt
        return rosen(x)

    problem = {"jac": rosen_der, "method": method, "constraints": ineq(lambda x: 4 - x @ x, jac=lambda x: -2 * x)}
    try:
        minimize(interrupted, [-1.2, 1], **problem)
    except KeyboardInterrupt as interrupt:
        best = getattr(interrupt, "result", None)
    else:
        raise AssertionError("KeyboardInterrupt was swallowed")
    assert best is not None, "the KeyboardInterrupt has no `result`"
    assert len(calls) == 12, "the objective was called after Ctrl-C"
    assert not best.success and best.fun < rosen([-1.2, 1]) and np.isclose(best.fun, rosen(best.x))
    solved(minimize(rosen, best.x, options={"warm_start": best}, **problem), [1, 1])
