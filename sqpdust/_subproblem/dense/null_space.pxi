"""The null space of a dense working set, by pivoted QR. A dependent constraint is left out, and gets no multiplier."""

from libc.math cimport fabs
from scipy.linalg.cython_blas cimport dtrsv
from scipy.linalg.cython_lapack cimport dgeqp3, dorgqr

from sqpdust._buffers cimport Input, Output, add_multiple, columns_of, count_of, dot, doubles, entries, reserve, zeros

from sqpdust import _rank

cdef double RANK_TOL = _rank.RANK_TOL
cdef int BLOCK = 64  # LAPACK's workspace, per row.


cdef class DenseNullSpace:
    """The gradients of the independent working constraints, in the free variables, are R'Q."""

    cdef int n, m, rank
    cdef list memory
    cdef Output free, Q, R, scratch
    cdef int* rows  # Those of J, in the order of the factors.

    def select(self, jacobian, sides):
        cdef Py_ssize_t i, j, m = len(jacobian), n = columns_of(jacobian)
        cdef Input J = doubles(jacobian, m * n)
        cdef const signed char* state = <signed char*>entries(sides, n + m, 1)
        cdef int count = 0
        for i in range(m):
            count += not state[n + i]
        self.n, self.m, self.rank, self.memory = n, m, 0, []
        self.free = <Output>reserve(self.memory, n + count * (n + min(n, count) + 2))
        self.Q, self.scratch = self.free + n, self.free + n + count * n
        self.rows, self.R = <int*>(self.scratch + count), self.scratch + 2 * count
        count = 0
        for j in range(n):
            self.free[j] = not state[j]
        for i in range(m):
            if not state[n + i]:
                for j in range(n):
                    self.Q[count * n + j] = J[i * n + j] * self.free[j]
                self.rows[count], count = i, count + 1
        if count:
            self.factor(count)

    cdef factor(self, int count):
        cdef int i, j, info, n = self.n, size = BLOCK * (count + 1)
        room = zeros(size + count)
        cdef Output work = doubles(room, size + count)
        cdef int* order = <int*>(work + size)
        dgeqp3(&n, &count, self.Q, &n, order, self.scratch, work, &size, &info)
        while self.rank < min(n, count) and fabs(self.Q[self.rank * (n + 1)]) > RANK_TOL * fabs(self.Q[0]):
            self.rank += 1
        for i in range(self.rank):
            order[i] = self.rows[order[i] - 1]
            for j in range(i + 1):
                self.R[i * self.rank + j] = self.Q[i * n + j]
        dorgqr(&n, &self.rank, &self.rank, self.Q, &n, self.scratch, work, &size, &info)
        for i in range(self.rank):
            self.rows[i] = order[i]
            for j in range(n):
                self.Q[i * n + j] *= self.free[j]

    def project(self, vectors):
        """Of a vector, or of each row of a matrix."""
        cdef Py_ssize_t j, k, n = self.n
        result = vectors.copy()
        cdef Py_ssize_t count = count_of(result, sizeof(double)) // n
        cdef Output p = doubles(result, count * n)
        for _ in range(count):
            for j in range(n):
                p[j] *= self.free[j]
            for k in range(self.rank):
                self.scratch[k] = -dot(n, self.Q + k * n, p)
            for k in range(self.rank):
                add_multiple(n, self.scratch[k], self.Q + k * n, p)
            p += n
        return result

    def vertical(self, values):
        cdef int k
        result = zeros(self.n)
        cdef Output move = doubles(result, self.n), r = doubles(values, self.m)
        for k in range(self.rank):
            self.scratch[k] = -r[self.rows[k]]
        self.divide(b"T")
        for k in range(self.rank):
            add_multiple(self.n, self.scratch[k], self.Q + k * self.n, move)
        return result

    def multipliers(self, gradient):
        cdef int k
        result = zeros(self.m)
        cdef Output y = doubles(result, self.m), g = doubles(gradient, self.n)
        for k in range(self.rank):
            self.scratch[k] = -dot(self.n, self.Q + k * self.n, g)
        self.divide(b"N")
        for k in range(self.rank):
            y[self.rows[k]] = self.scratch[k]
        return result

    cdef void divide(self, char* transpose) noexcept:
        if self.rank:
            dtrsv(b"U", transpose, b"N", &self.rank, self.R, &self.rank, self.scratch, &ONE)
