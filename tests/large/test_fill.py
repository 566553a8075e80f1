"""Problems whose sparse factors fill in. Their speed is in the benchmarks."""

import numpy as np
import pytest
from checks import assert_certificate, assert_kkt, memory_limit
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

import sqpdust
from sqpdust._subproblem import cost
from sqpdust._subproblem.sparse.kkt import KKT

N, MANY = 3000, 20_000
FACTOR_MEGABYTES = 4000 * MANY / 2**20  # What the factors alone would take, with that many variables.
SWEEPS, FACTORS = {"qp_solver": "coordinate"}, {"qp_solver": "sparse"}


def diagonal(entries):
    return sparse.csr_array(sparse.diags(entries))


def random_rows(m, n, each, seed=0):
    random = np.random.default_rng(seed)
    places = np.arange(m).repeat(each), random.integers(n, size=m * each)
    return sparse.csr_array((random.uniform(-1, 1, m * each), places), shape=(m, n))


def on_a_random_graph(hessian=None, n=N):
    """Half of the constraints are equalities, and the others inequalities of which some bind."""
    A = sparse.csr_array(random_rows(n // 2, n, 5) + 2 * sparse.eye(n // 2, n))
    B = random_rows(n, n, 2, 1) * (hessian in ("coupled", "products"))
    Q, price = sparse.csr_array(B.T @ B + sparse.identity(n)), np.cos(np.arange(n))
    constraint = NonlinearConstraint(
        lambda x: A @ (x + np.sin(x) / 10),
        np.where(np.arange(n // 2) % 2, -np.inf, 0.1),
        0.1,
        lambda x: A @ diagonal(1 + np.cos(x) / 10),
        **({"hess": lambda x, v: diagonal(-np.sin(x) / 10 * (A.T @ v))} if hessian else {}),
    )
    problem = {"fun": lambda x: x @ (Q @ x) / 2 - price @ x, "jac": lambda x: Q @ x - price, "x0": np.zeros(n)}
    given = {"hessp": lambda x, p: Q @ p} if hessian == "products" else {"hess": lambda x: Q} if hessian else {}
    return problem | given | {"constraints": [constraint]}


def ill_conditioned(n=N):
    """Each constraint is nearly the next, so coordinate descent converges slowly."""
    problem = on_a_random_graph("diagonal", n)
    A = problem["constraints"][0].jac(np.zeros(n))
    mixing = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(n // 2, n // 2))
    return problem | {"constraints": [LinearConstraint(sparse.csr_array(mixing @ A), 1e-6, 1e-6)]}


@pytest.mark.parametrize("hessian", [None, "diagonal", "coupled", "products"])
def test_factors_that_would_fill_in_are_never_made(hessian):
    problem = on_a_random_graph(hessian, MANY)
    with memory_limit(FACTOR_MEGABYTES / 2 if hessian == "diagonal" else FACTOR_MEGABYTES):
        result = minimize(**problem, method=sqpdust.dust)
    assert_kkt(problem, result)


@pytest.mark.slow
def test_every_method_solves_without_factors(method):
    """`trlsep` gets no bounds: it activates them one at a time, and projects anew for each."""
    problem = on_a_random_graph("coupled", MANY) | ({} if method is sqpdust.trlsep else {"bounds": Bounds(-0.9, 0.9)})
    with memory_limit(FACTOR_MEGABYTES):
        result = minimize(**problem, method=method)
    assert_kkt(problem, result)


def test_fonco_needs_no_factors_for_its_linear_programs():
    problem = on_a_random_graph(n=MANY)
    with memory_limit(FACTOR_MEGABYTES):
        result = minimize(**problem, method=sqpdust.fonco)
    assert_kkt(problem, result)


def test_sweeps_prove_a_conflict():
    problem = on_a_random_graph("diagonal")
    problem["constraints"].append(
        LinearConstraint(sparse.csr_array(([1.0, 1.0], [7, 7], [0, 1, 2]), (2, N)), [1, -9], [9, 0])
    )
    assert_certificate(problem, minimize(**problem, method=sqpdust.dust))


def test_sparse_factors_are_left_to_the_factorization():
    n = 5000
    target = np.cos(np.arange(n))
    problem = {
        "fun": lambda x: (x - target) @ (x - target),
        "jac": lambda x: 2 * (x - target),
        "x0": np.zeros(n),
        "constraints": LinearConstraint(sparse.diags([1.0, -1.0], [0, 1], shape=(n - 1, n)), ub=0.1),
    }
    result = minimize(**problem, method=sqpdust.dust)
    assert result.success
    assert np.array_equal(result.x, minimize(**problem, method=sqpdust.dust, options=FACTORS).x)


def test_factors_take_over_when_the_sweeps_are_slow():
    problem = ill_conditioned(2000)
    assert_kkt(problem, minimize(**problem, method=sqpdust.dust))


def test_each_crawl_gives_the_factors_a_longer_turn():
    problem = on_a_random_graph()
    system = KKT(N, N // 2, lambda: None)
    system.take(None, problem["constraints"][0].jac(np.zeros(N)))
    budget, turns = cost.SweepBudget(system), []
    for _ in range(3):
        assert budget.favours_sweeps()
        budget.note_crawl()
        turns.append(0)
        while not budget.favours_sweeps():
            budget.note_factors()
            turns[-1] += 1
    assert turns == [3, 15, 63]


def test_sweeps_stop_by_the_papers_fractions_unless_the_user_sets_them():
    default, papers, stricter = (
        minimize(**on_a_random_graph(), method=sqpdust.dust, options=given)
        for given in ({}, {"optimality_fraction": 0.7}, {"optimality_fraction": 0.99999})
    )
    assert default.success and papers.success and stricter.success
    assert np.array_equal(default.x, papers.x)
    assert not np.array_equal(default.x, stricter.x)


def test_factors_beyond_the_limit_are_refused_before_they_are_allocated():
    problem = on_a_random_graph("coupled", 100_000)
    with memory_limit(2000 * 100_000 / 2**20), pytest.raises(ValueError, match=r"limit of 250,000,000 entries.*hessp"):
        minimize(**problem, method=sqpdust.dust, options=FACTORS)


@pytest.mark.parametrize("has_constraints", [False, True])
def test_sweeps_take_an_indefinite_hessian(has_constraints):
    problem = on_a_random_graph("coupled", 200) | {"bounds": Bounds(-1, 1)}
    Q, price = problem["hess"](None) - 1.2 * diagonal(np.ones(200)), np.cos(np.arange(200))
    problem |= {"fun": lambda x: x @ (Q @ x) / 2 - price @ x, "jac": lambda x: Q @ x - price, "hess": lambda x: Q}
    problem["constraints"] *= has_constraints
    assert_kkt(problem, minimize(**problem, method=sqpdust.dust, options=SWEEPS))


def test_a_few_sweeps_beyond_the_papers_tests_save_iterations():
    """By the paper's tests alone it takes 10."""
    assert minimize(**on_a_random_graph("diagonal"), method=sqpdust.dust).nit <= 6
