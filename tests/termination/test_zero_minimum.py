"""Objectives whose least value is 0, at a minimum that is flat or not isolated."""

from collections import Counter

import numpy as np
import pytest
from problems import eq, ineq
from scipy.optimize import LinearConstraint, minimize, rosen, rosen_der
from scipy.spatial.distance import pdist

import sqpdust


def placement(seed):
    """Six points from their distances. Any shift or turn of an answer is another."""
    random = np.random.default_rng(seed)
    points = random.normal(size=(6, 2))

    def misfit(x):
        return np.sum((pdist(x.reshape(-1, 2), "sqeuclidean") - pdist(points, "sqeuclidean")) ** 2)

    return misfit, (points + 0.3 * random.normal(size=points.shape)).ravel()


def test_a_curve_of_minima_is_a_success_by_differences(method):
    results = [minimize(*placement(seed), method=method) for seed in range(40, 50)]
    assert all(each.success and each.fun < 1e-8 for each in results)


def test_no_reduced_hessian_is_measured_twice_at_one_point():
    for seed in range(40, 50):
        (misfit, x0), calls = placement(seed), Counter()
        minimize(lambda x, f=misfit, calls=calls: calls.update([x.tobytes()]) or f(x), x0, method=sqpdust.dust)
        assert calls.total() <= 1.1 * len(calls)


def test_a_flat_minimum_is_not_followed_far_below_the_rounding_of_the_first_value(method):
    powers = np.array([2, 4, 6])
    result = minimize(
        lambda x: np.sum((x - 1) ** powers), np.zeros(3), jac=lambda x: powers * (x - 1) ** (powers - 1), method=method
    )
    assert result.success and result.fun < 1e-13
    assert np.count_nonzero(result.history["fun"] < 1e-13) <= 2


@pytest.mark.parametrize(("unit", "x0"), [(1e-20, [-1.2, 1.0]), (1.0, [-1e3, 1e3])])
def test_neither_a_tiny_unit_nor_a_far_start_passes_for_zero(unit, x0):
    result = minimize(lambda x: unit * rosen(x), x0, jac=lambda x: unit * rosen_der(x), method=sqpdust.dust)
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-5)


@pytest.mark.parametrize("has_gradient", [False, True])
def test_a_valley_that_crosses_zero_is_followed_below_it(method, has_gradient):
    result = minimize(
        lambda x: 1e6 * x[0] ** 2 + 1e-3 * x[1] * (x[1] - 2),
        [1.0, 0.0],
        jac=(lambda x: np.array([2e6 * x[0], 2e-3 * (x[1] - 1)])) if has_gradient else None,
        method=method,
    )
    assert result.success
    assert result.fun == pytest.approx(-1e-3, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_root_mean_square_of_an_exact_fit(seed):
    """A synthetic control: weights on twenty donors, of which many mixtures match six figures."""
    random = np.random.default_rng(seed)
    donors = 5 + random.normal(size=(6, 20))
    target = donors @ random.dirichlet(np.ones(20))
    result = minimize(
        lambda w: np.sqrt(np.mean((donors @ w - target) ** 2)),
        np.full(20, 0.05),
        method=sqpdust.dust,
        bounds=[(0, 1)],
        constraints=eq(lambda w: w.sum() - 1),
    )
    assert result.success and result.fun < 1e-5 and result.maxcv <= 1e-8


def test_a_kinked_valley_that_crosses_zero_is_followed_below_it():
    result = minimize(lambda x: np.linalg.norm(x[1:]) + 1e-4 * x[0] * (x[0] - 2), np.arange(6.0), method=sqpdust.dust)
    assert result.success
    assert result.fun == pytest.approx(-1e-4, abs=1e-5)


def test_any_constant_stands_for_no_objective(method):
    A = np.random.default_rng(0).normal(size=(2, 10))
    constraints = [eq(lambda x: A @ x + np.sin(x[:2]) / 10 - 1), ineq(lambda x: 9 - x @ x)]
    zero, one = (minimize(lambda x, f=f: f, np.ones(10), constraints=constraints, method=method) for f in (0.0, 1.0))
    assert zero.success and one.success and one.maxcv < 1e-8
    assert one.nfev <= 1.5 * zero.nfev


@pytest.mark.parametrize("seed", [6, 17, 25])
def test_a_stall_at_a_degenerate_origin_is_no_minimum_of_zero(method, seed):
    """All constraints and bounds meet at the origin, where f is 0 by its form. `trlsep` may find no way out."""
    random, n = np.random.default_rng(seed), 30
    ray = random.uniform(0, 1, n) * (random.random(n) < 0.5)
    A = random.normal(size=(25, n)) * (random.random((25, n)) < 0.2)
    A[:12] -= np.outer(A[:12] @ ray, ray) / (ray @ ray)
    A[12:] *= -np.sign(A[12:] @ ray + 1e-99)[:, None]
    c = random.normal(size=n)
    c -= (c @ ray + (0.1 if seed % 2 else -3)) * ray / (ray @ ray)
    q = random.uniform(1, 10, n)
    result = method(
        lambda x: c @ x + q @ x**2 / 2,
        random.uniform(-3, 3, n),
        jac=lambda x: c + q * x,
        bounds=[(0, None)] * n,
        constraints=LinearConstraint(A, np.repeat([0, -np.inf], [12, 13]), 0),
    )
    assert result.fun < -0.2 if result.success else method is sqpdust.trlsep
