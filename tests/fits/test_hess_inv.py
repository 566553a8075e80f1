import pickle

import numpy as np
import pytest
from decays import close, misfit, slopes
from problems import chain, eq, hs71, ineq, random_problem
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import LinearConstraint, OptimizeWarning, minimize, rosen
from scipy.sparse.linalg import LinearOperator

import sqpdust

pytestmark = pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")
WANTED = {"hess_inv": True}


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.atleast_2d(matrix)


def by_formula(problem, result):
    """From the problem's own Hessians, and the limits that have a multiplier."""
    x, normals = result.x, [np.eye(result.x.size)[np.abs(result.v[-1]) > 1e-7]]
    H = dense(problem["hess"](x))
    for each, v in zip(problem["constraints"], result.v, strict=False):
        is_linear = isinstance(each, LinearConstraint)
        normals.append(dense(each.A if is_linear else each.jac(x))[(np.abs(v) > 1e-7) | (each.lb == each.ub)])
        H = H if is_linear else H + dense(each.hess(x, v))
    Z = null_space(np.vstack(normals))
    return Z @ np.linalg.solve(Z.T @ H @ Z, Z.T)


@pytest.mark.parametrize("derivatives", [0, 1, 2])
def test_with_any_derivatives(method, derivatives):
    result = minimize(**hs71(derivatives), method=method, options=WANTED)
    close(result.hess_inv, by_formula(hs71(2), result), 1e-4)
    assert "hess_inv" not in minimize(**hs71(derivatives), method=method)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("dropped", [(), ("hess",), ("jac", "hess")])
def test_random_problems(seed, dropped):
    problem = random_problem(seed, convex=seed % 2)
    result = sqpdust.dust(**problem | dict.fromkeys(dropped), hess_inv=True)
    assert result.hess_inv == pytest.approx(by_formula(problem, result), rel=1e-3, abs=1e-5)


def test_shares_of_which_one_is_on_its_bound(method):
    counts, points = np.array([50.0, 30, 20, 0]), []
    given = {"bounds": [(1e-9, 1)] * 3 + [(0, 1)], "constraints": eq(lambda p: p.sum() - 1), "options": WANTED}
    result = minimize(lambda p: points.append(p) or -counts[:3] @ np.log(p[:3]), [0.25] * 4, method=method, **given)
    close(result.hess_inv, (np.diag(counts) - np.outer(counts, counts) / 100) / 1e4, 1e-3)
    assert result.nfev == len(points) and np.min(points) >= 0 and list(points[-1]) == list(result.x)


def test_all_the_curvature_may_be_a_rows(method):
    pull, sphere = np.array([20.0, -10, 20]), eq(lambda x: x @ x - 1, jac=lambda x: 2 * x)
    result = minimize(
        lambda x: -pull @ x, [1.0, 0, 0], jac=lambda x: -pull, method=method, options=WANTED, constraints=sphere
    )
    close(result.hess_inv, (np.eye(3) - np.outer(pull, pull) / 900) / 30, 1e-3)


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize(
    ("sizes", "offset", "condition"), [([1e-6, 1, 1e6], 0, 1), ([1] * 3, 1e7, 1), ([1] * 3, 1, 1e7)]
)
def test_units_an_offset_and_a_valley(has_gradient, sizes, offset, condition):
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    root = np.geomspace(1, condition, 3)[:, None] ** 0.5 * Q / sizes

    def fun(x):
        with np.errstate(over="ignore"):
            return offset + np.cosh(root @ (x - sizes)).sum()

    jac = (lambda x: np.sinh(root @ (x - sizes)) @ root) if has_gradient else None
    result = sqpdust.dust(fun, np.multiply(sizes, 1 + 1e-4 * Q[0]), jac=jac, hess_inv=True)
    close(root @ result.hess_inv @ root.T, np.eye(3), 1e-2)


