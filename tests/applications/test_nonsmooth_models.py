"""Models that are written with abs, min, max, a norm or a sort."""

import numpy as np
import pytest
from checks import as_cheap_as_slsqp, at_point, at_value, error, right_or_failed, with_two_methods
from problems import BUDGET, eq, ineq
from scipy import signal
from scipy.optimize import linprog, minimize


def test_distance_as_the_objective(method):
    """The objective is a norm, not its square, and it is 0 at the solution."""
    target = np.linspace(-1, 2, 12)
    result = minimize(
        lambda x: np.linalg.norm(x - target), np.zeros(12), method=method, constraints=ineq(lambda x: 100 - x @ x)
    )
    at_point(result, target)


@with_two_methods
def test_angle_between_two_attitudes(method):
    """The angle to a wanted unit quaternion, by `arccos` of a product clipped at 1, has a cusp. A stall passes."""
    for seed in (0, 5, 8, 16):
        wanted = np.random.default_rng(seed).normal(size=4)
        wanted /= np.linalg.norm(wanted)
        result = minimize(
            lambda q, wanted=wanted: 2 * np.arccos(min(abs(wanted @ q), 1)),
            [1.0, 0, 0, 0],
            method=method,
            constraints=eq(lambda q: q @ q - 1),
        )
        right_or_failed(result, error(result.x, wanted * np.sign(wanted @ result.x)), 1e-2)


def test_equality_written_with_abs(method):
    """`abs(sum(w) - 1) == 0` is feasible, and has a plain solution. The run may fail, but not misjudge."""
    result = minimize(
        lambda w: w @ ([1, 2, 4] * w),
        [0.6, 0.6, 0.6],
        method=method,
        bounds=[(0, 1)] * 3,
        constraints=eq(lambda w: abs(w.sum() - 1)),
    )
    if result.success or result.get("infeasible_stationary"):
        at_point(result, np.array([4, 2, 1]) / 7)


def test_turnover_limit_with_abs(method):
    """The weights nearest a target, within a limit on sum |w - held|. Two of them stay where they are."""
    held, shift = np.full(6, 1 / 6), np.array([0.15, 0.1, 0.02, -0.02, -0.1, -0.15])
    result = minimize(
        lambda w: 100 * np.sum((w - held - shift) ** 2),
        held,
        method=method,
        bounds=[(0, 1)] * 6,
        constraints=[BUDGET, ineq(lambda w: 0.3 - np.abs(w - held).sum())],
    )
    at_point(result, held + [0.1, 0.05, 0, 0, -0.05, -0.1])


def test_mean_of_the_worst_losses(method):
    """The conditional value at risk of a sample, computed by sorting, against its linear program."""
    returns = np.random.default_rng(3).normal([0.3, 0.5, 0.2, 0.4], [2, 3, 1.5, 2.5], (200, 4))
    best = linprog(
        np.r_[np.zeros(4), 1, np.full(200, 0.1)],
        np.c_[-returns, -np.ones(200), -np.eye(200)],
        np.zeros(200),
        [np.r_[np.ones(4), np.zeros(201)]],
        [1],
        [(0, 1)] * 4 + [(None, None)] + [(0, None)] * 200,
    )
    result = minimize(
        lambda w: -np.sort(returns @ w)[:10].mean(),
        np.full(4, 0.25),
        method=method,
        bounds=[(0, 1)] * 4,
        constraints=BUDGET,
    )
    at_value(result, best.fun, abs(result.x.sum() - 1), 1e-3)


def test_all_clearances_folded_into_one_min(method):
    """One constraint is the least of several, and two of them hold the solution."""
    result = minimize(
        lambda x: np.sum((x - [3, 2]) ** 2),
        [0.0, 0.0],
        method=method,
        constraints=ineq(lambda x: min(1 - x[0], 1 - x[1], 4 + x.sum())),
    )
    at_point(result, [1, 1])


@with_two_methods
def test_thirty_floors_folded_into_one_min(method):
    """A sum is minimized while its least entry stays above a floor. All 30 entries tie at the answer."""
    result = minimize(np.sum, np.zeros(30), method=method, constraints=ineq(lambda x: x.min() + 7))
    at_point(result, np.full(30, -7.0))
    assert result.nfev <= 20_000


@pytest.mark.slow
@with_two_methods
def test_minimax_polynomial(method):
    """The largest error of a polynomial of degree 6, exact at 0, as one `max`. A reported failure passes."""
    t = np.linspace(0, 1, 200)
    A, y, ones = np.vander(t, 7), np.sqrt(1 + 3 * t), np.ones((200, 1))
    least = linprog(
        np.eye(8)[7], np.block([[A, -ones], [-A, -ones]]), np.append(y, -y), [np.eye(8)[6]], [1], bounds=(None, None)
    ).fun
    result = minimize(lambda p: np.abs(A @ p - y).max(), np.zeros(7), method=method, constraints=eq(lambda p: p[6] - 1))
    right_or_failed(result, result.fun / least - 1, 0.1)


@pytest.mark.slow
@with_two_methods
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
    assert result.nfev <= 30_000


def test_likelihood_with_absolute_residuals(method):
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
