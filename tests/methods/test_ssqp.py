import numpy as np
import pytest
from checks import assert_kkt, errors_by_iteration
from problems import quadratic, quadratic_constraints, random_problem
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

import sqpdust


@pytest.mark.parametrize("as_published", [False, True])
def test_superlinear_by_full_steps_where_multipliers_are_not_unique(as_published):
    # Three discs touch at (1, 0) with one normal, so any split of the multiplier will do.
    centres = np.array([[0, 0], [-1, 0], [0.5, 0]])
    discs = quadratic_constraints([2 * np.eye(2)] * 3, -2 * centres, 2 * centres[:, 0] - 1, -np.inf, 0)
    problem = quadratic(np.eye(2), [-3, 0]) | {"x0": [2, 1.5], "constraints": [discs]}
    calls = []

    def fun(x, objective=problem["fun"]):
        calls.append(np.linalg.norm(x - [1, 0]))
        return objective(x)

    result, errors = errors_by_iteration(
        problem | {"fun": fun}, sqpdust.ssqp, [1, 0], tol=1e-12, as_published=as_published
    )
    assert_kkt(problem, result)
    assert (errors[-3:-1] <= errors[-4:-2] ** 1.4).all()
    # Each of the last steps took one QP and one evaluation, and sigma followed the residual down.
    assert calls[-3:] == pytest.approx(errors[-3:], rel=1e-14, abs=0)
    assert list(result.history["subproblem_nit"][-3:]) == [1, 1, 1]
    assert result.rho[-1] < 1e-2 * result.rho[0]


@pytest.mark.parametrize("strategy", ["sequential", "direct"])
@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_hessian_strategies(strategy, seed):
    problem = random_problem(seed, convex=False)
    assert_kkt(problem, minimize(**problem, method=sqpdust.ssqp, options={"hessian_strategy": strategy}))


def test_an_infeasible_problem_ends_promptly_at_the_least_squares():
    constraints = LinearConstraint(np.ones((3, 1)), [0, 0, 3], [0, 0, 3])
    by_squares, by_sum = (
        minimize(np.sum, [5.0], constraints=constraints, method=each) for each in (sqpdust.ssqp, sqpdust.dust)
    )
    assert by_squares.infeasible_stationary
    assert by_squares.nit < 10
    assert (by_squares.x[0], by_sum.x[0]) == pytest.approx((1, 0), abs=1e-5)


@pytest.mark.parametrize("strategy", ["sequential", "direct"])
def test_as_published_the_line_search_solves_nonconvex_problems(strategy):
    for seed in (0, 1, 3):
        problem = random_problem(seed, convex=False)
        options = {"as_published": True, "hessian_strategy": strategy, "initial_record": 1e-2}
        assert_kkt(problem, minimize(**problem, method=sqpdust.ssqp, options=options))


@pytest.mark.parametrize("strategy", ["sequential", "direct"])
@pytest.mark.parametrize(("height", "reach"), [(0.5, 3), (1, 3), (9.9, 0.3)])  # 10 I barely makes the last convex.
def test_as_published_every_search_is_along_a_direction_of_descent(strategy, height, reach):
    """Without constraints the augmented Lagrangian is f. No full step meets so low a record, so each is searched."""
    iterates = [np.random.default_rng(0).uniform(-reach, reach, 4)]
    problem = {
        "fun": lambda x: height * np.cos(x).sum(),
        "jac": lambda x: -height * np.sin(x),
        "hess": lambda x: np.diag(-height * np.cos(x)),
    }
    options = {"as_published": True, "hessian_strategy": strategy, "initial_record": 1e-30, "maxiter": 5}
    sqpdust.ssqp(**problem, x0=iterates[0], callback=iterates.append, **options)
    steps, gradients = np.diff(iterates, axis=0), problem["jac"](np.array(iterates[:-1]))
    assert len(steps) > 2
    assert (np.sum(gradients * steps, axis=1) <= -np.sum(steps**2, axis=1) + 1e-10).all()  # (2.5), with gamma = 1.


def test_without_an_objective_no_anchor_holds_x_off_the_least_squares():
    times = np.linspace(0, 2, 9)
    data = 2 * np.exp(-times) + 0.01 * np.cos(9 * times)
    constraints = NonlinearConstraint(lambda x: x[0] * np.exp(x[1] * times), data, data)
    result = minimize(lambda x: 0.0, [9.0, 1.0], constraints=constraints, method=sqpdust.ssqp)
    assert result.infeasible_stationary
    assert result.x == pytest.approx([2, -1], abs=0.02)
