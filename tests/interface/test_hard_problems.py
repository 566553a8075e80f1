"""Problems as people write them: undefined in places, unbounded, coarse, or with wrong derivatives."""

import numpy as np
import pytest
from problems import HS71_X, eq, hs71, ineq
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

import sqpdust
from sqpdust import Status

pytestmark = pytest.mark.filterwarnings(f"ignore::RuntimeWarning:{__name__}")


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("where", ["fun", "jac", "row", "row jac"])
def test_backs_off_from_values_that_are_not_finite(method, where, bad):
    met = []

    def guarded(name, function):
        def call(x):
            if name == where and x[0] > 1.5:
                met.append(x)
                return np.full(np.shape(function(x)), bad)
            return function(x)

        return call

    row = eq(guarded("row", lambda x: x[0] - x[1]), jac=guarded("row jac", lambda x: np.array([1.0, -1.0])))
    fun = guarded("fun", lambda x: np.sum(np.sqrt(0.01 + (x - 1.4) ** 2)))
    jac = guarded("jac", lambda x: (x - 1.4) / np.sqrt(0.01 + (x - 1.4) ** 2))
    result = minimize(fun, [0.6, 0.6], jac=jac, constraints=row, method=method)
    assert met
    assert result.success
    assert result.x == pytest.approx([1.4, 1.4], abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "culprit"),
    [
        ({"fun": lambda x: np.nan}, "`fun` is not finite"),
        ({"jac": lambda x: x * np.inf}, "gradient of `fun`"),
        ({"constraints": [eq(np.sum), ineq(lambda x: np.log(-x[0]))]}, "`fun` of constraints[1]"),
        ({"constraints": eq(np.sum, jac=lambda x: x * np.nan)}, "Jacobian of constraints[0]"),
    ],
)
def test_not_finite_at_the_start(method, changes, culprit):
    result = minimize(**{"fun": np.sum, "x0": [1.0, 2.0]} | changes, method=method)
    assert (result.status, result.nit, list(result.x)) == (Status.NOT_FINITE, 0, [1, 2])
    assert culprit in result.message


def test_no_way_round_nan(method):
    result = minimize(lambda x: x[0] if x[0] >= 1 else np.nan, [3.0], jac=lambda x: [1.0], method=method)
    assert result.status == Status.NOT_FINITE
    assert result.x == pytest.approx([1], abs=1e-3)


@pytest.mark.parametrize("fun", [lambda x: -x[0], lambda x: -(x @ x), lambda x: -np.exp(x[0])])
def test_unbounded(method, fun):
    result = minimize(fun, [1.0, 0.5], constraints=eq(lambda x: x[0] - 2 * x[1]), method=method)
    assert (result.status, result.success) == (Status.UNBOUNDED, False)


def test_unbounded_only_off_the_feasible_set(method):
    result = minimize(lambda x: -(np.prod(x) ** 3), [2.0, 1.5], constraints=eq(lambda x: x @ x - 2), method=method)
    assert result.success
    assert result.fun == pytest.approx(-1)


def test_escapes_a_saddle_of_the_violation(method):
    result = minimize(lambda x: x @ x, np.zeros(3), constraints=eq(lambda x: x[0] * x[1] - 1), method=method)
    assert result.success
    assert result.fun == pytest.approx(2)


def test_single_precision_functions(method):
    def cost(x):
        return np.sum((x.astype(np.float32) - np.float32([2, 3])) ** 2)

    result = minimize(cost, [0.3, 0.2], constraints=ineq(lambda x: np.float32(3 - x.sum())), method=method)
    assert result.success
    assert result.x == pytest.approx([1, 2], abs=3e-3)


def test_a_start_where_the_objective_is_flat(method):
    result = minimize(lambda x: x @ x, np.zeros(4), constraints=eq(lambda x: np.diff(x) - 1), method=method)
    assert result.success
    assert result.x == pytest.approx([-1.5, -0.5, 0.5, 1.5], abs=1e-5)
    assert result.nit < 20


def test_a_start_ten_orders_too_large(method):
    result = minimize(lambda x: x @ x, [2, 1e10, 1e10], constraints=eq(lambda x: x[0] - 1), method=method)
    assert result.success
    assert result.fun == pytest.approx(1, abs=1e-6)


def test_x_scale(method):
    sizes = np.array([1e-9, 1e9])
    result = minimize(
        lambda x: np.sum((x / sizes - 2) ** 4 + (x / sizes) ** 2), [0, 0], method=method, options={"x_scale": sizes}
    )
    assert result.x / sizes == pytest.approx([1.164878] * 2, abs=1e-5)


def test_a_wrong_gradient_is_named(method):
    problem = {
        "x0": np.zeros(4),
        "jac": lambda x: 2 * (x - 1) * [1, 1, -3, 1],
        "constraints": eq(lambda x: x[0] - x[1]),
    }
    result = minimize(lambda x: np.sum((x - 1) ** 2), **problem, method=method)
    assert result.status == Status.STALLED
    assert result.message.startswith("`jac` looks wrong: its entry [2] ")


