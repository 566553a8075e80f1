"""Objectives that fall without limit, on the feasible set or only outside it."""

import numpy as np
import pytest
from checks import with_two_methods
from problems import eq, ineq
from scipy.optimize import minimize

from sqpdust import Status

pytestmark = pytest.mark.filterwarnings(f"ignore::RuntimeWarning:{__name__}")


@pytest.mark.parametrize("fun", [lambda x: -x[0], lambda x: -(x @ x), lambda x: -np.exp(x[0])])
def test_unbounded(method, fun):
    result = minimize(fun, [1.0, 0.5], constraints=eq(lambda x: x[0] - 2 * x[1]), method=method)
    assert (result.status, result.success) == (Status.UNBOUNDED, False)


def test_unbounded_along_a_feasible_ray(method):
    """An objective that falls without limit along a feasible ray is not reported as solved."""
    result = minimize(
        lambda x: -2 * x[0] - x[1],
        [1.0, 1.0],
        method=method,
        bounds=[(0, None)] * 2,
        constraints=ineq(lambda x: 3 - x[0] + x[1]),
    )
    assert not result.success, f"success claimed on an unbounded problem, at f = {result.fun:.1e}"


@with_two_methods
def test_logarithm_that_falls_without_limit(method):
    """A constraint keeps the argument of a logarithm positive, and the logarithm is minimized. No success is right."""
    result = minimize(
        lambda x: np.log(x[0] - 2) + (x[1] - 1) ** 2, [5.0, 0.0], method=method, constraints=ineq(lambda x: x[0] - 2)
    )
    assert not result.success, f"FALSE SUCCESS at f = {result.fun:.1f}, {result.x[0] - 2:.1e} from the pole"


def test_unbounded_only_off_the_feasible_set(method):
    result = minimize(lambda x: -(np.prod(x) ** 3), [2.0, 1.5], constraints=eq(lambda x: x @ x - 2), method=method)
    assert result.success
    assert result.fun == pytest.approx(-1)


@pytest.mark.parametrize("x0", [[3, 3], [5, 5], [8, 3], [5, 10]])
def test_a_long_step_does_not_reach_another_branch_of_a_constraint(method, x0):
    """A negative radius meets the constraint too, and there the area has no lower bound."""
    litre = ineq(lambda x: np.pi * x[0] ** 2 * x[1] - 1000)
    result = minimize(lambda x: 2 * np.pi * x[0] * (x[0] + x[1]), x0, constraints=litre, method=method)
    assert result.x == pytest.approx(np.cbrt(500 / np.pi) * np.array([1, 2]), rel=1e-4)
