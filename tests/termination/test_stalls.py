"""What the driver concludes when a method finds no step."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize, rosen, rosen_der, rosen_hess

import sqpdust
from sqpdust._driver.method import method as as_a_method
from sqpdust._driver.options import CommonOptions


@as_a_method(CommonOptions)
def without_steps(problem, start, options):
    """A method that stalls wherever it starts."""
    yield start.iterate


@pytest.mark.parametrize("seed", [4, 6, 9])
def test_a_stall_at_a_degenerate_vertex_is_no_success(seed):
    """All constraints and bounds are active at x0, and a feasible descent direction exists."""
    random = np.random.default_rng(seed)
    A, inside = random.normal(size=(20, 8)), random.uniform(size=8)
    A *= np.sign(A @ inside)[:, None]
    cost = random.normal(size=8)
    cost *= -np.sign(cost @ inside)
    constraints = LinearConstraint(A, 0, np.inf)
    result = minimize(
        cost.dot, np.zeros(8), jac=lambda x: cost, method=without_steps, bounds=[(0, 1)] * 8, constraints=constraints
    )
    assert not result.success or result.fun < 0


def test_checks_alone_cannot_keep_a_run_going():
    """Each finds a better point here, so only their budget ends the run."""
    result = minimize(rosen, [-1.2, 1.0], jac=rosen_der, hess=rosen_hess, method=without_steps)
    assert result.status == sqpdust.Status.STALLED
    assert "cost more than the steps" in result.message and result.nfev < 250
