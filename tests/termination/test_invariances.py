"""What the outcome must not depend on. Each change of a seeded model leaves its status and its answer as they are."""

from dataclasses import replace

import habits
import numpy as np
import pytest
from habits import Function, linear
from scipy.optimize import minimize

from sqpdust import Status, ssqp


def origin_without_an_upper_bound(task, random):
    origin = np.round(10 ** random.uniform(3, 7)) * (np.arange(task.x0.size) % 2)
    moved = task.mapped(lambda f: Function(lambda x: f.value(x - origin), lambda x: f.gradient(x - origin), f.kind))
    bounds = {"lower": task.lower + origin, "upper": task.upper * np.inf}
    return replace(moved, x0=task.x0 + origin, to_model=lambda x: x - origin, **bounds)


def upper_bounds_as_constraints(task, random):
    constraints = [linear(-unit, task.upper) for unit in np.eye(task.x0.size)]
    return replace(task, constraints=task.constraints + constraints, upper=task.upper * np.inf)


def unit_of_f(task, random):
    return replace(task, objective=task.objective.times(10 ** random.uniform(-12, 12)))


CHANGES = [
    habits.far_origin,
    origin_without_an_upper_bound,
    habits.si_units,
    unit_of_f,
    habits.constant,
    habits.priced_total,
    upper_bounds_as_constraints,
]


def solve(task, method, derivatives="grad", **options):
    return minimize(**habits.arguments(task, derivatives)[0], method=method, options=options)


@pytest.mark.parametrize("seed", [0, 2, 3])
@pytest.mark.parametrize("change", CHANGES)
def test_a_solution_stays_one(method, change, seed):
    task = habits.make([change], seed, "invariance")
    result = solve(task, method)
    assert result.success
    assert task.to_model(result.x) == pytest.approx(task.model.answer, abs=3e-5)


@pytest.mark.parametrize("change", CHANGES)
def test_an_infeasible_problem_stays_so(method, change):
    assert solve(habits.make([habits.impossible, change], 0, "invariance"), method).infeasible_stationary


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("derivatives", ["grad", "none"])
@pytest.mark.parametrize("is_warm", [False, True])
def test_how_x_was_reached_does_not_matter(method, seed, derivatives, is_warm):
    task = habits.make([], seed, "invariance")
    first = solve(task, method, derivatives, tol=1e-9)
    again = solve(replace(task, x0=first.x), method, derivatives, warm_start=first if is_warm else None)
    assert (again.success, again.nit) == (True, 0)
    nearby = solve(replace(task, x0=first.x + 1e-3), method, derivatives, warm_start=first if is_warm else None)
    assert nearby.nit > 0
    assert nearby.x == pytest.approx(task.answer, abs=2e-4)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("condition", [1e2, 1e4])
@pytest.mark.parametrize("is_feasible", [True, False])
def test_an_ill_conditioned_change_of_variables(method, seed, condition, is_feasible):
    """x = T z for a T that no diagonal scaling can undo. The bounds become constraints."""
    task, random = habits.make([] if is_feasible else [habits.impossible], seed, "linear"), np.random.default_rng(seed)
    n = task.x0.size
    left, right = (np.linalg.qr(random.normal(size=(n, n)))[0] for _ in range(2))
    T = left * np.geomspace(1, 1 / condition, n) @ right
    task = upper_bounds_as_constraints(task, random)
    constraints = task.constraints + [linear(unit, task.lower) for unit in np.eye(n)]
    task = replace(task, constraints=constraints, lower=np.full(n, -np.inf))
    changed = task.mapped(lambda f: Function(lambda z: f.value(T @ z), lambda z: f.gradient(T @ z) @ T, f.kind))
    with np.errstate(all="ignore"):
        plain, result = solve(task, method), solve(replace(changed, x0=np.linalg.solve(T, task.x0)), method)
    if method is ssqp and condition > 1e3 and not is_feasible and result.status == Status.ITERATION_LIMIT:
        pytest.xfail("The squared violation has the square of the condition, and its gradient too few digits")
    assert result.status == plain.status == (Status.SUCCESS if is_feasible else Status.INFEASIBLE)
    if is_feasible:
        assert result.fun == pytest.approx(plain.fun, abs=1e-6)
