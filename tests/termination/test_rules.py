"""For the driver's rules that no other test would miss: a problem that needs each."""

import habits
import numpy as np
import pytest
import simulations
from checks import rules_applied
from problems import eq, ineq
from scipy.optimize import LinearConstraint, minimize, rosen, rosen_der, rosen_hess

import sqpdust
from sqpdust._driver.method import method as as_a_method
from sqpdust._driver.options import CommonOptions


@pytest.mark.parametrize("x0", [[-0.5, -0.3], [3.0, -0.2]])
def test_a_dead_end_of_rows_that_are_not_convex_gets_a_second_attempt(x0):
    """Hock and Schittkowski's problem 20."""
    rows = ineq(lambda x: [x[0] + x[1] ** 2, x[0] ** 2 + x[1], x @ x - 1])
    assert minimize(rosen, x0, method=sqpdust.dust, bounds=[(-0.5, 0.5), (None, None)], constraints=rows).success


def test_a_lighter_objective_lets_a_noisy_run_reach_its_conflict():
    task = habits.make([habits.impossible, habits.noisy], 63)
    assert habits.attempt(task, sqpdust.dust, "none")["right"]


def test_kinks_do_not_pass_for_noise_or_for_curvature():
    """Either would excuse a point that is many times the true noise short of the answer."""
    model = simulations.make(simulations.noisy_kinks, 6)
    result, _ = simulations.solve(model, sqpdust.dust, model.x0)
    least, errors = simulations.reference(simulations.noisy_kinks, 6)
    assert not result.success or simulations.misses(model, result.x)[0] - least < 30 * errors.max()


def test_a_zero_jacobian_is_blamed_and_not_called_infeasible(method):
    circle = eq(lambda x: x @ x - 1, jac=np.zeros_like)
    result = method(np.sum, [2.0, 1.0], jac=np.ones_like, constraints=circle, bounds=[(2, 3), (1, 3)])
    assert result.status == sqpdust.Status.STALLED and "looks wrong" in result.message


def test_constraints_that_conflict_by_rounded_data_are_not_called_infeasible(method):
    apart = LinearConstraint([[1, 1], [1, 1]], [1 + 5e-7, -np.inf], [np.inf, 1])
    result = method(lambda x: x @ x, [3.0, 1.0], jac=lambda x: 2 * x, constraints=apart)
    assert not result.infeasible_stationary and result.maxcv <= 5.1e-7 and result.fun == pytest.approx(0.5, abs=1e-6)
    assert "accept_looser_tolerance" in rules_applied(result)


@pytest.mark.parametrize("tiny", [1e-6, 1e-9])
def test_a_tiny_start_of_a_product_stands_for_zero(method, tiny):
    """There the product's gradient says nothing of the variables' sizes."""
    result = method(np.sum, np.full(3, tiny), bounds=[(0, 100)] * 3, constraints=ineq(lambda x: x.prod() - 8))
    assert result.success and result.x == pytest.approx([2, 2, 2], abs=1e-4)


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
def test_a_small_problem_pays_for_no_survey_of_its_hessian(times, duration):
    result = minimize(method=sqpdust.dust, **swing_up(times, duration))
    assert result.success
    assert result.njev <= result.nit + 15


@pytest.mark.slow
def test_a_small_sparse_problem_keeps_enough_pairs():
    results = [minimize(method=sqpdust.dust, **swing_up(times, 10)) for times in (50, 56, 60)]
    assert all(each.success for each in results)
    assert sum(each.nit for each in results) <= 150


def contradicted_equilibrium(method, x0):
    """An equilibrium in logarithms of amounts, with limits on the first that contradict each other."""
    n = len(x0)
    energies, atoms = np.linspace(-5, -30, n), np.arange(1, n + 1)
    rows = [
        eq(lambda x: atoms @ np.exp(x) - 12, jac=lambda x: atoms * np.exp(x)),
        ineq(lambda x: [-x[0], x[0] - 1], jac=lambda x: np.outer([-1, 1], np.eye(n)[0])),
    ]
    return method(
        lambda x: np.exp(x) @ (energies + x),
        x0,
        jac=lambda x: np.exp(x) * (energies + x + 1),
        bounds=[(-100, 100)] * n,
        constraints=rows,
    )


@pytest.mark.parametrize("n", [6, 10])
def test_the_way_out_of_a_conflict_climbs_no_cliff_of_another_row(method, n):
    result = contradicted_equilibrium(method, np.full(n, -2.0))
    assert result.infeasible_stationary
    assert result.history["maxcv"].max() < 1e3


@pytest.mark.parametrize("start", np.linspace(-2.5, -1.5, 20))
def test_a_weight_of_rounding_on_a_bent_row_casts_no_doubt_on_a_linear_conflict(start):
    result = contradicted_equilibrium(sqpdust.trlsep, np.full(6, start))
    assert result.infeasible_stationary
    assert result.history["maxcv"].max() < 1e3


@pytest.mark.parametrize("far", [1e8, 1e12, 1e15])
def test_a_huge_term_that_vanishes_at_once_hides_no_slope_of_the_others(far):
    result = sqpdust.dust(
        lambda x: rosen(x[:2]) + x[2:] @ x[2:] / 2, [-1.2, 1, far, far], jac=lambda x: [*rosen_der(x[:2]), *x[2:]]
    )
    assert result.success
    assert result.x == pytest.approx([1, 1, 0, 0], abs=1e-4)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_the_truncation_of_differences_at_a_cones_apex_is_no_slope(method, unit):
    """From 0, each amount may differ by a tenth from the one before."""
    rows = ineq(lambda x: unit * (0.01 * x[:-1] ** 2 - np.diff(x) ** 2))
    result = method(lambda x: -x.sum(), np.zeros(5), bounds=[(0, 1)] * 5, constraints=rows)
    assert result.success
    assert result.x == pytest.approx(np.ones(5))


