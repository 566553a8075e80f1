"""The supernodal LDL' against dense linear algebra, on patterns that reach each of its branches."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from sqpdust._subproblem.sparse.kernels import System


def grid(side):
    line = sparse.diags([1.0, 1.0], [-1, 1], shape=(side, side))
    return sparse.kronsum(line, line)


def arrow(size):
    pattern = np.eye(size, k=-1)
    pattern[:, 0] = pattern[size // 2] = 1
    return pattern


PATTERNS = {
    "single": lambda random: np.ones((1, 1)),
    "diagonal": lambda random: np.eye(9),
    "scattered": lambda random: random.random((size := random.integers(2, 150), size)) < random.uniform(0.5, 6) / size,
    "full": lambda random: np.ones((150, 150)),  # Wider than a panel.
    "blocks": lambda random: np.kron(random.random((25, 25)) < 0.1, np.ones((7, 7))),
    "grid": lambda random: grid(18).toarray(),
    "arrow": lambda random: arrow(300),  # Its crowded nodes are left out of the ordering.
}


def quasi_definite(pattern, random):
    """A symmetric matrix that has factors in any order, and the size of its positive block."""
    size = len(pattern)
    n = random.integers(1, size + 1)
    K = np.tril(pattern + pattern.T != 0, -1) * random.normal(size=(size, size))
    K += K.T
    is_primal = np.arange(size) < n
    within_block = np.abs(K * np.equal.outer(is_primal, is_primal)).sum(1)
    return K + np.diag(np.where(is_primal, 1, -1) * (within_block + random.uniform(0.1, 1, size))), n


def loaded(K, n, vectors=None, signs=None, check_limits=lambda: None):
    lower = sparse.csr_array(sparse.tril(K))
    system = System(n, lower.indptr, lower.indices, check_limits)
    system.load(lower.data, vectors, signs)
    system.diagonal[:] = K.diagonal()
    return system


def dense_solution(K, b, held):
    w = np.zeros(b.size)
    w[~held] = np.linalg.solve(K[~held][:, ~held], b[~held])
    return w


@pytest.mark.parametrize("kind", PATTERNS)
def test_unrefined_solves_are_those_of_the_free_block(kind):
    for seed in range(60 if kind == "scattered" else 3):
        random = np.random.default_rng(seed)
        K, n = quasi_definite(PATTERNS[kind](random), random)
        system, b, signs = loaded(K, n), random.normal(size=len(K)), np.where(np.arange(len(K)) < n, 1, -1)
        assert system.product(b) == pytest.approx(K @ b)
        for share in (0.5, 0, 0.9, 1, 0.1):  # Nothing may be left over from earlier factors.
            held, stiffness = random.random(len(K)) < share, random.random(len(K))
            assert system.hold(held, stiffness)
            assert system.factor(0, 0) == 0
            assert not system.hold(held, stiffness)
            expected = dense_solution(K + np.diag(signs * stiffness), b, held)
            assert system.solve(b, 1, 1) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("kind", ["scattered", "blocks", "grid"])
def test_the_pivots_give_the_inertia(kind):
    for seed in range(8):
        random = np.random.default_rng(seed)
        K, n = quasi_definite(PATTERNS[kind](random), random)
        K[range(n), range(n)] *= random.choice([-1, 1], n)
        system, held = loaded(K, n), random.random(len(K)) < 0.2
        system.hold(held, None)
        negatives = np.count_nonzero(np.linalg.eigvalsh(K[~held][:, ~held]) < 0)
        assert system.factor(0, 0) == negatives - np.count_nonzero(~held[n:])


@pytest.mark.parametrize("kind", ["scattered", "grid"])
def test_a_low_rank_term_is_part_of_the_factors(kind):
    for seed in range(8):
        random = np.random.default_rng(seed)
        K, n = quasi_definite(PATTERNS[kind](random), random)
        vectors, signs = random.normal(size=(3, n)) * [[1], [0.1 / n], [1]], np.array([1.0, -1.0, 1.0])
        system, held, b = loaded(K, n, vectors, signs), random.random(len(K)) < 0.2, random.normal(size=len(K))
        K[:n, :n] += vectors.T * signs @ vectors
        system.hold(held, None)
        assert system.factor(0, 0) == 0
        assert system.product(b) == pytest.approx(K @ b)
        assert system.solve(b, 1, 1) == pytest.approx(dense_solution(K, b, held), abs=1e-8)


def test_refinement_takes_out_the_regularization():
    random = np.random.default_rng(0)
    K, n = quasi_definite(PATTERNS["grid"](random), random)
    system, held, b = loaded(K, n), random.random(len(K)) < 0.2, random.normal(size=len(K))
    system.hold(held, None)
    system.factor(1e-3, 1e-3)
    assert system.solve(b, 1, 1) != pytest.approx(dense_solution(K, b, held), abs=1e-5)
    assert system.solve(b, 1e-13, 1) == pytest.approx(dense_solution(K, b, held), abs=1e-10)


@pytest.mark.parametrize("entry", [1.0, np.nan, np.inf])
def test_a_pivot_that_is_zero_or_not_finite_is_reported(entry):
    system = loaded(np.array([[1.0, entry], [entry, 1.0]]), 2)
    system.hold(np.zeros(2, dtype=bool), None)
    assert system.factor(0, 0) < 0


def test_the_order_keeps_the_factors_of_a_shuffled_grid_sparse():
    side = 150
    shuffle = np.random.default_rng(0).permutation(side**2)
    lower = sparse.csr_array(sparse.tril(sparse.csr_array(grid(side) + sparse.identity(side**2))[shuffle][:, shuffle]))
    tracemalloc.start()
    system = System(side**2, lower.indptr, lower.indices, lambda: None)
    system.load(lower.data, None, None)
    system.factor(0, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * side**3 / 2  # Half of what the band of the best order by lines would take.


@pytest.mark.parametrize("kind", ["full", "blocks", "grid", "arrow"])
def test_the_forecast_is_near_the_true_fill_and_work(kind):
    random = np.random.default_rng(0)
    K, n = quasi_definite(PATTERNS[kind](random), random)
    # Another minimum-degree order, with the diagonal as its pivots.
    factors = splu(sparse.csc_matrix(K), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    heights = np.diff(factors.L.indptr).astype(float)
    work, entries = heights @ heights, heights.sum()
    assert loaded(K, n).is_within(2 * work, 1.5 * entries)
    assert not loaded(K, n).is_within(work / 2, np.inf)
    assert not loaded(K, n).is_within(np.inf, entries / 1.5)


def test_a_limit_interrupts_one_factorization():
    K, calls = np.ones((700, 700)) + np.eye(700), []

    def check_limits():
        calls.append(np.count_nonzero(system.pivots))
        if calls[-1] and is_timed:
            raise TimeoutError

    system, is_timed = loaded(K, 700, check_limits=check_limits), True
    system.hold(np.zeros(700, dtype=bool), None)
    with pytest.raises(TimeoutError):
        system.factor(0, 0)
    assert 0 < calls[-1] < 350
    is_timed = False
    assert system.hold(np.zeros(700, dtype=bool), None)
    assert system.factor(0, 0) == 0
    assert K @ system.solve(np.ones(700), 1, 1) == pytest.approx(1)
