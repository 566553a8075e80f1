"""Trajectories by collocation, as control libraries pose them."""

import numpy as np
import pytest
from checks import as_cheap_as_slsqp, at_value, with_two_methods
from problems import eq
from scipy import integrate, interpolate, linalg
from scipy.optimize import NonlinearConstraint, fsolve, minimize

import sqpdust


@pytest.mark.slow
def test_lane_change_by_collocation(method):
    """A car changes lane, in 100 variables without derivatives. python-control's documented example."""
    count, first, goal = 20, np.array([0, -2.0, 0]), np.array([100.0, 2, 0])
    t = np.linspace(0, 10, count)

    def cost(z):
        speed, steer, *state = z.reshape(5, count)
        running = integrate.trapezoid(0.1 * state[2] ** 2 + (speed - 10) ** 2 + steer**2, t)
        return running + 1000 * np.sum((np.array(state)[:, -1] - goal) ** 2)

    def defects(z):
        (speed, steer), state = np.split(z.reshape(5, count), [2])
        rate = speed * np.array([np.cos(state[2]), np.sin(state[2]), np.tan(np.clip(steer, -0.5, 0.5)) / 3])
        return np.c_[state[:, 0] - first, np.diff(state) - t[1] / 2 * (rate[:, 1:] + rate[:, :-1])].ravel()

    inputs = NonlinearConstraint(lambda z: z[: 2 * count], np.repeat([8, -0.1], count), np.repeat([12, 0.1], count))
    start = np.r_[np.full(count, 10.0), np.zeros(count), np.linspace(first, goal, count).T.ravel()]
    as_cheap_as_slsqp(method, cost, start, constraints=[inputs, NonlinearConstraint(defects, 0, 0)])


@pytest.mark.slow
def test_brachistochrone(method):
    """161 variables with exact first derivatives converge within OpenMDAO's 200 iterations. dymos."""
    count = 40

    def defects(z):
        x, y, v, degrees = z[:-1].reshape(4, count)
        sine, cosine = np.sin(degrees * np.pi / 180), np.cos(degrees * np.pi / 180)
        rate = np.array([v * sine, -v * cosine, 9.80665 * cosine])
        gaps = np.diff([x, y, v]) - z[-1] / (count - 1) / 2 * (rate[:, 1:] + rate[:, :-1])
        return np.r_[gaps.ravel(), x[0], y[0] - 10, v[0], x[-1] - 10, y[-1] - 5]

    start = np.r_[np.linspace([0, 10, 0, 5], [10, 5, 9.9, 100.5], count).T.ravel(), 2]
    units = np.eye(len(start))
    constraints = eq(defects, jac=lambda z: np.transpose([defects(z + 1e-30j * unit).imag * 1e30 for unit in units]))
    result = minimize(
        lambda z: 10 * z[-1],
        start,
        method=method,
        jac=lambda z: 10 * units[-1],
        constraints=constraints,
        tol=1e-6,
        bounds=[(None, None)] * 3 * count + [(0.01, 179.9)] * count + [(0.5, 10)],
        options={"maxiter": 200},
    )
    assert result.success and abs(result.fun - 18.0175) < 1e-3, f"f is {result.fun:.5f}: {result.message}"


@pytest.mark.slow
def test_spline_from_an_infeasible_start(method):
    """A car's spline, from a start that violates the limits on speed and steering. python-control's flat systems."""
    t, spline = np.linspace(0, 4, 10), interpolate.BSpline(np.repeat([0.0, 10], 9), np.eye(9), 8)
    basis = np.array([spline(t, order) for order in range(3)])
    at_start = linalg.block_diag(basis[:, 0], basis[:, 0])
    fixed, free = np.linalg.lstsq(at_start, [0, 10, 0, -2, 0, 0], rcond=None)[0], linalg.null_space(at_start)

    def path(z):
        (x, y), (dx, dy), (ax, ay) = (basis @ (fixed + free @ z).reshape(2, 9).T).transpose(0, 2, 1)
        speed = np.hypot(dx, dy)
        return x, y, np.arctan2(dy, dx), speed, np.arctan2((ay * dx - ax * dy) / speed, speed * speed / 3)

    def cost(z):
        x, y, heading, speed, steer = path(z)
        running = t[1] * np.sum((0.1 * (speed - 10) ** 2 + 10 * steer**2)[:-1])
        return running + 1e3 * ((x[-1] - 40) ** 2 + (y[-1] - 2) ** 2 + heading[-1] ** 2)

    constraints = NonlinearConstraint(lambda z: np.transpose(path(z)[3:]).ravel(), [8, -0.1] * 10, [12, 0.1] * 10)
    result = minimize(cost, np.ones(12), method=method, constraints=constraints, options={"maxiter": 300})
    assert result.success, result.message
    assert result.fun < 1


