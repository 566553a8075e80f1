"""The quasi-Newton matrices, on functions whose curvature is known."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from sqpdust._scaled.bfgs import Pairs

F, C = np.diag([1.0, 2, 3, 4]), np.diag([2.0, 1, 2, 1])


def pairs_of(xs, F, C, memory=30):
    pairs = Pairs(len(F), 1, memory)
    points = [SimpleNamespace(x=x, f=x @ F @ x / 2, g=F @ x, c=np.array([x @ C @ x / 2]), J=(C @ x)[None]) for x in xs]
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
    assert np.median(ratios) < 0.75


def test_a_curvature_near_underflow_leaves_the_matrix_finite():
    pairs = pairs_of(np.random.default_rng(0).normal(size=(9, 4)), 1e-170 * F, C)
    pairs.weigh(1.0, np.zeros(1), True)
    assert np.isfinite(pairs.dense(1.0)).all()


def test_the_curvature_of_a_cubic_is_that_at_the_end_of_the_step():
    pairs = Pairs(1, 0, 3)
    pairs.add(*(SimpleNamespace(x=np.array([x]), f=x**3, g=np.array([3 * x**2])) for x in (1.0, 2.0)))
    pairs.weigh(1.0, np.empty(0), True)
    assert pairs.dense(1.0)[0, 0] == pytest.approx(6 * 2.0)
