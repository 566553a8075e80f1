"""Minima and least violations on kinks."""

import numpy as np
import pytest
from checks import rules_applied
from problems import eq, hs71, ineq
from scipy.optimize import minimize

import sqpdust
from sqpdust import Status

TARGET = np.array([2.0, 0.3, -0.2, -1.5])


def lasso(x):
    return np.sum((x - TARGET) ** 2) / 2 + np.abs(x).sum() / 2


def lasso_subgradient(x):
    return x - TARGET + np.sign(x) / 2


@pytest.mark.parametrize("jac", [None, lasso_subgradient])
def test_a_kink_of_the_objective(method, jac):
    result = minimize(lasso, np.ones(4), jac=jac, method=method)
    assert result.success and "kink" in result.message
    assert result.x == pytest.approx([1.5, 0, 0, -1], abs=2e-3)
    assert np.abs(result.jac).max() < 5e-3  # That of the combination, where either side's has an entry of 0.2 or more.
    assert sqpdust.explain(result).kinks == ("fun",)


@pytest.mark.parametrize("has_gradients", [False, True])
def test_a_kink_of_a_constraint(method, has_gradients):
    diamond = ineq(
        lambda x: 2.5 - np.abs(x).sum(), name="turnover", jac=(lambda x: -np.sign(x)) if has_gradients else None
    )
    jac = (lambda x: x - TARGET) if has_gradients else None
    result = minimize(
        lambda x: np.sum((x - TARGET) ** 2) / 2, np.full(4, 0.1), jac=jac, constraints=diamond, method=method
    )
    assert result.success
    assert result.x == pytest.approx([1.5, 0, 0, -1], abs=2e-3)
    assert result.multipliers == pytest.approx([0.5], abs=5e-3)
    assert "kink of turnover (constraints[0])." in str(sqpdust.explain(result))


def test_a_kink_of_an_equality(method):
    worst = eq(lambda x: x[1] - max(x[0], 1 - 2 * x[0]))
    result = minimize(lambda x: x[1] + x[0] ** 2 / 10, [2.0, 0.0], constraints=worst, method=method)
    assert result.success
    assert result.x == pytest.approx([1 / 3, 1 / 3], abs=1e-4)


@pytest.mark.parametrize("jac", [None, lambda x: -np.sign(x - [1, 2]) - [0.5, 0.2]])
def test_a_violation_that_is_least_on_a_kink(method, jac):
    constraint = ineq(lambda x: -1 - np.abs(x - [1, 2]).sum() - [0.5, 0.2] @ (x - [1, 2]), jac=jac)
    result = minimize(lambda x: x @ x, [0.3, 0.1], constraints=constraint, method=method)
    assert result.infeasible_stationary
    assert result.maxcv == pytest.approx(1, abs=1e-4)
    assert np.abs(result.lagrangian_grad).max() < 1e-2


def test_a_start_on_a_kink_is_not_called_infeasible(method):
    outside = ineq(lambda x: np.abs(x).max() - 1)
    result = minimize(lambda x: x @ x, np.zeros(3), constraints=outside, method=method)
    assert result.success
    assert result.fun == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(("n", "power", "start"), [(3, 5, 20.0), (6, 5, 14.0), (10, 4, 13.0), (12, 5, 6.0)])
@pytest.mark.parametrize(("options", "allowed"), [({"feasibility_tol": 1e-8}, 1e-8), ({}, 1e-6)])
def test_a_multiple_root_is_not_called_infeasible(n, power, start, options, allowed):
    """The constraints end so far below their first scale that the multipliers at a stall are all rounding error."""
    powers = np.append(np.ones(n - 2), [2, power])
    constraints = eq(
        lambda x: np.cumsum(x) ** powers, jac=lambda x: (powers * np.cumsum(x) ** (powers - 1))[:, None] * np.tri(n)
    )
    x0 = np.full(n, start)
    result = minimize(
        lambda x: 0.0, x0, jac=np.zeros_like, constraints=constraints, method=sqpdust.trlsep, options=options
    )
    assert result.success and result.maxcv <= allowed


