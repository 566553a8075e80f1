"""Limits, tolerances, printing and callbacks."""

import time

import numpy as np
import pytest
from problems import HS71_X, hs71, valley
from scipy.optimize import OptimizeResult, OptimizeWarning, minimize, rosen

from sqpdust import Status


@pytest.mark.parametrize("maxiter", [0, 3, 4.0])
def test_iteration_limit_returns_the_best_point(method, maxiter):
    result = minimize(**valley(), method=method, options={"maxiter": maxiter})
    assert (result.status, result.nit, result.success) == (Status.ITERATION_LIMIT, maxiter, False)
    assert result.fun == result.history["fun"][result.history["maxcv"] <= 1e-8].min() == rosen(result.x)


@pytest.mark.parametrize("maxfev", [1, 2, 10, 23])
def test_evaluation_limit(method, maxfev):
    result = minimize(**valley() | {"jac": None}, method=method, options={"maxfev": maxfev})
    assert result.status == Status.EVALUATION_LIMIT
    assert maxfev - 2 <= result.nfev <= maxfev


def test_time_limit(method):
    result = minimize(**valley(), method=method, callback=lambda x: time.sleep(0.06), options={"maxtime": 0.05})
    assert result.status == Status.TIME_LIMIT
    assert result.nit <= 1


@pytest.mark.parametrize("name", ["tol", "ftol", "gtol"])
def test_tolerances(method, name):
    loose, tight = (minimize(**hs71(1), method=method, options={name: value}) for value in (1e-1, 1e-11))
    assert loose.success
    assert loose.nit < tight.nit
    assert tight.maxcv <= 1e-11
    assert tight.optimality <= 1e-9


def test_feasibility_has_its_own_tolerance(method):
    assert minimize(**hs71(1), method=method, tol=1e-1, options={"feasibility_tol": 1e-10}).maxcv <= 1e-10


@pytest.mark.parametrize(("option", "step"), [({"eps": 1e-5}, 1e-5), ({"finite_diff_rel_step": 1e-5}, 4e-5)])
def test_difference_steps(method, option, step):
    points = []
    minimize(lambda x: points.append(x[0]) or x[0] ** 2, [4.0], method=method, options=option)
    assert points[1] - points[0] == pytest.approx(step)


def test_the_first_penalty_and_radius(method):
    options = {"initial_constr_penalty": 1e5, "initial_tr_radius": 1e-3}
    result = minimize(**valley(), method=method, options=options)
    assert result.rho[0] == 1e-5
    assert result.history["step"][1] <= 1.001e-3


def test_as_published(method):
    result = minimize(**hs71(2), method=method, tol=1e-5, options={"as_published": True})
    assert result.success
    assert result.x == pytest.approx(HS71_X, abs=1e-3)


def test_unknown_options_warn_at_the_users_line(method):
    options = {"colour": 1, "barrier_tol": 1e-8, "sparse_jacobian": True, "factorization_method": "QRFactorization"}
    with pytest.warns(OptimizeWarning, match="Unknown solver options: colour$") as caught:
        assert minimize(**hs71(1), method=method, options=options).success
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "level"),
    [
        ({}, 0),
        ({"iprint": 2}, 0),
        ({"disp": True}, 1),
        ({"verbose": 1}, 1),
        ({"disp": True, "iprint": 2}, 2),
        ({"verbose": 2}, 2),
    ],
)
def test_printing(method, capsys, options, level):
    result = minimize(**hs71(1), method=method, options=options)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == [0, 3, 3 + result.nit + 2][level]
    assert not lines or lines[-3].startswith(result.message)


def test_every_option_is_in_the_help(method):
    for name in (
        "maxtime",
        "feasibility_tol",
        "workers",
        "x_scale",
        "warm_start",
        "as_published",
        "sufficient_decrease",
    ):
        assert f"\n{name} : " in method.__doc__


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


def test_a_builtin_as_callback(method):
    assert minimize(**valley(), method=method, callback=max).success
