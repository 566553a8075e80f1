import multiprocessing
import pickle
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from checks import solved
from problems import eq, ineq
from scipy.optimize import OptimizeWarning, brentq

import sqpdust

pytestmark = pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")


def wave(x):
    return 4 * x[0] ** 3 - 2.9 * x[0] + 0.3 * x[1]


def circle(x):
    return x @ x - 1


ON_A_CIRCLE = {
    "fun": wave,
    "x0": [0.5, 0.87],
    "bounds": [(-2, 2)] * 2,
    "constraints": eq(circle),
    "starts": 12,
    "rng": 0,
}


def outline(result):
    return [(list(each.x), each.hits) for each in result.minima], result.nfev


def test_the_distinct_minima(method):
    angles, calls = np.linspace(0, 2 * np.pi, 200_000, endpoint=False), []
    values = wave([np.cos(angles), np.sin(angles)])
    dips = np.sort(values[(values < np.roll(values, 1)) & (values < np.roll(values, -1))])
    given = ON_A_CIRCLE | {"fun": lambda x: calls.append(x) or wave(x), "starts": 24, "method": method}
    result = sqpdust.multistart(**given)
    assert len(str(result).splitlines()) < 60
    result = pickle.loads(pickle.dumps(result))
    assert [each.fun for each in result.minima] == pytest.approx(dips, abs=1e-5)
    assert result.success and result.fun == result.minima[0].fun
    assert result.nfev == len(calls) and list(calls[0]) == given["x0"]
    assert sum(each.hits for each in result.minima) == result.starts == 24


def test_minima_of_one_value_and_minima_that_are_flat():
    assert len(sqpdust.multistart(lambda x: (x[0] ** 2 - 1) ** 2, [0.5], rng=0).minima) == 2
    assert len(sqpdust.multistart(lambda x: np.sum((x - 1) ** 4), [0.5, 2], rng=0, starts=8).minima) == 1


def test_many_minima_are_each_listed_once():
    runs, given = [], {"jac": lambda x: 2 * x + 60 * np.sin(6 * x), "bounds": [(-3.5, 3.5)] * 2, "rng": 0}
    result = sqpdust.multistart(lambda x: np.sum(x * x - 10 * np.cos(6 * x)), [1, 1], callback=runs.append, **given)
    cells = Counter(tuple(np.round(each.x * 3 / np.pi)) for each in runs)
    assert {tuple(np.round(each.x * 3 / np.pi)): each.hits for each in result.minima} == cells
    assert 10 < len(result.minima) == len(cells) < 32


@pytest.mark.parametrize("unit", [1e-5, 1e5])
@pytest.mark.parametrize("wells", [[1], [-1, 1]])
@pytest.mark.parametrize("noise", [1e-3, 1e-6])
def test_noise_neither_adds_nor_merges_minima(unit, wells, noise):
    def fun(x):
        return unit * (
            np.prod((x[0] - np.array(wells)) ** 2) + (x[1] - 1) ** 2 + 1 + noise * np.sin(1e9 * x @ [1, 1.7])
        )

    result = sqpdust.multistart(fun, [0.5, 0], bounds=[(-3, 3)] * 2, rng=0, starts=12)
    assert sorted(each.x[0] for each in result.minima) == pytest.approx(wells, abs=0.1)


def test_noise_in_a_constraint_adds_no_minima():
    disc = ineq(lambda x: 1 - x @ x + 1e-3 * np.sin(1e9 * x @ [1, 1.7]))
    assert len(sqpdust.multistart(np.sum, [0.5, 0], constraints=disc, rng=0, starts=12).minima) == 1


def test_an_unbounded_run_is_reported(method):
    with pytest.warns(OptimizeWarning, match="only a local minimum.*UNBOUNDED") as caught:
        result = sqpdust.multistart(lambda x: x[0] ** 3 - 3 * x[0], [1.5], starts=8, method=method, rng=0)
    solved(result, [1])
    assert caught[0].filename == __file__ and str(caught[0].message) in result.message
    assert result.failures[0].fun < -1e6 and len(result.failures) + result.hits == 8
    assert "A run that failed went lower" in sqpdust.explain(result).notes[-1]


