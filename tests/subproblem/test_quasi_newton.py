"""The quasi-Newton matrices, on functions whose curvature is known."""

from itertools import pairwise

import numpy as np
import pytest

from sqpdust._curvature.bfgs import Pairs
from sqpdust._curvature.quasi_newton import QuasiNewton
from sqpdust._evaluation.differences import Settings
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._evaluation.limits import Limits
from sqpdust._initialization.first_point import first_point
from sqpdust._problem.functions import Objective
from sqpdust._problem.statement import read_statement
from sqpdust._scaled.problem import Point
from sqpdust._scaled.scaling import identity_scaling

F, C = np.diag([1.0, 2, 3, 4]), np.diag([2.0, 1, 2, 1])


def point(x, f, g, c=None, J=None):
    return Point(x, x, f, c, 0.0, c, identity_scaling(0 * x, 0), g, J)


def pairs_of(xs, F, C, memory=30):
    pairs = Pairs(len(F), 1, memory)
    points = [point(x, x @ F @ x / 2, F @ x, np.array([x @ C @ x / 2]), (C @ x)[None]) for x in xs]
    for old, new in pairwise(points):
        pairs.add(old, new)
    return pairs


@pytest.mark.parametrize(("rho", "y"), [(1.0, 0.0), (0.01, 0.5)])
@pytest.mark.parametrize("at_the_ends", [False, True])
def test_the_secant_condition_holds_for_any_weights(rho, y, at_the_ends):
    xs = np.random.default_rng(0).normal(size=(6, 4))
    pairs, step = pairs_of(xs, F, C, memory=3), xs[-1] - xs[-2]
    pairs.weigh(rho, np.array([y]), at_the_ends)
    diagonal, V, signs = pairs.low_rank(rho)
    for B in (pairs.dense(rho), pairs.dense(rho, True), diagonal * np.eye(4) + V.T * signs @ V):
        assert B @ step == pytest.approx((rho * F + y * C) @ step)


@pytest.mark.parametrize("is_bfgs", [False, True])
def test_few_variables_and_many_get_the_same_updates(is_bfgs):
    """The first keep the matrix whole, and the others as vectors. Copies of one problem change no curvature."""
    xs, matrices = np.random.default_rng(0).normal(size=(2, 4)), []
    for copies in (1, 4):
        pairs = pairs_of(np.tile(xs, copies), np.kron(np.eye(copies), F), np.kron(np.eye(copies), C))
        pairs.weigh(1.0, np.ones(1))
        matrices.append(pairs.dense(1.0, is_bfgs).reshape(copies, 4, copies, 4).sum(axis=2)[0])
    assert matrices[1] == pytest.approx(matrices[0])


@pytest.mark.parametrize("seed", range(20))
def test_the_matrix_is_definite_though_the_function_is_not_convex(seed):
    random = np.random.default_rng(seed)
    A = random.normal(size=(4, 4))
    pairs = pairs_of(random.normal(size=(8, 4)), F, A + A.T)
    pairs.weigh(1.0, np.ones(1), True)
    assert np.linalg.eigvalsh(pairs.dense(1.0)).min() > 0


def test_a_quadratic_is_learned_sooner_than_by_bfgs():
    ratios = []
    for seed in range(20):
        pairs = pairs_of(np.random.default_rng(seed).normal(size=(9, 4)), F**2, C)
        pairs.weigh(1.0, np.zeros(1))
        ratios.append(np.linalg.norm(pairs.dense(1.0) - F**2) / np.linalg.norm(pairs.dense(1.0, True) - F**2))
    # An ONSET of 100 gets below 0.5, in as many calls. But then noise and the errors of differences steer the
    # update, and some runs stall that now succeed.
    assert np.median(ratios) < 0.62


def test_a_curvature_near_underflow_leaves_the_matrix_finite():
    pairs = pairs_of(np.random.default_rng(0).normal(size=(9, 4)), 1e-170 * F, C)
    pairs.weigh(1.0, np.zeros(1), True)
    assert np.isfinite(pairs.dense(1.0)).all()


def test_the_curvature_of_a_cubic_is_that_at_the_end_of_the_step():
    pairs = Pairs(1, 0, 3)
    pairs.add(*(point(np.array([x]), x**3, np.array([3 * x**2])) for x in (1.0, 2.0)))
    pairs.weigh(1.0, np.empty(0), True)
    assert pairs.dense(1.0)[0, 0] == pytest.approx(6 * 2.0)


def test_a_stiff_start_is_that_of_the_variables_that_moved():
    H, pairs = np.array([[2.0, 1, 9], [1, 4, 0], [9, 0, 50]]), Pairs(3, 0, 5)
    pairs.add(*(point(x, x @ H @ x / 2, H @ x) for x in np.array([[0.0, 0, 0], [1, 1, 0]])))
    pairs.weigh(1.0, np.empty(0))
    assert pairs.low_rank(1.0, True)[0] == pytest.approx((3**2 + 5**2) / (3 + 5))


def test_steps_without_curvature_soften_a_stiff_start():
    pairs, diagonals = Pairs(2, 0, 5), []
    for old, new in pairwise(point(x, -x @ x, -2 * x) for x in np.array([[1.0, 0], [2, 1], [3, 4], [9, 5]])):
        pairs.add(old, new)
        pairs.weigh(1.0, np.empty(0))
        diagonals.append(pairs.low_rank(1.0, True)[0])
    assert diagonals == pytest.approx([0.2, 0.04, 0.008])


def test_a_large_matrix_is_updated_between_its_rebuilds():
    n, random = 100, np.random.default_rng(0)
    statement = read_statement(Objective(np.sum, (), np.ones_like, None, None), np.zeros(n), None, ())
    problem, _ = first_point(Evaluator(statement, Settings(), Limits(statement.objective)))
    model, diagonal, none = QuasiNewton(problem), np.logspace(0, 2, n), np.empty(0)
    points = [point(x, x @ (diagonal * x) / 2, diagonal * x) for x in random.normal(size=(62, n))]
    for old, new in pairwise(points[:-1]):
        model.update(old, new)
    before = model.matrix(points[-2], 1.0, none)
    model.update(*points[-2:])
    assert np.linalg.matrix_rank(model.matrix(points[-1], 1.0, none) - before, tol=1e-9) == 2
