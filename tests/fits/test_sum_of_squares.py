import pickle

import numpy as np
import pytest
from checks import solved
from decays import SEEN, TIMES, close, misfit, slopes
from problems import eq, ineq
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, least_squares, minimize
from scipy.sparse.linalg import aslinearoperator

import sqpdust
from sqpdust import SumOfSquares

BEST = least_squares(misfit, np.ones(3), slopes, ftol=1e-15, xtol=1e-15).x


def test_it_is_an_ordinary_objective(method):
    total = pickle.loads(pickle.dumps(SumOfSquares(misfit)))
    assert total(np.ones(3), SEEN) == pytest.approx(np.sum(misfit(np.ones(3)) ** 2))
    solved(minimize(total, np.ones(3), args=(SEEN,), method="SLSQP", jac="cs", tol=1e-10), BEST)
    result = pickle.loads(pickle.dumps(minimize(total, np.ones(3), args=(SEEN,), method=method)))
    solved(result, BEST)
    assert list(result.residuals) == list(misfit(result.x))
    assert result.jac == pytest.approx(2 * result.residuals @ slopes(result.x), abs=1e-6)


@pytest.mark.parametrize(
    ("total", "more"),
    [
        (SumOfSquares(misfit, slopes), {}),
        (SumOfSquares(misfit, lambda b: sparse.coo_array(slopes(b))), {}),
        (SumOfSquares(misfit, lambda b: aslinearoperator(slopes(b))), {}),
        (SumOfSquares(lambda b: (misfit(b), slopes(b)), True), {}),
        (SumOfSquares(misfit, "cs"), {}),
        (SumOfSquares(misfit, "3-point"), {}),
        (SumOfSquares(misfit, jac_sparsity=np.ones((30, 3))), {}),
        (SumOfSquares(lambda b: misfit(b).reshape(5, 6)), {}),
        (SumOfSquares(misfit), {"jac": lambda b: 2 * misfit(b) @ slopes(b)}),
        (SumOfSquares(misfit, slopes), {"hess": "2-point"}),
        (SumOfSquares(misfit, slopes), {"hess": lambda b: 2 * slopes(b).T @ slopes(b)}),
        (SumOfSquares(misfit), {"options": {"workers": map}}),
        (SumOfSquares(misfit), {"options": {"workers": lambda _, points: [misfit(b) @ misfit(b) for b in points]}}),
        (SumOfSquares(misfit, slopes), {"options": {"as_published": True}}),
    ],
)
def test_each_form_of_derivatives(method, total, more):
    if method is sqpdust.fonco and "as_published" in more.get("options", {}):
        pytest.skip("As published it uses no curvature, and takes thousands of steps")
    result = minimize(total, np.ones(3), method=method, **more)
    solved(result, BEST)
    assert list(result.residuals) == list(misfit(result.x))


def test_all_calls_are_counted_and_limited(method):
    for most in (1, 4, 7, 11, None):
        calls = []
        total = SumOfSquares(lambda b, calls=calls: calls.append(b) or misfit(b))
        result = minimize(total, np.ones(3), method=method, options={"maxfev": most})
        assert result.nfev == len(calls) <= (most or 45)
        assert list(result.residuals) == list(misfit(result.x))


def test_linear_residuals_take_a_few_calls(method):
    random = np.random.default_rng(1)
    columns = random.normal(size=(60, 1)) + 1e-3 * random.normal(size=(60, 30))
    shares = np.append(random.dirichlet(np.ones(5)), np.zeros(25))
    total = SumOfSquares(lambda w: columns @ (w - shares), jac=lambda w: columns)
    given = {"bounds": Bounds(0, 1), "constraints": LinearConstraint(np.ones(30), 1, 1)}
    result = minimize(total, np.full(30, 1 / 30), method=method, **given)
    solved(result, shares)
    assert result.nfev <= 8


def test_large_residuals(method):
    """Brown and Dennis's function, on which Gauss-Newton's model alone converges slowly."""
    t = np.arange(1, 21) / 5

    def parts(x):
        return x[0] + t * x[1] - np.exp(t), x[2] + x[3] * np.sin(t) - np.cos(t)

    def jac(x):
        a, b = parts(x)
        return 2 * np.transpose([a, a * t, b, b * np.sin(t)])

    result = minimize(SumOfSquares(lambda x: np.sum(np.square(parts(x)), 0), jac), [25.0, 5, -5, -1], method=method)
    solved(result, [-11.59444, 13.20363, -0.4034395, 0.2367788], 85822.2016)
    assert result.nfev <= 40


