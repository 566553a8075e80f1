"""Active constraints whose gradients are dependent or zero, and multipliers that are zero or do not exist."""

import numpy as np
import pytest
from checks import at_point, error, solved
from problems import eq, ineq
from scipy.optimize import minimize

import sqpdust


def test_duplicate_equalities(method):
    """Stating the same equality twice changes nothing."""
    sphere = eq(lambda x: x @ x - 9)
    result = minimize(
        lambda x: np.sum((x - [2, 4, 4]) ** 2), [2.0, 1.0, 0.5], method=method, constraints=[sphere, sphere]
    )
    solved(result, [1, 2, 2], 9.0)


def test_more_equalities_than_variables(method):
    """Three consistent equalities in two variables give their common point."""
    constraints = eq(lambda x: [x[0] + x[1] - 5, x[0] - x[1] - 1, x[0] * x[1] - 6])
    solved(minimize(lambda x: x @ x, [1.0, 0.5], method=method, constraints=constraints), [3, 2])


def test_constraint_that_is_always_zero(method):
    """An equality that returns 0 everywhere asks for nothing."""
    result = minimize(lambda x: np.sum((x - [3, 4]) ** 2), [0.5, -0.5], method=method, constraints=eq(lambda x: 0))
    at_point(result, [3, 4])


REPEATED_CONSTRAINTS = {
    "a sphere, squared and not": (lambda x: [x @ x - 1, np.linalg.norm(x) - 1], lambda aim: aim / np.linalg.norm(aim)),
    "a sum within a larger one": (
        lambda x: [x.sum() - 1, x.sum() + 1000 - 1001],
        lambda aim: aim + (1 - aim.sum()) / 2,
    ),
}


@pytest.mark.parametrize("seed", [*range(8), 16, 38, 96])  # In the last three, the difference table misses the noise.
@pytest.mark.parametrize(("constraints", "nearest"), REPEATED_CONSTRAINTS.values(), ids=REPEATED_CONSTRAINTS)
@pytest.mark.parametrize("name", ["dust", "fonco", "steering"])
def test_difference_errors_do_not_make_dependent_constraints_look_independent(name, constraints, nearest, seed):
    aim, x0 = np.random.default_rng(seed).normal(size=(2, 2))
    result = getattr(sqpdust, name)(
        lambda x: (x - aim) @ (x - aim), x0 / np.linalg.norm(x0), constraints=eq(constraints)
    )
    assert result.success
    assert result.x == pytest.approx(nearest(aim), abs=1e-3)


def test_complementarity(method):
    """With x >= 0, y >= 0 and x * y == 0, each pair ends at one of its two local minima."""
    target = np.array([2.0, 0.5, 3.0, 1.0, 1.5, 0.7])
    result = minimize(
        lambda x: np.sum((x - target) ** 2),
        np.ones(6),
        method=method,
        bounds=[(0, None)] * 6,
        constraints=eq(lambda x: x[:3] * x[3:]),
    )
    first = result.x[:3] > result.x[3:]
    best = target * np.concatenate([first, ~first])
    solved(result, best, np.sum((best - target) ** 2))


def test_cusp_without_multipliers(method):
    """The optimum at the tip of a cusp is approached as closely as a violation of 1e-6 allows, whatever the status."""
    result = minimize(
        lambda x: (x[0] - 5) ** 2 + x[1] ** 2,
        [0.5, 1.0],
        method=method,
        bounds=[(0, None)] * 2,
        constraints=ineq(lambda x: (3 - x[0]) ** 3 - 2 * x[1]),
    )
    assert error(result.x, [3, 0]) <= 5e-3, f"stopped at {result.x}, far from the tip"


def test_a_cusp_by_differences_is_not_taken_for_repeated_constraints():
    cusp = ineq(lambda x: (1 - x[0]) ** 3 - x[1])
    result = sqpdust.dust(lambda x: (x[0] - 2) ** 2 + x[1] ** 2, [-2, -2], bounds=[(0, None)] * 2, constraints=cusp)
    assert result.success
    assert result.x == pytest.approx([1, 0], abs=1e-4)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_truncation_error_at_a_cones_apex_is_not_taken_for_a_gradient(method, unit):
    """From 0, each amount may differ by a tenth from the one before."""
    constraints = ineq(lambda x: unit * (0.01 * x[:-1] ** 2 - np.diff(x) ** 2))
    result = method(lambda x: -x.sum(), np.zeros(5), bounds=[(0, 1)] * 5, constraints=constraints)
    assert result.success
    assert result.x == pytest.approx(np.ones(5))


def test_a_vertex_where_a_bound_and_a_budget_coincide():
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
