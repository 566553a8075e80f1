"""What SciPy's users run into, each as a small problem with a known answer."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
from checks import error, solved
from problems import eq, ineq
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize


def test_tiny_objective(method):
    """An objective of size 1e-10 is minimized, not declared optimal at the start."""
    result = minimize(
        lambda x: 1e-10 * ((x[0] - 3) ** 2 + (x[1] - 4) ** 2),
        [0.5, -0.5],
        method=method,
        constraints=ineq(lambda x: 4 - x @ x),
    )
    solved(result, [1.2, 1.6], 9e-10)


def test_variables_of_different_scales(method):
    """Variables of size 1e-6, 1 and 1e6 all reach their optimum."""
    unit = np.array([1e-6, 1.0, 1e6])
    result = minimize(
        lambda x: np.sum(x / unit),
        unit * [5, 1, 3],
        method=method,
        bounds=Bounds(0.1 * unit, 20 * unit),
        constraints=ineq(lambda x: np.prod(x) - 8),
    )
    solved(result, 2 * unit, 6.0, scale=unit)


def test_rows_of_different_scales(method):
    """A constraint of size 1e-8 is respected beside one of size 1e8."""
    rows = [ineq(lambda x: 1e8 * (2 - x[0] ** 2 - x[1] ** 2)), ineq(lambda x: 1e-8 * (0.25 - x[2] ** 2))]
    result = minimize(lambda x: np.sum((x - 3) ** 2), [0.2, -0.4, 0.1], method=method, constraints=rows)
    solved(result, [1, 1, 0.5], 14.25)


def test_start_beside_a_pole(method):
    """A slope of 1e12 at the start does not hide the gentle slopes that remain afterwards."""
    result = minimize(
        lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2 + (1 / x[2] - 2) ** 2,
        [-2, -1, 1e-4],
        method=method,
        bounds=[(-5, 5), (-5, 5), (1e-6, 3)],
        constraints=ineq(lambda x: 2 - x[0] - x[1]),
    )
    solved(result, [0.5, 1.5, 0.5], 0.5)


def test_duplicate_equalities(method):
    """Stating the same equality twice changes nothing."""
    sphere = eq(lambda x: x @ x - 9)
    result = minimize(
        lambda x: np.sum((x - [2, 4, 4]) ** 2), [2.0, 1.0, 0.5], method=method, constraints=[sphere, sphere]
    )
    solved(result, [1, 2, 2], 9.0)


def test_more_equalities_than_variables(method):
    """Three consistent equalities in two variables give their common point."""
    rows = eq(lambda x: [x[0] + x[1] - 5, x[0] - x[1] - 1, x[0] * x[1] - 6])
    solved(minimize(lambda x: x @ x, [1.0, 0.5], method=method, constraints=rows), [3, 2])


def test_inconsistent_linearization(method):
    """A feasible problem is solved even though its linearization at the start has no point within the bounds."""
    result = minimize(
        lambda x: (x[0] - 1) ** 2 + (x[1] - 0.75) ** 2,
        [0.05, 0.1],
        method=method,
        bounds=[(0, 2.5)] * 2,
        constraints=eq(lambda x: x @ x - 9),
    )
    solved(result, [2.4, 1.8], 1.75**2)


def test_all_slopes_zero_at_start(method):
    """The smallest eigenvector is found on the unit sphere from a start of all zeros."""
    matrix = np.array([[4.0, 1.0, 0.5], [1.0, 3.0, 0.7], [0.5, 0.7, 1.0]])
    result = minimize(lambda x: x @ matrix @ x, np.zeros(3), method=method, constraints=eq(lambda x: x @ x - 1))
    values, vectors = np.linalg.eigh(matrix)
    solved(result, np.copysign(1, vectors[:, 0] @ result.x) * vectors[:, 0], values[0])


def test_infeasible_linear_constraints(method):
    """Weights capped at 0.3 cannot sum to one: the solver returns and says that it failed."""
    result = minimize(
        lambda x: x @ x,
        [0.1, 0.2, 0.25],
        method=method,
        bounds=[(0, 0.3)] * 3,
        constraints=LinearConstraint(np.ones((1, 3)), 1, 1),
    )
    assert not result.success, "success claimed on an infeasible problem"
    assert np.all(np.isfinite(result.x)), "x is not finite"


def test_complementarity(method):
    """With x >= 0, y >= 0 and x * y == 0, each pair ends at one of its two local minima."""
    target = np.array([2.0, 0.5, 3.0, 1.0, 1.5, 0.7])
    result = minimize(
        lambda x: np.sum((x - target) ** 2),
        np.ones(6),
        method=method,
        bounds=[(0, None)] * 6,
        constraints=eq(lambda x: x[:3] * x[3:]),
    )
    first = result.x[:3] > result.x[3:]
    best = target * np.concatenate([first, ~first])
    solved(result, best, np.sum((best - target) ** 2))


def test_cusp_without_multipliers(method):
    """The optimum at the tip of a cusp is approached as closely as a violation of 1e-6 allows, whatever the status."""
    result = minimize(
        lambda x: (x[0] - 5) ** 2 + x[1] ** 2,
        [0.5, 1.0],
        method=method,
        bounds=[(0, None)] * 2,
        constraints=ineq(lambda x: (3 - x[0]) ** 3 - 2 * x[1]),
    )
    assert error(result.x, [3, 0]) <= 5e-3, f"stopped at {result.x}, far from the tip"


def test_undefined_outside_bounds(method):
    """No function is called outside the bounds, even to take differences at a lower or an upper bound."""

    def inside(x):
        assert np.all((x >= 0) & (x <= 1)), f"called outside the bounds, at {x}"
        return x

    def cost(x):
        a, b, c = inside(x)
        return a**1.5 + 2 * a + (1 - b) ** 1.5 - 3 * b + (c - 0.9) ** 2

    result = minimize(
        cost, [1.0, 0.0, 0.5], method=method, bounds=[(0, 1)] * 3, constraints=ineq(lambda x: 1.6 - inside(x).sum())
    )
    solved(result, [0, 1, 0.6], -2.91)


def test_nan_objective_in_part_of_the_region(method):
    """A step into a region where the objective is NaN is shortened, and the search goes on."""
    counts = np.array([30.0, 8.0, 2.0])
    result = minimize(
        lambda p: -counts @ np.log(p) if np.all(p > 0) else np.nan,
        [0.1, 0.6, 0.3],
        method=method,
        constraints=eq(lambda p: p.sum() - 1),
    )
    solved(result, counts / 40, -counts @ np.log(counts / 40))


def test_keep_feasible_linear_constraint(method):
    """With keep_feasible, and a gradient supplied, the objective never sees a point that breaks the linear row."""
    target = np.array([4.0, 3.0])

    def cost(x):
        assert x[0] + 2 * x[1] <= 5 + 1e-9, f"called beyond the kept constraint, at {x}"
        return np.sum((x - target) ** 2), 2 * (x - target)

    rows = [
        LinearConstraint([[1, 2]], -np.inf, 5, keep_feasible=True),
        NonlinearConstraint(lambda x: x[0] * x[1], 3.08, np.inf, jac=lambda x: [[x[1], x[0]]]),
    ]
    solved(minimize(cost, [0.3, 0.2], jac=True, method=method, constraints=rows), [2.8, 1.1], 5.05)


def test_fixed_variable(method):
    """A variable with equal bounds keeps its value, whatever x0 says, while the others are optimized."""
    result = minimize(
        lambda x: x @ x + x[0] * x[1],
        [1.0, 1.0, 1.0],
        method=method,
        bounds=[(0, 9), (2, 2), (0, 9)],
        constraints=eq(lambda x: x.sum() - 7),
    )
    solved(result, [2, 2, 3], 21.0)
    assert abs(result.x[1] - 2) <= 1e-8, "the fixed variable moved"


def test_unbounded_problem(method):
    """An objective that falls without limit along a feasible ray is not reported as solved."""
    result = minimize(
        lambda x: -2 * x[0] - x[1],
        [1.0, 1.0],
        method=method,
        bounds=[(0, None)] * 2,
        constraints=ineq(lambda x: 3 - x[0] + x[1]),
    )
    assert not result.success, f"success claimed on an unbounded problem, at f = {result.fun:.1e}"


def test_noisy_objective(method):
    """Noise of 1e-9 in the objective, with no gradient supplied, still allows three correct digits."""

    def cost(x):
        noise = np.random.default_rng(np.array(x, dtype=float).view(np.uint64)).uniform(-1e-9, 1e-9)
        return np.array([1, 2, 4]) @ (x - 1) ** 2 + noise

    for start in ([2.0, -1.0, 0.5], [-1.0, 2.0, 3.0], [0.6, 0.1, -2.0]):
        result = minimize(cost, start, method=method, constraints=eq(lambda x: x.sum() - 1.25))
        solved(result, [0, 0.5, 0.75], tol=1e-3)


def test_float32_or_integer_start(method):
    """A start of integers or of float32 gives the same answer as one of float64, and is left unchanged."""
    for dtype in (np.int64, np.float32):
        start = np.array([3, 1], dtype=dtype)
        result = minimize(
            lambda x: np.sum((x - [0.7, 2.2]) ** 2), start, method=method, constraints=eq(lambda x: x[0] + x[1] - 1.5)
        )
        solved(result, [0, 1.5], 0.98)
        assert start.tolist() == [3, 1], "the caller's x0 was changed"


def test_constraint_return_shapes(method):
    """Constraint functions may return a list, a column or an empty array."""
    rows = [
        ineq(lambda x: [1 - x[0], 9 + x[0]]),
        eq(lambda x: (x[1:3] - [2, 3]).reshape(2, 1)),
        ineq(lambda x: np.empty(0)),
        eq(lambda x: []),
    ]
    result = minimize(lambda x: np.sum((x - 4) ** 2), np.zeros(4), method=method, constraints=rows)
    solved(result, [1, 2, 3, 4], tol=1e-3)


def test_objective_returns_size_one_array(method):
    """An objective may return an array of shape (1,) or (1, 1), and the result holds a scalar."""
    for shape in ((1,), (1, 1)):
        result = minimize(
            lambda x, shape=shape: np.reshape(x @ x, shape),
            [3.0, -1.0],
            method=method,
            constraints=eq(lambda x: x[0] + 2 * x[1] - 5),
        )
        assert np.ndim(result.fun) == 0, "result.fun is not a scalar"
        solved(result, [1, 2], 5.0)


def test_functions_overwrite_their_argument(method):
    """An objective and a constraint that use their argument as scratch space do not disturb the search."""

    def cost(x):
        x -= [6, 8]
        return x @ x

    def circle(x):
        x **= 2
        return x.sum() - 25

    solved(minimize(cost, [4.0, 1.0], method=method, constraints=eq(circle)), [3, 4], 25.0)


def test_sparse_and_dense_constraints_together(method):
    """A sparse LinearConstraint can stand beside a dense one and a nonlinear one."""
    rows = [
        LinearConstraint(sparse.csr_array([[1.0, -1.0, 0.0, 0.0]]), 0, 0),
        LinearConstraint([[0, 0, 1, 1]], -np.inf, 3),
        NonlinearConstraint(lambda x: x[:2] @ x[:2], -np.inf, 8),
    ]
    result = minimize(lambda x: np.sum((x - [3, 5, 2, 3]) ** 2), np.ones(4), method=method, constraints=rows)
    solved(result, [2, 2, 1, 2], tol=1e-3)


def test_callback_with_x(method):
    """callback(x) is called once per iteration with an array that the user may keep."""
    kept = []
    result = minimize(
        lambda x: np.sum((x - [5, 12]) ** 2),
        [1.0, -0.5],
        method=method,
        constraints=eq(lambda x: x @ x - 1.69),
        callback=lambda x: kept.append((x, np.array(x))),
    )
    solved(result, [0.5, 1.2], tol=1e-3)
    assert kept and abs(len(kept) - result.nit) <= 1, f"{len(kept)} calls in {result.nit} iterations"
    assert all(x.shape == (2,) and np.array_equal(x, copy) for x, copy in kept), "a kept x was changed afterwards"


def test_callback_raises_stop_iteration(method):
    """StopIteration from the callback ends the run at that iterate, with status 99 and no success."""
    seen = []

    def callback(intermediate_result):
        seen.append(np.array(intermediate_result.x))
        if len(seen) == 2:
            raise StopIteration

    result = minimize(
        lambda x: 50 * (x[1] - x[0] ** 2) ** 2 + (x[0] - 2) ** 2,
        [-1.5, 1.0],
        method=method,
        constraints=ineq(lambda x: 9 - x @ x),
        callback=callback,
    )
    assert len(seen) == 2 and np.allclose(result.x, seen[-1]), "did not stop at the second iterate"
    assert not result.success and result.status == 99, f"status {result.status}, expected 99"


def test_iteration_limit_given_as_float(method):
    """maxiter=3.0 is accepted, and running out of iterations is status 9 with SLSQP's message."""
    result = minimize(
        lambda x: 50 * (x[1] - x[0] ** 2) ** 2 + (x[0] - 2) ** 2,
        [-1.5, 1.0],
        method=method,
        constraints=ineq(lambda x: 9 - x @ x),
        options={"maxiter": 3.0},
    )
    assert not result.success and result.nit <= 3, "the limit was not respected"
    assert result.status == 9 and "Iteration limit reached" in result.message, f"status {result.status}, expected 9"


