"""Models as people write them in bug reports and questions.

Each answer is known from a formula, a linear program, a root finder or a grid, never from a solver under test.
"""

# ruff: noqa: B023 (each closure is used up within its turn of the loop)

from itertools import product

import numpy as np
import pytest
from checks import at_point, at_value, error, verdict
from problems import eq, ineq
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve, linprog, minimize, nnls
from scipy.special import log_ndtr, ndtr, softmax

import sqpdust

BUDGET = eq(lambda w: w.sum() - 1)


@pytest.fixture(params=["dust", "fonco"])
def method(request):
    return getattr(sqpdust, request.param)


def honest(result, miss, tol):
    """A failure passes. A success must miss by at most `tol`."""
    if result.success:
        verdict(result, miss, tol)


def within(result, calls):
    assert result.nfev <= calls, f"TOO MANY CALLS, {result.nfev} against {calls}"


def least_squares_with_rows(A, b, G):
    """The least |A x - b| with G x >= 0, by the dual problem."""
    Q, R = np.linalg.qr(A)
    M = np.linalg.solve(R.T, G.T)
    return np.linalg.solve(R, Q.T @ b + M @ nnls(M, -Q.T @ b)[0])


# Logarithms.


def test_isomers_with_signs_as_rows(method):
    """Gibbs energy of six isomers, some very rare, with x >= 0 as rows. Ten draws. An honest failure passes."""
    for seed in range(10):
        energy = np.random.default_rng(seed).uniform(0, 30, 6)
        result = minimize(
            lambda x: x @ (energy + np.log(x)),
            np.full(6, 1 / 6),
            method=method,
            constraints=[BUDGET, ineq(lambda x: x)],
        )
        honest(result, error(result.x, softmax(-energy)), 5e-2)


@pytest.mark.slow
def test_isomers_from_a_nearly_pure_feed(method):
    """The same energy from traces of 1e-9 or 1e-12, for three to five isomers. One run in five may fail honestly."""
    successes = []
    for n, trace, seed in product((3, 4, 5), (1e-9, 1e-12), range(10)):
        energy = np.random.default_rng(seed).uniform(-2, 2, n)
        result = minimize(
            lambda x: x @ (energy + np.log(x)),
            [1.0] + [trace] * (n - 1),
            method=method,
            constraints=[BUDGET, ineq(lambda x: x)],
        )
        honest(result, error(result.x, softmax(-energy)), 5e-3)
        successes.append(result.success)
    assert np.mean(successes) >= 0.8, f"success in only {sum(successes)} of 60 runs"


def test_logarithm_that_falls_without_limit(method):
    """A row keeps the argument of a logarithm positive, and the logarithm is minimized. No success is right."""
    result = minimize(
        lambda x: np.log(x[0] - 2) + (x[1] - 1) ** 2, [5.0, 0.0], method=method, constraints=ineq(lambda x: x[0] - 2)
    )
    assert not result.success, f"FALSE SUCCESS at f = {result.fun:.1f}, {result.x[0] - 2:.1e} from the pole"


# Fits in collinear parameters.


def test_rising_parabola_over_calendar_years(method):
    """A parabola in the raw year, 1990 to 2020, must not fall. An honest failure passes."""
    year = np.arange(1990.0, 2021.0)
    s = (year - 2005) / 15
    sales = 50 + 12 * s + 9 * s**2 + np.random.default_rng(0).normal(0, 1, year.size)
    A, G = np.vander(s, 3), np.column_stack([2 * s, s**0, 0 * s])
    least = np.sum((A @ least_squares_with_rows(A, sales, G) - sales) ** 2)
    result = minimize(
        lambda p: np.sum((np.polyval(p, year) - sales) ** 2),
        [0.0, 0.0, sales.mean()],
        method=method,
        constraints=ineq(lambda p: 2 * p[0] * year + p[1]),
    )
    honest(result, abs(result.fun / least - 1), 1e-2)


def test_trend_over_unix_time_with_a_gradient(method):
    """A rising line through 48 daily readings, in seconds since 1970, with its exact gradient. Four draws."""
    days = np.arange(48.0)
    A = np.column_stack([np.ones(48), 1.7e9 + 86400 * days])
    for seed in range(4):
        y = 20 + days / 16 + np.random.default_rng(seed).normal(0, 0.1, 48)
        result = minimize(
            lambda p: np.sum((A @ p - y) ** 2),
            [y.mean(), 0.0],
            jac=lambda p: 2 * A.T @ (A @ p - y),
            method=method,
            bounds=[(None, None), (0, None)],
        )
        at_value(result, np.sum((np.polyval(np.polyfit(days, y, 1), days) - y) ** 2), tol=1e-2)


