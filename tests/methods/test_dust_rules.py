"""The conditions that dust and fonco share, on every iteration."""

import numpy as np
import pytest
from problems import HS71_FUN, hs71, random_problem
from scipy.optimize import NonlinearConstraint, minimize

import sqpdust
from sqpdust._methods import dust, fonco
from sqpdust._subproblem.penalty_update import posterior_update


@pytest.mark.parametrize("options", [dust.DustOptions, fonco.FoncoOptions])
@pytest.mark.parametrize("as_published", [False, True])
def test_the_constants_meet_the_papers_hypotheses(options, as_published):
    chosen = options({"as_published": as_published})
    assert 0 < chosen.feasibility_fraction < chosen.optimality_fraction < 1
    assert 0 < chosen.posterior_fraction <= chosen.optimality_fraction * (1 - chosen.feasibility_fraction)


@pytest.mark.parametrize("module", [dust, fonco])
@pytest.mark.parametrize("feasible", [False, True])
def test_every_published_step_passes_the_tests(module, feasible, monkeypatch):
    weights = []

    def checked(steered, v, omega, options):
        (step, rho, best), lowered = steered, posterior_update(steered, v, omega, options)
        bound, reference = max(best.value(0.0) - best.gap, 0.0) if best else 0.0, v + omega + 1e-9
        gain = reference - step.value(rho)
        assert gain >= options.optimality_fraction * (gain + step.gap) - 1e-9  # R_phi
        assert reference - step.violation >= options.feasibility_fraction * (reference - bound)  # R_v
        assert reference - step.linear_value(lowered) >= options.posterior_fraction * (reference - step.violation)
        weights.append(lowered)
        return lowered

    monkeypatch.setattr(module, "posterior_update", checked)
    method = sqpdust.dust if module is dust else sqpdust.fonco
    for seed in range(3):
        weights.clear()
        minimize(
            **random_problem(seed, feasible=feasible), method=method, options={"as_published": True, "maxiter": 20}
        )
        assert len(weights) > 3
        assert (np.diff(weights) <= 0).all()


@pytest.mark.parametrize("method", [sqpdust.dust, sqpdust.fonco, sqpdust.steering])
def test_a_row_that_repeats_another_to_first_order_costs_few_iterations(method):
    """The twin of e = 0 is e - e^2 / (1 + e^2) / 4 = 0."""

    def parts(x):
        e = x @ x - 40
        return e - e**2 / (1 + e**2) / 4, 1 - e / (1 + e**2) ** 2 / 2, (3 * e**2 - 1) / (1 + e**2) ** 3 / 2

    twin = NonlinearConstraint(
        lambda x: parts(x)[0],
        0,
        0,
        jac=lambda x: 2 * parts(x)[1] * x,
        hess=lambda x, v: v[0] * (2 * parts(x)[1] * np.eye(4) + 4 * parts(x)[2] * np.outer(x, x)),
    )
    problem = hs71(2)
    result = minimize(**problem | {"constraints": [*problem["constraints"], twin]}, method=method)
    assert result.fun == pytest.approx(HS71_FUN)
    assert result.nit <= 20