def test_multipliers_follow_slsqp(method):
    """`multipliers` lists equalities first, then inequalities, no bounds, with grad f = sum(m * grad c)."""
    rows = [ineq(lambda x: x[0] - 3), eq(lambda x: x[1] + 2), ineq(lambda x: 50 - x[2]), eq(lambda x: x[2] - 5)]
    result = minimize(
        lambda x: np.sum((x - 1) ** 2),
        [4.0, 0.0, 0.0, -2.0],
        method=method,
        constraints=rows,
        bounds=[(None, None)] * 3 + [(None, -1)],
    )
    solved(result, [3, -2, 5, -1], tol=1e-3)
    assert result.status == 0 and "multipliers" in result, "no `multipliers`, or success is not status 0"
    assert error(result.multipliers, [-6, 8, 4, 0]) <= 1e-3, f"multipliers {result.multipliers}"


def test_v_follows_trust_constr(method):
    """`v` has an array per constraint and the bounds last, positive at an upper limit and negative at a lower."""
    rows = [NonlinearConstraint(lambda x: x[:2] ** 2, [0.25, 16], [4, 49]), LinearConstraint([[0, 0, 1, 0]], 6, 6)]
    result = minimize(
        lambda x: np.sum((x - 3) ** 2),
        [1.0, 5.0, 0.0, 0.0],
        method=method,
        constraints=rows,
        bounds=Bounds([0, 0, -9, -9], [9, 9, 9, 1]),
    )
    solved(result, [2, 4, 6, 1], tol=1e-3)
    assert len(result.get("v", ())) == 3, "`v` is missing or does not hold three arrays"
    for found, wanted in zip(result.v, ([0.5, -0.25], [-6], [0, 0, 0, 4]), strict=True):
        assert error(found, wanted) <= 1e-3, f"v holds {found}, expected {wanted}"


