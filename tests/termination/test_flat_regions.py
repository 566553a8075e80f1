"""Saddles, maxima and plateaus: points where the gradient vanishes and that are no minimum."""

import math
from itertools import product

import numpy as np
import pytest
from checks import at_value, right_or_failed, solved, with_two_methods
from problems import eq, ineq
from scipy.optimize import minimize

import sqpdust


@pytest.mark.parametrize("jac", [None, lambda x: np.array([2 * x[0], 4 * x[1] ** 3 - 2 * x[1]])])
def test_a_saddle_is_left(method, jac):
    result = minimize(lambda x: x[0] ** 2 + x[1] ** 4 - x[1] ** 2, [1, 0], jac=jac, method=method)
    assert result.success
    assert result.fun == pytest.approx(-0.25)


def test_a_plateau_is_left(method):
    result = minimize(lambda x: min((x[0] - 1.6) ** 2, 0.16), [1.0], method=method)
    assert result.x == pytest.approx([1.6], abs=1e-4)


def test_start_beside_a_maximum(method):
    """A start 1e-4 from a crest of the cosine ends in a trough."""
    result = minimize(lambda x: np.cos(x[0]), [6 * np.pi + 1e-4], method=method, bounds=[(10, 30)])
    at_value(result, -1.0)


def test_symmetric_start_that_leads_to_a_maximum(method):
    """From (1, 1), the farthest point of a triangle is a corner, not the middle of its edge."""
    result = minimize(
        lambda x: -x @ x, [1.0, 1.0], method=method, bounds=[(0, 50)] * 2, constraints=ineq(lambda x: 6 - x.sum())
    )
    at_value(result, -36.0)


@with_two_methods
def test_yaw_angles_from_a_maximum(method):
    """Three turbines in a row, facing the wind. There the gradient is 0, and turning the front ones gains power."""

    def power(degrees):
        angle = np.radians(degrees)
        wind = np.append(1, 1 - 0.35 * np.exp(-9 * np.sin(angle[:-1]) ** 2))
        return 5e6 * np.cos(angle) ** 1.88 @ wind**3

    best = max(power([a, b, 0]) for a, b in product(np.linspace(0, 25, 101), repeat=2))
    result = minimize(lambda y: -power(y), np.zeros(3), method=method, bounds=[(0, 25)] * 3)
    at_value(result, -best, tol=1e-3)


def test_all_gradients_zero_at_the_start(method):
    """The smallest eigenvector is found on the unit sphere from a start of all zeros."""
    matrix = np.array([[4.0, 1.0, 0.5], [1.0, 3.0, 0.7], [0.5, 0.7, 1.0]])
    result = minimize(lambda x: x @ matrix @ x, np.zeros(3), method=method, constraints=eq(lambda x: x @ x - 1))
    values, vectors = np.linalg.eigh(matrix)
    solved(result, np.copysign(1, vectors[:, 0] @ result.x) * vectors[:, 0], values[0])


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("as_constraints", [False, True])
@pytest.mark.parametrize("x0", [np.zeros(2), np.zeros(3), 3 * np.eye(6)[0]])
def test_a_product_leaves_the_corner_where_it_is_zero(method, x0, as_constraints, has_gradient):
    """Only a move off all the active constraints at once changes it."""
    result = minimize(
        lambda x: -np.prod(x),
        x0,
        jac=(lambda x: -np.array([np.delete(x, j).prod() for j in range(x.size)])) if has_gradient else None,
        bounds=None if as_constraints else [(0, None)],
        constraints=[ineq(lambda x: 3 - x.sum())] + as_constraints * [ineq(lambda x: x)],
        method=method,
    )
    assert result.success
    assert result.x == pytest.approx(3 / x0.size, rel=1e-3)


@with_two_methods
def test_s_shaped_responses_from_zero_spending(method):
    """Every response rises with spending, so any local solution spends the whole budget. A reported failure passes."""
    half, top = np.array([3e4, 2e4, 1.2e4, 4e4]), np.array([2.6e5, 2.8e5, 2.2e5, 1.5e5])
    result = minimize(
        lambda x: -top @ (x**3 / (half**3 + x**3)),
        np.zeros(4),
        method=method,
        bounds=[(0, None)] * 4,
        constraints=ineq(lambda x: 4e5 - x.sum()),
    )
    right_or_failed(result, abs(result.x.sum() / 4e5 - 1), 1e-2)


@with_two_methods
def test_staff_rounded_up_by_ceil(method):
    """Wages and waiting both depend on `ceil(x)`, and the start is far from the best. A reported failure passes."""
    calls = np.array([400.0, 900.0, 1600.0])

    def costs(staff):
        return 30 * np.ceil(staff) + 300 * calls / np.ceil(staff)

    least = costs(np.arange(1.0, 301.0)[:, None]).min(axis=0).sum()
    result = minimize(
        lambda x: costs(x).sum(),
        [10.0, 10.0, 10.0],
        method=method,
        bounds=[(1, 300)] * 3,
        constraints=ineq(lambda x: 600 - x.sum()),
    )
    right_or_failed(result, result.fun / least - 1, 5e-2)


@pytest.mark.parametrize(
    "term",
    [
        lambda t: max(0, math.sqrt(t) - 3),
        lambda t: 0 * range(20)[int(t)],
        lambda t: 0 * np.linalg.cholesky([[t, 1], [1, 1]])[0, 0],
    ],
)
def test_a_model_need_not_be_defined_far_along_a_plateau(term):
    result = minimize(lambda x: (x[0] - 2) ** 2 + 1 + term(x[1]), [0.0, 5.0], method=sqpdust.dust)
    assert result.success and result.x == pytest.approx([2, 5], abs=1e-4)
    assert "does not depend on x[1]" in result.message


def test_the_edge_of_a_jump_is_not_called_stationary():
    result = minimize(lambda x: (x[0] - 2) ** 2 + 5 * (x[0] > 1.13) + x[1] ** 2, [0.0, 1.0], method=sqpdust.dust)
    assert result.x[0] == pytest.approx(1.13, abs=1e-4)
    assert "stationary" not in result.message
