import pickle

import numpy as np
import pytest
from bowls import random_bowl
from decays import SEEN, close, misfit
from problems import chain, eq, ineq, random_problem
from scipy.optimize import Bounds, LinearConstraint, OptimizeWarning, minimize

import sqpdust

pytestmark = pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")


def nearest_in_a_ball(p):
    return {"fun": lambda x: np.sum((x - p[:2]) ** 2), "constraints": ineq(lambda x: p[2] ** 2 - x @ x)}


def derivatives_of(model, p, x0, method=sqpdust.dust, **options):
    return sqpdust.sensitivity(model, p, minimize(**model(p) | {"x0": x0}, method=method, options=options))


def assert_as_by_solving_again(model, p, x0, step=1e-4):
    derivatives = derivatives_of(model, p, x0, gtol=1e-9)
    assert np.abs(derivatives.x).max() > 0.01
    for j, move in enumerate(step * np.eye(p.size)):
        up, down = (sqpdust.dust(**model(p + sign * move) | {"x0": x0}, gtol=1e-11) for sign in (1, -1))
        for name in ("x", "fun", "multipliers"):
            wanted = (up[name] - down[name]) / (2 * step)
            assert getattr(derivatives, name)[..., j] == pytest.approx(
                wanted, abs=2e-3 * np.abs(wanted).max(initial=0.1)
            )


def test_to_the_objective_and_a_constraint(method):
    direction = np.array([0.6, 0.8])
    derivatives = pickle.loads(pickle.dumps(derivatives_of(nearest_in_a_ball, np.array([3.0, 4, 2]), [0.5, 0], method)))
    close(derivatives.x, np.column_stack([0.4 * (np.eye(2) - np.outer(direction, direction)), direction]), 1e-3)
    close(derivatives.fun, [3.6, 4.8, -6], 1e-3)
    close(derivatives.multipliers, [[0.3, 0.4, -1.25]], 1e-3)
    assert "multipliers[0]" in str(derivatives)


def test_to_a_bound_and_a_linear_constraint(method):
    weights = np.array([5.0, 2, 1])

    def model(p):
        limits = {"bounds": [(1, p[1]), (1, None), (1, None)], "constraints": LinearConstraint(np.ones(3), ub=p[0])}
        return {"fun": lambda x: -weights @ np.log(x), "jac": lambda x: -weights / x} | limits

    derivatives = derivatives_of(model, np.array([1e6, 4e5]), np.full(3, 1e5), method)
    close(derivatives.x, [[0, 1], [2 / 3, -2 / 3], [1 / 3, -1 / 3]], 1e-3)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("has_hessian", [False, True])
def test_random_problems(seed, has_hessian):
    base = random_problem(seed)
    rows, linear = base["constraints"]

    def model(p):
        return {
            "fun": lambda x: base["fun"](x) + p[0] * x.sum(),
            "jac": lambda x: base["jac"](x) + p[0],
            "hess": base["hess"] if has_hessian else None,
            "bounds": Bounds(-0.9 * p[1], 0.9),
            "constraints": [rows, LinearConstraint(linear.A + p[2], linear.lb, linear.ub)],
        }

    assert_as_by_solving_again(model, np.array([0.3, 1.2, 0.0]), base["x0"])


@pytest.mark.parametrize("derivatives", [1, 2])
def test_a_sparse_problem(derivatives):
    assert_as_by_solving_again(lambda p: chain(100, derivatives, p[0]), np.array([0.3]), np.zeros(201), 1e-5)


def test_a_fit_to_its_data():
    total = sqpdust.SumOfSquares(misfit)
    model = lambda p: {"fun": total, "args": (SEEN + p[0] + p[1] * SEEN,)}  # noqa: E731
    derivatives = derivatives_of(model, np.zeros(2), np.ones(3))
    height, _, floor = sqpdust.dust(x0=np.ones(3), **model(np.zeros(2))).x
    close(derivatives.x, [[0, height], [0, 0], [1, floor]], 1e-4)


@pytest.mark.parametrize(
    ("p", "unit"),
    [(2020.0, 1), (1e-13, 1), (1e-9, 1e-9), (0.0, 1e4), (-3.0, 1), (0.0, 1e12), (0.0, 1e-9), (1.7e9, 3600)],
)
def test_a_parameter_of_any_size(p, unit):
    derivatives = derivatives_of(lambda q: {"fun": lambda x: (x[0] - 1 - np.sin((q - p) / unit)) ** 2 + 5}, p, [0.0])
    close(derivatives.x, [[1 / unit]], 1e-2)


@pytest.mark.parametrize("seed", range(30))
def test_units_the_start_and_the_printed_digits_change_nothing(seed):
    bowl = random_bowl(seed)
    derivatives = derivatives_of(bowl.model, bowl.p, bowl.x0)
    close(derivatives.x[:, 0] * bowl.p_unit / bowl.units, bowl.covariance @ bowl.load, 2e-2)


