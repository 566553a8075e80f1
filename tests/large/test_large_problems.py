"""The sparse path. Its speed is in the benchmarks."""

import tracemalloc

import numpy as np
import pytest
from checks import assert_certificate, assert_kkt, solved
from problems import bowl, chain, eq, ineq
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy.sparse.linalg import aslinearoperator

import sqpdust


@pytest.mark.parametrize("derivatives", [0, 1, 2])
def test_no_dense_matrix_is_formed(method, derivatives):
    n = 1000
    tracemalloc.start()
    result = minimize(**chain(n, derivatives), method=method)
    peak = tracemalloc.get_traced_memory()[1]
    # The interpreter's table of names, of some megabytes, is now and then renewed meanwhile.
    peak -= max(each.size for each in tracemalloc.take_snapshot().traces if each.domain != np.lib.tracemalloc_domain)
    tracemalloc.stop()
    assert_kkt(chain(n), result)
    assert peak < 8 * n * (2 * n + 1) / 2  # Half a dense Jacobian.
    assert result.constr_nfev[0] < 10 * result.nfev + 50  # Differences go by groups of columns.


@pytest.mark.parametrize("kind", ["hessp", "operator"])
def test_hessians_by_products(method, kind):
    problem = chain(400)
    matrix = problem["hess"]
    changes = (
        {"hess": None, "hessp": lambda x, p: matrix(x) @ p}
        if kind == "hessp"
        else {"hess": lambda x: aslinearoperator(matrix(x))}
    )
    result = minimize(**problem | changes, method=method)
    assert_kkt(problem, result)
    assert result.nhev > 0


def test_dense_arrays_with_few_entries_go_the_sparse_way():
    problem = chain(150, derivatives=1)
    constraints = problem["constraints"][0]
    as_array = NonlinearConstraint(
        constraints.fun, 0, 0, lambda x: constraints.jac(x).toarray()
    )  # Its pattern changes, too.
    result = minimize(**problem | {"constraints": [as_array]}, method=sqpdust.dust)
    assert_kkt(problem, result)
    assert sparse.issparse(result._record["J"])


def test_a_dense_row(method):
    target = np.linspace(-1, 1, 4000)
    problem = {
        "fun": lambda x: np.sum((x - target) ** 2) / 2,
        "x0": np.zeros(target.size),
        "jac": lambda x: x - target,
        "bounds": Bounds(0, 1),
        "constraints": [LinearConstraint(np.ones(target.size), 250, 250)],
    }
    result = minimize(**problem, method=method)
    assert_kkt(problem, result)
    assert result.v[0] == pytest.approx([0.5], abs=1e-3)


@pytest.mark.parametrize("derivatives", [1, 2])
def test_a_large_infeasible_problem(method, derivatives):
    n = 1000 if method is sqpdust.dust else 150
    problem = chain(n, derivatives)
    too_sudden = sparse.csr_array(([-1.0, 1.0], [50, 53], [0, 2]), shape=(1, 2 * n + 1))
    problem["constraints"].append(LinearConstraint(too_sudden, 0.5))
    result = minimize(**problem, method=method)
    assert_certificate(problem, result)
    rows = {each.label for each in sqpdust.explain(result).conflict if each.label.startswith("constraints")}
    assert rows == {"constraints[0][50]", "constraints[0][51]", "constraints[0][52]", "constraints[1]"}


def test_a_huge_dense_array_is_refused(method):
    with pytest.raises(ValueError, match=r"dense 20000-by-20000 array.*finite_diff_jac_sparsity"):
        minimize(np.sum, np.ones(20_000), constraints=eq(np.cumsum), method=method)


def test_the_dense_solver_is_refused_on_a_huge_problem():
    with pytest.raises(ValueError, match=r"dense solver.*scipy\.sparse"):
        minimize(**chain(5000), method=sqpdust.dust, options={"qp_solver": "active-set"})


def test_sparse_problem_with_2000_variables(method):
    """A monotone fit of 2000 values, with a sparse constraint matrix and exact derivatives, takes seconds."""
    n = 2000
    best = np.repeat(np.arange(n // 2) / 10, 2)
    data = best + np.tile([1.0, -1.0], n // 2)
    steps = sparse.diags([-1.0, 1.0], [0, 1], shape=(n - 1, n), format="csr")
    result = minimize(
        lambda x: 0.5 * np.sum((x - data) ** 2),
        np.linspace(0, 100, n),
        jac=lambda x: x - data,
        hess=lambda x: sparse.identity(n, format="csr"),
        method=method,
        constraints=LinearConstraint(steps, 0, np.inf),
    )
    solved(result, best, n / 2, tol=1e-3)


def test_many_dicts_are_refused_as_one_is():
    constraints = [ineq(lambda x, i=i: 1 - x[i]) for i in range(10_000)]
    with pytest.raises(ValueError, match="beyond the limit"):
        sqpdust.dust(x0=np.zeros(10_000), constraints=constraints, **bowl(2))