def test_arrhenius_law_in_its_own_units(method):
    """A factor near 1e11 and an energy near 1.6e5 are fitted to exact rates. Eight draws. An honest failure passes."""
    kelvin = np.linspace(600, 700, 12)

    def rate(p):
        return p[0] * np.exp(-p[1] / (8.314 * kelvin))

    for seed in range(8):
        rng = np.random.default_rng(seed)
        data = rate([10 ** rng.uniform(10, 13), rng.uniform(1.4e5, 1.8e5)])
        result = minimize(
            lambda p: np.sum((rate(p) / data - 1) ** 2), [1e11, 1.6e5], method=method, bounds=[(0, None), (5e4, 3e5)]
        )
        honest(result, error(rate(result.x) / data, np.ones(12)), 1e-2)


@pytest.mark.slow
def test_minimax_polynomial(method):
    """The largest error of a polynomial of degree 6, exact at 0, as one `max`. An honest failure passes."""
    t = np.linspace(0, 1, 200)
    A, y, ones = np.vander(t, 7), np.sqrt(1 + 3 * t), np.ones((200, 1))
    least = linprog(
        np.eye(8)[7], np.block([[A, -ones], [-A, -ones]]), np.append(y, -y), [np.eye(8)[6]], [1], bounds=(None, None)
    ).fun
    result = minimize(lambda p: np.abs(A @ p - y).max(), np.zeros(7), method=method, constraints=eq(lambda p: p[6] - 1))
    honest(result, result.fun / least - 1, 0.1)


# Simulations with adaptive steps.


@pytest.mark.slow
def test_lane_change_by_shooting(method):
    """Least steering through `solve_ivp` at its default tolerance, to 5% of the linear model's, in 3,000 calls."""
    speed, base, knots = 15.0, 2.7, np.linspace(0, 4, 6)

    def miss(steer):
        def car(t, state):
            return [speed * np.sin(state[1]), speed / base * np.tan(np.interp(t, knots, steer))]

        return solve_ivp(car, (0, 4), [0.0, 0.0]).y[:, -1] - [3.5, 0]

    t = np.linspace(0, 4, 4001)
    hats = np.array([np.interp(t, knots, row) for row in np.eye(6)])
    best = np.linalg.lstsq(speed / base * np.trapezoid([speed * (4 - t) * hats, hats], t), [3.5, 0])[0]
    result = minimize(
        lambda steer: 1e3 * steer @ steer, np.zeros(6), method=method, bounds=[(-0.5, 0.5)] * 6, constraints=eq(miss)
    )
    at_value(result, 1e3 * best @ best, np.abs(miss(result.x)).max(), tol=5e-2)
    within(result, 3000)


# Steps, kinks and cusps.


def test_staff_rounded_up_by_ceil(method):
    """Wages and waiting both depend on `ceil(x)`, and the start is far from the best. An honest failure passes."""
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
    honest(result, result.fun / least - 1, 5e-2)


def test_thirty_floors_folded_into_one_min(method):
    """A sum is minimized while its least entry stays above a floor. All 30 entries tie at the answer."""
    result = minimize(np.sum, np.zeros(30), method=method, constraints=ineq(lambda x: x.min() + 7))
    at_point(result, np.full(30, -7.0))
    within(result, 20_000)


def test_angle_between_two_attitudes(method):
    """The angle to a wanted unit quaternion, by `arccos` of a product clipped at 1, has a cusp. A stall passes."""
    for seed in (0, 5, 8, 16):
        wanted = np.random.default_rng(seed).normal(size=4)
        wanted /= np.linalg.norm(wanted)
        result = minimize(
            lambda q: 2 * np.arccos(min(abs(wanted @ q), 1)),
            [1.0, 0, 0, 0],
            method=method,
            constraints=eq(lambda q: q @ q - 1),
        )
        honest(result, error(result.x, wanted * np.sign(wanted @ result.x)), 1e-2)


# Flat starts and tails.


def test_s_shaped_responses_from_zero_spending(method):
    """Every response rises with spending, so any local solution spends the whole budget. An honest failure passes."""
    half, top = np.array([3e4, 2e4, 1.2e4, 4e4]), np.array([2.6e5, 2.8e5, 2.2e5, 1.5e5])
    result = minimize(
        lambda x: -top @ (x**3 / (half**3 + x**3)),
        np.zeros(4),
        method=method,
        bounds=[(0, None)] * 4,
        constraints=ineq(lambda x: 4e5 - x.sum()),
    )
    honest(result, abs(result.x.sum() / 4e5 - 1), 1e-2)


