"""From a certificate of infeasibility to an irreducible set of the linearized problem."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from sqpdust._arrays import Indices, Matrix, Vector, scaled

LONGEST_MOVE = 1e6  # Relative to the violation.
MOST_DELETIONS = 100
CANCELLED = 1e-4


def irreducible_certificate(A: Matrix, b: Vector, weights: Vector) -> Vector:
    """Weights on members of b + A d <= 0 that no d meets together, though it meets any fewer of them. The rest are 0.

    The gradients cancel only to a tolerance, so a very long d would meet them all. We allow half that length.
    """
    members, certificate = np.flatnonzero(weights), np.zeros(b.size)
    y, signs = np.abs(weights[members]) / np.abs(weights).max(), np.sign(weights[members])
    A, b = scaled(A[members], signs, np.ones(A.shape[1])), signs * b[members]
    A = A[:, np.unique(A.indices)]
    b /= y @ b
    reach = 1 / max(2 * np.abs(y @ A).sum(), 1 / LONGEST_MOVE)
    if members.size <= MOST_DELETIONS:
        certificate[members] = signs * _irreducible(A, b, y, reach)
    else:
        A, b, part_of = _merged(scaled(A, y, np.ones(A.shape[1])), y * b)
        certificate[members] = signs * y * _irreducible(A, b, np.ones(b.size), reach)[part_of]
    return certificate


def _merged(A: Matrix, b: Vector) -> tuple[Matrix, Vector, Indices]:
    """The sums of weighted members that stand or fall together, and the sum that each is part of.

    Two members do so if they cancel in a variable that no other has. A chain then shrinks to one member.
    """
    part_of: Indices = np.arange(b.size)
    while True:
        columns = sparse.csc_array(A)
        starts, sums, sizes = columns.indptr[:-1], np.ones(b.size) @ columns, np.ones(b.size) @ abs(columns)
        ties = (np.diff(columns.indptr) == 2) & (np.abs(sums) <= CANCELLED * sizes)
        if not ties.any():
            return A, b, part_of
        ends = columns.indices[starts[ties]], columns.indices[starts[ties] + 1]
        count, labels = connected_components(sparse.csr_matrix((np.ones(ends[0].size), ends), (b.size, b.size)), False)
        summing: Matrix = sparse.csr_array((np.ones(b.size), (labels, np.arange(b.size))), (count, b.size))
        A, b = sparse.csr_array(summing @ columns[:, np.flatnonzero(~ties)]), summing @ b
        part_of = labels[part_of].astype(np.intp)


def _irreducible(A: Matrix, b: Vector, y: Vector, reach: float) -> Vector:
    """From the certificate y to one that needs all of its members, by a deletion filter."""

    def certificate_among(kept: Indices) -> Vector | None:
        if (found := _vertex_certificate(A[kept], b[kept], reach)) is None:
            return None
        return np.bincount(kept, np.maximum(found, 0), b.size).astype(float)

    if b.size == 1 or (vertex := certificate_among(np.arange(b.size))) is None:
        return y
    # A vertex is irreducible but for light members that cancel the last of the residual. They are tried first.
    needed: set[int] = set()
    for _ in range(MOST_DELETIONS):
        kept = np.argsort(vertex)[b.size - np.count_nonzero(vertex) :]
        candidate = next((int(i) for i in kept if i not in needed), None)
        if candidate is None or (len(needed) >= 3 and kept.size > MOST_DELETIONS):
            break
        if (fewer := certificate_among(kept[kept != candidate])) is None:
            needed.add(candidate)
        else:
            vertex = fewer
    return vertex


def _vertex_certificate(A: Matrix, b: Vector, reach: float) -> Vector | None:
    """The least y >= 0 with y'b - reach |A'y|_1 >= 1, which by Farkas' lemma exists if no |d| <= reach will do."""
    count, n = A.shape
    if not count or b.max() <= 0:
        return None
    if not n:
        return np.where(np.arange(count) == b.argmax(), 1.0, 0.0)
    identity = sparse.identity(n)
    cancel: Matrix = sparse.hstack([A.T, identity, -identity])
    proof = np.append(b, np.full(2 * n, -reach))
    cost = np.append(np.ones(count), np.zeros(2 * n))
    answer = linprog(cost, -proof[None], [-1.0], cancel, np.zeros(n), method="highs-ds")
    return np.asarray(answer.x)[:count] if answer.success else None