REPEATED_ROWS = {
    "a sphere, squared and not": (lambda x: [x @ x - 1, np.linalg.norm(x) - 1], lambda aim: aim / np.linalg.norm(aim)),
    "a sum within a larger one": (
        lambda x: [x.sum() - 1, x.sum() + 1000 - 1001],
        lambda aim: aim + (1 - aim.sum()) / 2,
    ),
}


@pytest.mark.parametrize("seed", [*range(8), 16, 38, 96])  # In the last three, a table of values misses the noise.
@pytest.mark.parametrize(("rows", "nearest"), REPEATED_ROWS.values(), ids=REPEATED_ROWS)
@pytest.mark.parametrize("name", ["dust", "fonco", "steering"])
def test_the_errors_of_differences_make_no_vertex_of_rows_that_repeat_each_other(name, rows, nearest, seed):
    aim, x0 = np.random.default_rng(seed).normal(size=(2, 2))
    result = getattr(sqpdust, name)(lambda x: (x - aim) @ (x - aim), x0 / np.linalg.norm(x0), constraints=eq(rows))
    assert result.success
    assert result.x == pytest.approx(nearest(aim), abs=1e-3)


def test_a_cusp_by_differences_does_not_pass_for_repeated_rows():
    cusp = ineq(lambda x: (1 - x[0]) ** 3 - x[1])
    result = sqpdust.dust(lambda x: (x[0] - 2) ** 2 + x[1] ** 2, [-2, -2], bounds=[(0, None)] * 2, constraints=cusp)
    assert result.success
    assert result.x == pytest.approx([1, 0], abs=1e-4)


def test_a_saddle_of_the_violation_on_a_constraint_is_left():
    """The way out is along x[0] alone, away from the inequality."""
    rows = [
        eq(lambda x: x[0] ** 2 - 9 * x[1] ** 2 - 1, jac=lambda x: [2 * x[0], -18 * x[1]]),
        ineq(lambda x: x[0], jac=lambda x: [1.0, 0.0]),
    ]
    result = minimize(lambda x: x @ x, [0.0, 0.0], jac=lambda x: 2 * x, method=sqpdust.dust, constraints=rows)
    assert result.x == pytest.approx([1, 0], abs=1e-5)


def test_new_units_do_not_undo_the_users_weights_on_a_conflict():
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


@pytest.mark.parametrize("seed", [4, 6, 9])
def test_a_stall_where_many_limits_meet_is_no_success(seed):
    """All rows and bounds meet at x0, and a way down is left between them. The method finds no step."""
    random = np.random.default_rng(seed)
    A, inside = random.normal(size=(20, 8)), random.uniform(size=8)
    A *= np.sign(A @ inside)[:, None]
    cost = random.normal(size=8)
    cost *= -np.sign(cost @ inside)
    rows = LinearConstraint(A, 0, np.inf)
    result = minimize(
        cost.dot, np.zeros(8), jac=lambda x: cost, method=without_steps, bounds=[(0, 1)] * 8, constraints=rows
    )
    assert not result.success or result.fun < 0


@as_a_method(CommonOptions)
def without_steps(problem, start, options):
    """A method that stalls wherever it starts."""
    yield start.iterate


def test_the_rounding_of_a_long_sum_is_not_taken_for_noise():
    """ENGVAL1, summed term by term."""

    def both(x):
        squares, slopes = x[:-1] ** 2 + x[1:] ** 2, np.zeros(x.size)
        slopes[:-1] += 4 * squares * x[:-1] - 4
        slopes[1:] += 4 * squares * x[1:]
        return np.cumsum(squares**2 - 4 * x[:-1] + 3)[-1], slopes

    result = minimize(both, np.full(20_000, 2.0), jac=True, method=sqpdust.dust)
    assert result.success
    assert result.nfev <= result.nit + 8


def test_checks_alone_cannot_keep_a_run_going():
    """Each finds a better point here, so only their budget ends the run."""
    result = minimize(rosen, [-1.2, 1.0], jac=rosen_der, hess=rosen_hess, method=without_steps)
    assert result.status == sqpdust.Status.STALLED
    assert "cost more than the steps" in result.message and result.nfev < 250


@pytest.mark.parametrize("room", [2e-6, 3e-6])
def test_a_minimum_beside_a_bound_is_tried_on_it_only_once(room):
    """In the rounding of f the bound looks no worse, and the slope there leads back."""
    best = np.array([room, 0.5])
    result = minimize(
        lambda x: 1e5 + (x - best) @ (x - best),
        [1.0, 1.0],
        jac=lambda x: 2 * (x - best),
        method=sqpdust.dust,
        bounds=[(0, 2)] * 2,
    )
    assert result.success and result.nit <= 4


def test_a_move_that_ends_on_bounds_shows_no_curvature_in_a_variable_that_moved_by_rounding():
    """Kelly's bet puts all on one asset, so its bound and the budget both bind, and one of them has no multiplier."""
    for seed in range(100):
        returns = np.random.default_rng(seed).normal(0.01, 0.15, (100, 10))
        result = minimize(
            lambda x, returns=returns: -np.log1p(returns @ x).mean(),
            np.zeros(10),
            method=sqpdust.dust,
            bounds=[(0, 1)],
            constraints=ineq(lambda x: 1 - x.sum()),
        )
        assert result.success
