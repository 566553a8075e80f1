import pickle
from copy import deepcopy

import numpy as np
import pytest
from checks import assert_kkt, solved
from problems import BUDGET, DISC, ON_DISC, bowl, chain, garch, hs71, ineq
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize, root, rosen

import sqpdust


def test_a_sweep_takes_half_the_evaluations_of_passing_x_alone(method):
    def evaluations(is_warm):
        last, total = None, 0
        for radius in np.linspace(3, 3.5, 50):
            ball = ineq(lambda x, radius=radius: radius - x @ x)
            x0, options = np.zeros(6) if last is None else last.x, {"warm_start": last if is_warm else None}
            last = minimize(rosen, x0, constraints=ball, method=method, options=options)
            assert last.success
            total += last.nfev * (radius > 3)  # The first solve is cold either way.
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
    """The earlier run's scaling does not let a constraint in tiny units be ignored. A cold start gets this right."""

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
    loss, start, feasible_set = garch(2)
    first = minimize(loss, start, method=method, **feasible_set)
    again = minimize(loss, first.x, method=method, **feasible_set)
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
    # An entry of the gradient that happens to round to exactly 0 takes one call to tell from a plateau.
    assert result.nfev <= 3 + (not score(answer).all()), f"{result.nfev} calls"


@pytest.mark.parametrize("problem", [hs71(1), hs71(2), chain(200, 2)])
@pytest.mark.parametrize("with_bounds", [True, False])
def test_x_and_v_alone_start_a_run_at_the_solution(problem, with_bounds):
    earlier = minimize(**problem, method=sqpdust.dust, tol=1e-10)
    given = {"x": earlier.x, "v": earlier.v if with_bounds else earlier.v[:-1]}
    kept = deepcopy(given)
    result = minimize(**problem | {"x0": earlier.x}, method=sqpdust.dust, options={"warm_start": given})
    assert result.success and result.nit == 0
    assert all(np.array_equal(a, b) for a, b in zip(given["v"], kept["v"], strict=True))


def test_v_gives_the_first_hessian_its_multipliers():
    """Without them the Lagrangian of a linear objective has no curvature. The sign tells which side holds."""
    weights = []
    ring = NonlinearConstraint(
        lambda x: x @ x, 1, 2, lambda x: 2 * x[None], lambda x, v: weights.append(v[0]) or 2 * v[0] * np.eye(2)
    )
    problem = {"fun": np.sum, "jac": np.ones_like, "hess": lambda x: np.zeros((2, 2)), "constraints": ring}
    x0 = np.array([-1.1, -0.9])
    result = minimize(**problem, x0=x0, method=sqpdust.dust, options={"warm_start": {"x": x0, "v": [[0.5]]}})
    assert weights[0] == pytest.approx(0.5)
    assert result.x == pytest.approx([-1, -1]) and result.nit <= 4


@pytest.mark.parametrize("v", [0.5, [np.zeros(3)], [np.zeros(1)] * 5, [["a"], ["b"]]])
def test_a_v_that_does_not_fit_is_refused(v):
    with pytest.raises((ValueError, TypeError), match="`v` of option `warm_start`"):
        minimize(**hs71(1), method=sqpdust.dust, options={"warm_start": {"x": np.ones(4), "v": v}})


def test_what_a_callback_got_serves():
    states = []
    whole = minimize(**hs71(2), method=sqpdust.dust, callback=lambda x, state: states.append(state))
    result = minimize(**hs71(2) | {"x0": states[-2].x}, method=sqpdust.dust, options={"warm_start": states[-2]})
    assert result.fun == pytest.approx(whole.fun) and result.nit <= 2


def pipeline(demand):
    """Flows along a line of pipes, and the pressures that they lose. Without demand at its end, all flows are 0."""
    n, step, last = 8, np.eye(8) - np.eye(8, k=1), np.eye(8)[-1]
    balance = LinearConstraint(np.hstack([step, np.zeros((n, n))]), demand * last, demand * last)
    losses = NonlinearConstraint(
        lambda x: step @ x[n:] - x[:n] ** 2, 2 * last, 2 * last, lambda x: np.hstack([-np.diag(2 * x[:n]), step])
    )
    return {"fun": lambda x: x[n], "jac": lambda x: np.eye(2 * n)[n], "constraints": [balance, losses]}


@pytest.mark.parametrize("is_warm", [True, False])
def test_entries_that_are_zero_but_for_rounding_can_move(method, is_warm):
    earlier = minimize(**pipeline(0.0), x0=np.ones(16), method=method)
    problem = pipeline(1.0) | {"method": method, "options": {"warm_start": earlier if is_warm else None}}
    result, from_zeros = (
        minimize(**problem, x0=np.append(tiny * np.arange(1, 9), earlier.x[8:])) for tiny in (1e-16, 0)
    )
    assert result.success and result.nit <= from_zeros.nit
    assert result.x[:8] == pytest.approx(np.ones(8))


def test_a_warm_start_knows_the_active_bounds():
    n, random = 300, np.random.default_rng(0)

    def nearest(target):
        return {
            "fun": lambda x: np.sum((x - target) ** 2),
            "jac": lambda x: 2 * (x - target),
            "hess": lambda x: 2 * np.eye(n),
            "bounds": Bounds(0, 1),
            "constraints": [LinearConstraint(np.ones(n), 100, 100)],
        }

    target = random.normal(size=n)
    earlier = minimize(**nearest(target), x0=np.full(n, 0.5), method=sqpdust.dust)
    problem = nearest(target + 1e-4 * random.normal(size=n))
    result = minimize(**problem, x0=earlier.x, method=sqpdust.dust, options={"warm_start": earlier})
    assert_kkt(problem, result)
    assert result.history["subproblem_nit"].sum() == 1


def test_a_rebalance_on_many_kinks_is_no_dearer_warm():
    """Most weights stay where they are, each on a kink of the limit on turnover."""
    random, n = np.random.default_rng(0), 12
    returns = random.normal(size=(300, 1)) * random.normal(0.01, 0.003, n) + random.normal(0.0004, 0.01, (300, n))
    held, warm, calls = np.full(n, 1 / n), None, np.zeros(2)
    for date in range(8):
        mean, spread = returns[date : date + 250].mean(0) * 252, np.cov(returns[date : date + 250].T) * 252
        given = {
            "fun": lambda w, mean=mean, spread=spread: 2.5 * w @ spread @ w - mean @ w,
            "bounds": [(0, 0.3)] * n,
            "constraints": [BUDGET, ineq(lambda w, held=held: 0.1 - np.abs(w - held).sum())],
        }
        cold, warm = (minimize(x0=held, method=sqpdust.dust, options={"warm_start": w}, **given) for w in (None, warm))
        assert cold.success
        assert warm.success
        assert warm.fun == pytest.approx(cold.fun, abs=1e-5)
        held, calls = cold.x, np.add(calls, [cold.nfev, warm.nfev])
    assert calls[1] <= 1.1 * calls[0]