@pytest.mark.slow
@with_two_methods
def test_ascent_to_orbit_from_the_launch_pad(method):
    """Least time to a lunar orbit, thrust along a unit vector. Each node starts as the pad. The tangent law holds."""
    n, thrust, g, height, speed = 15, 20.0, 1.62, 1e5, 1627.0

    def defects(z):
        h, u, v, along, up = z[:-1].reshape(5, n)
        rate = np.array([v, thrust * along, thrust * up - g])
        steps = np.diff([h, u, v]) - z[-1] / (n - 1) * (rate[:, 1:] + rate[:, :-1]) / 2
        return np.concatenate([*steps, along**2 + up**2 - 1, [h[0], u[0], v[0], h[-1] - height, u[-1] - speed, v[-1]]])

    def miss(p):
        t = np.linspace(0, p[2], 2001)
        angle = np.arctan(p[0] - p[1] * t / p[2])
        lift = thrust * np.sin(angle) - g
        return np.trapezoid([thrust * np.cos(angle), lift, lift * (p[2] - t)], t) - [speed, 0, height]

    bounds = [(0, None)] * n + [(None, None)] * (4 * n) + [(1, None)]
    result = minimize(
        lambda z: z[-1],
        np.repeat([0, 1, 100.0], [4 * n, n, 1]),
        method=method,
        bounds=bounds,
        constraints=eq(defects),
        options={"maxiter": 1000},
    )
    at_value(result, fsolve(miss, [3, 5, 150])[2], np.abs(defects(result.x)).max(), tol=2e-2)


def swing_up(times, duration):
    """A pendulum by Hermite-Simpson collocation, with all first derivatives."""
    h = duration / (times - 1)
    weights = np.append(np.zeros(2 * times), np.full(times, h))

    def rates(state, torque):
        return np.array([state[1], torque - np.sin(state[0]) - state[1] / 10])

    def defects(z):
        """For a point, or for one in each column."""
        table = z.reshape(3, times, -1)
        state, torque = table[:2], table[2]
        ends = rates(state, torque)
        middle = (state[:, 1:] + state[:, :-1]) / 2 - h / 8 * np.diff(ends, axis=1)
        mean = (ends[:, 1:] + ends[:, :-1] + 4 * rates(middle, (torque[1:] + torque[:-1]) / 2)) / 6
        return np.vstack([*(np.diff(state, axis=1) - h * mean), state[:, 0], state[0, -1] - np.pi, state[1, -1]])

    def jacobian(z):
        return 1e30 * defects(z[:, None] + 1e-30j * np.eye(z.size)).imag

    return {
        "fun": lambda z: weights @ z**2,
        "jac": lambda z: 2 * weights * z,
        "x0": np.append(np.linspace(0, np.pi, times), np.zeros(2 * times)),
        "constraints": eq(lambda z: defects(z)[:, 0], jac=jacobian),
    }


@pytest.mark.slow
@pytest.mark.parametrize(("times", "duration"), [(50, 10), (55, 20)])
def test_a_small_problem_spends_no_gradients_on_its_hessians_pattern(times, duration):
    result = minimize(method=sqpdust.dust, **swing_up(times, duration))
    assert result.success
    assert result.njev <= result.nit + 15


@pytest.mark.slow
def test_a_small_sparse_problem_keeps_enough_pairs():
    results = [minimize(method=sqpdust.dust, **swing_up(times, 10)) for times in (50, 56, 60)]
    assert all(each.success for each in results)
    assert sum(each.nit for each in results) <= 150
