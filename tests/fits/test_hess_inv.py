import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from bowls import random_bowl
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
    """From the problem's own Hessians, and the constraints that have a multiplier."""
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


def test_all_the_curvature_may_be_that_of_a_constraint(method):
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
    ("given", "label"),
    [({"bounds": [(None, None), (1, 5)]}, r"bounds\[1\]"), ({"constraints": ineq(lambda x: x @ x - 2)}, r"ts\[0\]")],
)
def test_a_constraint_that_is_about_to_bind(method, given, label):
    with pytest.warns(OptimizeWarning, match=label + " is about to bind"):
        method(lambda x: np.cosh(x - 1).sum(), [2.0, 3], hess_inv=True, **given)


def test_the_limit_on_calls_holds():
    calls = sqpdust.dust(**hs71()).nfev
    with pytest.warns(OptimizeWarning, match="`maxfev`"):
        result = sqpdust.dust(**hs71(), hess_inv=True, maxfev=calls + 5)
    assert result.success and result.nfev <= calls + 5


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("positive", [{"bounds": [(1e-20, None)]}, {"constraints": LinearConstraint([1], 1e-20)}])
@pytest.mark.parametrize("start", [1e-7, 1e-3])
def test_a_small_rate_has_a_variance(has_gradient, positive, start):
    """400 failures in 4e9 hours."""
    jac = (lambda x: 4e9 - 400 / x) if has_gradient else None
    fun = lambda x: 4e9 * x[0] - 400 * np.log(x[0]) if x[0] > 0 else np.nan  # noqa: E731
    close(sqpdust.dust(fun, [start], jac=jac, hess_inv=True, **positive).hess_inv, [[1e-14 / 400]], 1e-2)


@pytest.mark.parametrize("derivatives", [1, 2])
@pytest.mark.parametrize("start", [2e-7, 1.0])
def test_a_small_mean_that_is_clear_of_its_bound(method, derivatives, start):
    """It is 100 standard errors from 0, and its loss is exactly quadratic."""
    given = {"jac": lambda x: (x - 2e-7) / 4e-18, "hess": (lambda x: np.eye(1) / 4e-18) if derivatives == 2 else None}
    result = method(lambda x: (x[0] - 2e-7) ** 2 / 8e-18 + 5, [start], bounds=[(0, None)], hess_inv=True, **given)
    close(result.hess_inv, [[4e-18]], 1e-3)


@pytest.mark.parametrize("seed", range(30))
def test_units_the_start_and_the_printed_digits_change_nothing(seed):
    bowl = random_bowl(seed)
    result = sqpdust.dust(x0=bowl.x0, hess_inv=True, **bowl.model(bowl.p))
    close(result.hess_inv * bowl.f_unit / np.outer(bowl.units, bowl.units), bowl.covariance, 2e-2)


def test_a_gradient_in_single_precision(method):
    H = np.array([[2, 1, 0], [1, 3, 0.5], [0, 0.5, 1]])
    jac = lambda x: (H @ (x.astype(np.float32) - 1)).astype(np.float32)  # noqa: E731
    result = method(lambda x: (x - 1) @ H @ (x - 1) / 2, np.zeros(3), jac=jac, hess_inv=True)
    close(result.hess_inv, np.linalg.inv(H), 1e-3)


def test_noise_is_named_where_it_hides_the_curvature():
    def fun(x):
        return np.sum((x - 1) ** 2) + 5 + 1e-3 * np.sin(1e9 * x @ [1, 1.7])

    with pytest.warns(OptimizeWarning, match="values are too noisy"):
        assert np.isnan(sqpdust.dust(fun, [0.0, 0], hess_inv=True).hess_inv).all()


@pytest.mark.parametrize("anchor", [0, 1])
@pytest.mark.parametrize("given", ["jac", "jac_sparsity"])
def test_levels_have_a_covariance_only_with_a_datum(anchor, given):
    """Differences of neighbours are measured, and with an anchor the first level too."""
    n = 300
    D = sparse.diags([np.append(anchor, np.ones(n - 1)), -np.ones(n - 1)], [0, -1], format="csr")
    seen = 0.1 * np.random.default_rng(0).normal(size=n) * (D.diagonal() != 0)
    jac = {"jac": lambda x: sparse.diags(np.cosh(D @ x)) @ D, "jac_sparsity": D}[given]
    total = sqpdust.SumOfSquares(lambda x: np.sinh(D @ x) - seen, **{given: jac})
    if anchor:
        result = sqpdust.dust(total, np.zeros(n), hess_inv=True)
        close(result.hess_inv @ np.eye(n)[-1], np.cumsum(0.5 / (1 + seen**2)), 1e-2)
    else:
        with pytest.warns(OptimizeWarning, match="singular"):
            sqpdust.dust(total, np.zeros(n), hess_inv=True)


def test_threads_may_share_the_operator():
    line = sparse.diags([-1, 2.01, -1], [-1, 0, 1], (100, 100))
    H, load = sparse.kronsum(line, line, "csr"), np.cos(np.arange(10_000))
    given = {"jac": lambda x: H @ x - load, "hess": lambda x: H, "hess_inv": True}
    inverse = sqpdust.dust(lambda x: x @ (H @ x) / 2 - load @ x, 0 * load, **given).hess_inv
    columns = [np.eye(1, load.size, i)[0] for i in range(0, load.size, 100)]
    with ThreadPoolExecutor(4) as pool:
        assert np.abs(np.array(list(pool.map(inverse.matvec, columns))) @ H - columns).max() < 1e-8


def test_products_outlive_the_limits_of_the_run():
    v = np.cos(np.arange(2500))
    given = {"jac": lambda x: x + x.mean() - v, "hess_inv": True, "maxfev": 150}
    result = sqpdust.dust(lambda x: (x @ x + v.size * x.mean() ** 2) / 2 - v @ x, v * 0, **given)
    for _ in range(60):
        close(result.hess_inv @ (v + 1), v + 1 - (v + 1).mean() / 2, 1e-4)


@pytest.mark.parametrize("error", [KeyboardInterrupt, StopIteration, ZeroDivisionError])
@pytest.mark.parametrize("calls_left", [0, 5])
def test_an_exception_meanwhile_carries_the_solution(error, calls_left):
    count, total = itertools.count(1), sqpdust.dust(rosen, [0.0, 0], hess_inv=True).nfev

    def fun(x):
        if next(count) == total - calls_left:
            raise error
        return rosen(x)

    with pytest.raises(error) as raised:
        sqpdust.dust(fun, [0.0, 0], hess_inv=True)
    assert raised.value.result.success and raised.value.result.x == pytest.approx([1, 1], abs=1e-4)
