"""Every form of argument that SLSQP or trust-constr takes."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from problems import HS71_FUN, HS71_X, eq, hs71, ineq
from scipy import sparse
from scipy.optimize import BFGS, SR1, Bounds, LinearConstraint, NonlinearConstraint, minimize, rosen
from scipy.sparse.linalg import aslinearoperator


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


@pytest.mark.parametrize("given", ["objective", "rows"])
def test_some_hessians_are_used_and_the_rest_is_learned(method, given):
    problem = hs71(1) | {"hess": hs71(2)["hess"]} if given == "objective" else hs71(2) | {"hess": None}
    result = minimize(**problem, method=method)
    assert_solves_hs71(result)
    assert (result.nhev > 0, result.constr_nhev[0] > 0) == (given == "objective", given == "rows")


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
    rows = given["constraints"][0]
    wrapped = NonlinearConstraint(lambda x: vector(rows.fun(x)), rows.lb, rows.ub, lambda x: matrix(rows.jac(x)))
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

    rows = [
        eq(lambda x: x[0] - x[1], jac=lambda x: into_buffer([1, -1])),
        ineq(lambda x: 2 - x @ x, jac=lambda x: into_buffer(-2 * x)),
    ]
    result = minimize(distance, [0.5, 0], jac=lambda x: into_buffer(2 * (x - [2, 3])), constraints=rows, method=method)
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


def test_the_callers_data_is_unchanged(method):
    A = sparse.csr_array(([1.0, 0.5, 0.5], [1, 0, 0], [0, 3]), shape=(1, 2))  # Unsorted, with a duplicate.
    given = {
        "x0": np.array([9.0, -9.0]),
        "bounds": Bounds(np.zeros(2), np.full(2, 5.0)),
        "constraints": [LinearConstraint(A, 0, 3), NonlinearConstraint(np.prod, -9, 9), ineq(np.sum)],
        "options": {"x_scale": np.array([1.0, 100.0]), "eps": np.full(2, 1e-7)},
    }
    before = pickle.dumps(copy.deepcopy(given))
    assert minimize(distance, **given, method=method).x == pytest.approx([1, 2], abs=1e-5)
    assert pickle.dumps(copy.deepcopy(given)) == before


def test_runs_nest(method):
    def inner(y):
        return minimize(lambda x: (x[0] - y[0]) ** 2 + x[0] ** 2, [0.0], method=method).fun

    assert minimize(inner, [3.0], bounds=[(1, None)], method=method).fun == pytest.approx(0.5)


def test_methods_pickle(method):
    assert pickle.loads(pickle.dumps(method)) is method


@pytest.mark.parametrize("kind", [ZeroDivisionError, StopIteration, KeyboardInterrupt, ValueError])
def test_the_users_exception_passes_through(method, kind):
    error, calls = kind("mine"), []

    def fun(x):
        calls.append(x)
        if len(calls) == 7:
            raise error
        return rosen(x)

    with pytest.raises(kind) as caught:
        minimize(fun, [-1.2, 1], method=method)
    assert caught.value is error