def test_a_lower_run_that_ran_out_of_iterations_is_reported():
    given = {"bounds": [(-3, 3)], "rng": 0, "starts": 8, "options": {"maxiter": 2}}
    with pytest.warns(OptimizeWarning, match="ITERATION_LIMIT"):
        result = sqpdust.multistart(lambda x: min(x[0] ** 2, np.cosh(x[0] - 2) - 3), [0.0], **given)
    assert result.failures[0].fun < result.fun


def test_a_local_infeasibility_is_left(method):
    row = ineq(lambda x: x[0] ** 3 - 3 * x[0] - 3 if x[1] >= 0 else np.nan)
    given = {"bounds": [(-3, 3), (-1, 2)], "constraints": iter([row]), "method": method, "rng": 0, "starts": 8}
    result = sqpdust.multistart(lambda x: x[0] ** 2 + (x[1] - 1) ** 2, [-1.2, 1], **given)
    solved(result, [brentq(lambda t: t**3 - 3 * t - 3, 1, 3), 1])


def test_without_a_success_the_least_infeasible_run_is_returned():
    row = ineq(lambda x: -((x[0] ** 2 - 1) ** 2) - 1 + x[0] / 2 if x[0] > -1.8 else np.nan)
    result = sqpdust.multistart(np.sum, [-1.9], bounds=[(-2, 2)], constraints=row, rng=0, starts=8)
    assert result.infeasible_stationary and result.x[0] > 1 and result.minima == []


def test_any_workers_give_the_serial_result():
    serial = outline(sqpdust.multistart(**ON_A_CIRCLE))
    with ThreadPoolExecutor(2) as pool:
        for workers in (2, pool.map, lambda run, points: [pool.submit(run, x) for x in points]):
            assert outline(sqpdust.multistart(**ON_A_CIRCLE, workers=workers)) == serial
    assert not multiprocessing.active_children()
    assert outline(sqpdust.multistart(**ON_A_CIRCLE | {"rng": np.random.default_rng(0)})) == serial
    assert outline(sqpdust.multistart(**ON_A_CIRCLE | {"rng": 1})) != serial


@pytest.mark.slow
def test_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    given = ON_A_CIRCLE | {"fun": lambda x: np.cos(5 * x).sum(), "constraints": eq(lambda x: x @ x - 1)}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert outline(sqpdust.multistart(**given, workers=client.map)) == outline(sqpdust.multistart(**given))


def test_progress_and_a_callback_that_stops(capsys):
    seen = []
    result = sqpdust.multistart(**ON_A_CIRCLE, disp=True, callback=lambda run: seen.append(run) or len(seen) == 3)
    assert result.starts == 3 and result.fun == min(each.fun for each in seen)
    assert "3 of 12 runs" in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize("error", [KeyboardInterrupt, StopIteration, ZeroDivisionError])
def test_the_users_exception_passes_through(error):
    seen = []

    def fun(x):
        if len(seen) == 2:
            raise error
        return wave(x)

    with pytest.raises(error) as raised:
        sqpdust.multistart(**ON_A_CIRCLE | {"fun": fun}, callback=seen.append)
    assert raised.value.result.starts == 2


def test_a_sum_of_squares_with_its_covariance():
    t = np.linspace(0, 3, 40)
    total = sqpdust.SumOfSquares(lambda w, seen: np.sin(w * t) - seen)
    result = sqpdust.multistart(total, [1.0], (np.sin(7 * t),), bounds=[(0.5, 9)], rng=0, options={"hess_inv": True})
    solved(result, [7])
    assert result.hess_inv[0, 0] == pytest.approx(1 / (2 * np.sum((t * np.cos(7 * t)) ** 2)), rel=1e-3)


@pytest.mark.parametrize("given", [{"starts": 0}, {"starts": 2.5}, {"rng": "a"}, {"workers": 0}, {"method": "SLSQP"}])
def test_bad_input(given):
    with pytest.raises(ValueError, match=f"`{next(iter(given))}`"):
        sqpdust.multistart(**ON_A_CIRCLE | given)
