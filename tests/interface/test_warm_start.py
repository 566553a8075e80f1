import pickle

import numpy as np
import pytest
from checks import solved
from problems import DISC, ON_DISC, bowl, chain, garch, hs71, ineq
from scipy.optimize import minimize, root, rosen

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


def test_warm_start_after_a_constraint_shrinks(method):
    """The earlier run's units do not let a row in tiny units be ignored. A cold start gets this right."""

    def run(size, **options):
        return minimize(
            lambda x: np.sum((x - [3, 4]) ** 2),
            [0.1, 0.2],
            method=method,
            options=options,
            constraints=ineq(lambda x: size * (4 - x @ x)),
        )

    solved(run(1e-10), [1.2, 1.6])
    solved(run(1e-10, warm_start=run(1.0)), [1.2, 1.6])


def test_warm_start_from_an_unbounded_run(method):
    """One unbounded member of a sweep does not spoil the next."""
    earlier = minimize(lambda x: -x[0], [0.0, 0.0], method=method, constraints=ineq(lambda x: 1 - x[1]))
    result = minimize(
        lambda x: np.sum((x - [3, 4]) ** 2),
        [0.1, 0.2],
        method=method,
        constraints=ineq(lambda x: 4 - x @ x),
        options={"warm_start": earlier},
    )
    solved(result, [1.2, 1.6])


def test_multipliers_trimmed_by_hand(method):
    earlier = minimize(x0=[0, 0], method=method, constraints=[DISC, DISC], **bowl(2))
    earlier.multipliers = earlier.multipliers[:1]
    solved(minimize(x0=[0, 0], method=method, constraints=DISC, options={"warm_start": earlier}, **bowl(2)), ON_DISC)


def test_restart_at_the_solution(method):
    """A fit that starts from its own answer succeeds. arch."""
    loss, start, limits = garch(2)
    first = minimize(loss, start, method=method, **limits)
    again = minimize(loss, first.x, method=method, **limits)
    assert first.success and again.success, f"no success: {again.message}"


def test_polishing_the_answer_is_cheap(method):
    """A fit that starts at its answer, with a gradient, takes SLSQP 1 call. Allow 3."""
    random = np.random.default_rng(0)
    X = random.normal(size=(200, 5))
    y = random.poisson(np.exp(X.sum(axis=1) / 5))

    def score(b):
        return X.T @ (np.exp(X @ b) - y) / 200

    answer = root(score, np.zeros(5), tol=1e-14).x
    result = minimize(lambda b: np.mean(np.exp(X @ b) - y * (X @ b)), answer, jac=score, method=method)
    solved(result, answer)
    assert result.nfev <= 3, f"{result.nfev} calls"
