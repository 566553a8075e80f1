"""Functions that are computed in single precision or rounded to a few digits."""

import numpy as np
import pytest
from checks import at_point, with_two_methods
from problems import BUDGET, garch, ineq
from scipy.optimize import minimize

import sqpdust


def test_single_precision_functions(method):
    def cost(x):
        return np.sum((x.astype(np.float32) - np.float32([2, 3])) ** 2)

    result = minimize(cost, [0.3, 0.2], constraints=ineq(lambda x: np.float32(3 - x.sum())), method=method)
    assert result.success
    assert result.x == pytest.approx([1, 2], abs=3e-3)


@with_two_methods
def test_objective_in_single_precision(method):
    """The model rounds x to float32 and returns a Python float. There are no derivatives."""
    rng = np.random.default_rng(0)
    target, weight = rng.uniform(0, 1, 6).astype(np.float32), rng.uniform(1, 5, 6).astype(np.float32)
    result = minimize(
        lambda x: float(weight @ (x.astype(np.float32) - target) ** 2),
        np.full(6, 1 / 6),
        method=method,
        constraints=BUDGET,
    )
    at_point(result, target + (1 - target.sum()) / weight / np.sum(1 / weight), tol=1e-2)


def test_rounded_output_with_a_long_eps(method):
    """A simulator prints four decimals, so the user sets eps to 0.01."""
    result = minimize(
        lambda x: round(np.sum((x - [3, 4]) ** 2), 4),
        [0.5, -0.5],
        method=method,
        constraints=ineq(lambda x: round(4 - x @ x, 4)),
        options={"eps": 1e-2},
    )
    at_point(result, [1.2, 1.6], 2e-2)


def test_rounded_output_without_eps(method):
    """A cost is rounded to cents. The run may fail, but the start is no solution."""
    result = minimize(
        lambda x: round(np.sum((x - [3, 4]) ** 2), 2), [0.5, -0.5], method=method, constraints=ineq(lambda x: 4 - x @ x)
    )
    if result.success:
        at_point(result, [1.2, 1.6], 0.1)


def test_the_rounding_of_a_long_sum_is_not_taken_for_noise():
    """ENGVAL1, summed term by term."""

    def both(x):
        squares, gradient = x[:-1] ** 2 + x[1:] ** 2, np.zeros(x.size)
        gradient[:-1] += 4 * squares * x[:-1] - 4
        gradient[1:] += 4 * squares * x[1:]
        return np.cumsum(squares**2 - 4 * x[:-1] + 3)[-1], gradient

    result = minimize(both, np.full(20_000, 2.0), jac=True, method=sqpdust.dust)
    assert result.success
    assert result.nfev <= result.nit + 8


def test_reported_gradient_at_the_solution(method):
    """Rounding of 1e-13 in f does not stretch the differences until `jac` is off by more than 1. arch."""
    loss, start, feasible_set = garch(1)
    again = minimize(loss, minimize(loss, start, method=method, **feasible_set).x, method=method, **feasible_set)
    exact = [loss(again.x + 1e-30j * unit).imag * 1e30 for unit in np.eye(7)]
    assert np.abs(again.jac - exact).max() < 0.1, f"`jac` is off by {np.abs(again.jac - exact).max():.2g}"


@pytest.mark.parametrize("digits", [4, 5, 6, 8])
def test_a_constraint_that_is_printed_with_few_digits(method, digits):
    weights, loads = np.array([4.0, 1.5]), np.array([380.0, 410.0])
    stress = ineq(lambda x: 250 - float(f"{(loads / x).sum():.{digits}g}"))
    result = minimize(lambda x: weights @ x, [20.0, 20.0], method=method, bounds=[(0.1, 100)] * 2, constraints=stress)
    assert result.success and result.nfev < 400
    assert result.fun == pytest.approx(np.sqrt(weights * loads).sum() ** 2 / 250, rel=max(10.0 ** (2 - digits), 1e-5))


@pytest.mark.parametrize("power", [2, 4])
@pytest.mark.parametrize("seed", range(6))
def test_rounding_near_a_pole_excuses_no_violation(method, power, seed):
    """As x[0] falls to 0, the first constraint becomes a difference of huge terms."""
    random = np.random.default_rng(seed)
    a = random.uniform(0.5, 2)

    @np.errstate(all="ignore")
    def values(x):
        return [(x[1] - a * x[2]) / x[0] ** power - 30, x[1] + x[2] - 2]

    @np.errstate(all="ignore")
    def jacobian(x):
        return [np.array([-power * (x[1] - a * x[2]) / x[0], 1, -a]) / x[0] ** power, [0, 1, 1]]

    constraints = {"type": "eq", "fun": values, "jac": jacobian}
    result = method(
        lambda x: x[0] ** 2, random.uniform(0.5, 2, 3), jac=lambda x: x * [2, 0, 0], constraints=constraints
    )
    assert not result.success or result.maxcv < 0.01
