# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Sweeps of exact maximization of the dual along each multiplier [dust, Algorithm 3]."""

from libc.math cimport fabs
from scipy.linalg.cython_blas cimport daxpy, ddot

from sqpdust._buffers cimport Input, Output, doubles, entries

cdef int ONE = 1


def sweep(int count, double inverse_diagonal, tuple rows, tuple low_rank, tuple dual, multipliers, pull, projected):
    """Make `count` sweeps over the multipliers u of low <= A d <= high, and return the last one's largest move.

    `rows` is A in CSR form. The inverse Hessian is inverse_diagonal I + U C U', and `low_rank` is (A U, A U C).
    With those, v = rho g + A'u (`pull`) and p = U'v (`projected`) give A d at the cost of one sparse row and one
    short dense one. `dual` is the diagonal of the dual Hessian, the softness, low, high, and the box of u.
    Moves are measured by their effect on A d.
    """
    cdef int i, k, size = len(multipliers), rank = len(projected), nonzeros = len(rows[0])
    cdef Input data = doubles(rows[0], nonzeros)
    cdef const int* indices = <int*>entries(rows[1], nonzeros, sizeof(int))
    cdef const int* indptr = <int*>entries(rows[2], size + 1, sizeof(int))
    cdef Output loads = doubles(low_rank[0], size * rank), responses = doubles(low_rank[1], size * rank)
    cdef Input compliance = doubles(dual[0], size), softness = doubles(dual[1], size)
    cdef Input low = doubles(dual[2], size), high = doubles(dual[3], size)
    cdef Input floor = doubles(dual[4], size), ceiling = doubles(dual[5], size)
    cdef Output u = doubles(multipliers, size), v = doubles(pull, len(pull)), p = doubles(projected, rank)
    cdef double value, alone, target, change, moved = 0
    for _ in range(count):
        moved = 0
        for i in range(size):
            value = 0
            if inverse_diagonal:
                for k in range(indptr[i], indptr[i + 1]):
                    value -= inverse_diagonal * data[k] * v[indices[k]]
            if rank:
                value -= ddot(&rank, responses + i * rank, &ONE, p, &ONE)
            alone = value + compliance[i] * u[i]  # A_i d if its own multiplier were 0.
            target = (alone - min(max(alone, low[i]), high[i])) / max(compliance[i] + softness[i], 1e-300)
            change = min(max(target, floor[i]), ceiling[i]) - u[i]
            if not fabs(change) > 0:
                continue
            u[i] = min(max(target, floor[i]), ceiling[i])
            moved = max(moved, fabs(change) * compliance[i])
            if inverse_diagonal:
                for k in range(indptr[i], indptr[i + 1]):
                    v[indices[k]] += change * data[k]
            if rank:
                daxpy(&rank, &change, loads + i * rank, &ONE, p, &ONE)
    return moved