def test_a_wrong_jacobian_is_named(method):
    rows = [ineq(lambda x: 9 - x[0]), eq(lambda x: [x[0] - 1, x[1] + x[2] - 1], jac=lambda x: [[1, 0, 0], [0, 1, -5]])]
    result = minimize(lambda x: np.sum((x - 2) ** 2), np.zeros(3), constraints=rows, method=method)
    assert result.status == Status.STALLED
    assert "`jac` of constraints[1] looks wrong: its entry [1, 2] is -5 at x, but differences give 1." in result.message


HALF_PLANE = LinearConstraint([[1, 1]], ub=1, keep_feasible=True), lambda x: x[0] + x[1] <= 1, [0, 1]
DISC = NonlinearConstraint(lambda x: x @ x, 0, 1, keep_feasible=True), lambda x: x @ x <= 1, [0.6, 0.8]
OUTSIDE = NonlinearConstraint(lambda x: x @ x, 36, np.inf, keep_feasible=True), lambda x: x @ x >= 36, [3.6, 4.8]


@pytest.mark.parametrize(
    ("row", "holds", "solution", "x0"),
    [
        (*HALF_PLANE, [0.1, 0.1]),
        (*DISC, [0.1, 0.1]),
        (*DISC, [1.0, 0.0]),
        (*OUTSIDE, [9.0, -2.0]),
        (*OUTSIDE, [4.0, 1.0]),
    ],
)
def test_keep_feasible(method, row, holds, solution, x0):
    log = []

    def cost(x):
        log.append(("call", holds(x)))
        return np.sum((x - [3, 4]) ** 2)

    def callback(x):
        log.append(("iterate", holds(x)))

    callback(np.array(x0))
    result = minimize(cost, x0, jac=lambda x: 2 * (x - [3, 4]), constraints=row, callback=callback, method=method)
    assert result.success
    assert result.x == pytest.approx(solution, abs=1e-5)
    assert all(held for _, held in log[log.index(("iterate", True)) :])


@pytest.mark.parametrize("seed", range(3))
def test_careless_units(method, seed):
    random, given = np.random.default_rng(seed), hs71()
    x_unit = 10 ** random.uniform(-4, 4, 4)
    row_unit = 10 ** random.uniform(-6, 6, 2)
    f_unit = 10 ** random.uniform(-9, 9)
    rows = given["constraints"][0]
    rows = NonlinearConstraint(lambda x, c=rows.fun: row_unit * c(x / x_unit), row_unit * rows.lb, row_unit * rows.ub)
    problem = {"x0": given["x0"] * x_unit, "bounds": Bounds(x_unit, 5 * x_unit), "constraints": rows}
    result = minimize(lambda x: f_unit * given["fun"](x / x_unit), **problem, method=method)
    assert result.success
    assert result.x / x_unit == pytest.approx(HS71_X, abs=1e-4)


@pytest.mark.parametrize("x0", [[3, 3], [5, 5], [8, 3], [5, 10]])
def test_a_long_step_does_not_leap_to_another_branch_of_a_row(method, x0):
    """A negative radius meets the row too, and there the area has no lower bound."""
    litre = ineq(lambda x: np.pi * x[0] ** 2 * x[1] - 1000)
    result = minimize(lambda x: 2 * np.pi * x[0] * (x[0] + x[1]), x0, constraints=litre, method=method)
    assert result.x == pytest.approx(np.cbrt(500 / np.pi) * np.array([1, 2]), rel=1e-4)


def test_any_constant_stands_for_no_objective(method):
    A = np.random.default_rng(0).normal(size=(2, 10))
    rows = [eq(lambda x: A @ x + np.sin(x[:2]) / 10 - 1), ineq(lambda x: 9 - x @ x)]
    zero, one = (minimize(lambda x, f=f: f, np.ones(10), constraints=rows, method=method) for f in (0.0, 1.0))
    assert zero.success and one.success and one.maxcv < 1e-8
    assert one.nfev <= 1.5 * zero.nfev


@pytest.mark.parametrize("method", [sqpdust.dust, sqpdust.fonco, sqpdust.steering])
@pytest.mark.parametrize("tilt", [1e-7, 1e-8])
def test_a_slight_slope_along_a_curved_row(method, tilt):
    """f is steep across the row, so the least miss of it outweighs all that there is to gain along it."""

    def row(x):
        return np.exp(x[0]) + x[1] ** 2 - x[2]

    def normal(x):
        return np.array([np.exp(x[0]), 2 * x[1], -1])

    def bend(x):
        return np.diag([np.exp(x[0]), 2, 0])

    best, along = np.array([3.0, 2, np.exp(3) + 4]), np.array([1.0, 1, 0])
    result = minimize(
        lambda x: 1 + row(x) + tilt * along @ (x - best) ** 2,
        np.zeros(3),
        method=method,
        jac=lambda x: normal(x) + 2 * tilt * along * (x - best),
        hess=lambda x: bend(x) + 2 * tilt * np.diag(along),
        constraints=NonlinearConstraint(row, 0, 0, normal, lambda x, v: v[0] * bend(x)),
    )
    assert result.success and result.nit < 70
    assert result.x == pytest.approx(best, rel=1e-5)
