"""What the tolerances promise, from loose ones to those below rounding error."""

import habits
import numpy as np
import pytest
from checks import at_point, at_value, error
from problems import BUDGET, eq
from scipy.optimize import LinearConstraint, minimize, rosen

import sqpdust


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("tol", [1e-1, 1e-3])
def test_a_loose_tol_allows_that_error_and_no_more(method, seed, tol):
    task = habits.make([], seed).mapped(lambda f: f.times(1e3))
    given = habits.arguments(task, "grad")[0]
    loose, usual = (minimize(**given | {"tol": each}, method=method) for each in (tol, None))
    assert loose.success and loose.nfev <= usual.nfev + 2
    assert abs(loose.fun - usual.fun) <= 3 * tol and loose.maxcv <= tol


def test_tol_of_1_on_a_large_objective(method):
    """A tol of 1 says that a cost near 1e6 need not be known to better than 1."""
    cost = np.array([1e6, 2e6, 4e6])
    result = minimize(
        lambda w: cost @ w**2, [0.1, 0.1, 0.8], method=method, bounds=[(0, 1)] * 3, constraints=BUDGET, tol=1.0
    )
    at_value(result, 4e6 / 7, abs(result.x.sum() - 1), 1e-5)


def test_a_tighter_tol_gives_more_digits_with_differences(method):
    usual, tight = (np.abs(minimize(rosen, [-1.2, 1], method=method, tol=tol).x - 1).max() for tol in (None, 1e-14))
    assert tight < 1e-7 < usual < 1e-4


def test_tol_of_1e_20(method):
    """A tolerance below rounding still ends in success at the solution."""
    result = minimize(
        lambda x: np.sum((x - [3, 4, 12]) ** 2),
        [0.5, -0.5, 1],
        method=method,
        constraints=eq(lambda x: x @ x - 2),
        tol=1e-20,
    )
    at_point(result, np.sqrt(2) * np.array([3, 4, 12]) / 13)


def test_tol_of_1e_12_with_rounded_shares(method):
    """A tight tol, meant for the objective, with totals that agree to 1e-10 only. Any status will do, at x."""
    constraints = LinearConstraint([[1, 1, 0, 0], [0, 0, 1, 1], [1, 1, 1, 1]], *[[0.3333333333, 0.6666666666, 1]] * 2)
    result = minimize(lambda w: w @ w, np.full(4, 0.25), method=method, constraints=constraints, tol=1e-12)
    assert error(result.x, np.array([1, 1, 2, 2]) / 6) <= 1e-6, f"wrong point, status {result.status}"


def narrow_bowl(seed):
    """Its variables end a million times smaller than they start."""
    random = np.random.default_rng(seed)
    best, curvatures = 1e-6 * random.uniform(1, 2, 6), 1e6 * random.uniform(1, 30, 6)
    return {
        "fun": lambda x: 100 + curvatures @ ((x - best) ** 2 + (x - best) ** 4),
        "jac": lambda x: curvatures * (2 * (x - best) + 4 * (x - best) ** 3),
        "x0": np.ones(6),
    }


@pytest.mark.parametrize("seed", range(5))
def test_a_given_gradient_ends_small_in_the_users_units_too(method, seed):
    result = minimize(**narrow_bowl(seed), method=method)
    assert result.success and result.optimality <= 1e-4


def test_at_the_iteration_limit_the_scaled_tolerance_is_enough():
    whole = minimize(**narrow_bowl(0), method=sqpdust.dust)
    cut = minimize(**narrow_bowl(0), method=sqpdust.dust, options={"maxiter": whole.nit - 1})
    assert cut.success and cut.optimality > 1e-4


def test_the_message_gives_a_violation_that_only_rounding_excuses(method):
    balance = eq(lambda x: np.pi * x[0] - np.e * x[1] + 0.1)
    result = method(lambda x: np.sum((x / 1e12 - 1) ** 2), [1e12, 2e12], constraints=balance)
    assert result.success and 1e-6 < result.maxcv < 1e-2
    assert f"{result.maxcv:.1g} in the constraints" in result.message
