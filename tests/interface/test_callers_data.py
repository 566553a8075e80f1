"""The caller's arrays are neither changed nor kept, and a constraint may return its Jacobian with its values."""

import copy
import pickle
from itertools import pairwise

import numpy as np
import pytest
from checks import solved
from problems import bowl, eq, ineq
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

import sqpdust


def test_a_jacobian_is_not_sorted_in_place(method):
    order = np.array([1, 0, 3, 2])
    J = sparse.csr_array((np.zeros(4), order.copy(), [0, 2, 4]), shape=(2, 4))

    def refill(x):
        with np.errstate(divide="ignore"):
            J.data[:] = 0.5 / np.sqrt(x[order])
        return J

    constraints = NonlinearConstraint(lambda x: np.sqrt(x).reshape(2, 2).sum(axis=1), 3, np.inf, jac=refill)
    problem = {"fun": lambda x: x @ [2, 1, 2, 1], "jac": lambda x: [2, 1, 2, 1], "constraints": constraints}
    assert minimize(x0=[0, 1, 1, 1], method=method, **problem).status == sqpdust.Status.NOT_FINITE
    assert list(J.indices) == list(order)


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_two_jacobians_in_one_buffer(method, together, dtype):
    J = sparse.csr_array((np.ones(5, dtype), np.arange(5), np.arange(6)), shape=(5, 10))

    def every_other(first):
        def refill(x):
            J.indices[:], J.data[:] = np.arange(first, 10, 2), 2 * x[first::2]
            return J

        if together:
            return NonlinearConstraint(lambda x: (x[first::2] ** 2, refill(x)), -np.inf, 1, jac=True)
        return NonlinearConstraint(lambda x: x[first::2] ** 2, -np.inf, 1, jac=refill)

    solved(
        minimize(x0=np.full(10, 2.0), method=method, constraints=[every_other(0), every_other(1)], **bowl(3)), [1] * 10
    )


def test_two_hessians_in_one_buffer():
    n = 200
    shared = sparse.csr_array((np.ones(n // 2), np.arange(n // 2), np.minimum(np.arange(n + 1), n // 2)), shape=(n, n))

    def ball(half, reuses):
        mask = np.arange(n) % 2 == half

        def hess(x, v):
            H = shared if reuses else shared.copy()
            H.indptr[1:], H.indices[:], H.data[:] = mask.cumsum(), mask.nonzero()[0], 2 * v[0]
            return H

        return NonlinearConstraint(lambda x: mask @ x**2, -np.inf, 1 + half, jac=lambda x: 2 * mask * x, hess=hess)

    given = bowl(np.cos(np.arange(n))) | {"hess": lambda x: 2 * sparse.identity(n), "x0": np.ones(n)}
    apart, together = (sqpdust.dust(**given, constraints=[ball(0, each), ball(1, each)]) for each in (False, True))
    assert apart.success and list(together.x) == list(apart.x)


@pytest.mark.parametrize(
    "form", [lambda both: ineq(both, jac=True), lambda both: NonlinearConstraint(both, 0, np.inf, jac=True)]
)
def test_a_constraint_with_jac_true(method, form):
    points = []

    def disc(x):
        points.append(tuple(x))
        return 1 - x @ x, -2 * x

    solved(minimize(x0=[0, 0], method=method, constraints=form(disc), **bowl(2)), [0.5**0.5] * 2)
    assert all(one != other for one, other in pairwise(points))
    comparison = sqpdust.compare(x0=[0, 0], constraints=form(disc), methods=[method, "SLSQP"], **bowl(2))
    assert [row["outcome"] for row in comparison] == ["solved"] * 2


def test_jac_true_on_a_constraint_that_returns_no_pair():
    with pytest.raises(ValueError, match=r"`fun` of constraints\[0\] must return a pair"):
        sqpdust.dust(x0=[0, 0], constraints=ineq(lambda x: 1 - x, jac=True), **bowl(2))


def test_the_callers_data_is_unchanged(method):
    A = sparse.csr_array(([1.0, 0.5, 0.5], [1, 0, 0], [0, 3]), shape=(1, 2))  # Unsorted, with a duplicate.
    given = {
        "x0": np.array([9.0, -9.0]),
        "bounds": Bounds(np.zeros(2), np.full(2, 5.0)),
        "constraints": [LinearConstraint(A, 0, 3), NonlinearConstraint(np.prod, -9, 9), ineq(np.sum)],
        "options": {"x_scale": np.array([1.0, 100.0]), "eps": np.full(2, 1e-7)},
    }
    before = pickle.dumps(copy.deepcopy(given))
    assert minimize(bowl([2, 3])["fun"], **given, method=method).x == pytest.approx([1, 2], abs=1e-5)
    assert pickle.dumps(copy.deepcopy(given)) == before


def test_float32_or_integer_start(method):
    """A start of integers or of float32 gives the same answer as one of float64, and is left unchanged."""
    for dtype in (np.int64, np.float32):
        start = np.array([3, 1], dtype=dtype)
        result = minimize(
            lambda x: np.sum((x - [0.7, 2.2]) ** 2), start, method=method, constraints=eq(lambda x: x[0] + x[1] - 1.5)
        )
        solved(result, [0, 1.5], 0.98)
        assert start.tolist() == [3, 1], "the caller's x0 was changed"


def test_functions_overwrite_their_argument(method):
    """An objective and a constraint that use their argument as scratch space do not disturb the search."""

    def cost(x):
        x -= [6, 8]
        return x @ x

    def circle(x):
        x **= 2
        return x.sum() - 25

    solved(minimize(cost, [4.0, 1.0], method=method, constraints=eq(circle)), [3, 4], 25.0)
