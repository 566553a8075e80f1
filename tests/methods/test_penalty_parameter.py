"""How dust, fonco and steering choose the penalty parameter."""

import numpy as np
import pytest
from problems import HS71_FUN, hs71, quadratic, random_problem
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog, minimize

import sqpdust
from sqpdust._methods import dust, fonco


@pytest.mark.parametrize("options", [dust.DustOptions, fonco.FoncoOptions])
@pytest.mark.parametrize("as_published", [False, True])
def test_the_constants_meet_the_papers_hypotheses(options, as_published):
    chosen = options({"as_published": as_published})
    assert 0 < chosen.feasibility_fraction < chosen.optimality_fraction < 1
    assert 0 < chosen.posterior_fraction <= chosen.optimality_fraction * (1 - chosen.feasibility_fraction)


@pytest.mark.parametrize("method", [sqpdust.dust, sqpdust.fonco, sqpdust.steering])
@pytest.mark.parametrize("feasible", [False, True])
def test_as_published_rho_never_rises(method, feasible):
    for seed in range(3):
        result = method(**random_problem(seed, feasible=feasible), as_published=True, maxiter=20)
        assert result.nit > 2 and (np.diff(result.rho) <= 0).all()


def least_violation(A, b):
    """Of A x = b in the l1 norm, for x in [-1, 1]."""
    m, n = A.shape
    cost, bounds = np.repeat([0, 1], [n, 2 * m]), [(-1, 1)] * n + [(0, None)] * 2 * m
    return linprog(cost, A_eq=np.hstack([A, np.eye(m), -np.eye(m)]), b_eq=b, bounds=bounds).fun


@pytest.mark.parametrize("equalities", [2, 7], ids=["feasible", "infeasible"])
@pytest.mark.parametrize(
    ("method", "of_best_violation", "of_penalty", "slack"),
    [(sqpdust.dust, 0.1, 0.378, 1e-2), (sqpdust.fonco, 0.3, 0.135, 1e-2), (sqpdust.steering, 0.1, 0.1, 1e-8)],
)
def test_as_published_a_steep_objective_does_not_outweigh_feasibility(
    method, of_best_violation, of_penalty, slack, equalities
):
    """With linear functions the model is exact, so the first iterate shows the step that the papers' tests accepted."""
    weights = []
    for seed, size in enumerate(np.geomspace(1, 100, 8)):
        random, iterates = np.random.default_rng(seed), []
        A, b = random.normal(size=(equalities, 4)), 0.3 * random.normal(size=equalities)
        gradient = size * (A.T @ np.sign(b) + random.normal(size=4))  # It leads away from the constraints.
        problem = quadratic(np.zeros((4, 4)), gradient) | {"x0": np.zeros(4), "bounds": [(-1, 1)]}
        constraint = LinearConstraint(A, b, b)
        result = method(**problem, constraints=constraint, callback=iterates.append, as_published=True, maxiter=1)
        v, least, rho, (d,) = np.abs(b).sum(), least_violation(A, b), result.rho[1], iterates
        reduction = v + slack - np.abs(A @ d - b).sum()
        assert reduction >= of_best_violation * (v + slack - least)
        if method is sqpdust.steering:
            assert least > 1e-8 or reduction == pytest.approx(v)  # Consistent linearizations are met in full.
        wanted = of_penalty * (v - least if method is sqpdust.steering else reduction)
        assert reduction - rho * gradient @ d >= wanted - 1e-9
        weights.append(rho)
    assert min(weights) < 0.1


@pytest.mark.parametrize(("method", "rho"), [(sqpdust.dust, 0.668), (sqpdust.fonco, 0.929), (sqpdust.steering, 0.1)])
def test_as_published_rho_falls_where_the_objective_cancels_most_of_the_reduction_in_violation(method, rho):
    """The step to x = 0.5 reduces the violation by 0.5 and raises f by 0.475. PSST gives (1 - beta_l) 0.51 / 0.475."""
    problem = quadratic([[0]], [0.95]) | {"x0": [0], "bounds": [(0, 0.5)], "constraints": LinearConstraint([1], 1)}
    options = {"fast_decrease": False} if method is sqpdust.steering else {}
    assert method(**problem, as_published=True, **options).rho[1] == pytest.approx(rho, abs=1e-3)


@pytest.mark.parametrize("method", [sqpdust.dust, sqpdust.fonco, sqpdust.steering])
def test_a_constraint_that_repeats_another_to_first_order_costs_few_iterations(method):
    """e = 0 is repeated as e - e^2 / (1 + e^2) / 4 = 0."""

    def parts(x):
        e = x @ x - 40
        return e - e**2 / (1 + e**2) / 4, 1 - e / (1 + e**2) ** 2 / 2, (3 * e**2 - 1) / (1 + e**2) ** 3 / 2

    repeated = NonlinearConstraint(
        lambda x: parts(x)[0],
        0,
        0,
        jac=lambda x: 2 * parts(x)[1] * x,
        hess=lambda x, v: v[0] * (2 * parts(x)[1] * np.eye(4) + 4 * parts(x)[2] * np.outer(x, x)),
    )
    problem = hs71(2)
    result = minimize(**problem | {"constraints": [*problem["constraints"], repeated]}, method=method)
    assert result.fun == pytest.approx(HS71_FUN)
    assert result.nit <= 20
