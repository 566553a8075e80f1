"""Infeasible problems are certified, and feasible ones are never called infeasible."""

import habits
import numpy as np
import pytest
from checks import at_point, at_value, rules_applied, solved, with_two_methods
from problems import eq, ineq
from scipy.optimize import LinearConstraint, brentq, minimize, rosen
from scipy.special import log_ndtr, ndtr

import sqpdust


def test_infeasible_linear_constraints(method):
    """Weights capped at 0.3 cannot sum to one: the solver returns and says that it failed."""
    result = minimize(
        lambda x: x @ x,
        [0.1, 0.2, 0.25],
        method=method,
        bounds=[(0, 0.3)] * 3,
        constraints=LinearConstraint(np.ones((1, 3)), 1, 1),
    )
    assert not result.success, "success claimed on an infeasible problem"
    assert np.all(np.isfinite(result.x)), "x is not finite"


def contradicted_equilibrium(method, x0):
    """An equilibrium in logarithms of amounts, with constraints on the first that contradict each other."""
    n = len(x0)
    energies, atoms = np.linspace(-5, -30, n), np.arange(1, n + 1)
    constraints = [
        eq(lambda x: atoms @ np.exp(x) - 12, jac=lambda x: atoms * np.exp(x)),
        ineq(lambda x: [-x[0], x[0] - 1], jac=lambda x: np.outer([-1, 1], np.eye(n)[0])),
    ]
    return method(
        lambda x: np.exp(x) @ (energies + x),
        x0,
        jac=lambda x: np.exp(x) * (energies + x + 1),
        bounds=[(-100, 100)] * n,
        constraints=constraints,
    )


@pytest.mark.parametrize("n", [6, 10])
def test_probes_at_an_infeasible_point_do_not_blow_up_another_constraint(method, n):
    result = contradicted_equilibrium(method, np.full(n, -2.0))
    assert result.infeasible_stationary
    assert result.history["maxcv"].max() < 1e3


@pytest.mark.parametrize("start", np.linspace(-2.5, -1.5, 20))
def test_a_negligible_multiplier_of_a_curved_constraint_does_not_spoil_a_linear_certificate(start):
    result = contradicted_equilibrium(sqpdust.trlsep, np.full(6, start))
    assert result.infeasible_stationary
    assert result.history["maxcv"].max() < 1e3


def test_rescaling_keeps_the_users_weights_on_infeasible_constraints():
    """Hock and Schittkowski's problem 74, with x[0] <= 0 and x[0] >= 1."""

    def flows(x):
        a, b = x[2:]
        sines = np.sin(np.array([[-a, -b], [a, a - b], [b, b - a]]) - 0.25).sum(axis=1)
        return 1000 * sines + [894.8 - x[0], 894.8 - x[1], 1294.8]

    result = minimize(
        lambda x: 3 * x[0] + 1e-6 * x[0] ** 3 + 2 * x[1] + 2e-6 / 3 * x[1] ** 3,
        np.zeros(4),
        method=sqpdust.steering,
        bounds=[(0, 1200)] * 2 + [(-0.55, 0.55)] * 2,
        constraints=[eq(flows), ineq(lambda x: [0.55 - x[2] + x[3], 0.55 + x[2] - x[3], -x[0], x[0] - 1])],
        options={"finite_diff": "cs"},
    )
    assert result.infeasible_stationary


def test_a_larger_penalty_lets_a_noisy_run_certify_infeasibility():
    task = habits.make([habits.impossible, habits.noisy], 63)
    assert habits.attempt(task, sqpdust.dust, "none")["right"]


def test_inconsistent_linearization(method):
    """A feasible problem is solved even though its linearization at the start has no point within the bounds."""
    result = minimize(
        lambda x: (x[0] - 1) ** 2 + (x[1] - 0.75) ** 2,
        [0.05, 0.1],
        method=method,
        bounds=[(0, 2.5)] * 2,
        constraints=eq(lambda x: x @ x - 9),
    )
    solved(result, [2.4, 1.8], 1.75**2)


def test_constraints_that_conflict_by_rounded_data_are_not_called_infeasible(method):
    apart = LinearConstraint([[1, 1], [1, 1]], [1 + 5e-7, -np.inf], [np.inf, 1])
    result = method(lambda x: x @ x, [3.0, 1.0], jac=lambda x: 2 * x, constraints=apart)
    assert not result.infeasible_stationary and result.maxcv <= 5.1e-7 and result.fun == pytest.approx(0.5, abs=1e-6)
    assert "accept_looser_tolerance" in rules_applied(result)


