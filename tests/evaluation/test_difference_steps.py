"""Finite differences with a step that the user chose."""

import numpy as np
import pytest
from checks import at_point, solved
from problems import DISC, ineq
from scipy.optimize import minimize, rosen


@pytest.mark.parametrize(("option", "step"), [({"eps": 1e-5}, 1e-5), ({"finite_diff_rel_step": 1e-5}, 4e-5)])
def test_difference_steps(method, option, step):
    points = []
    minimize(lambda x: points.append(x[0]) or x[0] ** 2, [4.0], method=method, options=option)
    assert points[1] - points[0] == pytest.approx(step)


def test_smooth_problem_with_a_long_eps(method):
    """An eps of 1e-3 on a smooth problem costs some digits, and no more."""
    result = minimize(
        lambda x: (1 - x[0]) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2 + (x[2] - 2) ** 2,
        [-1.0, 1.0, 0.0],
        method=method,
        constraints=ineq(lambda x: 1 - x[2] ** 2),
        options={"eps": 1e-3},
    )
    at_point(result, [1, 1, 1], 0.1)


def test_coarse_eps_gives_no_false_success(method):
    """With eps=0.1, central differences vanish at (1/3, 1/9), where the derivative is -1.3. Fail, or go on."""
    result = minimize(rosen, [0, 0], method=method, constraints=DISC, options={"eps": 0.1})
    assert not result.success or result.fun < 0.05, f"FALSE SUCCESS, f is {result.fun:.3f} for 0.046"


def test_a_coarse_eps_at_the_answer_costs_few_calls(method):
    """The gradient is then all truncation error, and must not set the scaling of f for good."""
    t = np.linspace(-1, 1, 9)
    A = np.vander(t, 3)
    result = minimize(lambda p: np.sum((A @ (p - 1)) ** 2), np.ones(3), method=method, options={"eps": 0.01})
    solved(result, np.ones(3))
    assert result.nfev <= 65


def test_eps_copied_from_the_manual_with_large_variables(method):
    """SLSQP's default eps, passed explicitly, with variables near 1e6."""
    target = np.array([3e6, 4e6])
    result = minimize(
        lambda x: np.sum((x - target) ** 2) / 1e6,
        [1e6, 1e6],
        method=method,
        constraints=ineq(lambda x: 5e6 - x.sum()),
        options={"eps": 1.4901161193847656e-08},
    )
    if result.success:
        at_point(result, [2e6, 3e6], 1e-2)
