"""Narrow valleys, in which a small gradient does not mean a small error."""

import numpy as np
import pytest
from checks import at_value, error, right_or_failed, with_two_methods
from problems import ineq
from scipy.optimize import NonlinearConstraint, minimize, nnls

import sqpdust


def constrained_least_squares(A, b, G):
    """The least |A x - b| with G x >= 0, by the dual problem."""
    Q, R = np.linalg.qr(A)
    M = np.linalg.solve(R.T, G.T)
    return np.linalg.solve(R, Q.T @ b + M @ nnls(M, -Q.T @ b)[0])


@with_two_methods
def test_rising_parabola_over_calendar_years(method):
    """A parabola in the raw year, 1990 to 2020, must not fall. A reported failure passes."""
    year = np.arange(1990.0, 2021.0)
    s = (year - 2005) / 15
    sales = 50 + 12 * s + 9 * s**2 + np.random.default_rng(0).normal(0, 1, year.size)
    A, G = np.vander(s, 3), np.column_stack([2 * s, s**0, 0 * s])
    least = np.sum((A @ constrained_least_squares(A, sales, G) - sales) ** 2)
    result = minimize(
        lambda p: np.sum((np.polyval(p, year) - sales) ** 2),
        [0.0, 0.0, sales.mean()],
        method=method,
        constraints=ineq(lambda p: 2 * p[0] * year + p[1]),
    )
    right_or_failed(result, abs(result.fun / least - 1), 1e-2)


@with_two_methods
def test_trend_over_unix_time_with_a_gradient(method):
    """A rising line through 48 daily readings, in seconds since 1970, with its exact gradient. Four draws."""
    days = np.arange(48.0)
    A = np.column_stack([np.ones(48), 1.7e9 + 86400 * days])
    for seed in range(4):
        y = 20 + days / 16 + np.random.default_rng(seed).normal(0, 0.1, 48)
        result = minimize(
            lambda p, y=y: np.sum((A @ p - y) ** 2),
            [y.mean(), 0.0],
            jac=lambda p, y=y: 2 * A.T @ (A @ p - y),
            method=method,
            bounds=[(None, None), (0, None)],
        )
        at_value(result, np.sum((np.polyval(np.polyfit(days, y, 1), days) - y) ** 2), tol=1e-2)


@with_two_methods
def test_arrhenius_law_in_its_own_units(method):
    """A factor near 1e11 and an energy near 1.6e5 are fitted to exact rates. Eight draws. A reported failure passes."""
    kelvin = np.linspace(600, 700, 12)

    def rate(p):
        return p[0] * np.exp(-p[1] / (8.314 * kelvin))

    for seed in range(8):
        rng = np.random.default_rng(seed)
        data = rate([10 ** rng.uniform(10, 13), rng.uniform(1.4e5, 1.8e5)])
        result = minimize(
            lambda p, data=data: np.sum((rate(p) / data - 1) ** 2),
            [1e11, 1.6e5],
            method=method,
            bounds=[(0, None), (5e4, 3e5)],
        )
        right_or_failed(result, error(rate(result.x) / data, np.ones(12)), 1e-2)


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


@pytest.mark.parametrize("method", [sqpdust.dust, sqpdust.fonco, sqpdust.steering])
@pytest.mark.parametrize("tilt", [1e-7, 1e-8])
def test_a_small_gradient_along_a_curved_constraint(method, tilt):
    """f is steep across the constraint, so the least violation outweighs all that f can fall along it."""

    def constraint(x):
        return np.exp(x[0]) + x[1] ** 2 - x[2]

    def normal(x):
        return np.array([np.exp(x[0]), 2 * x[1], -1])

    def curvature(x):
        return np.diag([np.exp(x[0]), 2, 0])

    best, along = np.array([3.0, 2, np.exp(3) + 4]), np.array([1.0, 1, 0])
    result = minimize(
        lambda x: 1 + constraint(x) + tilt * along @ (x - best) ** 2,
        np.zeros(3),
        method=method,
        jac=lambda x: normal(x) + 2 * tilt * along * (x - best),
        hess=lambda x: curvature(x) + 2 * tilt * np.diag(along),
        constraints=NonlinearConstraint(constraint, 0, 0, normal, lambda x, v: v[0] * curvature(x)),
    )
    assert result.success and result.nit < 70
    assert result.x == pytest.approx(best, rel=1e-5)
