# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""A positive definite quasi-Newton matrix, built afresh from secant pairs."""

from libc.math cimport INFINITY, exp, log, sqrt
from scipy.linalg.cython_blas cimport dgemm

from sqpdust._buffers cimport Input, Output, add_multiple, dot, doubles, empty, empty_matrix

cdef double DAMPING = 0.2  # Powell's: one update keeps at least this share of the curvature along its step.


cdef class Pairs:
    """The last `memory` steps in a ring, each with the changes of the gradient and of m rows' gradients along it."""

    cdef int n, m, memory
    cdef readonly int count, newest
    cdef readonly object steps, changes, differences
    cdef Output step, change, difference

    def __init__(self, int n, int m, int memory):
        self.n, self.m, self.memory = n, m, memory
        self.steps, self.changes = empty_matrix(memory, n), empty_matrix(memory, n)
        self.differences = empty(<Py_ssize_t>memory * (m + 1) * n).reshape(memory, m + 1, n)
        self.step, self.change = doubles(self.steps, memory * n), doubles(self.changes, memory * n)
        self.difference = doubles(self.differences, <Py_ssize_t>memory * (m + 1) * n)
        self.keep(0)

    def keep(self, int count):
        """Let the first `count` slots be all that there is, oldest first."""
        self.count = min(count, self.memory)
        self.newest = self.count - 1

    def add(self, old, new):
        cdef Py_ssize_t n = self.n
        self.count, self.newest = min(self.count + 1, self.memory), (self.newest + 1) % self.memory
        cdef Output difference = self.difference + self.newest * (self.m + 1) * n
        subtract(n, new.x, old.x, self.step + self.newest * n)
        subtract(n, new.g, old.g, difference)
        if self.m:
            subtract(self.m * n, new.J, old.J, difference + n)

    def weigh(self, double rho, multipliers):
        """changes[k] = [rho, *multipliers] @ differences[k]"""
        cdef Py_ssize_t i, k, n = self.n
        cdef Input y = doubles(multipliers, self.m) if self.m else NULL
        cdef Input difference
        for k in range(self.count):
            difference = self.difference + k * (self.m + 1) * n
            for i in range(n):
                self.change[k * n + i] = rho * difference[i]
            for i in range(self.m):
                if y[i]:
                    add_multiple(n, y[i], difference + (i + 1) * n, self.change + k * n)

    def low_rank(self, double diagonal):
        """(diagonal, V, signs), where the matrix is diagonal I + V' diag(signs) V."""
        vectors = empty_matrix(2 * self.count, self.n)
        cdef int rank = self.unroll(&diagonal, False, doubles(vectors, 2 * self.count * self.n))
        signs = empty(rank)
        signs[::2], signs[1::2] = -1, 1
        return diagonal, vectors[:rank], signs

    def dense(self, double diagonal):
        cdef int i, j, n = self.n, stride = 2 * n
        result, vectors = empty_matrix(n, n), empty_matrix(2 * self.count + 2, n)
        cdef Output matrix = doubles(result, <Py_ssize_t>n * n), V = doubles(vectors, (2 * self.count + 2) * n)
        cdef int updates = self.unroll(&diagonal, True, V) // 2
        cdef double minus = -1, zero = 0, one = 1
        dgemm(b"N", b"T", &n, &n, &updates, &minus, V, &stride, V, &stride, &zero, matrix, &n)
        dgemm(b"N", b"T", &n, &n, &updates, &one, V + n, &stride, V + n, &stride, &one, matrix, &n)
        for i in range(n):
            matrix[i * n + i] += diagonal
            for j in range(i):
                matrix[j * n + i] = matrix[i * n + j]
        return result

    cdef int unroll(self, double* diagonal, bint is_long, double* V) noexcept:
        """Write each update as one vector to subtract and one to add, and return their number.

        The diagonal comes from the pairs, if they show any curvature. A short memory mends little, and starts from
        the latest. A long one starts from their geometric mean, which is the best guess for a direction not yet
        seen, and as the pairs fill the space from the least, since BFGS mends too little curvature faster than too much.
        """
        cdef int i, j, k, pair, rank = 0, n = self.n
        cdef int seen = 0
        cdef double least = INFINITY, logs = 0, sy, ss, sBs, theta, to_minus, to_plus
        cdef Output s, y, Bs
        for k in range(self.count):
            pair = (self.newest + 1 + k) % self.count
            s, y = self.step + pair * n, self.change + pair * n
            sy, ss = dot(n, s, y), dot(n, s, s)
            if sy > 0 and sy * sy > 1e-16 * ss * dot(n, y, y):
                diagonal[0], least, logs, seen = sy / ss, min(least, sy / ss), logs + log(sy / ss), seen + 1
        if seen and is_long:
            diagonal[0] = least * exp(max(1 - seen / (3.0 * n), 0) * (logs / seen - log(least)))
        for k in range(self.count if diagonal[0] > 0 else 0):
            pair = (self.newest + 1 + k) % self.count
            s, y, Bs = self.step + pair * n, self.change + pair * n, V + rank * n
            for i in range(n):
                Bs[i] = diagonal[0] * s[i]
            for j in range(rank):
                add_multiple(n, (1 if j % 2 else -1) * dot(n, V + j * n, s), V + j * n, Bs)
            sy, sBs = dot(n, s, y), dot(n, s, Bs)
            if not sBs > 1e-13 * diagonal[0] * dot(n, s, s):
                continue
            theta = 1 if sy >= DAMPING * sBs else (1 - DAMPING) * sBs / (sBs - sy)
            to_minus, to_plus = 1 / sqrt(sBs), 1 / sqrt(theta * sy + (1 - theta) * sBs)
            for i in range(n):
                Bs[n + i] = (theta * y[i] + (1 - theta) * Bs[i]) * to_plus
                Bs[i] *= to_minus
            rank += 2
        return rank


cdef inline int subtract(Py_ssize_t count, new, old, double* out) except -1:
    cdef Py_ssize_t i
    cdef Input after = doubles(new, count), before = doubles(old, count)
    for i in range(count):
        out[i] = after[i] - before[i]
    return 0
