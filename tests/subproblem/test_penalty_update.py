"""The update of the penalty parameter that dust and fonco share, with the papers' constants and solvers."""

import pytest
from models import KINDS, cold, random_model, replace, shape_of, value_at

from sqpdust._methods.dust import DustOptions
from sqpdust._methods.fonco import FoncoOptions
from sqpdust._subproblem.choice import quadratic_solver
from sqpdust._subproblem.linear import LinearSolver
from sqpdust._subproblem.model import EXACT
from sqpdust._subproblem.penalty_update import posterior_update, solve_with_dust


def by_sweeps(model):
    solver = quadratic_solver(shape_of(model), "coordinate")
    return lambda rho, goal: solver.solve(replace(model, rho=rho), cold(model), goal)


def by_pivots(model):
    solver = LinearSolver(shape_of(model), cold(model), None)
    return lambda rho, goal: solver.solve(replace(model, rho=rho), goal)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("options", "solver"), [(DustOptions, by_sweeps), (FoncoOptions, by_pivots)])
def test_a_step_makes_its_share_of_the_best_reductions(options, solver, kind):
    constants, slack, first_rho, weights = options({"as_published": True}), 1e-2, 10.0, []
    for seed in range(15):
        model = random_model(seed, kind)
        model = replace(model, H=None) if solver is by_pivots else model
        v = model.violation(model.c)
        steered = solve_with_dust(solver(model), first_rho, v, slack, constants)
        d, rho = steered.step.d, posterior_update(steered, v, slack, constants)

        def reduction(d, model=model, v=v, **changes):
            return v + slack - value_at(replace(model, **changes), d)

        best, most_feasible = (solver(model)(each, EXACT).d for each in (steered.rho, 0.0))
        of_model, of_violation = reduction(d, rho=steered.rho) + 1e-9, reduction(d, rho=0.0, H=None)
        assert of_model >= constants.optimality_fraction * reduction(best, rho=steered.rho)  # R_phi
        assert of_violation + 1e-9 >= constants.feasibility_fraction * reduction(most_feasible, rho=0.0)  # R_v
        assert reduction(d, rho=rho, H=None) + 1e-9 >= constants.posterior_fraction * of_violation  # PSST
        weights.append(rho)
    assert min(weights) < max(weights) <= first_rho