def test_service_level_from_too_little_stock(method):
    """Three stocks must all last with a chance of 95%. At the start that chance is below 1e-20."""
    mean, spread, price = np.array([105.0, 90.0, 82.0]), np.array([5.0, 10.5, 11.5]), np.array([2.2, 2.5, 2.1])

    def margins(worth):
        return np.array([brentq(lambda z: worth * np.exp(-z * z / 2 - log_ndtr(z)) - c, -5, 9) for c in price * spread])

    worth = brentq(lambda worth: ndtr(margins(worth)).prod() - 0.95, 20, 1e4)
    result = minimize(
        lambda x: price @ x,
        np.full(3, 50.0),
        method=method,
        bounds=[(0, None)] * 3,
        constraints=ineq(lambda x: ndtr((x - mean) / spread).prod() - 0.95),
    )
    at_point(result, mean + spread * margins(worth))


# Tiny terms.


def test_milling_with_a_tiny_cost_of_wear(method):
    """The feed rate meets its limit, and a power law with a tiny coefficient decides the rest. 1,000 calls each."""
    for wear in (1e-11, 1e-12, 1e-13, 1e-14):

        def cost(x):
            return 0.5 + 120 / (x[0] * x[1]) + wear * x[0] ** 3 * x[1] ** 0.5

        result = minimize(
            cost,
            [1000.0, 0.1],
            method=method,
            bounds=[(100, 8000), (0.02, 0.4)],
            constraints=ineq(lambda x: 300 - x[0] * x[1]),
        )
        at_value(result, cost([750, 0.4]), result.x.prod() / 300 - 1, tol=1e-2)
        within(result, 1000)


# Schedules.


@pytest.mark.slow
def test_car_charging_with_a_peak_tariff(method):
    """96 charging powers, priced by the hour and by the `max` of the load. No derivatives. 30,000 calls at most."""
    rng = np.random.default_rng(1)
    price, house = np.repeat(rng.uniform(0.1, 0.45, 24), 4) / 4, rng.uniform(0.3, 4, 96)
    A = np.block([[np.eye(96), -np.ones((96, 1))], [-np.ones(96) / 4, 0]])
    least = linprog(np.append(price, 1.5), A, np.append(-house, -40), bounds=(0, 11)).fun
    result = minimize(
        lambda p: price @ p + 1.5 * np.max(house + p),
        np.zeros(96),
        method=method,
        bounds=[(0, 11)] * 96,
        constraints=ineq(lambda p: p.sum() / 4 - 40),
        options={"maxiter": 500},
    )
    at_value(result, least, 1 - result.x.sum() / 160, tol=1e-2)
    within(result, 30_000)


# Odd starts and edges.


def test_yaw_angles_from_a_crest(method):
    """Three turbines in a row, facing the wind. There every slope is 0, and turning the front ones gains power."""

    def power(degrees):
        angle = np.radians(degrees)
        wind = np.append(1, 1 - 0.35 * np.exp(-9 * np.sin(angle[:-1]) ** 2))
        return 5e6 * np.cos(angle) ** 1.88 @ wind**3

    best = max(power([a, b, 0]) for a, b in product(np.linspace(0, 25, 101), repeat=2))
    result = minimize(lambda y: -power(y), np.zeros(3), method=method, bounds=[(0, 25)] * 3)
    at_value(result, -best, tol=1e-3)


def test_fifth_powers_far_from_an_infeasible_start(method):
    """Odd powers fall without limit on the infeasible side, and are flat at the start."""
    result = minimize(lambda x: np.sum(x**5), [0.0, 0.0], method=method, constraints=ineq(lambda x: x - [500, 2000]))
    at_point(result, [500, 2000])


def test_cone_limit_written_with_arccos(method):
    """A unit vector may tilt by 0.5 from the pole, where it starts. One step further, `arccos` gives NaN."""
    wanted = np.array([0.6, -0.8, -0.3])
    result = minimize(
        lambda u: -wanted @ u,
        [0.0, 0.0, 1.0],
        method=method,
        constraints=[eq(lambda u: u @ u - 1), ineq(lambda u: 0.5 - np.arccos(u[2]))],
    )
    at_point(result, np.append(np.sin(0.5) * wanted[:2], np.cos(0.5)))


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


def test_target_volatility_from_zero_weights(method):
    """Most return at a given volatility, written as an equality with a square root, from no holdings."""
    rng = np.random.default_rng(0)
    spread, mean = rng.uniform(0.005, 0.02, 6), rng.uniform(2e-4, 8e-4, 6)
    result = minimize(
        lambda w: -mean @ w, np.zeros(6), method=method, constraints=eq(lambda w: np.sqrt(w**2 @ spread**2) - 0.01)
    )
    at_value(result, -0.01 * np.linalg.norm(mean / spread), tol=1e-3)


@pytest.mark.slow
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
