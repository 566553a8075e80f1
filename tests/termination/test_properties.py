"""What must hold on any problem, tried on seeded random ones."""

import numpy as np
import pytest
from checks import assert_certificate, assert_kkt
from problems import eq, ineq, random_problem
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

SEEDS = range(0, 12, 2)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("hessians", [False, True])
@pytest.mark.parametrize("convex", [False, True])
def test_every_claim_is_true(method, seed, convex, hessians):
    problem = random_problem(seed, convex) | ({} if hessians else {"hess": None})
    result = minimize(**problem, method=method)
    (assert_kkt if convex or result.success else assert_certificate)(problem, result)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("hessians", [False, True])
def test_infeasibility_is_certified(method, seed, hessians):
    problem = random_problem(seed, feasible=False) | ({} if hessians else {"hess": None})
    assert_certificate(problem, minimize(**problem, method=method))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_order_and_form_of_constraints_do_not_matter(method, seed):
    problem = random_problem(seed)
    curved, linear = problem["constraints"]
    dictionaries = [
        *(ineq(lambda x, i=i: curved.ub[i] - curved.fun(x)[i]) for i in (2, 0, 1)),
        ineq(lambda x: np.append(linear.ub - linear.A @ x, linear.A @ x - linear.lb)[[1, 2, 4, 5]]),
        eq(lambda x: linear.A[0] @ x - linear.lb[0]),
    ]
    reversed_and_sparse = [
        LinearConstraint(sparse.csr_array(linear.A[::-1]), linear.lb[::-1], linear.ub[::-1]),
        NonlinearConstraint(curved.fun, curved.lb, curved.ub, lambda x: sparse.csc_array(curved.jac(x))),
    ]
    expected = minimize(**problem, method=method).x
    for constraints in (dictionaries, reversed_and_sparse):
        assert minimize(**problem | {"constraints": constraints}, method=method).x == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("scheme", ["auto", "3-point"])
def test_no_call_falls_outside_the_bounds(method, seed, scheme):
    problem, points = random_problem(seed, convex=False, feasible=seed % 4), []
    lower = np.random.default_rng(seed).uniform(-1, 0, problem["x0"].size)
    upper = lower + np.append([0, 1e-9], np.full(lower.size - 2, 1.3))

    def watched(function):
        return lambda x: points.append(x.copy()) or function(x)

    curved, *others = problem["constraints"]
    constraints = [NonlinearConstraint(watched(curved.fun), curved.lb, curved.ub), *others]
    bounds, options = list(zip(lower, upper, strict=True)), {"finite_diff": scheme}
    minimize(
        watched(problem["fun"]), problem["x0"], bounds=bounds, constraints=constraints, method=method, options=options
    )
    assert ((lower <= points) & (points <= upper)).all()


def test_scaling_the_objective_by_a_power_of_two_changes_no_iterate(method):
    problem = random_problem(0) | {"hess": None}

    def steps(factor):
        scaled = {"fun": lambda x: factor * problem["fun"](x), "jac": lambda x: factor * problem["jac"](x)}
        return list(minimize(**problem | scaled, method=method, options={"maxiter": 4}).history["step"])

    assert steps(2.0**-30) == steps(2.0**30)