def test_steps_follow_a_curved_valley(method):
    """Straight steps take hundreds of calls here."""
    total = SumOfSquares(
        lambda x: [1e3 * (x[1] - x[0] ** 2), 1 - x[0]], lambda x: np.array([[-2e3 * x[0], 1e3], [-1, 0]])
    )
    result = minimize(total, [-1.2, 1.44], method=method)
    solved(result, [1, 1])
    assert result.nfev <= 40


@pytest.mark.parametrize("has_row", [False, True])
@pytest.mark.parametrize(("times", "degree"), [(np.linspace(-9, -3, 82), 10), (np.arange(1990.0, 2025), 3)])
def test_no_digits_are_lost_to_the_normal_equations(method, times, degree, has_row):
    """The powers have a condition number of 1e8 and more, so J'J is singular to rounding."""
    centred, powers = (times - times.mean()) / times.std(), np.vander(times, degree + 1)
    seen, basis = np.sin(2 * centred) + 0.01 * np.cos(99 * centred), np.vander(centred, degree + 1)
    weights = np.append(1e7 if has_row else 1, np.ones(times.size - 1))
    least = np.sum((basis @ np.linalg.lstsq((basis.T * weights).T, seen * weights, rcond=None)[0] - seen) ** 2)
    through_the_first = [LinearConstraint(powers[:1], seen[0], seen[0])] * has_row
    total = SumOfSquares(lambda b: powers @ b - seen, lambda b: powers)
    result = minimize(total, np.zeros(degree + 1), method=method, constraints=through_the_first)
    assert result.success and result.fun == pytest.approx(least, rel=1e-5)


def two_decays(b):
    return b[0] * np.exp(-b[1] * TIMES) + b[2] * np.exp(-b[3] * TIMES)


@pytest.mark.parametrize("jac", [None, "cs"])
def test_terms_that_start_alike_are_told_apart(method, jac):
    result = minimize(
        SumOfSquares(lambda b: two_decays(b) - two_decays([3, 2, 1, 0.3]), jac), np.ones(4), method=method
    )
    assert result.success and sorted(result.x) == pytest.approx([0.3, 1, 2, 3], rel=1e-5)


def test_secants_hide_no_saddle_where_rounding_has_just_parted_two_terms():
    """About one of these runs in twenty meets that, and which one depends on the processor."""
    rng = np.random.default_rng(0)
    for _ in range(100):
        x0, seen = np.tile(rng.uniform(0.5, 2, 2), 2), two_decays([3, 2, 1, 0.3] * rng.uniform(0.8, 1.2, 4))
        result = sqpdust.trlsep(SumOfSquares(lambda b, seen=seen: two_decays(b) - seen), x0)
        assert result.success and result.fun < 1e-8


def test_a_saddle_on_an_axis_of_symmetry_is_left(method):
    total = SumOfSquares(lambda x: [x[0] - 1, x[1], x[1] ** 2 - 2], "cs")
    result = minimize(total, [3.0, 0], method=method)
    assert result.success and abs(result.x) == pytest.approx([1, 1.5**0.5], rel=1e-4)


@pytest.mark.parametrize("jac", [None, "cs"])
def test_a_redundant_variable_does_not_drift(method, jac):
    result = minimize(SumOfSquares(lambda b: misfit([b[0], b[1], b[2] + b[3]]), jac), np.ones(4), method=method)
    assert result.success and result.x[2:] == pytest.approx([BEST[2] / 2] * 2, abs=0.1)


@pytest.mark.parametrize("has_hessian", [False, True])
def test_the_curvature_of_a_row_counts(method, has_hessian):
    """The point of a sphere nearest one far away, where the constraint has a hundred times the curvature of the sum."""
    target, weights = np.array([60.0, 80, 10]), np.array([1, 2, 3])
    more = {"hess": lambda x, v: 2 * v[0] * np.eye(3)} if has_hessian else {}
    sphere = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x, **more)
    total = SumOfSquares(lambda x: weights * (x - target), lambda x: np.diag(weights))
    result = minimize(total, [1.0, 0, 0], method=method, constraints=sphere)
    solved(result, weights**2 * target / (weights**2 + result.v[0]), tol=1e-5)
    assert result.nit <= 20


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan", lambda z: np.array([z, z**0, 0 * z])])
@pytest.mark.parametrize("jac", [None, slopes])
def test_robust_losses(method, loss, jac):
    seen, given = SEEN + 3 * (np.arange(TIMES.size) % 9 == 4), {"loss": loss, "f_scale": 0.1}
    theirs = least_squares(misfit, [2.4, 1.2, 0.55], args=(seen,), ftol=1e-14, xtol=1e-14, **given)
    result = minimize(SumOfSquares(misfit, jac, **given), [2.4, 1.2, 0.55], args=(seen,), method=method)
    solved(result, theirs.x, 2 * theirs.cost)
    close(result.fun, 2 * theirs.cost, 1e-6)
    assert result.nit <= 20


