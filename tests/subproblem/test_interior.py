"""What the sparse solver carries from one interior solve to the next, and to a correction."""

import numpy as np
import pytest
from models import cold, interior_solver, lower_bound, replace
from scipy import sparse

from sqpdust._subproblem.model import Goal, Model


def banded_model(seed, n=200, m=120):
    random = np.random.default_rng(seed)
    J = sparse.csr_array(sparse.diags(list(random.normal(size=(3, m))), [0, 1, 5], shape=(m, n)))
    H, y_min = sparse.csr_array(sparse.diags(random.uniform(0.01, 0.1, n))), -1.0 * (np.arange(m) % 3 == 0)
    g, c = random.normal(size=n), random.normal(size=m) / 10
    return Model(0.01, g, H, c, J, y_min, np.ones(m), -random.uniform(0.2, 2, n), random.uniform(0.2, 2, n))


def at_the_end_of(model, d, seed):
    """The model of the next iteration, which has little left to gain."""
    g = model.g + model.H @ d / model.rho + 1e-4 * np.random.default_rng(seed).normal(size=d.size)
    return replace(model, g=g, c=model.c + model.J @ d, lower=model.lower - d, upper=model.upper - d)


@pytest.mark.parametrize("seed", range(3))
def test_a_solve_joins_the_path_where_the_last_one_left_it(seed):
    model = banded_model(seed)
    warm = interior_solver(model)
    for k in range(2):
        model = at_the_end_of(model, warm.solve(model, cold(model)).d, k)
    step, anew = warm.solve(model, cold(model)), interior_solver(model).solve(model, cold(model))
    assert step.value(model.rho) - lower_bound(model, step.d, step.y) <= 1e-9
    assert step.nit <= 0.7 * anew.nit


@pytest.mark.parametrize("seed", range(3))
def test_a_step_that_was_left_inside_is_corrected_from_there(seed):
    model = banded_model(seed)
    solver, is_equality = interior_solver(model, most_polishing=0), model.y_min < 0
    step = solver.solve(model, cold(model))
    c = model.c + 1e-4 * np.random.default_rng(seed).normal(size=model.c.size)
    is_met = is_equality & (np.abs(step.y) < 0.9)
    assert np.abs(c + model.J @ solver.correct(model, step, c))[is_met].max() < 1e-7


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rho", [1e-2, 1e-5, 1e-7])
def test_an_inexact_solve_is_accurate_in_the_objective_however_light(seed, rho):
    """Nearly all of the predicted reduction is violation, so a gap of 1% of it would hide the objective."""
    model = banded_model(seed)
    model = replace(model, rho=rho, H=model.H * (rho / model.rho), c=model.c / 10)
    v = model.violation(model.c)
    exact = interior_solver(model).solve(model, cold(model))
    step = interior_solver(model, most_polishing=0).solve(model, cold(model), Goal(v, 0.01, v))
    assert step.value(rho) - exact.value(rho) <= 0.02 * rho * abs(exact.slope)