def test_a_parameter_of_zero_beside_large_terms(method):
    weights = np.array([5.0, 2, 1])
    model = lambda p: {"fun": lambda x: (weights @ (x - 1e11 - p) ** 2 + x @ x) / 1e22}  # noqa: E731
    close(derivatives_of(model, 0.0, np.full(3, 1e10), method).x[:, 0], weights / (weights + 1), 1e-3)


def test_a_parameter_that_acts_only_far_away_and_is_refused_beyond():
    def model(p):
        if p > 1e6:
            raise ValueError("out of range")
        return {"fun": lambda x: (x[0] - max(p, 10)) ** 2 + 1}

    assert derivatives_of(model, 7.0, [0.0]).x == pytest.approx(0, abs=1e-6)


def test_a_model_that_keeps_its_parameters(method):
    p, kept, points = np.array([3.0, 4, 2]), np.zeros(3), []

    def model(p):
        kept[:] = p
        return nearest_in_a_ball(kept) | {"fun": lambda x: points.append(x) or np.sum((x - kept[:2]) ** 2)}

    derivatives, wanted = (derivatives_of(each, p, [0.5, 0], method) for each in (model, nearest_in_a_ball))
    for name in ("x", "fun", "multipliers"):
        close(getattr(derivatives, name), getattr(wanted, name), 1e-9)
    assert list(kept) == list(p) and points[-1] == pytest.approx([1.2, 1.6], abs=1e-5)


@pytest.mark.parametrize(("effect", "cause"), [(np.sqrt, "not smooth in p"), (np.ceil, "not smooth in p")])
def test_a_parameter_without_a_derivative(effect, cause):
    with pytest.warns(OptimizeWarning, match=cause):
        derivatives_of(lambda p: {"fun": lambda x: (x[0] - effect(p)) ** 2 + 1}, 0.0, [1.0])


def test_a_parameter_at_the_edge_of_its_domain_and_one_without_effect():
    def model(p):
        return {"fun": lambda x: (x[0] - p[0]) ** 2 + (np.nan if p[0] > 1 else 1)}

    close(derivatives_of(model, np.array([1.0, 7]), [0.0]).x, [[1, 0]], 1e-3)


def test_a_constraint_that_is_about_to_bind(method):
    with pytest.warns(OptimizeWarning, match=r"constraints\[0\] is about to bind") as caught:
        derivatives = derivatives_of(nearest_in_a_ball, np.array([3.0, 4, 5]), [0.5, 0], method)
    assert caught[0].filename == __file__ and derivatives.doubts[0] in " ".join(str(derivatives).split())


def test_the_least_value_has_a_slope_where_x_has_none():
    with pytest.warns(OptimizeWarning, match="singular"):
        derivatives = derivatives_of(lambda p: {"fun": lambda x: (x.sum() - 1) ** 2 + p**2}, 3.0, [0.0, 0])
    assert np.isnan(derivatives.x).all() and derivatives.fun == pytest.approx([6], rel=1e-4)


def test_repeated_constraints():
    def model(p):
        return {"fun": lambda x: x @ x, "constraints": [eq(lambda x: x.sum() - p)] * 2}

    with pytest.warns(OptimizeWarning, match="multipliers are not unique"):
        close(derivatives_of(model, 1.0, [0.0, 0]).x, [[0.5], [0.5]], 1e-4)


def test_a_result_that_failed_or_is_of_another_problem():
    p = np.array([3.0, 4, 2])
    with pytest.warns(OptimizeWarning, match="the run failed"):
        assert np.isnan(derivatives_of(nearest_in_a_ball, p, [0.5, 0], maxiter=1).x).all()
    with pytest.warns(OptimizeWarning, match="does not solve"):
        sqpdust.sensitivity(nearest_in_a_ball, p + 1, sqpdust.dust(x0=[0.5, 0], **nearest_in_a_ball(p)))


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({"model": None}, TypeError, "`model` must be callable"),
        ({"model": lambda p: [np.sum]}, TypeError, "`model` must return a dict"),
        ({"model": lambda p: nearest_in_a_ball(p) | {"bound": ()}}, ValueError, "'bound'"),
        ({"model": lambda p: {"fun": np.sum}}, ValueError, "`result` has 1 multipliers"),
        ({"p": np.eye(3)}, ValueError, "`p` must be"),
        ({"result": np.ones(2)}, TypeError, "`result` must be"),
    ],
)
def test_bad_input(given, error, words):
    p = np.array([3.0, 4, 2])
    result = sqpdust.dust(x0=[0.5, 0], **nearest_in_a_ball(p))
    with pytest.raises(error, match=words):
        sqpdust.sensitivity(**{"model": nearest_in_a_ball, "p": p, "result": result} | given)
