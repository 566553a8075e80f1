"""The kinds of array that the layers hand to one another, and the few operations that depend on the kind."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import lsqr

from sqpdust._patterns import scaled_entries
from sqpdust._vectors import dense_scaled, largest

Vector: TypeAlias = NDArray[np.float64]
Dense: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
# A C-ordered array or a `csr_array`. Their stubs share no base, though both have what we use.
Matrix: TypeAlias = Any

EPS = float(np.finfo(float).eps)
HUGE = 1e100  # Anything larger counts as infinite, so that no product of ours overflows.
TINY = 1 / HUGE
MOST_DENSE_ENTRIES = 50_000_000


@dataclass(frozen=True, slots=True)
class LowRank:
    """The matrix `diagonal * I + vectors.T @ diag(signs) @ vectors`, never formed."""

    diagonal: float
    vectors: Dense
    signs: Vector

    def __matmul__(self, p: Vector) -> Vector:
        product: Vector = self.diagonal * p + (self.signs * self.vectors.dot(p)).dot(self.vectors)
        return product


@dataclass(frozen=True, slots=True)
class Operator:
    """A symmetric matrix known only by its products, with the typical size of its diagonal."""

    product: Callable[[Vector], Vector]
    diagonal: float

    def __matmul__(self, p: Vector) -> Vector:
        return self.product(p)


Hessian: TypeAlias = Matrix | LowRank | Operator


class Shape(NamedTuple):
    """What a subproblem solver knows of the problem before it sees any array."""

    n: int
    m: int
    is_sparse: bool
    check_limits: Callable[[], None]  # It raises when the run must end. Long loops call it now and then.


def require_room(rows: int, columns: int, what: str, remedy: str) -> None:
    """Refuse a dense array that would crowd the memory and take hours to factor."""
    if rows * columns > MOST_DENSE_ENTRIES:
        raise ValueError(
            f"{what} would need a dense {rows}-by-{columns} array, beyond the limit of "
            f"{MOST_DENSE_ENTRIES:,} entries. {remedy}"
        )


def filled(size: int, value: float) -> Vector:
    """`np.full` at a third of the cost."""
    vector = np.empty(size)
    vector.fill(value)
    return vector


def length(vector: Vector) -> float:
    return math.sqrt(vector.dot(vector))


def with_entries(matrix: Matrix, entries: Vector) -> Matrix:
    """A sparse matrix that shares the pattern of another, without the cost of checking it again."""
    other = object.__new__(type(matrix))
    vars(other).update(vars(matrix), data=entries)
    return other


def from_pattern(shape: tuple[int, int], starts: Any, columns: Any) -> Matrix:
    """A CSR matrix for `with_entries` to fill, from sound indices of type `np.intc`. SciPy's checks take far longer."""
    matrix = with_entries(_empty_matrix(shape), np.zeros(0))
    matrix.indptr, matrix.indices = starts, columns
    return matrix


@lru_cache(maxsize=16)
def _empty_matrix(shape: tuple[int, int]) -> Matrix:
    return sparse.csr_array(shape)


def difference(new: Matrix, old: Matrix) -> Matrix:
    """Of two sparse matrices, at no cost for a pattern that they share."""
    return with_entries(new, new.data - old.data) if new.indptr is old.indptr else new - old


def own_copy(matrix: Matrix) -> Matrix:
    """Of a matrix whose values or pattern the user's next call might overwrite, or that SciPy might sort in place."""
    if isinstance(matrix, np.ndarray):
        return matrix.copy()
    other = with_entries(matrix, matrix.data.copy())
    other.indices, other.indptr = matrix.indices.copy(), matrix.indptr.copy()
    return other


def absolute(matrix: Matrix) -> Matrix:
    return np.abs(matrix) if isinstance(matrix, np.ndarray) else with_entries(matrix, np.abs(matrix.data))


def magnitude(H: Hessian) -> float:
    """The size of a Hessian's entries."""
    if isinstance(H, LowRank | Operator):
        return H.diagonal
    return largest(H if isinstance(H, np.ndarray) else H.data)


def is_sparse(thing: object) -> bool:
    """`sparse.issparse` without its narrowing to a type that has no attributes."""
    return type(thing) is sparse.csr_array or sparse.issparse(thing)


def densified(matrix: Matrix) -> Dense:
    return matrix if isinstance(matrix, np.ndarray) else np.ascontiguousarray(matrix.toarray())


def count_nonzeros(matrix: Matrix) -> int:
    return int(np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.nnz)


def scaled(matrix: Matrix, rows: Vector, columns: Vector) -> Matrix:
    """A new matrix, `diag(rows) @ matrix @ diag(columns)`."""
    if isinstance(matrix, np.ndarray):
        return dense_scaled(matrix, rows, columns)
    return with_entries(matrix, scaled_entries(matrix, rows, columns))


def least_norm_solution(A: Matrix, b: Vector, free: Mask) -> Vector:
    """The shortest x that brings A x nearest b and is 0 outside `free`."""
    A = scaled(A, np.ones(b.size), free.astype(float))
    if isinstance(A, np.ndarray):
        return np.asarray(np.linalg.lstsq(A, b, rcond=None)[0] * free, dtype=float)
    return lsqr(A, b, 0, 1e-10, 1e-10, iter_lim=200)[0] * free
