"""What the tolerances buy, and what is tried before a claim."""

import habits
import numpy as np
import pytest
from problems import eq, ineq
from scipy.optimize import minimize, rosen, rosen_der
from scipy.special import xlogy

import sqpdust


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("tol", [1e-1, 1e-3])
def test_a_loose_tol_allows_that_error_and_no_more(method, seed, tol):
    task = habits.make([], seed).mapped(lambda f: f.times(1e3))
    given = habits.arguments(task, "grad")[0]
    loose, usual = (minimize(**given | {"tol": each}, method=method) for each in (tol, None))
    assert loose.success and loose.nfev <= usual.nfev + 2
    assert abs(loose.fun - usual.fun) <= 3 * tol and loose.maxcv <= tol


def test_a_tighter_tol_buys_more_from_differences(method):
    usual, tight = (np.abs(minimize(rosen, [-1.2, 1], method=method, tol=tol).x - 1).max() for tol in (None, 1e-14))
    assert tight < 1e-7 < usual < 1e-4


def narrow_bowl(seed):
    """Its variables end a million times smaller than they start."""
    random = np.random.default_rng(seed)
    best, bends = 1e-6 * random.uniform(1, 2, 6), 1e6 * random.uniform(1, 30, 6)
    return {
        "fun": lambda x: 100 + bends @ ((x - best) ** 2 + (x - best) ** 4),
        "jac": lambda x: bends * (2 * (x - best) + 4 * (x - best) ** 3),
        "x0": np.ones(6),
    }


@pytest.mark.parametrize("seed", range(5))
def test_a_given_gradient_ends_small_in_the_users_units_too(method, seed):
    result = minimize(**narrow_bowl(seed), method=method)
    assert result.success and result.optimality <= 1e-4


def test_the_last_iteration_claims_what_it_may_however_steep_that_looks():
    whole = minimize(**narrow_bowl(0), method=sqpdust.dust)
    cut = minimize(**narrow_bowl(0), method=sqpdust.dust, options={"maxiter": whole.nit - 1})
    assert cut.success and cut.optimality > 1e-4


@pytest.mark.parametrize("jac", [None, lambda x: np.array([2 * x[0], 4 * x[1] ** 3 - 2 * x[1]])])
def test_a_saddle_is_left(method, jac):
    result = minimize(lambda x: x[0] ** 2 + x[1] ** 4 - x[1] ** 2, [1, 0], jac=jac, method=method)
    assert result.success
    assert result.fun == pytest.approx(-0.25)


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("as_rows", [False, True])
@pytest.mark.parametrize("x0", [np.zeros(2), np.zeros(3), 3 * np.eye(6)[0]])
def test_a_product_leaves_the_corner_where_it_is_zero(method, x0, as_rows, has_gradient):
    """Only a move off all the limits at once changes it."""
    result = minimize(
        lambda x: -np.prod(x),
        x0,
        jac=(lambda x: -np.array([np.delete(x, j).prod() for j in range(x.size)])) if has_gradient else None,
        bounds=None if as_rows else [(0, None)],
        constraints=[ineq(lambda x: 3 - x.sum())] + as_rows * [ineq(lambda x: x)],
        method=method,
    )
    assert result.success
    assert result.x == pytest.approx(3 / x0.size, rel=1e-3)


def test_a_plateau_is_left(method):
    result = minimize(lambda x: min((x[0] - 1.6) ** 2, 0.16), [1.0], method=method)
    assert result.x == pytest.approx([1.6], abs=1e-4)


def test_the_floor_of_a_steep_valley_is_followed(method):
    target = np.array([0.1, 0.2, 0.7])
    result = minimize(
        lambda x: 1e8 * (x.sum() - 1) ** 2 + np.sum((x - target) ** 2),
        np.ones(3),
        jac=lambda x: 2e8 * (x.sum() - 1) + 2 * (x - target),
        method=method,
    )
    assert result.success
    assert result.x == pytest.approx(target, abs=1e-4)


@pytest.mark.parametrize("has_gradient", [False, True])
def test_an_infinite_slope_on_the_bound_where_the_start_lies(method, has_gradient):
    prior = np.array([0.7, 0.2, 0.1])
    with np.errstate(divide="ignore"):
        result = minimize(
            lambda x: xlogy(x, x / prior).sum(),
            [0, 0, 1],
            jac=(lambda x: np.log(x / prior) + 1) if has_gradient else None,
            bounds=[(0, 1)],
            constraints=eq(lambda x: x.sum() - 1),
            method=method,
        )
    assert result.success
    assert result.x == pytest.approx(prior, abs=1e-4)


def test_no_conflict_is_claimed_once_the_rows_were_met(method):
    result = minimize(
        np.sum, np.full(4, 3.0), bounds=[(0, 10)], constraints=ineq(lambda x: x.prod() - 16), method=method
    )
    assert result.x == pytest.approx([2] * 4, abs=1e-3)


@pytest.mark.parametrize("maxfev", [None, 9, 14])
@pytest.mark.parametrize("jac", [None, rosen_der])
@pytest.mark.parametrize("is_feasible", [False, True])
def test_the_order_of_calls(method, is_feasible, jac, maxfev):
    log = []

    def logged(name, function):
        return function and (lambda x: log.append((name, x.tobytes())) or function(x))

    rows = [ineq(logged("row", lambda x: 1 - x @ x), jac=logged("jac", lambda x: -2 * x))]
    rows += [] if is_feasible else [ineq(logged("row", lambda x: x[0] - 2), jac=logged("jac", lambda x: [1.0, 0.0]))]
    result = method(logged("fun", rosen), [0.3, -0.2], jac=logged("jac", jac), constraints=rows, maxfev=maxfev)
    last = {}
    for name, x in log:
        last[name] = x
        assert last["fun"] == x and (name != "jac" or last["row"] == x)
    assert last["fun"] == result.x.tobytes()
    assert result.nfev == sum(name == "fun" for name, _ in log) <= (maxfev or np.inf)


def test_a_run_that_claims_nothing_makes_no_probe():
    result = sqpdust.dust(rosen, [-1.2, 1], jac=rosen_der, maxiter=0)
    assert (result.status, result.nfev) == (sqpdust.Status.ITERATION_LIMIT, 1)