@pytest.mark.parametrize("x0", [[-0.5, -0.3], [3.0, -0.2]])
def test_a_local_minimum_of_the_violation_gets_a_second_attempt(x0):
    """Hock and Schittkowski's problem 20."""
    constraints = ineq(lambda x: [x[0] + x[1] ** 2, x[0] ** 2 + x[1], x @ x - 1])
    assert minimize(rosen, x0, method=sqpdust.dust, bounds=[(-0.5, 0.5), (None, None)], constraints=constraints).success


def test_infeasibility_is_not_claimed_after_a_feasible_iterate(method):
    result = minimize(
        np.sum, np.full(4, 3.0), bounds=[(0, 10)], constraints=ineq(lambda x: x.prod() - 16), method=method
    )
    assert result.x == pytest.approx([2] * 4, abs=1e-3)


def test_a_saddle_of_the_violation_is_left(method):
    result = minimize(lambda x: x @ x, np.zeros(3), constraints=eq(lambda x: x[0] * x[1] - 1), method=method)
    assert result.success
    assert result.fun == pytest.approx(2)


def test_a_saddle_of_the_violation_on_a_constraint_is_left():
    """The way out is along x[0] alone, away from the inequality."""
    constraints = [
        eq(lambda x: x[0] ** 2 - 9 * x[1] ** 2 - 1, jac=lambda x: [2 * x[0], -18 * x[1]]),
        ineq(lambda x: x[0], jac=lambda x: [1.0, 0.0]),
    ]
    result = minimize(lambda x: x @ x, [0.0, 0.0], jac=lambda x: 2 * x, method=sqpdust.dust, constraints=constraints)
    assert result.x == pytest.approx([1, 0], abs=1e-5)


def test_straight_arm_must_bend(method):
    """An arm of two unit links, stretched along the axis, must reach a nearer point on that axis."""

    def tip(q):
        return np.array([np.cos(q[0]) + np.cos(q.sum()) - 1, np.sin(q[0]) + np.sin(q.sum())])

    result = minimize(lambda q: q @ q, [0.0, 0.0], method=method, bounds=[(-3, 3)] * 2, constraints=eq(tip))
    at_value(result, 5 * np.pi**2 / 9, np.abs(tip(result.x)).max())


def test_box_of_given_volume_from_zeros(method):
    """The least sum of four sides whose product is at least 16, from zeros, where the product is flat."""
    result = minimize(
        np.sum, np.zeros(4), method=method, bounds=[(0, 10)] * 4, constraints=ineq(lambda x: np.prod(x) - 16)
    )
    at_point(result, [2, 2, 2, 2])


@with_two_methods
def test_service_level_from_too_little_stock(method):
    """Three stocks must all last with a chance of 95%. At the start that chance is below 1e-20."""
    mean, spread, price = np.array([105.0, 90.0, 82.0]), np.array([5.0, 10.5, 11.5]), np.array([2.2, 2.5, 2.1])

    def surplus(z, worth, cost):
        return worth * np.exp(-z * z / 2 - log_ndtr(z)) - cost

    def margins(worth):
        return np.array([brentq(surplus, -5, 9, (worth, cost)) for cost in price * spread])

    worth = brentq(lambda worth: ndtr(margins(worth)).prod() - 0.95, 20, 1e4)
    result = minimize(
        lambda x: price @ x,
        np.full(3, 50.0),
        method=method,
        bounds=[(0, None)] * 3,
        constraints=ineq(lambda x: ndtr((x - mean) / spread).prod() - 0.95),
    )
    at_point(result, mean + spread * margins(worth))


@with_two_methods
def test_target_volatility_from_zero_weights(method):
    """Most return at a given volatility, written as an equality with a square root, from no holdings."""
    rng = np.random.default_rng(0)
    spread, mean = rng.uniform(0.005, 0.02, 6), rng.uniform(2e-4, 8e-4, 6)
    result = minimize(
        lambda w: -mean @ w, np.zeros(6), method=method, constraints=eq(lambda w: np.sqrt(w**2 @ spread**2) - 0.01)
    )
    at_value(result, -0.01 * np.linalg.norm(mean / spread), tol=1e-3)


def test_a_variable_that_the_start_hides_from_the_constraints_is_no_cause_of_infeasibility(method):
    """To cover a distance in the least time, from rest. At zeros, the time and the speeds multiply each other."""
    steps = 10

    def motion(z):
        time, speed, thrust = z[0], z[1 : steps + 1], z[steps + 1 :]
        return np.append(np.diff(speed, prepend=0) - time / steps * thrust, time * speed.mean() - 100)

    bounds = [*[(0, None)] * (steps + 1), *[(-3, 1)] * steps]
    result = minimize(lambda z: z[0], np.zeros(2 * steps + 1), method=method, bounds=bounds, constraints=eq(motion))
    assert result.success
    assert result.fun == pytest.approx((100 * 2 * steps / (steps + 1)) ** 0.5)