def test_minimum_variance_with_tiny_variances(method):
    """Daily variances near 1e-6 give the minimum-variance weights, not the equal weights of the start."""
    volatility = 1e-3 * np.array([0.8, 1.0, 1.3, 1.7, 4.0])
    covariance = np.outer(volatility, volatility) * (0.25 + 0.75 * np.eye(5))
    result = minimize(
        lambda w: w @ covariance @ w,
        np.full(5, 0.2),
        method=method,
        bounds=[(0, 1)] * 5,
        constraints=eq(lambda w: w.sum() - 1),
    )
    best = np.append(np.linalg.solve(covariance[:4, :4], np.ones(4)), 0)
    best /= best.sum()
    solved(result, best, best @ covariance @ best)


def test_maximum_sharpe_ratio(method):
    """The long-only portfolio of best Sharpe ratio is found from daily figures, with the poor assets at zero."""
    volatility = np.array([0.010, 0.014, 0.018, 0.012, 0.022, 0.016])
    covariance = np.outer(volatility, volatility) * (0.3 + 0.7 * np.eye(6))
    best = np.array([0.4, 0.3, 0.2, 0.0, 0.1, 0.0])
    mean = 5 * covariance @ best - [0, 0, 0, 1e-4, 0, 2e-4]

    def cost(w):
        return -(mean @ w) / np.sqrt(w @ covariance @ w)

    result = minimize(
        cost, np.full(6, 1 / 6), method=method, bounds=[(0, 1)] * 6, constraints=eq(lambda w: w.sum() - 1)
    )
    solved(result, best, cost(best))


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


