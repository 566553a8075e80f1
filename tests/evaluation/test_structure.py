"""Sparsity, linearity and Hessians that are detected without being declared."""

import numpy as np
import pytest
from checks import assert_kkt
from problems import chain, eq, ineq
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, minimize

import sqpdust
from sqpdust._curvature.differenced_hessian import survey
from sqpdust._curvature.hessian_pattern import entries, find_pattern
from sqpdust._evaluation.differences import Settings
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._evaluation.limits import Limits
from sqpdust._initialization.first_point import first_point
from sqpdust._problem.functions import Objective
from sqpdust._problem.statement import read_statement


def test_a_plain_dict_is_differenced_by_groups(method):
    problem = chain(150, derivatives=1)
    result = minimize(**problem | {"constraints": eq(problem["constraints"][0].fun)}, method=method)
    assert_kkt(problem, result)
    assert result.constr_nfev[0] < 2 * 301 + result.nfev + 10 * result.njev  # In full at the start and at the end.


def test_an_entry_that_was_zero_is_found_later():
    def constraints(x):  # The last variable counts only once it is large.
        return 1 - x[:-1] - max(x[-1] - 1, 0) ** 2

    result = sqpdust.dust(
        lambda x: np.sum((x - 3) ** 2), np.zeros(60), jac=lambda x: 2 * (x - 3), constraints=ineq(constraints)
    )
    excess = result.x[-1] - 1
    assert result.success and excess > 0
    assert 2 * (excess - 2) + 59 * 4 * excess * (2 + excess**2) == pytest.approx(0, abs=1e-4)


def test_a_linear_dict_is_differenced_twice_and_once_more_to_confirm():
    weights = np.linspace(1, 9, 30)
    problem = {"jac": lambda x: 4 * weights * x**3, "constraints": eq(lambda x: x.sum() - 1)}
    result = sqpdust.dust(lambda x: weights @ x**4, np.ones(30), **problem)
    assert result.x == pytest.approx(weights ** (-1 / 3) / np.sum(weights ** (-1 / 3)), abs=1e-6)
    assert result.njev > 10
    assert result.constr_nfev[0] <= 3 * 30 + result.nfev + result.njev


def test_a_constraint_that_only_seemed_linear():
    constraint = ineq(lambda x: 30 - x.sum() - np.sum(np.maximum(x - 1, 0) ** 3))
    problem = {"jac": lambda x: 2 * (x - 9), "constraints": constraint, "initial_tr_radius": 0.1}
    result = sqpdust.dust(lambda x: np.sum((x - 9) ** 2), np.zeros(10), **problem)
    assert result.x == pytest.approx([2] * 10, abs=1e-5)
    assert result.multipliers == pytest.approx([14 / 4], rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("wide_rows", [0, 2])
def test_a_hessians_pattern_and_entries_are_recovered(seed, wide_rows):
    random, n, calls = np.random.default_rng(seed), 3000, []
    H = sparse.diags([random.normal(size=n - k) for k in (0, 1, 1000)], [0, 1, 1000]).tolil()
    H[random.choice(n, wide_rows)] = random.normal(size=(wide_rows, n))
    H = sparse.csr_array(H + H.T)
    steps = random.uniform(1, 2, n)
    pattern = find_pattern(n, lambda moved: calls.append(1) or H @ (steps * moved) != 0)
    changes = np.array([H @ (steps * (pattern.groups == group)) for group in range(pattern.groups.max() + 1)])
    found = sparse.csr_array((entries(pattern, changes, steps), (pattern.rows, pattern.columns)))
    assert abs(found - H).max() < 1e-12
    assert len(calls) < n / 5 and len(changes) < 15


def surveyed(H):
    """The pattern that is found for a function whose Hessian has that of H, and the calls that it takes."""
    objective = Objective(
        lambda x: np.sin(x) @ H @ np.sin(x) / 2, (), lambda x: np.cos(x) * (H @ np.sin(x)), None, None
    )
    statement = read_statement(objective, np.linspace(0.2, 1, H.shape[0]), None, ())
    pattern = survey(*first_point(Evaluator(statement, Settings(), Limits(objective))))
    return pattern.matrix != 0, objective.nfev


def laplacian(side):
    line = sparse.diags([-1.0, 2, -1], [-1, 0, 1], (side, side))
    return sparse.lil_array(sparse.kronsum(line, line))


@pytest.mark.parametrize("side", [15, 60])
def test_the_pattern_of_a_mesh_takes_a_few_calls_at_any_size(side):
    found, calls = surveyed((H := laplacian(side)).tocsr())
    assert (found != (H != 0)).nnz == 0
    assert calls <= 15


@pytest.mark.parametrize("seed", range(5))
def test_one_weak_entry_off_the_diagonals_is_found(seed):
    H, (i, j) = laplacian(30), np.random.default_rng(seed).choice(900, 2, replace=False)
    H[i, j] = H[j, i] = 0.02
    assert (surveyed(H.tocsr())[0] != (H != 0)).nnz == 0


def test_a_dense_hessian_is_given_up_early():
    calls = []
    assert find_pattern(5000, lambda moved: calls.append(1) or np.ones(5000, dtype=bool)) is None
    assert len(calls) < 5000 / 20


def test_gradients_alone_give_newtons_convergence(method):
    """A string over 500 points is too ill-conditioned for a few BFGS pairs."""
    n = 500
    stiffness = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n), format="csr") * n
    result = minimize(
        lambda x: x @ (stiffness @ x) / 2 + np.sum(np.exp(x) - 5 * x) / n,
        np.zeros(n),
        jac=lambda x: stiffness @ x + (np.exp(x) - 5) / n,
        bounds=Bounds(-9, 9),
        method=method,
    )
    assert result.success and result.nit < 45
    assert np.abs(result.jac).max() < 1e-6


def ill_conditioned(n):
    """A dense Hessian, and one equality whose multiplier is 0 at the solution."""
    random = np.random.default_rng(0)
    Q, target = np.linalg.qr(random.normal(size=(n, n)))[0], random.normal(size=n)
    H = (Q * np.geomspace(1, 1e5, n)) @ Q.T
    return target, {
        "fun": lambda x: (x - target) @ H @ (x - target) / 2 + np.sum((x - target) ** 4) + 5,
        "jac": lambda x: H @ (x - target) + 4 * (x - target) ** 3,
        "x0": np.zeros(n),
        "constraints": LinearConstraint(np.ones((1, n)), target.sum(), target.sum()),
    }


@pytest.mark.parametrize("n", [110, 130])
def test_a_dense_hessian_takes_about_a_step_per_variable_at_any_size(method, n):
    target, problem = ill_conditioned(n)
    result = minimize(**problem, method=method)
    assert result.success and result.nit < 2 * n
    assert result.x == pytest.approx(target, abs=1e-5)


@pytest.mark.slow
def test_rounding_in_a_constraint_does_not_lower_rho():
    target, problem = ill_conditioned(400)
    result = minimize(**problem, method=sqpdust.dust)
    assert result.success and result.rho.min() > 1e-4
    assert result.x == pytest.approx(target, abs=1e-4)
