"""The compiled and cached matrix work, against plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy import sparse

from sqpdust._arrays import scaled
from sqpdust._assembly import Assembly, Block
from sqpdust._patterns import greedy_colors
from sqpdust._subproblem.sparse.kkt import KKT, NotConvexError
from sqpdust._vectors import clipped, combined, largest, largest_along, product


def test_an_assembly_follows_changing_patterns_and_formats():
    assembly, random = Assembly((6, 5)), np.random.default_rng(0)
    for convert in (sparse.csr_array, sparse.csc_matrix, np.asarray) * 3:
        whole, lower = (random.normal(size=shape) * (random.random(shape) < 0.2) for shape in ((6, 5), (2, 5)))
        total = assembly.total({0: Block(convert(whole), 2.0), 1: Block(convert(lower), 1.0, 4)})
        assert total.toarray() == pytest.approx(2 * whole + np.vstack([np.zeros((4, 5)), lower]))
    assert assembly.total({0: Block(whole * (whole > 0))}).indices is total.indices


@pytest.mark.parametrize("kind", [np.int32, np.int64])
def test_scaling_takes_any_order_and_type_of_indices(kind):
    A = sparse.csr_array(([1.0, 2.0, 3.0, 4.0], [2, 0, 2, 1], [0, 3, 3, 4]), shape=(3, 4))
    A.indices, A.indptr = A.indices.astype(kind), A.indptr.astype(kind)
    rows, columns = np.array([2.0, 3.0, 5.0]), np.arange(1.0, 9.0)[::2]
    assert scaled(A, rows, columns).toarray() == pytest.approx(rows[:, None] * A.toarray() * columns)


def test_the_factors_tell_convexity_on_the_null_space():
    kkt, J = KKT(2, 1, lambda: None), sparse.csr_array([[1.0, 0.0]])
    kkt.load(sparse.csr_array(np.diag([-1.0, 1.0])), J)
    kkt.factor(np.array([False, False, False]))
    assert kkt.solve(np.array([1.0, 2.0, 3.0])) == pytest.approx([3, 2, 4], abs=1e-11)
    with pytest.raises(NotConvexError):
        kkt.factor(np.array([False, False, True]))


def test_vector_kernels():
    A, y = np.arange(6.0).reshape(2, 3), np.array([1.0, -2.0])
    assert combined(y, A) == pytest.approx(y @ A)
    assert combined(y, sparse.csr_array(A)) == pytest.approx(y @ A)
    assert (largest(-A[:, 1]), largest(A[:0])) == (4, 0)
    assert np.isnan(largest(np.array([np.nan, 1.0])))
    with pytest.raises(ValueError, match="wrong size"):
        clipped(y, y, A[0])


@pytest.mark.parametrize("density", [0.02, 0.3])
def test_each_column_gets_the_lowest_color_that_is_free(density):
    """The denser pattern needs more colors than a word has bits."""
    pattern = np.random.default_rng(0).random((40, 150)) < density
    colors, meet = greedy_colors(sparse.csc_array(1.0 * pattern)), pattern.T @ pattern
    for j, color in enumerate(colors):
        assert color == min(set(range(j + 1)) - set(colors[:j][meet[j, :j]]))
    assert (colors.max() >= 64) == (density > 0.1)


@pytest.mark.parametrize("kind", [np.int32, np.int64])
def test_sparse_products_and_norms_are_the_dense_ones(kind):
    random = np.random.default_rng(0)
    dense = random.normal(size=(5, 7)) * (random.random((5, 7)) < 0.4)
    A, x, y = sparse.csr_array(dense), random.normal(size=7), random.uniform(size=5)
    A.indices, A.indptr = A.indices.astype(kind), A.indptr.astype(kind)
    assert product(A, x) == pytest.approx(dense @ x)
    assert combined(y, A) == pytest.approx(y @ dense)
    assert largest_along(A, 0, y) == pytest.approx(np.abs(y[:, None] * dense).max(axis=0))
    assert largest_along(A, 1) == pytest.approx(np.abs(dense).max(axis=1))
