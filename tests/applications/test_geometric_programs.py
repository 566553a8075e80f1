"""Random geometric programs. They are convex in the logarithms of x, so a KKT point is the solution.

From a far start their terms differ by many orders of magnitude, and the active constraints are strongly curved.
"""

import numpy as np
import pytest
from checks import assert_kkt, with_two_methods
from scipy.optimize import Bounds, NonlinearConstraint, minimize


def geometric_program(seed, in_logarithms):
    """The least posynomial, with others at most 1. The variables are the positive x, or their logarithms."""
    random = np.random.default_rng(seed)
    n = int(random.integers(3, 16))
    m = int(random.integers(1, 2 * n))
    inside = random.choice([0.5, 1, 2, 3]) * random.normal(size=n)

    def posynomial(terms, value_inside):
        exponents = np.round(random.normal(size=(terms, n)) * random.choice([1, 1.5]), 1)
        exponents *= random.random((terms, n)) < random.choice([0.3, 0.6])
        return exponents, np.log(random.dirichlet(np.ones(terms)) * value_inside) - exponents @ inside

    objective = [posynomial(int(random.integers(1, 2 * n)), 10 ** random.uniform(-1, 3))]
    constraints = [posynomial(int(random.integers(1, 6)), random.uniform(0.3, 0.95)) for _ in range(m)]
    below, above = random.choice([2.3, 4.6, 7]) * random.uniform(0.5, 1.5, (2, n))
    start = [np.zeros(n), inside + random.normal(size=n), inside][random.integers(3)]
    to_variables, to_logarithms = (np.asarray, np.asarray) if in_logarithms else (np.exp, np.log)

    def values(posynomials, x):
        return np.array([np.exp(A @ to_logarithms(x) + b).sum() for A, b in posynomials])

    def jacobian(posynomials, x):
        return np.array([np.exp(A @ to_logarithms(x) + b) @ A for A, b in posynomials]) / (1 if in_logarithms else x)

    return {
        "fun": lambda x: values(objective, x)[0],
        "jac": lambda x: jacobian(objective, x)[0],
        "x0": to_variables(start),
        "bounds": Bounds(to_variables(inside - below), to_variables(inside + above)),
        "constraints": [
            NonlinearConstraint(lambda x: values(constraints, x), -np.inf, 1, lambda x: jacobian(constraints, x))
        ],
    }


@pytest.mark.parametrize("in_logarithms", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_geometric_program_is_solved(method, seed, in_logarithms):
    problem = geometric_program(seed, in_logarithms)
    assert_kkt(problem, minimize(**problem, method=method), 1e-4)


@with_two_methods
@pytest.mark.parametrize(("seed", "in_logarithms"), [(336, False), (609, False), (238, True), (718, True), (849, True)])
def test_steps_do_not_creep_along_curved_constraints(method, seed, in_logarithms):
    """A step that only removes the violation makes nearly all of the predicted reduction, yet is a poor one."""
    problem = geometric_program(seed, in_logarithms)
    result = minimize(**problem, method=method)
    assert_kkt(problem, result, 1e-4)
    assert result.nit < 150
