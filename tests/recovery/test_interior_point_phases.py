"""The interior-point phases of a slow run and of an infeasible one, and the end of steps that gain next to nothing."""

import numpy as np
import pytest
from checks import assert_certificate, assert_kkt, rules_applied
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

import sqpdust

PENALTY_METHODS = [sqpdust.dust, sqpdust.fonco, sqpdust.steering]
SLOW, INFEASIBLE = "start_interior_point_phase", "start_feasibility_phase"


def net(side, slack=1.8):
    """A square net of strings that hangs from its corners. Which strings are taut shows only at the end."""
    k = side * side
    step = sparse.diags([-1.0, 1.0], [0, 1], shape=(side - 1, side))
    strings = sparse.vstack([sparse.kron(step, sparse.identity(side)), sparse.kron(sparse.identity(side), step)])
    spans = sparse.csr_array(sparse.block_diag([strings] * 3))
    total = sparse.csr_array(sparse.hstack([sparse.identity(strings.shape[0])] * 3))
    x0 = np.concatenate([*np.divmod(np.arange(k), side), np.zeros(k)])
    is_corner, weights = np.tile(np.isin(np.arange(k), [0, side - 1, k - side, k - 1]), 3), np.repeat([0, 0, 1.0], k)
    lengths = NonlinearConstraint(
        lambda x: total @ (spans @ x) ** 2,
        -np.inf,
        slack**2,
        lambda x: sparse.csr_array(total @ sparse.diags(2 * (spans @ x)) @ spans),
        lambda x, v: sparse.csr_array(spans.T @ sparse.diags(2 * np.tile(v, 3)) @ spans),
    )
    return {
        "fun": lambda x: weights @ x,
        "x0": x0,
        "jac": lambda x: weights,
        "hess": lambda x: sparse.csr_array((3 * k, 3 * k)),
        "bounds": Bounds(np.where(is_corner, x0, -np.inf), np.where(is_corner, x0, np.inf)),
        "constraints": [lengths],
    }


def pulled_down(side, depth):
    """The net with its middle knot at least so far below the corners."""
    problem, n = net(side), 3 * side * side
    middle = sparse.csr_array(([1.0], ([0], [n - side * side // 2 - 1])), shape=(1, n))
    return problem | {"constraints": [*problem["constraints"], LinearConstraint(middle, ub=-depth)]}


@pytest.mark.parametrize("method", PENALTY_METHODS)
def test_a_hanging_net(method):
    problem, seen = net(16), []
    result = minimize(**problem, method=method, callback=lambda x: seen.append(x))
    assert_kkt(problem, result)
    assert len(seen) == result.nit < 120


def test_costly_subproblems_bring_the_phase_forward():
    """The method's iterations each take an interior solve here, so a few of them cost what the whole phase does."""
    result = minimize(**net(24), method=sqpdust.dust)
    assert result.success and SLOW in rules_applied(result)
    assert np.count_nonzero(result.history["subproblem_nit"] > 3) < 30


def test_a_method_without_a_penalty_function_goes_on_from_a_phase():
    problem = net(12)
    result = minimize(**problem, method=sqpdust.ssqp)
    assert_kkt(problem, result)
    assert SLOW in rules_applied(result)


@pytest.mark.parametrize("method", PENALTY_METHODS)
@pytest.mark.parametrize("kind", ["hess", "hessp"])
def test_inconsistent_constraints_are_certified_along_the_central_path(method, kind):
    problem = pulled_down(7, 30) | ({"hess": None, "hessp": lambda x, p: 0 * p} if kind == "hessp" else {})
    result = minimize(**problem, method=method)
    assert_certificate(problem, result)
    assert {SLOW, INFEASIBLE} & set(rules_applied(result))  # The first leads to the second.
    assert result.history["subproblem_nit"].sum() < 400


@pytest.mark.parametrize("depth", [5, 9])
def test_constraints_that_can_just_be_met_are(depth):
    problem = pulled_down(7, depth)
    assert_kkt(problem, minimize(**problem, method=sqpdust.dust))


def test_a_callback_stops_a_phase():
    problem = pulled_down(7, 30)
    last = minimize(**problem, method=sqpdust.dust).nit - 2
    result = minimize(**problem, method=sqpdust.dust, callback=lambda x, state: state.nit == last)
    assert (result.status, result.nit) == (sqpdust.Status.CALLBACK, last)
    assert INFEASIBLE in rules_applied(result)


@pytest.mark.parametrize("options", [{"as_published": True, "maxiter": 120, "qp_solver": "sparse"}, {"maxiter": 60}])
def test_no_phase_as_published_or_on_a_small_budget(options):
    assert not {SLOW, INFEASIBLE} & set(
        rules_applied(minimize(**pulled_down(7, 30), method=sqpdust.dust, options=options))
    )


def test_no_phase_leaves_keep_feasible_constraints():
    problem = pulled_down(7, 30)
    strings = problem["constraints"][0]
    strings.keep_feasible = True

    def stop_after_twenty(x, state):
        assert strings.fun(x).max() <= strings.ub
        return state.nit == 20

    assert INFEASIBLE not in rules_applied(minimize(**problem, method=sqpdust.dust, callback=stop_after_twenty))


def test_a_phase_from_the_start_that_gets_no_further_is_dropped():
    """Equalities alone have no path to follow from where the run is. An overstated Hessian keeps steps short."""
    x0, values = np.array([3.0, -2.0, -1.0]), []
    problem = {"fun": lambda x: x @ x / 2, "jac": lambda x: x, "hess": lambda x: 50 * np.eye(3)}
    result = minimize(
        **problem,
        x0=x0,
        constraints=LinearConstraint(np.ones(3), 0, 0),
        method=sqpdust.dust,
        options={"maxiter": 240},
        callback=lambda x: values.append(x @ x / 2),
    )
    assert SLOW in rules_applied(result)
    assert max(values[100:]) == pytest.approx(x0 @ x0 / 2)
    assert values[-1] < values[99]


def test_steps_that_gain_next_to_nothing_end_the_run():
    """The model overstates the curvature a hundredfold, so each step closes a hundredth of the distance."""
    options = {"maxiter": 90}  # Too few for an interior-point phase, and for the last digits.
    problem = {"fun": lambda x: x @ x / 2, "jac": lambda x: x, "hess": lambda x: 100 * np.eye(2), "constraints": []}
    result = minimize(
        **problem, x0=np.array([1.0, 1e-4]), bounds=[(1, 2), (-1, 1)], method=sqpdust.dust, options=options
    )
    assert result.success
    assert result.fun == pytest.approx(0.5, abs=1e-6)
