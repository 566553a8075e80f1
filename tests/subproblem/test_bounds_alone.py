"""The solver for bounds alone, on matrices that BFGS has built."""

import numpy as np
import pytest
from models import as_sparse, cold, replace, shape_of, value_at
from scipy.optimize import Bounds, minimize

import sqpdust
from sqpdust._arrays import LowRank
from sqpdust._subproblem.choice import quadratic_solver
from sqpdust._subproblem.dense.kernels import ActiveSetSolver
from sqpdust._subproblem.model import EXACT, Model
from sqpdust._subproblem.sparse.kernels import BoundsSolver


def boxed_model(seed, pairs, width, n=150):
    random, H, vectors = np.random.default_rng(seed), 0.5 * np.eye(n), np.empty((0, n))
    for s in random.normal(size=(pairs, n)):
        y = np.logspace(-1, 2, n) * s
        new = np.array([H @ s / np.sqrt(s @ H @ s), y / np.sqrt(s @ y)])
        H, vectors = H + new.T * [-1, 1] @ new, np.concatenate([vectors, new])
    lower, upper = -width * random.choice([0, 1, 3], n), width * random.choice([0, 1, 3], n)
    none, low_rank = np.zeros(0), LowRank(0.5, vectors, np.tile([-1.0, 1.0], pairs))
    return Model(2.0, random.normal(size=n), low_rank, none, np.zeros((0, n)), none, none, lower, upper), H


@pytest.mark.parametrize(("pairs", "width"), [(0, 1.0), (1, 0.01), (10, 1.0), (10, 1e6), (90, 0.1)])
@pytest.mark.parametrize("seed", range(4))
def test_a_step_has_nearly_all_of_the_best_reduction(seed, pairs, width):
    model, H = boxed_model(seed, pairs, width)
    step = BoundsSolver(lambda: None).solve(model, cold(model), 0.0, EXACT)
    best = ActiveSetSolver(len(H), 0, False, lambda: None).solve(model.with_hessian(H), cold(model), 0.0, EXACT)
    assert ((model.lower <= step.d) & (step.d <= model.upper)).all()
    assert step.value(model.rho) == pytest.approx(value_at(model, step.d))
    assert step.value(model.rho) <= 0.98 * best.value(model.rho) < 0
    assert np.array_equal(step.d[step.state != 0], np.where(step.state > 0, model.upper, model.lower)[step.state != 0])


def test_without_bounds_the_step_is_newtons():
    model, H = boxed_model(0, 10, 1.0)
    model.lower, model.upper = np.full((2, len(H)), [[-np.inf], [np.inf]])
    step = BoundsSolver(lambda: None).solve(model, cold(model), 0.25, EXACT)
    assert (step.nit, step.gap) == (1, 0)
    assert step.d == pytest.approx(np.linalg.solve(H + 0.25 * np.eye(len(H)), -model.rho * model.g))


def test_it_is_chosen_for_a_large_quasi_newton_model_with_bounds_alone():
    model = boxed_model(0, 10, 1.0)[0]
    chosen = quadratic_solver(shape_of(as_sparse(replace(model, H=None))))
    step, own = (
        chosen.solve(model, cold(model), EXACT),
        BoundsSolver(lambda: None).solve(model, cold(model), 0.0, EXACT),
    )
    assert (step.nit, list(step.d)) == (own.nit, list(own.d))


def test_a_large_problem_with_bounds_alone():
    aim = 2 * np.sin(np.arange(500.0))
    problem = {"fun": lambda x: np.cosh(x - aim).sum(), "jac": lambda x: np.sinh(x - aim), "bounds": Bounds(-1, 1)}
    result = minimize(**problem, x0=0 * aim, method=sqpdust.dust)
    assert result.success
    assert result.x == pytest.approx(aim.clip(-1, 1), abs=1e-5)
