"""The examples of Byrd, Curtis and Nocedal."""

import numpy as np
import pytest
from checks import assert_certificate, errors_by_iteration
from problems import quadratic, quadratic_constraints
from scipy.optimize import NonlinearConstraint, minimize

import sqpdust

X, Y = np.diag([2.0, 0]), np.diag([0, 2.0])
UNIQUE = [
    quadratic_constraints([-X], [[0, 1]], -1.0, 0, np.inf),
    NonlinearConstraint(
        lambda x: 0.3 * (1 - np.exp(x[1:])),
        0,
        np.inf,
        jac=lambda x: np.array([[0, -0.3 * np.exp(x[1])]]),
        hess=lambda x, v: -0.15 * v[0] * np.exp(x[1]) * Y,
    ),
]
ISOLATED = [quadratic_constraints([-X, -X, -Y, -Y], [[0, 1], [0, -1], [1, 0], [-1, 0]], -1.0, 0, np.inf)]
NACTIVE = [quadratic_constraints([-Y / 2, -Y, Y], [[-0.5, 0], [1, 0], [-1, 0]], np.array([-0.5, 0, 0]), 0, np.inf)]
EXAMPLES = {  # The gradient, constraints and start; then the end, its l1 violation and the paper's iterations.
    "unique": ([1, 1], UNIQUE, [3, 2], [0, 1], 0.3 * (np.e - 1), 9),
    "isolated": ([1, 1], ISOLATED, [3, 2], [0, 0], 4, 7),
    "nactive": ([1, 0], NACTIVE, [-20, 10], [0, 0], 0.5, 6),
}


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize("as_published", [False, True])
def test_the_papers_examples(name, as_published):
    gradient, constraints, x0, end, violation, iterations = EXAMPLES[name]
    problem = quadratic(np.zeros((2, 2)), gradient) | {"x0": x0, "constraints": constraints}
    result, errors = errors_by_iteration(problem, sqpdust.steering, end, as_published=as_published)
    assert_certificate(problem, result)
    assert errors[-1] < 1e-5
    assert -np.minimum(np.concatenate(result.constr), 0).sum() == pytest.approx(violation)
    if not as_published:
        return
    if name == "nactive":
        # One model has a line of minimizers, and the processor's rounding picks among them.
        starts = [{"x0": np.multiply(x0, 1 + 1e-13 * k)} for k in range(5)]
        runs = [minimize(**problem | each, method=sqpdust.steering, options={"as_published": True}) for each in starts]
        assert np.median([run.nit for run in runs]) <= iterations
        # Its end is a vertex, which one step finds from far off.
        assert errors[-1] <= min(errors[-2] ** 2, 1e-8)
    else:
        assert result.nit <= iterations
        assert errors[-2] < 0.1
        before, last = errors[-2:] / errors[-3:-1] ** 2
        assert last <= min(1.5 * before, 10)


def solved_as_published(name, **options):
    gradient, constraints, x0, *_ = EXAMPLES[name]
    problem = quadratic(np.zeros((2, 2)), gradient) | {"x0": x0, "constraints": constraints}
    return minimize(**problem, method=sqpdust.steering, options={"as_published": True, **options})


@pytest.mark.parametrize("least_eigenvalue", [None, 1e-4])
def test_the_first_step_is_that_of_the_papers_table(least_eigenvalue):
    result = solved_as_published("unique", least_eigenvalue=least_eigenvalue)
    assert result.history["fun"][1] == pytest.approx(2.66, abs=5e-3)


def test_with_n_active_constraints_rho_need_not_vanish():
    result = solved_as_published("nactive", fast_decrease=False)
    assert result.infeasible_stationary
    assert result.rho[-1] >= 0.01
