import cProfile

import numpy as np
import pytest
from checks import assert_kkt, errors_by_iteration
from problems import chain, quadratic, quadratic_constraints, random_problem
from scipy.optimize import Bounds, LinearConstraint, minimize

import sqpdust
from sqpdust._driver.method import method as as_a_method
from sqpdust._methods.trlsep_one_leg import OneLeg
from sqpdust._steps.options import TrlsepOptions
from sqpdust._subproblem.choice import quadratic_solver


@pytest.mark.parametrize("as_published", [False, True])
def test_two_step_superlinear_without_hessians(as_published):
    weights, solution = np.array([1.0, 2, 4]), np.array([1, 2, 2]) / 3
    ball = quadratic_constraints([2 * np.eye(3)], [[0, 0, 0]], -1.0, -np.inf, 0)
    problem = quadratic(np.diag(weights), -(weights + 0.5) * solution) | {
        "x0": [0.5, 0, 0.5],
        "hess": None,
        "constraints": [ball],
    }
    result, errors = errors_by_iteration(problem, sqpdust.trlsep, solution, tol=1e-11, as_published=as_published)
    ratios = errors[2:] / errors[:-2]
    assert_kkt(problem, result)
    assert ratios[-2:].max() < 5e-3 < ratios[0]


def functions_called(method, problem):
    with cProfile.Profile() as profile:
        assert_kkt(problem, minimize(**problem, method=method))
    return {getattr(entry.code, "co_name", None) for entry in profile.getstats()}


@pytest.mark.parametrize("problem", [random_problem(0), chain(70)], ids=["dense", "sparse"])
def test_no_qp_solver_is_built(problem):
    assert quadratic_solver.__name__ in functions_called(sqpdust.steering, problem)
    assert quadratic_solver.__name__ not in functions_called(sqpdust.trlsep, problem)


def test_as_published_a_dropping_step_leaves_a_constraint_whose_multiplier_has_the_wrong_sign():
    """It moves that constraint by 1, and keeps the other active."""
    problem = quadratic(np.eye(2), [-2, 1]) | {"x0": [0, 0], "constraints": [LinearConstraint(np.eye(2), 0)]}
    iterates = []
    result = sqpdust.trlsep(**problem, callback=iterates.append, as_published=True)
    assert iterates[0] == pytest.approx([1, 0])
    assert result.x == pytest.approx([2, 0])


def test_as_published_every_move_passes_the_test_of_its_kind():
    kinds = []

    @as_a_method(TrlsepOptions)
    def checked_trlsep(problem, start, options):
        run, yielded = OneLeg(problem, start, options), None
        while run.can_go_on:
            run.classify()
            d, attempt = run.plan()
            point, mu, radius, kind = run.point, run.mu, run.radius, attempt.func.__name__
            assert run.epsilon <= radius**2
            if yielded is not point:
                yielded = point
                yield run.iterate(d)
            if trial := attempt():
                reduction = mu * (point.f - trial.f) + point.v - trial.v + 1e-12
                assert reduction > 0
                if kind == "_try_in_the_region":
                    assert np.linalg.norm(trial.x - point.x) <= 2 * radius
                    assert reduction >= 0.25 * (1 - 1e-3) * attempt.args[1]  # (2.18) and (3.14)
                kinds.append(kind)
                run.move(trial)

    for seed in range(4):
        problem = random_problem(seed) | {"hess": None}
        result = checked_trlsep(**problem, as_published=True)
        assert_kkt(problem, result, 1e-4)
        assert list(result.x) == list(sqpdust.trlsep(**problem, as_published=True).x)
        assert kinds[-1] == "_try_newton"
    assert set(kinds) == {"_try_in_the_region", "_drop", "_try_newton"}


def test_a_step_may_change_the_active_set_any_number_of_times():
    n = 60
    steps = LinearConstraint(np.eye(n - 1, n) - np.eye(n - 1, n, 1), ub=np.linspace(0.01, 0.1, n - 1))
    problem = quadratic(np.eye(n), np.linspace(-9, 9, n)) | {"x0": np.zeros(n), "constraints": [steps]}
    result = minimize(**problem, method=sqpdust.trlsep)
    assert_kkt(problem, result)
    assert result.nit <= 6


@pytest.mark.parametrize("right_sides", [[32.97, 25.12, -29.08, -78.02], [32.97, 25.12, -124.08, -173.02]])
def test_as_published_steps_leave_a_corner_of_the_bounds(right_sides):
    """Hock and Schittkowski's problems 97 and 98, which have two local minima."""
    linear = [
        [17.1, 38.2, 204.2, 212.3, 623.4, 1495.5],
        [17.9, 36.8, 113.9, 169.7, 337.8, 1385.2],
        [0, -273, 0, -70, -819, 0],
        [159.9, -311, 0, 587, 391, 2198],
    ]
    products = np.zeros((4, 6, 6))
    products[0, [0, 2, 3, 3, 4], [2, 4, 4, 5, 5]] = -169, -3580, -3810, -18500, -24300
    products[1, [0, 3, 3, 4], [2, 4, 5, 5]] = -139, -2450, -16600, -17200
    products[2, 3, 4], products[3, 0, 5] = 26000, -14000
    problem = quadratic(np.zeros((6, 6)), [4.3, 31.8, 63.3, 15.8, 68.5, 4.7]) | {
        "x0": np.zeros(6),
        "hess": None,
        "bounds": Bounds(0, [0.31, 0.046, 0.068, 0.042, 0.028, 0.0134]),
        "constraints": [
            quadratic_constraints(products + products.transpose(0, 2, 1), linear, -np.array(right_sides), 0, np.inf)
        ],
    }
    result = minimize(**problem, method=sqpdust.trlsep, tol=1e-5, options={"as_published": True})
    assert result.success
    assert min(abs(result.fun - 3.135809), abs(result.fun - 4.071246)) < 1e-3
