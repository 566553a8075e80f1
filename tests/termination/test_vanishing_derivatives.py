"""Where a derivative vanishes, the verdict must not depend on the printed digits, the data's units or the start."""

import numpy as np
import pytest
from checks import rules_applied
from problems import ineq
from scipy.optimize import LinearConstraint, linprog

import sqpdust


@pytest.mark.parametrize("digits", range(5, 12))
def test_printed_digits_never_make_a_false_success(method, digits):
    random = np.random.default_rng(digits)
    for n in (1, 1, 2, 3, 5):
        centre, weights, unit = 2 * random.normal(size=n), random.uniform(0.3, 10, n), 10 ** random.uniform(-3, 3)

        def exact(x, centre=centre, weights=weights):
            return weights @ (x - centre) ** 2 + 1

        result = method(lambda x, unit=unit: unit * float(f"{exact(x):.{digits}g}"), np.zeros(n))
        assert result.success and exact(result.x) - 1 <= max(1e-5, 30 * 10.0 ** (1 - digits))


def test_differences_that_are_all_zero_do_not_make_the_start_a_solution(method):
    result = method(lambda x: np.round(np.sum((x - 1) ** 2), 4), [0.0, 0])
    assert result.success and result.x == pytest.approx([1, 1], abs=0.03)


def test_a_function_with_all_its_digits_pays_at_most_one_call_for_that(method):
    result = method(lambda x: np.exp(x).sum(), [1.0, 2, 3], constraints=ineq(lambda x: x @ [1, 2, 3] - 1))
    assert sum(calls for *_, rule, calls, _ in result._record["trace"] if rule == "measure_rounding") <= 1


@pytest.mark.parametrize("is_linear", [True, False])
@pytest.mark.parametrize("unit", [1, 1e4, 1e8, 1e12])
def test_a_slack_far_below_the_data_is_no_infeasibility(method, unit, is_linear):
    """The least largest error of a line, from zeros."""
    random = np.random.default_rng(6)
    u = np.sort(random.uniform(0.1, 1, 12))
    A, y = np.vander(u, 2), 3 * u + 1 + 0.3 * random.normal(size=12)
    G, h = np.column_stack([np.vstack([A, -A]), -np.ones(24)]), np.append(y, -y)
    least, scaled = linprog([0, 0, 1], G, h, bounds=(None, None)).fun, G * [unit, unit, 1]
    errors = LinearConstraint(scaled, ub=unit * h) if is_linear else ineq(lambda x: unit * h - scaled @ x)
    result = method(lambda x: x[2], np.zeros(3), constraints=errors)
    assert result.success and result.fun == pytest.approx(unit * least, rel=1e-5)


TIMES = np.linspace(0, 1, 30)
PLATEAUS = {
    "a decay that is over at once": (
        lambda x: np.sum((x[1] * np.exp(-1e3 * x[0] * TIMES) - np.exp(-3 * TIMES)) ** 2),
        1,
    ),
    "a far well": (lambda x: 1 - np.exp(-((x[0] - 20) ** 2) / 8) + (x[1] - 1) ** 2, 0),
    "a threshold": (lambda x: (max(x[0], 5) - 10) ** 2 + (x[1] - 1) ** 2, 1),
}


@pytest.mark.parametrize(("fun", "start"), PLATEAUS.values(), ids=PLATEAUS)
def test_the_way_off_a_plateau_is_found(method, fun, start):
    result = method(fun, [start, 2.0])
    assert result.success and result.fun < 1e-6 and "x[0]" not in result.message


@pytest.mark.parametrize("start", [20.3, 33.99, 4.01])
def test_a_staircase_is_descended_or_its_variable_named(method, start):
    result = method(lambda x: (np.ceil(x[0]) - 3) ** 2 + (x[1] - 1) ** 2 + 1, [start, 0], bounds=[(0, 50), (-5, 5)])
    assert not result.success or "does not depend on x[0]," in result.message
    assert result.fun <= 2 + 1e-6


