"""Seeded linear programs that are odd but legal, or malformed. Each gets a true status, or an error that names why."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog, minimize

from sqpdust import Status

WRAPPERS = [np.asarray, np.asfortranarray, np.ndarray.tolist, np.ma.array, sparse.coo_array, sparse.dok_matrix]


def odd_linear_program(random):
    """With repeated, empty and free constraints, fixed variables, and bounds that need not agree."""
    n, m = random.integers(1, 6), random.integers(1, 8)
    A = random.integers(-2, 3, (m, n)) * (random.random((m, 1)) < 0.9) * 1.0
    A[-1] = A[0]
    lb = A @ random.integers(-1, 2, n) - random.choice([0, 0, 1, np.inf], m)
    lb[0] += 3 * (random.random() < 0.3)
    ub = np.where(np.isfinite(lb), lb, 0) + random.choice([0, 1, 2, np.inf], m)
    lower = random.choice([-3.0, -1.0], n)
    return random.integers(-2, 3, n) * 1.0, A, lb, ub, lower, lower + random.choice([0, 2, 5, 5], n)


def as_arguments(random, cost, A, lb, ub, lower, upper):
    wrap = WRAPPERS[random.integers(len(WRAPPERS))]
    forms = [
        LinearConstraint(A, lb, ub),
        NonlinearConstraint(A.dot, lb, ub),
        NonlinearConstraint(lambda x: list(A @ x), lb, ub, lambda x: wrap(A)),
    ]
    return {
        "fun": cost.dot,
        "x0": random.choice([0, 1e-12, 1, -1e6]) * np.ones(cost.size),
        "jac": [None, lambda x: cost][random.integers(2)],
        "bounds": Bounds(lower, upper),
        "constraints": [forms[random.integers(3)]],
    }


@pytest.mark.parametrize("seed", range(20))
def test_an_odd_problem_gets_a_true_status(method, seed):
    random = np.random.default_rng(seed)
    cost, A, lb, ub, lower, upper = program = odd_linear_program(random)
    right_sides = np.append(ub, -lb)
    is_finite = np.append(np.isfinite(right_sides), True)
    constraints = np.vstack([A, -A, 0 * cost])[is_finite], np.append(right_sides, 0)[is_finite]
    truth = linprog(cost, *constraints, bounds=np.c_[lower, upper])
    result = minimize(**as_arguments(random, *program), method=method)
    assert result.status == (Status.SUCCESS if truth.success else Status.INFEASIBLE)
    if truth.success:
        assert result.fun == pytest.approx(truth.fun, abs=1e-5) and result.maxcv <= 1e-6


@pytest.mark.parametrize("seed", range(40))
def test_a_malformed_problem_gets_an_error_that_names_the_argument(method, seed):
    random = np.random.default_rng(seed)
    given = as_arguments(random, *odd_linear_program(random))
    junk = ["text", 1j, np.ones((7, 9)), [[1], [1, 2]], {"a": 1}, sparse.eye(11, format="csr")][random.integers(6)]
    name, spoiled = [
        ("fun", lambda x: junk),
        ("jac", lambda x: junk),
        ("hess", lambda x: junk),
        ("bounds", junk),
        ("constraints", NonlinearConstraint(np.sum, 0, 1, lambda x: junk)),
        ("constraints", {"type": "eq", "fun": np.sum, "jac": junk}),
    ][random.integers(6)]
    with pytest.raises((TypeError, ValueError), match=name):
        minimize(**given | {name: spoiled}, method=method)
