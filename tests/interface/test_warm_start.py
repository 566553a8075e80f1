import pickle

import numpy as np
import pytest
from problems import chain, hs71, ineq
from scipy.optimize import minimize, rosen

import sqpdust


def test_a_sweep_takes_half_the_evaluations_of_passing_x_alone(method):
    def evaluations(is_warm):
        last, total = None, 0
        for radius in np.linspace(3, 3.5, 50):
            ball = ineq(lambda x, radius=radius: radius - x @ x)
            x0, options = np.zeros(6) if last is None else last.x, {"warm_start": last if is_warm else None}
            last = minimize(rosen, x0, constraints=ball, method=method, options=options)
            assert last.success
            total += last.nfev
        return total

    assert evaluations(True) <= evaluations(False) / 2


@pytest.mark.parametrize("problem", [hs71(1), hs71(2), chain(100, 1)])
def test_a_solution_is_recognized_at_once_even_from_a_pickle(method, problem):
    earlier = pickle.loads(pickle.dumps(minimize(**problem, method=sqpdust.dust, tol=1e-9)))
    result = minimize(**problem | {"x0": earlier.x}, method=method, options={"warm_start": earlier})
    assert (result.success, result.nit) == (True, 0)


def test_a_stopped_run_goes_on(method):
    stopped = minimize(**hs71(1), method=method, options={"maxiter": 2})
    assert minimize(**hs71(1) | {"x0": stopped.x}, method=method, options={"warm_start": stopped}).success


def test_results_that_say_little_do_no_harm(method):
    infeasible = minimize(**hs71(1) | {"bounds": [(1, 2)]}, method=method)
    assert infeasible.infeasible_stationary
    for earlier in (infeasible, {"x": np.ones(4)}):
        assert minimize(**hs71(1), method=method, options={"warm_start": earlier}).success
