"""Every form of argument that SLSQP or trust-constr takes."""

import pickle
from collections import UserDict

import numpy as np
import pandas as pd
import pytest
from checks import at_point, solved
from problems import DISC, HS71_FUN, HS71_X, ROSEN_ON_DISC, eq, hs71, ineq
from scipy import sparse
from scipy.optimize import BFGS, SR1, Bounds, LinearConstraint, NonlinearConstraint, minimize, rosen
from scipy.sparse.linalg import aslinearoperator

import sqpdust


def distance(x):
    return np.sum((x - [2, 3]) ** 2)


def assert_solves_hs71(result):
    assert result.success, result.message
    assert result.x == pytest.approx(HS71_X, abs=1e-5)
    assert result.fun == pytest.approx(HS71_FUN, abs=1e-6)


@pytest.mark.parametrize("derivatives", [0, 1, 2])
def test_orders_of_derivatives(method, derivatives):
    result = minimize(**hs71(derivatives), method=method)
    assert_solves_hs71(result)
    assert (result.nhev > 0) == (derivatives == 2)


@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
def test_difference_schemes(method, scheme):
    result = minimize(**hs71(), method=method, options={"finite_diff": scheme})
    assert_solves_hs71(result)
    assert result.nfev >= result.njev * (8 if scheme == "3-point" else 4)


@pytest.mark.parametrize("wrap", [sparse.csr_array, sparse.coo_matrix, aslinearoperator, np.ndarray.tolist])
def test_kinds_of_hessian(method, wrap):
    problem = hs71(2)
    assert_solves_hs71(minimize(**problem | {"hess": lambda x: wrap(problem["hess"](x))}, method=method))


@pytest.mark.parametrize("hess", [BFGS(), SR1(), "2-point", "3-point", "cs"])
def test_hessian_strategies_and_schemes(method, hess):
    before = pickle.dumps(hess)
    assert_solves_hs71(minimize(**hs71(2) | {"hess": hess}, method=method))
    assert pickle.dumps(hess) == before


def test_hessp_with_args(method):
    given = hs71(2)
    problem = given | {
        "fun": lambda x, k: k * given["fun"](x),
        "jac": lambda x, k: k * given["jac"](x),
        "hess": None,
        "hessp": lambda x, p, k: k * given["hess"](x) @ p,
    }
    result = minimize(**problem, args=(1.0,), method=method)
    assert_solves_hs71(result)
    assert result.nhev > 0


@pytest.mark.parametrize("given", ["objective", "constraints"])
def test_some_hessians_are_used_and_the_rest_is_learned(method, given):
    problem = hs71(1) | {"hess": hs71(2)["hess"]} if given == "objective" else hs71(2) | {"hess": None}
    result = minimize(**problem, method=method)
    assert_solves_hs71(result)
    assert (result.nhev > 0, result.constr_nhev[0] > 0) == (given == "objective", given == "constraints")


def test_the_objectives_hessian_saves_iterations_beside_linear_dicts(method):
    weights = np.logspace(0, 4, 20)
    problem = {"x0": np.ones(20), "jac": lambda x: 2 * weights * x, "constraints": eq(lambda x: x.sum() - 1)}
    result = minimize(lambda x: weights @ x**2, **problem, hess=lambda x: np.diag(2 * weights), method=method)
    assert result.x == pytest.approx(1 / weights / (1 / weights).sum(), abs=1e-6)
    assert result.nit < 8


def test_a_hessian_in_a_dict(method):
    seen = []

    def hessian(x, v, radius):
        seen.append(v[0])
        return -2 * v[0] * np.eye(2)

    disc = ineq(lambda x, radius: radius**2 - x @ x, jac=lambda x, radius: -2 * x, hess=hessian, args=(1,))
    problem = {"jac": lambda x: 2 * (x - [2, 3]), "hess": lambda x: 2 * np.eye(2), "constraints": disc}
    result = minimize(distance, [0.1, 0.5], **problem, method=method)
    assert result.x == pytest.approx(np.array([2, 3]) / 13**0.5, abs=1e-6)
    assert seen[-1] == pytest.approx(1 - 13**0.5, rel=1e-2)


