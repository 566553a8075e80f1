"""Large problems allocate no array that is much larger than their data."""

import numpy as np
import pytest
from checks import memory_limit, solved
from problems import bowl
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize
from scipy.sparse.linalg import LinearOperator

import sqpdust


def tall(method, m, start, **options):
    """A projection on m random half-spaces in 20 variables, from `start` times the point to project."""
    random = np.random.default_rng(0)
    A, centre = random.normal(size=(m, 20)), 3 * random.normal(size=20)
    return minimize(
        x0=start * centre, method=method, constraints=LinearConstraint(A, ub=1), options=options, **bowl(centre)
    )


@pytest.mark.slow
def test_many_more_constraints_than_variables(method):
    """20 variables and 100,000 constraints are 2,000,000 entries, far below the limit."""
    with memory_limit(1500):
        result = tall(method, 100_000, 0)
    assert result.success and abs(result.fun - 99.8335) < 1e-3


def test_a_pattern_with_a_dense_row_needs_no_dense_array():
    n = 2000
    pattern = sparse.vstack([sparse.eye(n), np.ones((1, n))])
    constraints = NonlinearConstraint(lambda x: np.append(x, x.mean()), -np.inf, 1, finite_diff_jac_sparsity=pattern)
    with memory_limit(8 * n * n / 2**21):
        assert sqpdust.dust(x0=np.zeros(n), constraints=constraints, **bowl(2)).success


def test_an_operator_as_a_jacobian():
    n = 4000
    jacobian = LinearOperator((1, n), lambda p: np.sum(p, keepdims=True), dtype=np.float32)
    with memory_limit(8 * n * n / 2**21):
        result = sqpdust.dust(
            x0=np.zeros(n), constraints=NonlinearConstraint(np.sum, n, n, lambda x: jacobian), **bowl(2)
        )
    solved(result, np.ones(n))


def test_workers_hold_few_points():
    """Differences with `workers` do not keep all n points of n entries at once."""
    method = sqpdust.dust
    n = 10_000
    with memory_limit(400):
        minimize(lambda x: (x - 1) @ (x - 1), np.zeros(n), method=method, options={"workers": map, "maxiter": 0})


def test_explain_with_many_variables_and_one_constraint(method):
    """One active constraint among 30,000 variables needs no 30,000-by-30,000 matrix."""
    n = 30_000
    result = minimize(
        x0=np.zeros(n), method=method, constraints=LinearConstraint(np.ones((1, n)), 1, 1), **bowl(np.linspace(0, 1, n))
    )
    with memory_limit(1000):
        assert len(sqpdust.explain(result).active) == 1


def test_compare_spares_trust_constr_a_huge_matrix():
    """Without Hessians trust-constr allocates n by n, so it is skipped as SLSQP is."""
    n = 30_000
    with memory_limit(1000):
        rows = sqpdust.compare(
            x0=np.zeros(n),
            constraints=LinearConstraint(sparse.eye(n).tocsr(), ub=0.5),
            methods=["trust-constr"],
            **bowl(1),
        ).rows
    assert rows[0]["outcome"] == "skipped"
