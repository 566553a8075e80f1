"""Bad input raises an error that names the argument."""

import itertools
import re

import numpy as np
import pytest
from problems import bowl, eq, ineq
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, minimize

import sqpdust

FINE = ineq(lambda x: 9 - x[0])
CASES = [
    ({"x0": [1, np.nan]}, ValueError, "`x0`"),
    ({"x0": [np.inf, 1]}, ValueError, "`x0`"),
    ({"x0": []}, ValueError, "`x0`"),
    ({"x0": [1j, 1]}, TypeError, "`x0`"),
    ({"fun": 3}, TypeError, "`fun`"),
    ({"fun": lambda x: x}, ValueError, "`fun`"),
    ({"fun": lambda x: None}, TypeError, "`fun`"),
    ({"jac": lambda x: np.ones(3)}, ValueError, "`jac`"),
    ({"hess": np.eye(2)}, ValueError, "`hess`"),
    ({"hess": lambda x: np.eye(3)}, ValueError, "`hess`"),
    ({"hessp": lambda x, p: np.ones(3)}, ValueError, "`hessp`"),
    ({"bounds": [(0, 1)] * 3}, ValueError, "`bounds`"),
    ({"bounds": [(0, 1), (2, 1)]}, ValueError, "`bounds`"),
    ({"bounds": [0, 1]}, ValueError, "`bounds`"),
    ({"bounds": Bounds(np.inf, np.inf)}, ValueError, "`bounds`"),
    ({"callback": 1}, TypeError, "`callback`"),
    ({"constraints": 5}, TypeError, "`constraints`"),
    ({"constraints": [FINE, 5]}, TypeError, "constraints[1]"),
    ({"constraints": [FINE, {"fun": np.sum}]}, ValueError, "constraints[1]"),
    ({"constraints": [FINE, {"type": "eq"}]}, ValueError, "constraints[1]"),
    ({"constraints": [FINE, {"type": "less", "fun": np.sum}]}, ValueError, "constraints[1]"),
    ({"constraints": [FINE, {"type": 1, "fun": np.sum}]}, TypeError, "constraints[1]"),
    ({"constraints": [FINE, eq(np.sum, args=1)]}, TypeError, "constraints[1]"),
    ({"constraints": [FINE, eq(np.sum, jac=lambda x: np.eye(2))]}, ValueError, "constraints[1]"),
    ({"constraints": [FINE, eq(lambda x: "text")]}, TypeError, "constraints[1]"),
    ({"constraints": [FINE, LinearConstraint([[1, 2, 3]], 0, 1)]}, ValueError, "constraints[1]"),
    ({"constraints": [FINE, LinearConstraint([[1, np.nan]], 0, 1)]}, ValueError, "constraints[1]"),
    ({"constraints": [FINE, NonlinearConstraint(np.sum, 1, 0)]}, ValueError, "constraints[1]"),
    ({"constraints": [FINE, NonlinearConstraint(np.abs, [0, 0, 0], 1)]}, ValueError, "constraints[1]"),
    ({"constraints": NonlinearConstraint(np.abs, 0, 1, finite_diff_jac_sparsity=[[1]])}, ValueError, "constraints[0]"),
]
OPTIONS = [
    ("maxiter", -1, ValueError),
    ("maxiter", "many", TypeError),
    ("maxtime", np.nan, ValueError),
    ("gtol", -1e-6, ValueError),
    ("feasibility_tol", [1, 2], TypeError),
    ("finite_diff", "5-point", ValueError),
    ("workers", 0, ValueError),
    ("x_scale", [1, -1], ValueError),
    ("x_scale", [1, 1, 1], ValueError),
    ("as_published", "yes", TypeError),
    ("backtracking_factor", 1, ValueError),
    ("warm_start", [1, 2], TypeError),
    ("warm_start", OptimizeResult(x=np.ones(3)), ValueError),
]
PROBLEM = {"fun": lambda x: x @ x, "x0": [1.0, 2.0], "jac": lambda x: 2 * x}


@pytest.mark.parametrize(("changes", "error", "name"), CASES)
def test_bad_arguments(method, changes, error, name):
    with pytest.raises(error, match=re.escape(name)):
        minimize(**PROBLEM | changes, method=method)


@pytest.mark.parametrize(("name", "value", "error"), OPTIONS)
def test_bad_options(method, name, value, error):
    with pytest.raises(error, match=f"`{name}`"):
        minimize(**PROBLEM, method=method, options={name: value})


@pytest.mark.parametrize("jac", [None, lambda x: np.ones(2)])
def test_a_constraint_whose_length_changes(method, jac):
    calls = itertools.count()
    growing = ineq(lambda x: np.ones(2 if next(calls) else 1), jac=jac)
    with pytest.raises(ValueError, match=r"constraints\[1\] returned 2 values instead of 1"):
        minimize(**PROBLEM, constraints=[FINE, growing], method=method)


def test_complex_steps_need_complex_values(method):
    with pytest.raises(ValueError, match=r"`fun` of constraints\[0\] returned a real value"):
        minimize(x0=[3, 3], method=method, constraints=NonlinearConstraint(np.linalg.norm, 0, 1, jac="cs"), **bowl(2))
    with pytest.raises(ValueError, match="`fun` returned a real value"):
        minimize(np.linalg.norm, [3, 3], method=method, options={"finite_diff": "cs"})


@pytest.mark.parametrize("indices", [[0, 10**8], [1, 2], [-1, 0]])
@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_matrix])
def test_a_sparse_index_out_of_range(kind, indices):
    matrix = kind(([1.0, 1.0], indices, [0, 1, 2]), shape=(2, 2))
    for changes, name in [
        ({"constraints": NonlinearConstraint(lambda x: x, -np.inf, 1, jac=lambda x: matrix)}, "`jac` of constraints"),
        ({"constraints": NonlinearConstraint(lambda x: x, 0, 1, finite_diff_jac_sparsity=matrix)}, "sparsity` of"),
        ({"constraints": LinearConstraint(matrix, 0, 1)}, "constraints"),
        ({"hess": lambda x: matrix}, "`hess`"),
    ]:
        with pytest.raises(ValueError, match=f"{name}.*indices"):
            sqpdust.dust(x0=[0, 0], **bowl(2), **changes)
