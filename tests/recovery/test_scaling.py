"""Objectives, constraints and variables in any units, and starts that say nothing of the solution's size."""

import numpy as np
import pytest
from checks import at_point, at_value, error, rules_applied, solved, verdict, with_two_methods
from problems import HS71_X, eq, hs71, ineq
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der

import sqpdust


def test_tiny_objective(method):
    """An objective of size 1e-10 is minimized, not declared optimal at the start."""
    result = minimize(
        lambda x: 1e-10 * ((x[0] - 3) ** 2 + (x[1] - 4) ** 2),
        [0.5, -0.5],
        method=method,
        constraints=ineq(lambda x: 4 - x @ x),
    )
    solved(result, [1.2, 1.6], 9e-10)


def test_variables_of_different_scales(method):
    """Variables of size 1e-6, 1 and 1e6 all reach their optimum."""
    unit = np.array([1e-6, 1.0, 1e6])
    result = minimize(
        lambda x: np.sum(x / unit),
        unit * [5, 1, 3],
        method=method,
        bounds=Bounds(0.1 * unit, 20 * unit),
        constraints=ineq(lambda x: np.prod(x) - 8),
    )
    solved(result, 2 * unit, 6.0, scale=unit)


def test_constraints_of_different_scales(method):
    """A constraint of size 1e-8 is respected beside one of size 1e8."""
    constraints = [ineq(lambda x: 1e8 * (2 - x[0] ** 2 - x[1] ** 2)), ineq(lambda x: 1e-8 * (0.25 - x[2] ** 2))]
    result = minimize(lambda x: np.sum((x - 3) ** 2), [0.2, -0.4, 0.1], method=method, constraints=constraints)
    solved(result, [1, 1, 0.5], 14.25)


@pytest.mark.parametrize("seed", range(3))
def test_random_scales_of_everything(method, seed):
    random, given = np.random.default_rng(seed), hs71()
    x_unit = 10 ** random.uniform(-4, 4, 4)
    constraint_unit = 10 ** random.uniform(-6, 6, 2)
    f_unit = 10 ** random.uniform(-9, 9)
    constraints = given["constraints"][0]
    constraints = NonlinearConstraint(
        lambda x, c=constraints.fun: constraint_unit * c(x / x_unit),
        constraint_unit * constraints.lb,
        constraint_unit * constraints.ub,
    )
    problem = {"x0": given["x0"] * x_unit, "bounds": Bounds(x_unit, 5 * x_unit), "constraints": constraints}
    result = minimize(lambda x: f_unit * given["fun"](x / x_unit), **problem, method=method)
    assert result.success
    assert result.x / x_unit == pytest.approx(HS71_X, abs=1e-4)


def test_x_scale(method):
    sizes = np.array([1e-9, 1e9])
    result = minimize(
        lambda x: np.sum((x / sizes - 2) ** 4 + (x / sizes) ** 2), [0, 0], method=method, options={"x_scale": sizes}
    )
    assert result.x / sizes == pytest.approx([1.164878] * 2, abs=1e-5)


def test_start_beside_a_pole(method):
    """A derivative of 1e12 at the start does not hide the small ones that remain afterwards."""
    result = minimize(
        lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2 + (1 / x[2] - 2) ** 2,
        [-2, -1, 1e-4],
        method=method,
        bounds=[(-5, 5), (-5, 5), (1e-6, 3)],
        constraints=ineq(lambda x: 2 - x[0] - x[1]),
    )
    solved(result, [0.5, 1.5, 0.5], 0.5)


def test_a_start_ten_orders_too_large(method):
    result = minimize(lambda x: x @ x, [2, 1e10, 1e10], constraints=eq(lambda x: x[0] - 1), method=method)
    assert result.success
    assert result.fun == pytest.approx(1, abs=1e-6)


def test_a_start_where_the_objective_is_flat(method):
    result = minimize(lambda x: x @ x, np.zeros(4), constraints=eq(lambda x: np.diff(x) - 1), method=method)
    assert result.success
    assert result.x == pytest.approx([-1.5, -0.5, 0.5, 1.5], abs=1e-5)
    assert result.nit < 20


@pytest.mark.parametrize("far", [1e8, 1e12, 1e15])
def test_a_huge_term_that_vanishes_at_once_does_not_hide_the_other_terms(far):
    result = sqpdust.dust(
        lambda x: rosen(x[:2]) + x[2:] @ x[2:] / 2, [-1.2, 1, far, far], jac=lambda x: [*rosen_der(x[:2]), *x[2:]]
    )
    assert result.success
    assert result.x == pytest.approx([1, 1, 0, 0], abs=1e-4)


def test_start_of_tiny_numbers_in_place_of_zeros(method):
    """A start of 1e-10 in every entry, chosen to avoid 0, is as good as any."""
    result = minimize(
        lambda x: np.sum((x - [3, 4]) ** 2),
        [1e-10, 1e-10],
        method=method,
        bounds=[(0, None)] * 2,
        constraints=ineq(lambda x: 5 - x.sum()),
    )
    at_point(result, [2, 3])


