"""Simulations: values with noise, small jumps or few digits, and no derivatives."""

import re

import numpy as np
import pytest
import simulations
from checks import at_value, rules_applied, solved, with_two_methods
from problems import eq, ineq
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import sqpdust

CENTRE = np.array([1.0, 2.0, -0.5])
ANSWER = CENTRE - 0.5  # Under `TOTAL`.
TOTAL = ineq(lambda x: 1 - x.sum())


def bowl(x):
    return np.sum((x - CENTRE) ** 2)


@pytest.mark.parametrize("family", ["recycle", "remeshed", "from_a_file", "monte_carlo", "sampled"])
@pytest.mark.parametrize("number", range(2))
def test_a_simulation_is_solved_within_its_own_error(method, family, number):
    found = simulations.attempt(getattr(simulations, family), number, method)
    assert found["right"], found
    assert method is not sqpdust.dust or found["nfev"] < 500


@pytest.mark.parametrize("size", [1e-8, 1e-6, 1e-4])
def test_the_message_gives_the_precision(method, size):
    random = np.random.default_rng(0)
    result = minimize(lambda x: bowl(x) + size * random.normal(), np.zeros(3), method=method, constraints=TOTAL)
    assert result.success
    assert abs(bowl(result.x) - bowl(ANSWER)) <= max(10 * size, 1e-6)
    if size > 1e-6:
        assert size / 10 < float(re.search(r"about (\S+) in `fun`", result.message)[1]) < 30 * size


@pytest.mark.parametrize("decimals", [3, 5])
def test_a_rounded_constraint_is_not_called_infeasible(method, decimals):
    constraint = ineq(lambda x: np.round(1 - x.sum(), decimals))
    result = minimize(bowl, np.full(3, 2.0), method=method, constraints=constraint)
    assert result.success
    assert bowl(result.x) == pytest.approx(bowl(ANSWER), abs=10.0 ** (1 - decimals))


def test_a_flat_piece_of_a_staircase_is_no_solution(method):
    result = minimize(lambda x: bowl(np.ceil(x)), np.full(3, 20.5), method=method, bounds=[(-30, 30)] * 3)
    assert not result.success or result.fun < 1


def test_a_smooth_problem_measures_no_noise(method):
    result = minimize(bowl, np.zeros(3), method=method, constraints=TOTAL)
    assert "estimate_noise" not in rules_applied(result)
    assert result.x == pytest.approx(ANSWER, abs=1e-5)


def test_noise_is_measured_anew_far_from_where_it_was_found(method):
    """It is 0.25 at the start, and must not allow that error at the answer, where it is all but gone."""
    random = np.random.default_rng(1)
    result = minimize(lambda x: bowl(x) * (1 + 1e-4 * random.normal()), np.full(3, 30.0), method=method)
    assert result.success
    assert bowl(result.x) < 1e-3
    assert result.nfev < 100


def test_an_inner_solver_that_starts_from_its_last_answer():
    """Its values depend on the calls before, and its gradients are a fifth off. One bound is active."""
    state = [0.0]

    def coupled(x):
        while abs(step := (x[0] ** 2 + x[1] - state[0]) * 0.9) > 1e-3:
            state[0] += step
        state[0] += step
        return state[0]

    constraints = [
        ineq(lambda x: state[0] - 3, jac=lambda x: [1.6 * x[0], 0.8]),
        ineq(lambda x: 11 - x[1], jac=lambda x: [0.0, -1.0]),
    ]
    result = minimize(
        lambda x: coupled(x) + x[1],
        [5.0, 2.0],
        jac=lambda x: [1.6 * x[0], 1.8],
        method=sqpdust.dust,
        bounds=[(0, 10)] * 2,
        constraints=constraints,
        tol=1e-9,
    )
    assert result.success
    assert result.x == pytest.approx([3**0.5, 0], abs=1e-3)


def test_an_infeasible_start_that_is_lower_does_not_count_against_a_flat_answer(method):
    problem = {"jac": lambda x: 3 * np.minimum(x, 0) ** 2, "constraints": ineq(lambda x: x - 1)}
    assert minimize(lambda x: min(x[0], 0) ** 3, [-1.0], method=method, **problem).success


def test_noisy_objective(method):
    """Noise of 1e-9 in the objective, with no gradient supplied, still allows three correct digits."""

    def cost(x):
        noise = np.random.default_rng(np.array(x, dtype=float).view(np.uint64)).uniform(-1e-9, 1e-9)
        return np.array([1, 2, 4]) @ (x - 1) ** 2 + noise

    for start in ([2.0, -1.0, 0.5], [-1.0, 2.0, 3.0], [0.6, 0.1, -2.0]):
        result = minimize(cost, start, method=method, constraints=eq(lambda x: x.sum() - 1.25))
        solved(result, [0, 0.5, 0.75], tol=1e-3)


def test_kinks_do_not_pass_for_noise_or_for_curvature():
    """Either would accept a point that is many times the true noise short of the answer."""
    model = simulations.make(simulations.noisy_kinks, 6)
    result, _ = simulations.solve(model, sqpdust.dust, model.x0)
    least, errors = simulations.reference(simulations.noisy_kinks, 6)
    assert not result.success or simulations.misses(model, result.x)[0] - least < 30 * errors.max()


@pytest.mark.slow
@with_two_methods
def test_lane_change_by_shooting(method):
    """Least steering through `solve_ivp` at its default tolerance, to 5% of the linear model's, in 3,000 calls."""
    speed, base, knots = 15.0, 2.7, np.linspace(0, 4, 6)

    def miss(steer):
        def car(t, state):
            return [speed * np.sin(state[1]), speed / base * np.tan(np.interp(t, knots, steer))]

        return solve_ivp(car, (0, 4), [0.0, 0.0]).y[:, -1] - [3.5, 0]

    t = np.linspace(0, 4, 4001)
    hats = np.array([np.interp(t, knots, constraint) for constraint in np.eye(6)])
    best = np.linalg.lstsq(speed / base * np.trapezoid([speed * (4 - t) * hats, hats], t), [3.5, 0])[0]
    result = minimize(
        lambda steer: 1e3 * steer @ steer, np.zeros(6), method=method, bounds=[(-0.5, 0.5)] * 6, constraints=eq(miss)
    )
    at_value(result, 1e3 * best @ best, np.abs(miss(result.x)).max(), tol=5e-2)
    assert result.nfev <= 3000


@pytest.mark.parametrize("seed", [0, 11, 15, 27, 32])
def test_a_steep_edge_that_passes_for_noise_gives_no_success_far_uphill(method, seed):
    """Long differences across the clipped arccos lead away from iterates that were nearly feasible and far better."""
    wanted = np.random.default_rng(seed).normal(size=4)
    wanted /= np.linalg.norm(wanted)
    result = method(lambda q: 2 * np.arccos(min(abs(wanted @ q), 1)), np.eye(4)[0], constraints=eq(lambda q: q @ q - 1))
    assert not result.success or result.fun < 0.1
