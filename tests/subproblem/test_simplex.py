import numpy as np
import pytest
from models import KINDS, as_sparse, cold, lower_bound, random_model, replace, shape_of, value_at
from scipy.optimize import linprog

from sqpdust._subproblem.linear import LinearSolver
from sqpdust._subproblem.model import EXACT, Goal, Model


def least_value(model):
    """With a variable above each of a constraint's two linear pieces."""
    m = model.c.size
    pieces = [np.hstack([slope[:, None] * model.J, -np.eye(m)]) for slope in (model.y_min, model.y_max)]
    right_sides = -np.append(model.y_min * model.c, model.y_max * model.c)
    bounds = [*zip(model.lower, model.upper, strict=True), *[(None, None)] * m]
    return linprog(np.append(model.rho * model.g, np.ones(m)), np.vstack(pieces), right_sides, bounds=bounds).fun


def solver_for(model):
    return LinearSolver(shape_of(model), cold(model), None)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(15))
def test_agrees_with_linprog_as_rho_falls(kind, seed):
    model = replace(random_model(seed, kind), H=None)
    solver = solver_for(model)
    for rho in (3.0, 0.1, 0.0):
        model = replace(model, rho=rho)
        step = solver.solve(model, EXACT)
        assert value_at(model, step.d) == pytest.approx(least_value(model), abs=1e-8)
        assert lower_bound(model, step.d, step.y) == pytest.approx(step.value(rho), abs=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_the_sparse_path_agrees_too(kind):
    for seed in range(10):
        model = replace(random_model(seed, kind), H=None)
        step = solver_for(as_sparse(model)).solve(as_sparse(model), EXACT)
        assert value_at(model, step.d) == pytest.approx(least_value(model), abs=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_every_pivot_has_a_dual_bound(seed):
    model = replace(random_model(seed, "regular"), H=None)
    for pivots in range(6):
        step = LinearSolver(shape_of(model), cold(model), pivots).solve(model, EXACT)
        assert step.value(1.0) - step.gap == pytest.approx(lower_bound(model, step.d, step.y), abs=1e-9)


def test_an_inexact_solve_saves_pivots_and_a_warm_basis_needs_none():
    inexact = exact = 0
    for seed in range(20):
        model = replace(random_model(seed, "regular"), H=None)
        inexact += solver_for(model).solve(model, Goal(model.violation(model.c), 0.5, np.inf)).nit
        step = solver_for(model).solve(model, EXACT)
        exact += step.nit
        assert LinearSolver(shape_of(model), step.state, None).solve(model, EXACT).nit == 0
    assert inexact < exact


def test_beales_example_does_not_cycle():
    J = np.array([[0.25, -8, -1, 9], [0.5, -12, -0.5, 3]])
    model = Model(
        1.0,
        np.array([-0.75, 20, -0.5, 6]),
        None,
        np.zeros(2),
        J,
        np.zeros(2),
        np.full(2, 1e3),
        np.zeros(4),
        np.array([9.0, 9, 1, 9]),
    )
    step = solver_for(model).solve(model, EXACT)
    assert step.value(1.0) == pytest.approx(-1.25)
    assert step.nit < 20


@pytest.mark.parametrize("field", ["g", "c", "J"])
def test_survives_nan(field):
    model = replace(random_model(0, "regular"), H=None)
    getattr(model, field).flat[0] = np.nan
    step = solver_for(model).solve(model, EXACT)
    assert ((model.lower <= step.d) & (step.d <= model.upper)).all()