@pytest.mark.parametrize("direct", [False, True])
def test_value_and_gradient_together_cost_one_call(method, direct):
    given, points = hs71(1), []

    def both(x):
        points.append(x.tobytes())
        return given["fun"](x), given["jac"](x)

    problem = given | {"fun": both, "jac": True}
    result = method(**problem) if direct else minimize(**problem, method=method)
    assert_solves_hs71(result)
    assert len(points) == result.nfev == len(set(points))


class Tensor:
    """Like an array of JAX or PyTorch, it offers NumPy only `__array__`."""

    def __init__(self, values):
        self._values = np.asarray(values)

    def __array__(self, dtype=None, copy=None):
        return self._values


@pytest.mark.parametrize(("vector", "matrix"), [(Tensor, Tensor), (pd.Series, pd.DataFrame), (list, np.ndarray.tolist)])
def test_foreign_arrays(method, vector, matrix):
    given = hs71(1)
    constraints = given["constraints"][0]
    wrapped = NonlinearConstraint(
        lambda x: vector(constraints.fun(x)), constraints.lb, constraints.ub, lambda x: matrix(constraints.jac(x))
    )
    changes = {
        "fun": lambda x: Tensor(given["fun"](x)),
        "jac": lambda x: vector(given["jac"](x)),
        "constraints": wrapped,
    }
    assert_solves_hs71(minimize(**given | changes, method=method))


def test_functions_may_return_one_buffer(method):
    buffer = np.empty(2)

    def into_buffer(values):
        buffer[:] = values
        return buffer

    constraints = [
        eq(lambda x: x[0] - x[1], jac=lambda x: into_buffer([1, -1])),
        ineq(lambda x: 2 - x @ x, jac=lambda x: into_buffer(-2 * x)),
    ]
    result = minimize(
        distance, [0.5, 0], jac=lambda x: into_buffer(2 * (x - [2, 3])), constraints=constraints, method=method
    )
    assert result.x == pytest.approx([1, 1], abs=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda: [(None, 1), (0, 1)],
        lambda: [(np.nan, 1), (-np.inf, np.array([1]))],
        lambda: zip([0, 0], [1, 1], strict=True),
        lambda: [(0, 1)],
        lambda: np.array([[0, 1], [0, 1]]),
        lambda: Bounds(0, 1),
        lambda: Bounds([1, -np.inf], [1, 1]),
        lambda: Bounds(1, 1),
    ],
)
def test_forms_of_bounds(method, make):
    result = minimize(distance, [5, -5], bounds=make(), method=method)
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-8)


@pytest.mark.parametrize(
    "make",
    [
        lambda: {"type": "INEQ", "fun": lambda x: 3 - x.sum(), "jac": None, "note": 1},
        lambda: ineq(lambda x, a, b: a - b * x.sum(), args=[3, 1], jac=lambda x, a, b: [-b, -b]),
        lambda: (each for each in [eq(lambda x: [x.sum() - 3], jac="3-point")]),
        lambda: LinearConstraint([1, 1], ub=3),
        lambda: LinearConstraint(sparse.csc_matrix([[1, 1], [1, 0]]), [0, -np.inf], [3, np.inf]),
        lambda: NonlinearConstraint(np.sum, 3, 3, jac="cs"),
        lambda: NonlinearConstraint(np.sum, -9, 3, jac=lambda x: sparse.lil_matrix([[1, 1]])),
        lambda: NonlinearConstraint(np.sum, 0, 3, finite_diff_rel_step=1e-4, finite_diff_jac_sparsity=[[1, 1]]),
        lambda: Bounds(0, [1, 2]),
    ],
)
def test_forms_of_constraints(method, make):
    result = minimize(distance, [0, 0], constraints=make(), method=method)
    assert result.success
    assert result.x == pytest.approx([1, 2], abs=1e-6)


