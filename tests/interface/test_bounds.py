"""Bounds and `keep_feasible` constraints: solutions on or near them, and no calls outside them."""

import numpy as np
import pytest
from checks import at_point, solved
from problems import bowl, eq, ineq
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

import sqpdust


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


def test_bounds_edited_in_place(method):
    """`bounds.ub = [...]`, as in a sweep or in branch and bound, works in SLSQP and trust-constr."""
    bounds = Bounds([0, 0], [5, 5])
    for bounds.ub in ([1, 1], 1.0):
        solved(minimize(x0=[0, 0], method=method, bounds=bounds, **bowl(2)), [1, 1])


def test_bounds_of_1e30_for_none(method):
    """Frameworks write 1e30 for a missing bound, on variables and on constraints."""
    result = minimize(
        lambda x: np.sum((x - [3, 4]) ** 2),
        [0.0, 0.0],
        method=method,
        bounds=[(-1e30, 1e30)] * 2,
        constraints=NonlinearConstraint(lambda x: [x @ x, x[0]], [-1e30, 0], [4, 1e30]),
    )
    at_point(result, [1.2, 1.6])


def test_minimum_on_a_bound_with_a_zero_multiplier(method):
    """The counts equal the background, so the signal strength is 0. Here SLSQP returns the bound itself."""
    signal, background, control = 4.0, 10.0, 25.0

    def deviance(p):
        means, counts = np.array([p[0] * signal + p[1] * background, p[1] * control]), np.array([background, control])
        return 20 + 2 * np.sum(means - counts - counts * np.log(means / counts))

    result = minimize(deviance, [1, 1], method=method, bounds=[(0, 10), (1e-10, 10)])
    solved(result, [0, 1], tol=1e-3)
    assert result.x[0] <= 1e-10, f"the strength is {result.x[0]:.1e}"


@pytest.mark.parametrize("room", [2e-6, 3e-6])
def test_a_minimum_beside_a_bound_is_tried_on_it_only_once(room):
    """In the rounding of f the bound looks no worse, and the gradient there leads back."""
    best = np.array([room, 0.5])
    result = minimize(
        lambda x: 1e5 + (x - best) @ (x - best),
        [1.0, 1.0],
        jac=lambda x: 2 * (x - best),
        method=sqpdust.dust,
        bounds=[(0, 2)] * 2,
    )
    assert result.success and result.nit <= 4


def test_keep_feasible_linear_constraint(method):
    """With a gradient supplied, the objective never sees a point that violates the linear constraint."""
    target = np.array([4.0, 3.0])

    def cost(x):
        assert x[0] + 2 * x[1] <= 5 + 1e-9, f"called beyond the kept constraint, at {x}"
        return np.sum((x - target) ** 2), 2 * (x - target)

    constraints = [
        LinearConstraint([[1, 2]], -np.inf, 5, keep_feasible=True),
        NonlinearConstraint(lambda x: x[0] * x[1], 3.08, np.inf, jac=lambda x: [[x[1], x[0]]]),
    ]
    solved(minimize(cost, [0.3, 0.2], jac=True, method=method, constraints=constraints), [2.8, 1.1], 5.05)


HALF_PLANE = LinearConstraint([[1, 1]], ub=1, keep_feasible=True), lambda x: x[0] + x[1] <= 1, [0, 1]


INSIDE = NonlinearConstraint(lambda x: x @ x, 0, 1, keep_feasible=True), lambda x: x @ x <= 1, [0.6, 0.8]


OUTSIDE = NonlinearConstraint(lambda x: x @ x, 36, np.inf, keep_feasible=True), lambda x: x @ x >= 36, [3.6, 4.8]


@pytest.mark.parametrize(
    ("constraint", "holds", "solution", "x0"),
    [
        (*HALF_PLANE, [0.1, 0.1]),
        (*INSIDE, [0.1, 0.1]),
        (*INSIDE, [1.0, 0.0]),
        (*OUTSIDE, [9.0, -2.0]),
        (*OUTSIDE, [4.0, 1.0]),
    ],
)
def test_keep_feasible(method, constraint, holds, solution, x0):
    log = []

    def cost(x):
        log.append(("call", holds(x)))
        return np.sum((x - [3, 4]) ** 2)

    def callback(x):
        log.append(("iterate", holds(x)))

    callback(np.array(x0))
    result = minimize(
        cost, x0, jac=lambda x: 2 * (x - [3, 4]), constraints=constraint, callback=callback, method=method
    )
    assert result.success
    assert result.x == pytest.approx(solution, abs=1e-5)
    assert all(is_feasible for _, is_feasible in log[log.index(("iterate", True)) :])
