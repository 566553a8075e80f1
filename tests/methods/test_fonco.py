import numpy as np
import pytest
from problems import hs71, quadratic, quadratic_constraints, random_problem
from scipy.optimize import LinearConstraint, linprog, minimize

import sqpdust

PUBLISHED = {"as_published": True, "tol": 1e-5}


def test_as_published_uses_no_curvature():
    result = minimize(**hs71(2), method=sqpdust.fonco, options=PUBLISHED)
    assert result.success
    assert result.nhev == 0


def test_acceleration_saves_iterations_off_a_vertex():
    problem = quadratic(np.diag([1, 10, 30]), [1, 2, 3]) | {"x0": np.ones(3), "hess": None}
    plain, accelerated = (
        minimize(**problem, method=sqpdust.fonco, options=each) for each in (PUBLISHED, {"tol": 1e-5})
    )
    assert plain.x == pytest.approx(accelerated.x, abs=1e-4)
    assert 3 * accelerated.nit < plain.nit


def test_a_linear_program_ends_at_its_vertex_and_counts_its_pivots():
    random = np.random.default_rng(0)
    cost, A = -random.random(6), random.random((9, 6))
    problem = {
        "x0": np.zeros(6),
        "jac": lambda x: cost,
        "bounds": [(0, None)] * 6,
        "constraints": LinearConstraint(A, ub=1),
    }
    result = minimize(cost.dot, **problem, method=sqpdust.fonco, options=PUBLISHED)
    assert result.x == pytest.approx(linprog(cost, A, np.ones(9)).x, abs=1e-9)
    assert result.history["subproblem_nit"].sum() >= np.count_nonzero(result.x)


def test_max_pivots():
    result = minimize(**random_problem(3), method=sqpdust.fonco, options={"max_pivots": 0})
    assert result.success
    assert not result.history["subproblem_nit"].any()


def test_an_isolated_least_violation_is_reached_promptly():
    X, Y = np.diag([2.0, 0]), np.diag([0, 2.0])
    constraints = quadratic_constraints([X, X, Y, Y], [[0, 1], [0, -1], [1, 0], [-1, 0]], 1.0, -np.inf, 0)
    result = minimize(**quadratic(np.zeros((2, 2)), [1, 1]), x0=[3, 2], constraints=constraints, method=sqpdust.fonco)
    assert result.infeasible_stationary
    assert result.nit <= 10


def test_a_pivot_across_many_constraints_is_quick():
    random = np.random.default_rng(0)
    A = random.normal(size=(40_000, 3))
    problem = quadratic(np.eye(3), np.ones(3)) | {"x0": np.full(3, 9.0), "constraints": LinearConstraint(A, ub=1)}
    assert minimize(**problem, method=sqpdust.fonco, options={"maxiter": 1}).execution_time < 3