def test_a_jump_is_no_kink(method):
    result = minimize(
        lambda x: x @ x + (x[0] < 1), [3.0, 1.0], jac=lambda x: 2 * x, bounds=[(0.9, 5), (-5, 5)], method=method
    )
    assert "kink" not in result.message and "wrong" not in result.message
    assert not result.success or result.x == pytest.approx([0.9, 0], abs=1e-4)


def test_a_wrong_derivative_is_named_beside_kinks(method):
    result = minimize(lasso, np.ones(4), jac=lambda x: lasso_subgradient(x) + np.array([0, 0, 0, -2]), method=method)
    assert result.status == Status.STALLED
    assert result.message.startswith("`jac` looks wrong: its entry [3] ")


SHARES = np.array([0.1, 0.15, 0.2, 0.25, 0.3])
TIED_AT_ZERO = {
    "max": (lambda x: x.max() - 1.2 * SHARES @ x, -0.2),
    "min": (lambda x: 0.8 * SHARES @ x - x.min(), -0.2),
    "norm": (lambda x: np.linalg.norm(x) + x @ x - 1.4 * np.sqrt(SHARES) @ x, -0.04),
    "variation": (lambda x: np.abs(np.diff(x)).sum() - SHARES @ x, -1),
}


@pytest.mark.parametrize(("fun", "least"), TIED_AT_ZERO.values(), ids=TIED_AT_ZERO)
def test_variables_that_bounds_tie_on_a_kink_lower_f_together_though_none_does_alone(method, fun, least):
    result = method(fun, np.zeros(5), bounds=[(0, 1)] * 5)
    assert result.success
    assert result.fun == pytest.approx(least, abs=1e-5)


def test_constraints_tie_variables_as_bounds_do(method):
    result = method(TIED_AT_ZERO["min"][0], np.zeros(5), constraints=ineq(lambda x: np.append(x, 1 - x)))
    assert result.x == pytest.approx(np.ones(5))


@pytest.mark.parametrize("gains", [[0.2, 0, -0.3, 0.7, 0.3, 1.1], [1.06, 0.29, 0.72, -0.31, 0.04, 0.18]])
def test_earlier_iterates_with_tied_variables_certify_nothing(gains):
    result = sqpdust.dust(lambda x: 100 + np.abs(np.diff(x)).sum() - x @ gains, np.zeros(6), bounds=[(0, 1)] * 6)
    assert result.x == pytest.approx(np.ones(6), abs=1e-4)


@pytest.mark.parametrize("n", range(2, 9))
def test_the_apex_of_a_norm_is_certified_by_differences(n):
    gains = np.linspace(1, 2, n) / np.linalg.norm(np.linspace(1, 2, n))
    result = sqpdust.dust(lambda x: np.linalg.norm(x) + x @ x - 0.9 * gains @ x, np.zeros(n), bounds=[(0, 1)] * n)
    assert result.success and not result.x.any()


def test_poles_of_single_variables_on_their_bounds_are_no_kink(method):
    result = method(
        lambda x: np.sqrt(x) @ [1, 2, 3, 4],
        [0.7, 0.1, 0.1, 0.1],
        bounds=[(0, 1)] * 4,
        constraints=eq(lambda x: x.sum() - 1),
    )
    assert result.success and result.fun == pytest.approx(1, abs=1e-5)
    assert "start_bundle_search" not in rules_applied(result)


def test_smooth_problems_pay_nothing(method):
    result = minimize(**hs71(), method=method)
    assert result.success and "start_bundle_search" not in rules_applied(result)


def test_limits_and_callbacks_hold_on_a_kink():
    seen = []
    whole = sqpdust.dust(lasso, np.ones(4), jac=lasso_subgradient, callback=seen.append)
    assert len(seen) == whole.nit and list(seen[-1]) == list(whole.x)
    cut = sqpdust.dust(lasso, np.ones(4), jac=lasso_subgradient, maxfev=whole.nfev - 2)
    assert (cut.status, cut.fun) == (Status.EVALUATION_LIMIT, lasso(cut.x))
