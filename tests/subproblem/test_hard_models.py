"""Models that are ill-conditioned, degenerate, or indefinite on very different scales."""

import numpy as np
import pytest
from models import as_sparse, cold, lower_bound, random_model, replace, shape_of
from scipy import sparse

from sqpdust._subproblem.choice import quadratic_solver
from sqpdust._subproblem.model import Model


def solved(model):
    return quadratic_solver(shape_of(model), soft=model.softness is not None).solve(model, cold(model))


def unconstrained(g, H):
    none, box = np.zeros(0), np.full(g.size, 10.0)
    return Model(1.0, g, H, none, np.zeros((0, g.size)), none, none, -box, box)


def test_constraints_whose_condition_cannot_be_squared_are_met():
    """With third differences of 0, the nearest point is the fitted parabola."""
    n, rho = 1500, 1e-9
    t, ones = np.linspace(0, 1, n), np.ones(n - 3)
    data = np.sqrt(t) + 0.1 * np.random.default_rng(0).normal(size=n)
    J = sparse.csr_array(sparse.diags([-1.0, 3.0, -3.0, 1.0], range(4), shape=(n - 3, n)))
    H, box = sparse.csr_array(rho * sparse.identity(n)), np.full(n, 10.0)
    step = solved(Model(rho, -data, H, 0 * ones, J, -ones, ones, -box, box))
    assert step.d == pytest.approx(np.polyval(np.polyfit(t, data, 2), t), abs=1e-5)


@pytest.mark.parametrize("convert", [lambda model: model, as_sparse])
def test_one_concave_variable_does_not_hold_back_the_others(convert):
    step = solved(convert(unconstrained(np.array([1.0, -1.0]), np.diag([-1e6, 1.0]))))
    assert step.shift > 0
    assert step.d[1] == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize("convert", [lambda model: model, as_sparse])
def test_steps_that_a_shift_holds_back_grow_while_the_box_stays(convert):
    model = convert(unconstrained(np.array([1e-6, 1e-6]), np.array([[1.0, 2.0], [2.0, 1.0]])))
    model.g[1] = -1e-6
    solver = quadratic_solver(shape_of(model))
    lengths = [np.abs(solver.solve(model, cold(model)).d).max() for _ in range(12)]
    assert lengths[-1] > 100 * lengths[0]


def test_rounding_in_the_pivots_is_not_taken_for_negative_curvature():
    for seed in range(40):
        model = random_model(seed, "rank-deficient")
        assert solved(as_sparse(replace(model, H=None))).shift == 0


def test_multipliers_survive_dependent_bounds():
    for seed in range(400):
        model = random_model(seed, "degenerate", 1e-2)
        step = solved(model)
        assert step.value(model.rho) - lower_bound(model, step.d, step.y) <= 1e-6


def test_many_soft_constraints_need_no_square_array():
    random, n, m = np.random.default_rng(0), 3, 100_000
    J, box, free = random.normal(size=(m, n)), np.full(n, 10.0), np.full(m, np.inf)
    step = solved(Model(1.0, np.zeros(n), np.eye(n), -J @ np.ones(n), J, -free, free, -box, box, np.ones(m)))
    assert step.d == pytest.approx(np.ones(n), abs=1e-4)