def broyden(x):
    return (3 - 2 * x) * x + 1 - np.append(0, x[:-1]) - 2 * np.append(x[1:], 0)


def broyden_slopes(x):
    return sparse.diags([-np.ones(x.size - 1), 3 - 4 * x, -2 * np.ones(x.size - 1)], [-1, 0, 1], format="csr")


@pytest.mark.parametrize(
    "given",
    [
        {"jac": broyden_slopes},
        {"jac": lambda x: aslinearoperator(broyden_slopes(x))},
        {"jac_sparsity": broyden_slopes(np.zeros(1200))},
    ],
)
def test_sparse_residuals(method, given):
    result = minimize(SumOfSquares(broyden, **given), -np.ones(1200), method=method, constraints=ineq(lambda x: -x[0]))
    assert result.success and np.abs(result.residuals).max() < 1e-5
    assert result.nfev < 100


def test_the_pattern_of_residuals_is_found_unasked():
    result = sqpdust.dust(SumOfSquares(broyden), -np.ones(200))
    assert result.success and result.fun < 1e-10
    assert result.nfev < 3 * 200 < result.njev * 200


def test_a_long_row_does_not_fill_a_sparse_problem():
    n = 5000
    J = sparse.vstack([sparse.identity(n), np.ones((1, n))], format="csr")
    solved(sqpdust.dust(SumOfSquares(lambda x: J @ x - 1, lambda x: J), np.zeros(n)), np.full(n, 2 / (n + 1)), tol=1e-7)


def test_residuals_that_are_not_finite_reject_a_step(method):
    def residuals(x):
        with np.errstate(all="ignore"):
            return np.log(x) - np.log([1e-3, 5])

    solved(minimize(SumOfSquares(residuals), [1.0, 1], method=method), [1e-3, 5], scale=1e-3)
    result = minimize(SumOfSquares(residuals), [-1.0, 1], method=method)
    assert result.status == sqpdust.Status.NOT_FINITE and np.isnan(result.residuals[0])


@pytest.mark.parametrize("residuals", [lambda x: np.zeros(0), lambda x: x[0] - 0.6, lambda x: np.zeros(3)])
def test_fewer_residuals_than_variables(method, residuals):
    result = minimize(SumOfSquares(residuals), np.ones(2), method=method, constraints=eq(lambda x: x @ x - 1))
    assert result.success and result.fun < 1e-10 and result.x @ result.x == pytest.approx(1)


def test_conflicting_constraints(method):
    rows = [eq(lambda b: b[0] - 2), ineq(lambda b: 1 - b[0])]
    assert minimize(SumOfSquares(misfit), np.ones(3), method=method, constraints=rows).infeasible_stationary


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"residuals": 3}, TypeError, "`residuals` must be callable"),
        ({"residuals": lambda b: misfit(b)[: 30 if b[0] == 1 else 29]}, ValueError, "`residuals` returned 29 values"),
        ({"residuals": lambda b: "none"}, TypeError, "`residuals`"),
        ({"jac": lambda b: slopes(b).T}, ValueError, r"`jac` of the residuals returned shape \(3, 30\)"),
        ({"jac": "4-point"}, ValueError, "`jac`"),
        ({"jac_sparsity": np.ones((3, 3))}, ValueError, "`jac_sparsity` has shape"),
        ({"loss": "l2"}, ValueError, "`loss`"),
        ({"loss": lambda z: z}, ValueError, "`loss` returned shape"),
        ({"f_scale": 0}, ValueError, "`f_scale`"),
    ],
)
def test_bad_input(arguments, error, words):
    with pytest.raises(error, match=words):
        sqpdust.dust(SumOfSquares(**{"residuals": misfit} | arguments), np.ones(3))