def test_start_moved_onto_a_tiny_lower_bound(method):
    """Zeros are clipped to a lower bound of 1e-12, and a total must be met from there."""
    result = minimize(
        lambda x: x @ ([1, 2, 4] * x),
        np.zeros(3),
        method=method,
        bounds=[(1e-12, None)] * 3,
        constraints=eq(lambda x: x.sum() - 7),
    )
    at_point(result, [4, 2, 1])


@pytest.mark.parametrize("tiny", [1e-14, 1e-11, 1e-8])
@pytest.mark.parametrize("seed", range(3))
def test_slacks_that_are_the_whole_objective_may_start_at_rounding_errors(method, seed, tiny):
    random = np.random.default_rng(seed)
    A, b, x0 = random.normal(size=(6, 3)), -20 * random.random(6), random.normal(size=3)
    cost = np.append(np.zeros(3), np.ones(6))
    limits = ineq(lambda z: z[3:] - A @ z[:3] + b - z[:3] @ z[:3], jac=lambda z: np.hstack([-A - 2 * z[:3], np.eye(6)]))
    given = {"jac": lambda z: cost, "bounds": [(-5, 5)] * 3 + [(0, None)] * 6, "constraints": limits}
    plain, result = (method(lambda z: cost @ z, np.append(x0, np.full(6, slack)), **given) for slack in (0, tiny))
    assert result.success and result.fun == pytest.approx(plain.fun) and result.nit <= plain.nit + 3


@pytest.mark.parametrize("tiny", [1e-13, 1e-9])
@pytest.mark.parametrize("seed", range(3))
def test_rounding_errors_that_balance_only_one_another_stand_for_zero(method, seed, tiny):
    """A monotone fit. Its constraints have none but tiny terms at the start."""
    random = np.random.default_rng(seed)
    data, falls = np.linspace(1, 0, 6) + 0.3 * random.normal(size=6), -np.diff(np.eye(6), axis=0)
    given = {"jac": lambda x: 2 * (x - data), "constraints": ineq(lambda x: falls @ x, jac=lambda x: falls)}
    starts = np.zeros(6), tiny * random.uniform(1, 3, 6)
    plain, result = (method(lambda x: np.sum((x - data) ** 2), x0, **given) for x0 in starts)
    assert result.success and result.x == pytest.approx(plain.x) and result.nit <= plain.nit + 1


@pytest.mark.parametrize("tiny", [1e-6, 1e-9])
def test_a_tiny_start_of_a_product_stands_for_zero(method, tiny):
    """There the product's gradient says nothing of the variables' sizes."""
    result = method(np.sum, np.full(3, tiny), bounds=[(0, 100)] * 3, constraints=ineq(lambda x: x.prod() - 8))
    assert not result.infeasible_stationary and result.maxcv <= 1e-8
    if method is not sqpdust.ssqp:  # Its merit function prefers the origin, also from a start of 100, and it stalls.
        assert result.success and result.x == pytest.approx([2, 2, 2], abs=1e-4)


def test_budget_of_a_billion_from_ones(method):
    """A total of 1e9 is to be split, from a start of ones."""
    result = minimize(
        lambda x: x @ ([1, 2, 4] * x),
        np.ones(3),
        method=method,
        bounds=[(0, None)] * 3,
        constraints=eq(lambda x: x.sum() - 1e9),
    )
    at_point(result, np.array([4, 2, 1]) * 1e9 / 7, 1e-4)


def test_total_of_1e8_from_zeros_with_exact_derivatives(method):
    total = 1e8
    result = minimize(
        lambda x: x @ ([1, 2, 4] * x),
        np.zeros(3),
        jac=lambda x: 2 * x * [1, 2, 4],
        method=method,
        bounds=[(0, None)] * 3,
        constraints=LinearConstraint(np.ones(3), total, total),
    )
    at_point(result, np.array([4, 2, 1]) * total / 7)


@with_two_methods
def test_fifth_powers_far_from_an_infeasible_start(method):
    """Odd powers fall without limit on the infeasible side, and are flat at the start."""
    result = minimize(lambda x: np.sum(x**5), [0.0, 0.0], method=method, constraints=ineq(lambda x: x - [500, 2000]))
    at_point(result, [500, 2000])


def test_time_of_a_dip_as_a_julian_date(method):
    """The centre of a dip in a light curve is near 2459000 and its width is 0.05."""
    centre = 2459000.3
    t = centre + np.linspace(-0.2, 0.2, 81)

    def dip(p):
        return p[1] * np.exp(-0.5 * ((t - p[0]) / p[2]) ** 2)

    data = dip([centre, 1.0, 0.05])
    result = minimize(
        lambda p: np.sum((dip(p) - data) ** 2),
        [centre + 0.02, 0.8, 0.06],
        method=method,
        bounds=[(centre - 0.1, centre + 0.1), (0, 2), (0.01, 0.2)],
    )
    verdict(result, error(result.x - [centre, 0, 0], [0, 1, 0.05], 0.05), 1e-2)