def test_threads(method):
    """Runs interleaved in several threads give the same answers as the same runs one after another."""

    def run(n):
        def cost(x):
            time.sleep(1e-4)
            return np.sum((x - 2) ** 2)

        return minimize(cost, np.linspace(0.2, 1.5, n), method=method, constraints=eq(lambda x: x @ x - n))

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(run, range(2, 8)))
    for n, result in enumerate(results, start=2):
        solved(result, np.ones(n), tol=1e-3)
        assert error(result.x, run(n).x) <= 1e-10, "the answer depends on the other threads"


def test_exact_hessians(method):
    """Exact Hessians of objective and constraint are used, and an ill-conditioned problem takes few iterations."""
    weights, best, calls = np.logspace(0, 5, 30), np.full(30, 0.5), []
    target = best * (1 + 3 / weights)

    def ball_hessian(x, v):
        calls.append(v[0])
        return 2 * v[0] * np.eye(30)

    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 7.5, jac=lambda x: 2 * x[None], hess=ball_hessian)
    result = minimize(
        lambda x: weights @ (x - target) ** 2,
        np.full(30, 0.1),
        method=method,
        constraints=ball,
        jac=lambda x: 2 * weights * (x - target),
        hess=lambda x: np.diag(2 * weights),
    )
    solved(result, best, weights @ (best - target) ** 2)
    assert calls and calls[-1] > 0, "the constraint's Hessian was not used, or its weight has the wrong sign"
    assert result.nit <= 50, f"{result.nit} iterations with exact Hessians"


def test_no_duplicate_evaluations(method):
    """A costly objective or constraint is never called twice running at the same point, and nfev is the true count."""
    calls = {"objective": [], "constraint": []}

    def logged(name, x, value):
        calls[name].append(tuple(x))
        return value

    result = minimize(
        lambda x: logged("objective", x, np.sum((x - [4, 3]) ** 2)),
        [0.5, 2.0],
        method=method,
        constraints=eq(lambda x: logged("constraint", x, x @ x - 4)),
    )
    solved(result, [1.6, 1.2], tol=1e-3)
    for name, points in calls.items():
        assert all(a != b for a, b in pairwise(points)), f"the {name} was called twice running at one point"
    assert result.nfev == len(calls["objective"]), "nfev is not the number of calls"
