# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, infer_types=True
"""The symmetric rank-one update, for curvature that may have either sign."""

from collections.abc import Sequence

import cython
from cython.cimports.libc.math import sqrt
from cython.cimports.sqpdust._buffers import add_multiple, dot, doubles, empty, empty_matrix

from sqpdust._arrays import Dense, Vector

LEAST_COSINE = 1e-4  # Between a step and what the matrix misses along it. Below, the update would blow up.


def symmetric_rank_one(
    steps: Sequence[Vector] | Dense, changes: Sequence[Vector] | Dense, error: float, n: cython.int
) -> Dense:
    """The matrix that the last n secant pairs build from 0. It ignores what the `error` of a change explains."""
    result: Dense = empty_matrix(n, n)
    room = empty(n)
    matrix, missing = doubles(result, n * n), doubles(room, n)
    for i in range(n * n):
        matrix[i] = 0
    for k in range(max(len(steps) - n, 0), len(steps)):
        pair = steps[k], changes[k]
        step, change = doubles(pair[0], n), doubles(pair[1], n)
        for i in range(n):
            missing[i] = change[i] - dot(n, matrix + i * n, step)
        length, along = sqrt(dot(n, missing, missing)), dot(n, missing, step)
        if length > error and abs(along) > LEAST_COSINE * length * sqrt(dot(n, step, step)):
            for i in range(n):
                add_multiple(n, missing[i] / along, missing, matrix + i * n)
    return result