def test_ranges_in_map_coordinates_with_a_gradient(method):
    """A position from four exact ranges, in metres near (500000, 5400000), is found to a centimetre."""
    origin = np.array([5e5, 5.4e6])
    posts, place = origin + [[0, 0], [60, 5], [10, 50], [70, 65]], origin + [22, 31]
    ranges = np.linalg.norm(posts - place, axis=1)

    def misfit(x):
        lengths = np.linalg.norm(x - posts, axis=1)
        return np.sum((lengths - ranges) ** 2), 2 * (1 - ranges / lengths) @ (x - posts)

    result = minimize(misfit, origin + [40, 20], jac=True, method=method, bounds=Bounds(origin, origin + 70))
    verdict(result, np.abs(result.x - place).max(), 1e-2)


def test_objective_with_a_large_constant(method):
    """A fixed cost of 1e9 does not move the solution."""
    result = minimize(
        lambda x: 1e9 + np.sum((x - [3, 4]) ** 2), [0.5, -0.5], method=method, constraints=ineq(lambda x: 4 - x @ x)
    )
    at_point(result, [1.2, 1.6], 1e-2)


def test_large_cost_that_the_budget_makes_constant(method):
    """A price of 1e6 on the total, which an equality fixes, is a constant too. Derivatives are exact."""
    target = np.array([0.1, 0.2, 0.7])
    result = minimize(
        lambda w: 1e6 * w.sum() + np.sum((w - target) ** 2),
        np.full(3, 1 / 3),
        method=method,
        jac=lambda w: 1e6 + 2 * (w - target),
        bounds=[(0, 1)] * 3,
        constraints=LinearConstraint(np.ones(3), 1, 1),
    )
    at_point(result, target, 1e-2)


def test_start_at_the_solution_with_a_large_value(method):
    """A start that is the solution is accepted, though f is 2e10 there and its terms cancel in the gradient."""
    result = minimize(lambda x: (x[0] - 1e5) ** 2 + (x[0] + 1e5) ** 2, [0.0], method=method, bounds=[(-1e6, 1e6)])
    at_point(result, [0], 0.1)


@with_two_methods
def test_milling_with_a_tiny_cost_of_wear(method):
    """The feed rate meets its limit, and a power law with a tiny coefficient decides the rest. 1,000 calls each."""
    for wear in (1e-11, 1e-12, 1e-13, 1e-14):

        def cost(x, wear=wear):
            return 0.5 + 120 / (x[0] * x[1]) + wear * x[0] ** 3 * x[1] ** 0.5

        result = minimize(
            cost,
            [1000.0, 0.1],
            method=method,
            bounds=[(100, 8000), (0.02, 0.4)],
            constraints=ineq(lambda x: 300 - x[0] * x[1]),
        )
        at_value(result, cost([750, 0.4]), result.x.prod() / 300 - 1, tol=1e-2)
        assert result.nfev <= 1000


@pytest.mark.parametrize("mean", [1e8, 1e10, 1e13])
def test_a_rate_within_a_difference_step_of_its_bound(method, mean):
    """The negative log-likelihood of 40 exponential lifetimes."""
    result = minimize(lambda x: 40 * (mean * x[0] - np.log(x[0])), [1.0], method=method, bounds=[(1e-30, None)])
    assert result.success and result.x[0] * mean == pytest.approx(1, rel=1e-2)


def test_a_minimum_within_a_difference_step_of_the_start(method):
    result = minimize(lambda x: ((1e12 * x - [1, 2, 3]) ** 2).sum(), np.zeros(3), method=method, bounds=[(0, None)] * 3)
    assert result.success and 1e12 * result.x == pytest.approx([1, 2, 3], abs=1e-3)


def test_an_objective_that_falls_by_many_orders_is_rescaled_before_a_claim():
    rules = set()
    for seed in range(12):
        random = np.random.default_rng(seed)
        A, B = np.kron([[1], [-1]], random.normal(size=(10, 5))), random.normal(size=(4, 5))
        problem = {
            "fun": lambda x, A=A: np.exp(A @ x).sum(),
            "jac": lambda x, A=A: A.T @ np.exp(A @ x),
            "constraints": LinearConstraint(B, 1, np.inf),
        }
        x0 = random.normal(size=5)
        with np.errstate(over="ignore", invalid="ignore"):
            far = sqpdust.dust(x0=150 * x0 / (A @ x0).max(), **problem, maxiter=1000)
            assert far.success and far.fun == pytest.approx(sqpdust.dust(x0=np.zeros(5), **problem).fun)
        rules.update(rules_applied(far))
    assert "rescale_a_faded_objective" in rules
