"""Runs share no state, add no warnings, and let the user's exceptions through."""

import pickle
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from checks import at_point, error, solved
from problems import bowl, eq, ineq
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, minimize, rosen, rosen_der

import sqpdust


def test_runs_nest(method):
    def inner(y):
        return minimize(lambda x: (x[0] - y[0]) ** 2 + x[0] ** 2, [0.0], method=method).fun

    assert minimize(inner, [3.0], bounds=[(1, None)], method=method).fun == pytest.approx(0.5)


def test_threads(method):
    """Runs interleaved in several threads give the same answers as the same runs one after another."""

    def run(n):
        def cost(x):
            time.sleep(1e-4)
            return np.sum((x - 2) ** 2)

        return minimize(cost, np.linspace(0.2, 1.5, n), method=method, constraints=eq(lambda x: x @ x - n))

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(run, range(2, 8)))
    for n, result in enumerate(results, start=2):
        solved(result, np.ones(n), tol=1e-3)
        assert error(result.x, run(n).x) <= 1e-10, "the answer depends on the other threads"


def test_methods_pickle(method):
    assert pickle.loads(pickle.dumps(method)) is method


@pytest.mark.parametrize("kind", [ZeroDivisionError, StopIteration, KeyboardInterrupt, ValueError])
def test_the_users_exception_passes_through(method, kind):
    error, calls = kind("mine"), []

    def fun(x):
        calls.append(x)
        if len(calls) == 7:
            raise error
        return rosen(x)

    with pytest.raises(kind) as caught:
        minimize(fun, [-1.2, 1], method=method)
    assert caught.value is error


def test_no_warnings_of_the_solvers_own(method):
    """With warnings and NumPy's errors made fatal, a linear objective with wide and infinite bounds is solved."""
    with warnings.catch_warnings(), np.errstate(divide="raise", invalid="raise", over="raise"):
        warnings.simplefilter("error")
        result = minimize(
            lambda x: -x[0] - x[1] + x[2],
            [0.0, 0.0, 1.0],
            method=method,
            bounds=[(-np.inf, 1e20), (0, np.inf), (1, 1)],
            constraints=ineq(lambda x: 3 - x @ x),
        )
    at_point(result, [1, 1, 1])


@pytest.mark.slow
def test_floating_point_errors_raise(method):
    """np.seterr(all="raise"), set to debug one's own functions, does not stop a sparse run on an underflow of ours."""
    n = 300
    pairs = LinearConstraint(sparse.eye(n - 1, n) + sparse.eye(n - 1, n, k=1), ub=1)
    with np.errstate(all="raise"):
        assert minimize(
            x0=np.zeros(n), method=method, bounds=Bounds(0, 0.9), constraints=pairs, **bowl(np.arange(n) / n)
        ).success
        assert minimize(
            rosen, np.zeros(n), jac=rosen_der, method=method, bounds=Bounds(-1, 0.9), constraints=pairs
        ).success


def test_the_users_errstate_holds_in_the_users_functions():
    with np.errstate(all="raise"), pytest.raises(FloatingPointError):
        sqpdust.dust(lambda x: np.log(x[0]), [1.0])
