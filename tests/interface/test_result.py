import pickle

import numpy as np
import pytest
from checks import assert_certificate, error, solved
from problems import DISC, bowl, eq, hs71, ineq, quadratic, quadratic_constraints
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, minimize, rosen

from sqpdust import Status


def test_multipliers_in_both_layouts(method):
    constraints = [
        NonlinearConstraint(lambda x: x[:2], [-9, 3], [1, 9]),
        eq(lambda x: x[2] - 5),
        ineq(lambda x: x[3] - 6),
    ]
    bounds = [(None, None)] * 4 + [(None, -3)]
    result = minimize(
        lambda x: np.sum((x - 2) ** 2), np.zeros(5), bounds=bounds, constraints=constraints, method=method
    )
    assert result.x == pytest.approx([1, 3, 5, 6, -3], abs=1e-6)
    assert result.multipliers == pytest.approx([6, 0, 2, 2, 0, 8], abs=1e-4)
    for found, wanted in zip(result.v, [[2, -2], [-6], [-8], [0, 0, 0, 0, 10]], strict=True):
        assert found == pytest.approx(wanted, abs=1e-4)


def test_inequalities_of_a_mixed_object_come_last(method):
    constraints = [LinearConstraint(np.eye(3)[:2], [1, 2], [1, np.inf]), ineq(lambda x: x[2] - 3)]
    result = minimize(lambda x: x @ x, np.zeros(3), constraints=constraints, method=method)
    assert result.multipliers == pytest.approx([2, 6, 4], abs=1e-4)


def test_fields_are_in_the_users_units(method):
    given = hs71(1)
    problem = given | {"fun": lambda x: 1e6 * given["fun"](x), "jac": lambda x: 1e6 * given["jac"](x)}
    result, constraints = minimize(**problem, method=method), given["constraints"][0]
    assert type(result) is OptimizeResult
    assert result.status is Status.SUCCESS
    assert result.success is True
    assert result.infeasible_stationary is False
    assert result.fun == problem["fun"](result.x) == result.history["fun"][-1]
    assert np.array_equal(result.jac, problem["jac"](result.x))
    assert np.array_equal(result.grad, result.jac)
    assert np.array_equal(result.constr[0], constraints.fun(result.x))
    assert result.maxcv == result.constr_violation == max(25 - result.constr[0][0], abs(result.constr[0][1] - 40))
    expected = result.grad + result.v[0] @ constraints.jac(result.x) + result.v[1]
    assert result.lagrangian_grad == pytest.approx(expected, abs=1e-6)
    assert result.optimality == np.abs(result.lagrangian_grad).max()
    assert result.niter == result.nit
    assert set(result.history) == {"fun", "maxcv", "optimality", "step", "subproblem_nit", "nfev", "time"}
    assert {each.shape for each in (result.rho, *result.history.values())} == {(result.nit + 1,)}
    assert result.history["maxcv"][0] == 12


def test_a_result_pickles_and_prints_in_a_screenful(method):
    result = minimize(**hs71(), method=method)
    stored = pickle.dumps(result)
    assert b"sqpdust._" not in stored  # So it opens in later releases, whatever has moved.
    assert repr(pickle.loads(stored)) == repr(result)
    assert len(repr(result).splitlines()) < 50


def test_the_certificates_gradients_cancel(method):
    discs = quadratic_constraints([2 * np.eye(2)] * 2, [[-4, 0], [4, 0]], 4.0, -np.inf, [1, 2])
    problem = quadratic(np.eye(2), [1, 3]) | {"x0": [3, 2], "bounds": Bounds([-9, 0.5], 9), "constraints": [discs]}
    result = minimize(**problem, method=method)
    assert_certificate(problem, result)
    assert result.status is Status.INFEASIBLE
    assert result.x[1] == pytest.approx(0.5)
    assert result.v[1][1] < 0
    assert np.abs(result.multipliers).max() == pytest.approx(1)


def test_fixed_variables_that_break_a_constraint(method):
    result = minimize(lambda x: x @ x, [1, 1], bounds=Bounds(1, 1), constraints=eq(np.sum), method=method)
    assert result.infeasible_stationary
    assert result.maxcv == 2


def test_multipliers_follow_slsqp(method):
    """`multipliers` lists equalities first, then inequalities, no bounds, with grad f = sum(m * grad c)."""
    constraints = [ineq(lambda x: x[0] - 3), eq(lambda x: x[1] + 2), ineq(lambda x: 50 - x[2]), eq(lambda x: x[2] - 5)]
    result = minimize(
        lambda x: np.sum((x - 1) ** 2),
        [4.0, 0.0, 0.0, -2.0],
        method=method,
        constraints=constraints,
        bounds=[(None, None)] * 3 + [(None, -1)],
    )
    solved(result, [3, -2, 5, -1], tol=1e-3)
    assert result.status == 0 and "multipliers" in result, "no `multipliers`, or success is not status 0"
    assert error(result.multipliers, [-6, 8, 4, 0]) <= 1e-3, f"multipliers {result.multipliers}"


def test_v_follows_trust_constr(method):
    """`v` has an array per constraint and the bounds last, positive at an upper bound and negative at a lower."""
    constraints = [
        NonlinearConstraint(lambda x: x[:2] ** 2, [0.25, 16], [4, 49]),
        LinearConstraint([[0, 0, 1, 0]], 6, 6),
    ]
    result = minimize(
        lambda x: np.sum((x - 3) ** 2),
        [1.0, 5.0, 0.0, 0.0],
        method=method,
        constraints=constraints,
        bounds=Bounds([0, 0, -9, -9], [9, 9, 9, 1]),
    )
    solved(result, [2, 4, 6, 1], tol=1e-3)
    assert len(result.get("v", ())) == 3, "`v` is missing or does not hold three arrays"
    for found, wanted in zip(result.v, ([0.5, -0.25], [-6], [0, 0, 0, 4]), strict=True):
        assert error(found, wanted) <= 1e-3, f"v holds {found}, expected {wanted}"


def test_fun_is_a_numpy_scalar(method):
    """Clients of SLSQP call `.item()`, read `.shape` and index with `[()]`."""
    fun = minimize(rosen, [0, 0], method=method, constraints=DISC).fun
    assert isinstance(fun, np.float64), f"`fun` is a {type(fun).__name__}"
    assert fun.shape == () and fun.item() == fun[()]


def test_counts_line_up_with_constr(method):
    """As in trust-constr, `constr_nfev` has an entry for the bounds, since `constr` and `v` have."""
    result = minimize(x0=[0, 0], method=method, bounds=[(0, 5)] * 2, constraints=DISC, **bowl(2))
    assert len(result.constr_nfev) == len(result.constr), f"{len(result.constr_nfev)} and {len(result.constr)}"