@pytest.mark.parametrize("constraints", [None, (), []])
def test_no_constraints(method, constraints):
    result = minimize(rosen, [-1.2, 1], constraints=constraints, method=method)
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-4)
    assert (result.v, result.multipliers.size, result.maxcv) == ([], 0, 0)


def test_one_variable_with_scalar_derivatives(method):
    result = minimize(
        lambda x: np.cosh(x - 1), 3, jac=lambda x: np.sinh(x[0] - 1), hess=lambda x: np.cosh(x[0] - 1), method=method
    )
    assert result.x == pytest.approx([1], abs=1e-6)


def test_exact_hessians(method):
    """Exact Hessians of objective and constraint are used, and an ill-conditioned problem takes few iterations."""
    weights, best, calls = np.logspace(0, 5, 30), np.full(30, 0.5), []
    target = best * (1 + 3 / weights)

    def ball_hessian(x, v):
        calls.append(v[0])
        return 2 * v[0] * np.eye(30)

    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 7.5, jac=lambda x: 2 * x[None], hess=ball_hessian)
    result = minimize(
        lambda x: weights @ (x - target) ** 2,
        np.full(30, 0.1),
        method=method,
        constraints=ball,
        jac=lambda x: 2 * weights * (x - target),
        hess=lambda x: np.diag(2 * weights),
    )
    solved(result, best, weights @ (best - target) ** 2)
    assert calls and calls[-1] > 0, "the constraint's Hessian was not used, or its weight has the wrong sign"
    assert result.nit <= 50, f"{result.nit} iterations with exact Hessians"


def test_constraint_return_shapes(method):
    """Constraint functions may return a list, a column or an empty array."""
    constraints = [
        ineq(lambda x: [1 - x[0], 9 + x[0]]),
        eq(lambda x: (x[1:3] - [2, 3]).reshape(2, 1)),
        ineq(lambda x: np.empty(0)),
        eq(lambda x: []),
    ]
    result = minimize(lambda x: np.sum((x - 4) ** 2), np.zeros(4), method=method, constraints=constraints)
    solved(result, [1, 2, 3, 4], tol=1e-3)


def test_objective_returns_size_one_array(method):
    """An objective may return an array of shape (1,) or (1, 1), and the result holds a scalar."""
    for shape in ((1,), (1, 1)):
        result = minimize(
            lambda x, shape=shape: np.reshape(x @ x, shape),
            [3.0, -1.0],
            method=method,
            constraints=eq(lambda x: x[0] + 2 * x[1] - 5),
        )
        assert np.ndim(result.fun) == 0, "result.fun is not a scalar"
        solved(result, [1, 2], 5.0)


def test_sparse_and_dense_constraints_together(method):
    """A sparse LinearConstraint can stand beside a dense one and a nonlinear one."""
    constraints = [
        LinearConstraint(sparse.csr_array([[1.0, -1.0, 0.0, 0.0]]), 0, 0),
        LinearConstraint([[0, 0, 1, 1]], -np.inf, 3),
        NonlinearConstraint(lambda x: x[:2] @ x[:2], -np.inf, 8),
    ]
    result = minimize(lambda x: np.sum((x - [3, 5, 2, 3]) ** 2), np.ones(4), method=method, constraints=constraints)
    solved(result, [2, 2, 1, 2], tol=1e-3)


def test_two_thousand_constraint_dicts(method):
    """A polygon of 2000 sides, with a dict for each."""
    normals = [np.array([np.cos(a), np.sin(a)]) for a in np.linspace(0, 2 * np.pi, 2000, endpoint=False)]
    result = minimize(
        lambda x: np.sum((x - [3, 4]) ** 2),
        [0.0, 0.0],
        method=method,
        constraints=[ineq(lambda x, a=a: 2 - a @ x) for a in normals],
    )
    at_point(result, [1.2, 1.6], 5e-3)


def test_what_slsqp_takes():
    options = {"maxiter": 1e3 / 3, "iprint": 1.0, "disp": 0.0, "workers": True}
    solved(sqpdust.dust(rosen, [0, 0], constraints=UserDict(DISC), **options), ROSEN_ON_DISC)
