"""What other libraries ask of SLSQP, in NumPy and SciPy alone. Each docstring ends with the library that asks it."""

import numpy as np
import pytest
from checks import solved
from problems import eq, ineq
from scipy import integrate, interpolate, linalg, signal
from scipy.optimize import NonlinearConstraint, minimize, rosen, rosen_der


def as_cheap_as_slsqp(method, fun, x0, **problem):
    """Success, as good an f as SLSQP's, and at most three times its calls."""
    theirs, ours = (minimize(fun, x0, method=each, **problem) for each in ("SLSQP", method))
    assert ours.success, f"no success after {ours.nit} iterations, where SLSQP takes {theirs.nit}: {ours.message}"
    assert ours.fun <= theirs.fun + 1e-4 * abs(theirs.fun), f"f is {ours.fun}, and SLSQP's is {theirs.fun}"
    assert ours.nfev <= 3 * theirs.nfev, f"{ours.nfev} calls, where SLSQP makes {theirs.nfev}"


class Simulation:
    """Only the objective runs the model. The others ignore x, and read what the last run left."""

    def objective(self, x):
        self.x = x.copy()
        return (x[0] - 3) ** 2 + x[0] * x[1] + (x[1] + 4) ** 2 - 3

    def gradient(self, _):
        return np.array([2 * (self.x[0] - 3) + self.x[1], self.x[0] + 2 * (self.x[1] + 4)])

    def gap(self, _):
        return self.x[0] - self.x[1]

    def solve(self, method, low, high):
        self.objective(np.array([50.0, 50.0]))
        rows = [
            ineq(lambda x: self.gap(x) - low, jac=lambda _: [1.0, -1.0]),
            ineq(lambda x: high - self.gap(x), jac=lambda _: [-1.0, 1.0]),
        ]
        return minimize(
            self.objective, self.x, method=method, jac=self.gradient, bounds=[(-50, 50)] * 2, constraints=rows
        )


def test_constraints_read_the_objectives_run(method):
    """At each x the objective is called before the constraints, as SLSQP does. OpenMDAO, dymos."""
    solved(Simulation().solve(method, 10, 11), [31 / 6, -35 / 6])


def test_no_constraint_call_without_the_objective(method):
    """The probes around an infeasible point call the objective first too. OpenMDAO."""
    last, alone = [None], []

    def objective(x):
        last[0] = x.copy()
        return x[0] * (x[0] + x[1])

    def volume(x):
        alone.append(not np.array_equal(x, last[0]))
        return np.pi * x[0] ** 2 * x[1] - 1000

    objective(np.array([3.0, 3.0]))
    minimize(
        objective,
        [3, 3],
        method=method,
        jac=lambda x: np.array([2 * x[0] + x[1], x[0]]),
        bounds=[(0, 4), (0, 12)],
        constraints=ineq(volume, jac=lambda x: np.pi * x[0] * np.array([2 * x[1], x[0]])),
    )
    assert not any(alone), f"{sum(alone)} of {len(alone)} calls of the constraint were at an x new to the objective"


def test_last_call_is_at_the_answer(method):
    """A client that reads its model afterwards, and not `result.x`, finds the answer there. OpenMDAO."""
    calls = []

    def objective(x):
        calls.append(x.copy())
        return float(np.float32(rosen(x) + 1))

    result = minimize(
        objective,
        np.zeros(4),
        method=method,
        jac=lambda x: rosen_der(np.float32(x)).astype(float),
        constraints=ineq(lambda x: 2 - x @ x, jac=lambda x: -2 * x),
    )
    assert result.success, f"no success: {result.message}"
    assert np.array_equal(calls[-1], result.x), f"the last call was {np.abs(calls[-1] - result.x).max():.1e} from x"


def garch(seed):
    """The negative log-likelihood of an AR(3)-GARCH(1,1) model, its start, and its limits."""
    series = np.random.default_rng(seed).normal(size=1003)
    y, X = series[3:], np.column_stack([np.ones(1000), *(series[3 - k : -k] for k in (1, 2, 3))])

    def loss(p):
        e = y - X @ p[:4]
        variance = signal.lfilter([1], [1, -p[6]], p[4] + p[5] * np.r_[1, e[:-1] ** 2], zi=[p[6]])[0]
        return 0.5 * np.sum(np.log(2 * np.pi * variance) + e * e / variance)

    limits = {
        "bounds": [(None, None)] * 4 + [(1e-8, 10), (0, 1), (0, 1)],
        "constraints": ineq(lambda p: 1 - p[5] - p[6]),
    }
    return loss, np.r_[np.linalg.lstsq(X, y, rcond=None)[0], 0.1, 0.05, 0.85], limits


def test_restart_at_the_solution(method):
    """A fit that starts from its own answer succeeds. arch."""
    loss, start, limits = garch(2)
    first = minimize(loss, start, method=method, **limits)
    again = minimize(loss, first.x, method=method, **limits)
    assert first.success and again.success, f"no success: {again.message}"


def test_reported_gradient_at_the_solution(method):
    """Rounding of 1e-13 in f does not stretch the differences until `jac` is off by more than 1. arch."""
    loss, start, limits = garch(1)
    again = minimize(loss, minimize(loss, start, method=method, **limits).x, method=method, **limits)
    exact = [loss(again.x + 1e-30j * unit).imag * 1e30 for unit in np.eye(7)]
    assert np.abs(again.jac - exact).max() < 0.1, f"`jac` is off by {np.abs(again.jac - exact).max():.2g}"


def test_minimum_on_a_kink(method):
    """A likelihood with |residual| in it has its minimum on a kink, and the fit there counts. arch's APARCH."""
    y, deviation = np.random.default_rng(0).normal(size=1000), 1.0
    for i in range(1000):
        y[i] *= deviation
        deviation = 0.05 + 0.15 * abs(y[i]) + 0.83 * deviation

    def loss(p):
        e = y - p[0]
        deviations = signal.lfilter([1], [1, -p[3]], p[1] + p[2] * np.r_[1, np.abs(e[:-1])], zi=[p[3]])[0]
        return np.sum(np.log(deviations) + 0.5 * (e / deviations) ** 2)

    as_cheap_as_slsqp(method, loss, [y.mean(), 0.1, 0.1, 0.8], bounds=[(None, None), (1e-6, 10), (0, 1), (0, 1)])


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
    rows = eq(defects, jac=lambda z: np.transpose([defects(z + 1e-30j * unit).imag * 1e30 for unit in units]))
    result = minimize(
        lambda z: 10 * z[-1],
        start,
        method=method,
        jac=lambda z: 10 * units[-1],
        constraints=rows,
        tol=1e-6,
        bounds=[(None, None)] * 3 * count + [(0.01, 179.9)] * count + [(0.5, 10)],
        options={"maxiter": 200},
    )
    assert result.success and abs(result.fun - 18.0175) < 1e-3, f"f is {result.fun:.5f}: {result.message}"


@pytest.mark.slow
def test_feasible_path_called_infeasible(method):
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

    limits = NonlinearConstraint(lambda z: np.transpose(path(z)[3:]).ravel(), [8, -0.1] * 10, [12, 0.1] * 10)
    result = minimize(cost, np.ones(12), method=method, constraints=limits, options={"maxiter": 300})
    assert result.success, result.message
    assert result.fun < 1
