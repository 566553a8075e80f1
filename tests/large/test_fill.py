"""Problems whose sparse factors fill in. Their speed is in the benchmarks."""

import tracemalloc

import numpy as np
import pytest
from checks import assert_certificate, assert_kkt
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

import sqpdust
from sqpdust._subproblem import choice, cost
from sqpdust._subproblem.dual.solver import CoordinateSolver
from sqpdust._subproblem.sparse import kkt
from sqpdust._subproblem.sparse.kkt import KKT

N = 3000


def diagonal(entries):
    return sparse.csr_array(sparse.diags(entries))


def random_rows(m, n, each, seed=0):
    random = np.random.default_rng(seed)
    places = np.arange(m).repeat(each), random.integers(n, size=m * each)
    return sparse.csr_array((random.uniform(-1, 1, m * each), places), shape=(m, n))


def on_a_random_graph(hessian=None, n=N):
    """Half of the rows are equalities, and the others inequalities of which some bind."""
    A = sparse.csr_array(random_rows(n // 2, n, 5) + 2 * sparse.eye(n // 2, n))
    B = random_rows(n, n, 2, 1) * (hessian in ("coupled", "products"))
    Q, price = sparse.csr_array(B.T @ B + sparse.identity(n)), np.cos(np.arange(n))
    rows = NonlinearConstraint(
        lambda x: A @ (x + np.sin(x) / 10),
        np.where(np.arange(n // 2) % 2, -np.inf, 0.1),
        0.1,
        lambda x: A @ diagonal(1 + np.cos(x) / 10),
        **({"hess": lambda x, v: diagonal(-np.sin(x) / 10 * (A.T @ v))} if hessian else {}),
    )
    problem = {"fun": lambda x: x @ (Q @ x) / 2 - price @ x, "jac": lambda x: Q @ x - price, "x0": np.zeros(n)}
    given = {"hessp": lambda x, p: Q @ p} if hessian == "products" else {"hess": lambda x: Q} if hessian else {}
    return problem | given | {"constraints": [rows]}


def ill_conditioned(n=N):
    """Each row is nearly the next, so sweeps crawl."""
    problem = on_a_random_graph("diagonal", n)
    A = problem["constraints"][0].jac(np.zeros(n))
    mixing = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(n // 2, n // 2))
    return problem | {"constraints": [LinearConstraint(sparse.csr_array(mixing @ A), 1e-6, 1e-6)]}


def recorded(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda self, *given: calls.append(given) or original(self, *given))
    return calls


@pytest.fixture
def factorizations(monkeypatch):
    return recorded(monkeypatch, KKT, "factor")


@pytest.fixture
def sweeps(monkeypatch):
    return recorded(monkeypatch, CoordinateSolver, "solve")


@pytest.mark.parametrize("hessian", [None, "diagonal", "coupled", "products"])
def test_factors_that_would_fill_in_are_never_made(hessian, factorizations):
    problem = on_a_random_graph(hessian, 2 * N)
    assert_kkt(problem, minimize(**problem, method=sqpdust.dust))
    assert not factorizations


@pytest.fixture
def no_room(monkeypatch):
    """A small problem's factors seem as large and as dear as those beyond the limit."""
    monkeypatch.setattr(kkt, "MOST_FACTOR_ENTRIES", 0)
    monkeypatch.setattr(kkt, "USUAL_FILL", 0)
    monkeypatch.setattr(KKT, "takes_more_than", lambda self, work: work < 1e9)


def test_every_method_solves_without_room_for_factors(method, no_room):
    problem = on_a_random_graph("coupled", 130) | {"bounds": Bounds(-0.9, 0.9)}
    assert_kkt(problem, minimize(**problem, method=method))


def test_sweeps_prove_a_conflict(no_room):
    problem = on_a_random_graph("diagonal", 300)
    problem["constraints"].append(
        LinearConstraint(sparse.csr_array(([1.0, 1.0], [7, 7], [0, 1, 2]), (2, 300)), [1, -9], [9, 0])
    )
    assert_certificate(problem, minimize(**problem, method=sqpdust.dust))


def test_memory_stays_in_proportion():
    problem = on_a_random_graph("diagonal", 20_000)
    tracemalloc.start()
    result = minimize(**problem, method=sqpdust.dust)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert peak < 2000 * 20_000  # The factors alone would take 4,000 bytes per variable.


def test_sparse_factors_are_left_to_the_factorization(sweeps):
    n = 5000
    rows = LinearConstraint(sparse.diags([1.0, -1.0], [0, 1], shape=(n - 1, n)), ub=0.1)
    target = np.cos(np.arange(n))
    result = minimize(
        lambda x: (x - target) @ (x - target),
        np.zeros(n),
        jac=lambda x: 2 * (x - target),
        constraints=rows,
        method=sqpdust.dust,
    )
    assert result.success
    assert not sweeps


def test_factors_take_over_when_the_sweeps_crawl(sweeps, factorizations):
    problem = ill_conditioned(2000)
    assert_kkt(problem, minimize(**problem, method=sqpdust.dust))
    assert sweeps
    assert factorizations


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


@pytest.mark.parametrize(("given", "fraction"), [({}, 0.3), ({"optimality_fraction": 0.99}, 0.01)])
def test_sweeps_stop_by_the_papers_fractions_unless_the_user_sets_them(given, fraction, sweeps):
    assert minimize(**on_a_random_graph(), method=sqpdust.dust, options=given).success
    assert sweeps[0][-1].fraction == pytest.approx(fraction)


def test_factors_beyond_the_limit_are_refused_before_they_are_allocated(monkeypatch):
    monkeypatch.setattr(kkt, "MOST_FACTOR_ENTRIES", 1_000_000)
    problem = on_a_random_graph("coupled", 20_000)
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"limit of 1,000,000 entries.*hessp"):
        minimize(**problem, method=sqpdust.dust, options={"qp_solver": "sparse"})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 20_000


def test_fonco_needs_no_factors_for_its_linear_programs(factorizations):
    problem = on_a_random_graph(n=4000)
    assert_kkt(problem, minimize(**problem, method=sqpdust.fonco))
    assert not factorizations


@pytest.mark.parametrize("has_rows", [False, True])
def test_sweeps_take_an_indefinite_hessian(has_rows, no_room):
    problem = on_a_random_graph("coupled", 200) | {"bounds": Bounds(-1, 1)}
    Q, price = problem["hess"](None) - 1.2 * diagonal(np.ones(200)), np.cos(np.arange(200))
    problem |= {"fun": lambda x: x @ (Q @ x) / 2 - price @ x, "jac": lambda x: Q @ x - price, "hess": lambda x: Q}
    problem["constraints"] *= has_rows
    assert_kkt(problem, minimize(**problem, method=sqpdust.dust))


def test_a_few_sweeps_beyond_the_papers_tests_save_iterations(monkeypatch):
    problem = on_a_random_graph("diagonal")
    with_them = minimize(**problem, method=sqpdust.dust)
    monkeypatch.setattr(choice, "FREE_SWEEPS", 0)
    assert with_them.nit < 0.7 * minimize(**problem, method=sqpdust.dust).nit