@pytest.mark.parametrize("has_gradient", [False, True])
def test_unused_variables_are_named_and_left_alone_and_cost_no_more_than_one(method, has_gradient):
    """x[1] starts at its minimum, so its derivative is 0 too."""
    jac = (lambda x: np.r_[2 * (x[:2] - [1, 0]), np.zeros(7)]) if has_gradient else None
    result = method(lambda x: (x[0] - 1) ** 2 + x[1] ** 2 + 1, [3.0, 0, *range(7)], jac=jac)
    assert result.success and "on x[2], x[3], x[4], x[5], x[6] and 2 more," in result.message
    assert result.x[2:].tolist() == list(range(7))
    assert sum(calls for *_, rule, calls, _ in result._record["trace"] if rule == "search_flat_variables") <= 35


@pytest.mark.parametrize("seed", [1, 6, 15])
def test_a_likelihood_keeps_its_peak(seed):
    """The peak's place is near 125 and its range is 20 wide, so a step of its own size would lose it."""
    random = np.random.default_rng(seed)
    background = random.exponential(30, 20000) + 100
    data = np.r_[background[background < 160][: random.poisson(5000)], random.normal(125, 2, random.poisson(150))]

    def loss(p):
        signal, rest, place, width, tail = p
        peak = np.exp(-(((data - place) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
        fall = np.exp(-(data - 100) / tail) / (tail * (1 - np.exp(-60 / tail)))
        return signal + rest - np.log(signal * peak + rest * fall).sum()

    result = sqpdust.dust(loss, [100, 4000, 124, 2.5, 25], bounds=[(0, None)] * 2 + [(115, 135), (0.5, 6), (1, 200)])
    assert result.fun <= loss([150, data.size - 150, 125, 2, 30])


def test_a_place_that_has_lost_its_effect_goes_back_to_the_guess(method):
    """The first step carries the well's place far off, and then its depth goes to 0."""

    def fun(x):
        return x[0] * (1 - 2 * np.exp(-((x[1] - 100) ** 2))) + x[0] ** 2 + 1e3 * (x[2] - 1) ** 2

    result = method(fun, [1.0, 99.5, 0], bounds=[(0, None), (None, None), (None, None)])
    assert result.success and result.fun == pytest.approx(-0.25, abs=1e-5)


@pytest.mark.parametrize("pull", [0.5, 1.5, 3])
@pytest.mark.parametrize("x0", [[0.0, 0, 0], [-1.0, 0.5, 1], [0.01, 0.1, -0.1]])
def test_the_apex_of_a_squared_cone_is_a_success_only_if_it_is_the_minimum(method, x0, pull):
    a = pull * np.array([0.6, 0.8])
    result = method(
        lambda z: z[0] - a @ z[1:] + 0.1 * z @ z,
        x0,
        jac=lambda z: np.append(1, -a) + 0.2 * z,
        bounds=[(0, None), (None, None), (None, None)],
        constraints=ineq(lambda z: z[0] ** 2 - z[1:] @ z[1:], jac=lambda z: 2 * np.append(z[0], -z[1:])),
        maxiter=150,
    )
    assert result.success or method is sqpdust.ssqp
    assert not result.success or result.fun == pytest.approx(-(max(pull - 1, 0) ** 2) / 0.8, abs=1e-4)


@pytest.mark.parametrize("n", [10, 30])
def test_a_singular_minimum_is_not_left_for_a_point_that_violates_many_constraints(n):
    squares = ineq(lambda x: -(x**2), jac=lambda x: np.diag(-2 * x))
    result = sqpdust.dust(lambda x: -x.sum(), np.ones(n), jac=lambda x: -np.ones(n), constraints=squares)
    assert result.success and rules_applied(result).count("look_beside_singular_point") == 1


def test_a_regular_solution_pays_for_none_of_these_checks(method):
    result = method(np.sum, [3.0, 1], jac=np.ones_like, constraints=ineq(lambda x: 1 - x @ x, jac=lambda x: -2 * x))
    assert set(rules_applied(result)) == {"check_optimality", "claim_success"}


@pytest.mark.parametrize("start", [1.0, 1e-2])
def test_a_rate_far_below_its_start_is_found_by_differences(method, start):
    result = method(lambda x: 4e9 * x[0] - 400 * np.log(x[0]), [start], bounds=[(1e-20, None)])
    assert result.success and result.x == pytest.approx([1e-7], rel=1e-3)