def test_a_sum_of_squares_gets_its_whole_hessian():
    plain = sqpdust.dust(lambda b: misfit(b) @ misfit(b), np.ones(3), hess_inv=True)
    for jac in (None, slopes):
        close(sqpdust.dust(sqpdust.SumOfSquares(misfit, jac), np.ones(3), hess_inv=True).hess_inv, plain.hess_inv, 1e-3)


@pytest.mark.parametrize("derivatives", [0, 1, 2])
def test_a_sparse_problem_gets_an_operator_that_pickles(derivatives):
    result = pickle.loads(pickle.dumps(sqpdust.dust(**chain(70, derivatives), hess_inv=True, gtol=1e-9)))
    assert isinstance(result.hess_inv, LinearOperator)
    close(result.hess_inv.T @ np.eye(141), by_formula(chain(70), result), 1e-3)


@pytest.mark.parametrize("given", ["jac", "hessp"])
def test_a_large_dense_hessian_is_met_by_products(given):
    n, v = 2500, np.cos(np.arange(2500))
    more = {"hessp": lambda x, p: p + p.mean()} if given == "hessp" else {}
    result = sqpdust.dust(
        lambda x: (x @ x + n * x.mean() ** 2) / 2 - v @ x, v * 0, jac=lambda x: x + x.mean() - v, hess_inv=True, **more
    )
    close(result.hess_inv @ (v + 1), v + 1 - (v + 1).mean() / 2, 1e-4)


def test_many_variables_and_nothing_sparse_give_an_array():
    result = sqpdust.dust(lambda x: np.cosh(x - 1).sum(), np.zeros(130), jac=lambda x: np.sinh(x - 1), hess_inv=True)
    close(result.hess_inv, np.eye(130), 1e-4)


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        ({"fun": lambda x: (x.sum() - 1) ** 2}, "singular"),
        ({"fun": lambda x: (x.prod() - 1) ** 2}, "singular"),
        ({"fun": lambda x: (x.prod() - 1) ** 2, "jac": lambda x: 2 * (x.prod() - 1) * x[::-1]}, "singular"),
        ({"fun": lambda x: (x[0] - 1) ** 4 + x[1] ** 2}, "singular"),
        ({"fun": lambda x: abs(x[0] - 1) + x[1] ** 2}, "kink"),
        ({"fun": rosen, "maxiter": 2}, "failed, with status ITERATION_LIMIT"),
    ],
)
def test_where_there_is_none(method, problem, cause):
    with pytest.warns(OptimizeWarning, match=cause):
        result = method(x0=[2.0, 3], hess_inv=True, **problem)
    assert result.hess_inv.shape == (2, 2) and not np.isfinite(result.hess_inv).any()


def test_a_singular_sparse_hessian():
    D = sparse.diags([-1.0, 1.0], [0, 1], (199, 200), format="csr")
    given = {"jac": lambda x: 2 * D.T @ (D @ x), "hess": lambda x: 2 * D.T @ D, "hess_inv": True}
    with pytest.warns(OptimizeWarning, match="singular|not positive definite"):
        sqpdust.dust(lambda x: np.sum((D @ x) ** 2), np.cos(np.arange(200)), **given)


@pytest.mark.parametrize(
    ("limits", "label"),
    [({"bounds": [(None, None), (1, 5)]}, r"bounds\[1\]"), ({"constraints": ineq(lambda x: x @ x - 2)}, r"ts\[0\]")],
)
def test_a_limit_that_is_about_to_bind(method, limits, label):
    with pytest.warns(OptimizeWarning, match=label + " is about to bind"):
        method(lambda x: np.cosh(x - 1).sum(), [2.0, 3], hess_inv=True, **limits)


def test_the_limit_on_calls_holds():
    calls = sqpdust.dust(**hs71()).nfev
    with pytest.warns(OptimizeWarning, match="`maxfev`"):
        result = sqpdust.dust(**hs71(), hess_inv=True, maxfev=calls + 5)
    assert result.success and result.nfev <= calls + 5
