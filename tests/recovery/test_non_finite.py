"""Functions that return NaN, inf or a huge stand-in value in part of the space, or have poles on its boundary."""

import numpy as np
import pytest
from checks import at_point, solved, with_two_methods
from problems import BUDGET, eq, ineq
from scipy.optimize import minimize
from scipy.special import xlogy

from sqpdust import Status

pytestmark = pytest.mark.filterwarnings(f"ignore::RuntimeWarning:{__name__}")


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("where", ["fun", "jac", "constraint", "constraint jac"])
def test_backs_off_from_values_that_are_not_finite(method, where, bad):
    met = []

    def guarded(name, function):
        def call(x):
            if name == where and x[0] > 1.5:
                met.append(x)
                return np.full(np.shape(function(x)), bad)
            return function(x)

        return call

    constraint = eq(
        guarded("constraint", lambda x: x[0] - x[1]), jac=guarded("constraint jac", lambda x: np.array([1.0, -1.0]))
    )
    fun = guarded("fun", lambda x: np.sum(np.sqrt(0.01 + (x - 1.4) ** 2)))
    jac = guarded("jac", lambda x: (x - 1.4) / np.sqrt(0.01 + (x - 1.4) ** 2))
    result = minimize(fun, [0.6, 0.6], jac=jac, constraints=constraint, method=method)
    assert met
    assert result.success
    assert result.x == pytest.approx([1.4, 1.4], abs=1e-5)


def test_nan_objective_in_part_of_the_region(method):
    """A step into a region where the objective is NaN is shortened, and the search goes on."""
    counts = np.array([30.0, 8.0, 2.0])
    result = minimize(
        lambda p: -counts @ np.log(p) if np.all(p > 0) else np.nan,
        [0.1, 0.6, 0.3],
        method=method,
        constraints=eq(lambda p: p.sum() - 1),
    )
    solved(result, counts / 40, -counts @ np.log(counts / 40))


def test_masked_value(method):
    """np.ma.log gives `masked` outside its domain, which is not the value 0."""
    solved(minimize(lambda x: 10 * x[0] - np.ma.log(x[0]) + 5, [1.0], method=method), [0.1])


@pytest.mark.parametrize(
    ("changes", "culprit"),
    [
        ({"fun": lambda x: np.nan}, "`fun` is not finite"),
        ({"jac": lambda x: x * np.inf}, "gradient of `fun`"),
        ({"constraints": [eq(np.sum), ineq(lambda x: np.log(-x[0]))]}, "`fun` of constraints[1]"),
        ({"constraints": eq(np.sum, jac=lambda x: x * np.nan)}, "Jacobian of constraints[0]"),
    ],
)
def test_not_finite_at_the_start(method, changes, culprit):
    result = minimize(**{"fun": np.sum, "x0": [1.0, 2.0]} | changes, method=method)
    assert (result.status, result.nit, list(result.x)) == (Status.NOT_FINITE, 0, [1, 2])
    assert culprit in result.message


def test_no_way_round_nan(method):
    result = minimize(lambda x: x[0] if x[0] >= 1 else np.nan, [3.0], jac=lambda x: [1.0], method=method)
    assert result.status == Status.NOT_FINITE
    assert result.x == pytest.approx([1], abs=1e-3)


def test_huge_value_is_not_called_infinite(method):
    """exp(240) = 1.7e104 is finite."""
    assert "is not finite" not in minimize(lambda x: 2 * np.cosh(x[0]), [240.0], method=method).message


@with_two_methods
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


def test_penalty_value_for_invalid_points(method):
    """The objective returns 1e10 where the constraint is broken, and the solution lies on that edge."""
    result = minimize(
        lambda x: 1e10 if x.sum() > 1 else np.sum((x - [1, 0.6]) ** 2),
        [0.1, 0.1],
        method=method,
        bounds=[(0, 1)] * 2,
        constraints=ineq(lambda x: 1 - x.sum()),
    )
    at_point(result, [0.7, 0.3], 1e-2)


def test_penalty_value_away_from_the_solution(method):
    """The objective returns 1e12 in a region that the first step enters, and the solution lies outside it."""

    def cost(x):
        return 1e12 if x[0] <= 0 or x[1] <= 0 else 20 * x[0] - np.log(x[0]) + 5 * x[1] - np.log(x[1])

    result = minimize(cost, [1.0, 1.0], method=method, constraints=ineq(lambda x: 3 - x.sum()))
    at_point(result, [0.05, 0.2])


def test_pole_on_the_bound_where_the_start_lies(method):
    """A start of zeros on bounds of 0, where a constraint is infinite."""
    with np.errstate(all="ignore"):
        result = minimize(
            np.sum, [0.0, 0.0], method=method, bounds=[(0, None)] * 2, constraints=ineq(lambda x: x[0] - 4 / x[1] ** 2)
        )
    at_point(result, [1, 2])


@pytest.mark.parametrize("has_gradient", [False, True])
def test_an_infinite_gradient_on_the_bound_where_the_start_lies(method, has_gradient):
    prior = np.array([0.7, 0.2, 0.1])
    with np.errstate(divide="ignore"):
        result = minimize(
            lambda x: xlogy(x, x / prior).sum(),
            [0, 0, 1],
            jac=(lambda x: np.log(x / prior) + 1) if has_gradient else None,
            bounds=[(0, 1)],
            constraints=eq(lambda x: x.sum() - 1),
            method=method,
        )
    assert result.success
    assert result.x == pytest.approx(prior, abs=1e-4)


def test_concave_costs_with_an_infinite_gradient_at_zero(method):
    """Costs that grow as x^0.6, with their gradient, are least when the cheapest plant makes all."""
    price = np.array([2.0, 3.0, 4.0])
    with np.errstate(all="ignore"):
        result = minimize(
            lambda x: price @ x**0.6,
            np.full(3, 1 / 3),
            jac=lambda x: 0.6 * price * x**-0.4,
            method=method,
            bounds=[(0, 1)] * 3,
            constraints=BUDGET,
        )
    at_point(result, [1, 0, 0])


def mixture():
    data = np.concatenate(
        [np.random.default_rng(1).normal(mean, 1, size) for mean, size in ((-2, 60), (0, 40), (3, 100))]
    )
    L = np.exp(-0.5 * (data[:, None] - [-2, 0, 3, 5]) ** 2)
    w = np.full(4, 0.25)
    for _ in range(5000):  # EM.
        w = w * (L / (L @ w)[:, None]).mean(axis=0)
    return L, w


def test_mixture_weights_from_a_corner(method):
    """The weights of a mixture, from (1, 1e-30, 1e-30, 1e-30)."""
    L, best = mixture()
    result = minimize(
        lambda w: -np.log(L @ w).mean(),
        [1, 1e-30, 1e-30, 1e-30],
        method=method,
        bounds=[(0, 1)] * 4,
        constraints=BUDGET,
    )
    at_point(result, best, 5e-3)
