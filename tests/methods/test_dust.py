import numpy as np
import pytest
from checks import assert_certificate, assert_kkt, errors_by_iteration
from problems import chain, quadratic, quadratic_constraints, random_problem
from scipy.optimize import Bounds, LinearConstraint, minimize

import sqpdust
from sqpdust._arrays import Shape
from sqpdust._methods.dust import DustOptions
from sqpdust._subproblem.choice import quadratic_solver
from sqpdust._subproblem.model import Model, cold_state
from sqpdust._subproblem.penalty_update import Steered, posterior_update, solve_with_dust

PUBLISHED = DustOptions({"as_published": True})


def against_the_constraint(name):
    """The objective pulls d up with force 10, and the constraint d + 1 = 0 pulls it down with force 1 at most."""
    solver, one, weights = quadratic_solver(Shape(1, 1, False, lambda: None), name), np.ones(1), []

    def advance(rho, goal):
        weights.append(rho)
        model = Model(rho, -10 * one, np.eye(1), one, np.eye(1), -one, one, -9 * one, 9 * one)
        return solver.solve(model, cold_state(1, -one, 0 * one), goal)

    return solve_with_dust(advance, 1.0, 1.0, 0.01, PUBLISHED), weights


@pytest.mark.parametrize("name", ["active-set", "coordinate"])
def test_rho_falls_inside_one_solve(name):
    (step, rho, _), weights = against_the_constraint(name)
    assert weights[:2] == [1, 0]
    assert weights[2:] == pytest.approx(0.9 ** np.arange(1, len(weights) - 1))
    # d = 10 rho - 1 must reduce the violation by a tenth of the feasibility subproblem's 1/2.
    assert 0.9 * 0.096 < rho <= 0.096
    assert step.violation == pytest.approx(10 * rho)


def test_the_update_after_the_solve_keeps_a_share_of_the_reduction_in_violation():
    step = against_the_constraint("active-set")[0].step
    rho = posterior_update(Steered(step, 50.0, None), 1.0, 0.0, PUBLISHED)
    assert 1 - step.violation - rho * step.slope >= PUBLISHED.posterior_fraction * (1 - step.violation) > 0


@pytest.mark.parametrize("hessians", [False, True])
def test_superlinear_despite_the_maratos_effect(hessians):
    circle = quadratic_constraints([2 * np.eye(2)], [[0, 0]], -1.0, 0, 0)
    problem = quadratic(4 * np.eye(2), [-1, 0]) | {"x0": [np.cos(1), np.sin(1)], "constraints": [circle]}
    result, errors = errors_by_iteration(
        problem | ({} if hessians else {"hess": None}), sqpdust.dust, [1, 0], tol=1e-10
    )
    assert result.success
    assert result.nit <= 9
    assert (errors[1:] / errors[:-1])[-2:].max() < 0.02


@pytest.mark.parametrize("qp_solver", ["active-set", "sparse", "coordinate"])
@pytest.mark.parametrize("hessians", [False, True])
def test_every_qp_solver(qp_solver, hessians):
    changes = {"method": sqpdust.dust, "options": {"qp_solver": qp_solver}} | ({} if hessians else {"hess": None})
    for problem in (*map(random_problem, range(4)), chain(20), chain(70)):
        assert_kkt(problem, minimize(**problem | changes))
    problem = random_problem(0, feasible=False)
    assert_certificate(problem, minimize(**problem | changes))


def test_as_published_rho_starts_at_one_and_never_rises():
    result = minimize(**random_problem(1), method=sqpdust.dust, tol=1e-5, options={"as_published": True})
    assert result.success
    assert result.rho[0] == 1 > result.rho[-1]
    assert (np.diff(result.rho) <= 0).all()


@pytest.mark.parametrize(("demand", "least"), [([60, 50, 70, 85, 100], 664.82045), ([62, 49, 70, 82, 99], 659.03865)])
def test_as_published_a_step_that_is_worse_than_none_is_null(demand, least):
    """Hock and Schittkowski's problem 118. The first step all but solves it, and the slack then passes any step."""
    ramps = np.kron(np.diff(np.eye(5), axis=0), np.eye(3))
    problem = quadratic(np.diag(np.tile([2e-4, 2e-4, 3e-4], 5)), np.tile([2.3, 1.7, 2.2], 5)) | {
        "x0": [20, 55, 15] + [20, 60, 20] * 4,
        "bounds": Bounds([8, 43, 3] + [0, 0, 0] * 4, [21, 57, 16] + [90, 120, 60] * 4),
        "constraints": [
            LinearConstraint(ramps, -7, np.tile([6, 7, 6], 4)),
            LinearConstraint(np.kron(np.eye(5), np.ones(3)), demand, np.inf),
        ],
    }
    options = {"as_published": True, "maxiter": 200, "gtol": 1e-4, "feasibility_tol": 1e-5}
    result = minimize(**problem, method=sqpdust.dust, options=options)
    assert result.success
    assert result.fun == pytest.approx(least, abs=1e-2)


def test_a_limit_on_sweeps():
    options = {"as_published": True, "maxiter": 5}
    free, limited = (
        minimize(**chain(70), method=sqpdust.dust, options=options | more) for more in ({}, {"max_sweeps": 2})
    )
    assert limited.history["subproblem_nit"][-1] <= 4 < free.history["subproblem_nit"][-1]  # Two subproblems.


def test_newtons_steps_are_lengthened_on_a_high_power():
    """Plain ones take a third off x, and so 23 steps from 1e4 to 1."""
    result = sqpdust.dust(
        lambda x: np.sum(x**4 + x**2),
        [1e4, -3e3],
        jac=lambda x: 4 * x**3 + 2 * x,
        hess=lambda x: np.diag(12 * x**2 + 2),
    )
    assert result.success and np.abs(result.x).max() < 1e-6
    assert np.count_nonzero(result.history["fun"] > 2) <= 14


def test_newtons_steps_are_not_lengthened_toward_an_asymptote():
    result = sqpdust.dust(lambda x: 1 / x[0], [1.0], jac=lambda x: -1 / x**2, hess=lambda x: 2 / x**3, maxiter=8)
    assert result.x == pytest.approx(1.5**8)
