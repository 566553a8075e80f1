# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Sweeps of exact maximization of the dual along each multiplier [dust, Algorithm 3]. See `ascent.py`."""

from sqpdust._buffers cimport Input, Output, add_multiple, dot, doubles, entries, reserve


cdef class DualSweeps:
    """The multipliers u of low <= A d <= high, where A is the rows of J and then those of I.

    The inverse Hessian is diag(inverse) + U C U', and `low_rank` is (A U, A U C). `state` is u, v = q + A'u and
    p = U'v, end to end. With those, A_i d costs one sparse row and one short dense one.
    `limits` has six rows: the diagonal of the dual Hessian, the softness, low, high, and the box of u.
    """

    cdef list arrays  # They own the memory below.
    cdef int m, size, rank, streak
    cdef Py_ssize_t length
    cdef const int* indices
    cdef const int* starts
    cdef Input data, inverse, AU, AUC, diagonal, softness, low, high, y_min, y_max
    cdef Output u, v, p, velocity, before
    cdef Output scaled_data  # The entries of J diag(inverse), which spare a sweep half of its scattered reads.

    def __init__(self, int m, int n, inverse, rows, low_rank, limits, state):
        """`rows` is J in CSR form. Both it and `inverse` are None if U C U' is the whole inverse."""
        cdef int k, size = m + n
        self.arrays = [inverse, rows, low_rank, limits, state]
        self.m, self.size, self.length, self.rank = m, size, len(state), len(state) - size - n
        if inverse is not None:
            self.inverse, self.data = doubles(inverse, n), doubles(rows[0], len(rows[0]))
            self.indices = <int*>entries(rows[1], len(rows[0]), sizeof(int))
            self.starts = <int*>entries(rows[2], m + 1, sizeof(int))
            self.scaled_data = <Output>reserve(self.arrays, len(rows[0]))
            for k in range(self.starts[m]):
                self.scaled_data[k] = self.data[k] * self.inverse[self.indices[k]]
        self.AU = doubles(low_rank[0], <Py_ssize_t>size * self.rank)
        self.AUC = doubles(low_rank[1], <Py_ssize_t>size * self.rank)
        self.diagonal = doubles(limits, 6 * <Py_ssize_t>size)
        self.softness = self.diagonal + size
        self.low = self.softness + size
        self.high = self.low + size
        self.y_min = self.high + size
        self.y_max = self.y_min + size
        self.u = doubles(state, self.length)
        self.v, self.p = self.u + size, self.u + size + n
        self.velocity = <Output>reserve(self.arrays, 2 * self.length)
        self.before = self.velocity + self.length

    def run(self, int count, values, bint is_plain):
        """Make `count` sweeps, and return the most that one move of the last changed d, in its squared H norm.

        They skip each multiplier that is 0 while its constraint, whose value is in `values`, is within its bounds.
        """
        cdef Input value = doubles(values, self.size)
        cdef list owner = []
        cdef int* visited = <int*>reserve(owner, self.size // 2 + 1)
        cdef int i, _, number = 0
        cdef double moved = 0
        with nogil:
            for i in range(self.size):
                if self.u[i] or self.velocity[i] or not self.low[i] < value[i] < self.high[i]:
                    visited[number], number = i, number + 1
            for _ in range(count if is_plain else (count + 1) // 2):
                moved = self.sweep(visited, number, 1) if is_plain else self.accelerated_sweeps(visited, number)
        return moved

    cdef double accelerated_sweeps(self, const int* visited, int number) noexcept nogil:
        """A sweep and one back make a symmetric step, which takes Nesterov's momentum. That turns the dual's
        condition number into its root. It starts anew whenever the step goes against it, after O'Donoghue and
        Candès, "Adaptive Restart for Accelerated Gradient Schemes".
        """
        cdef double momentum = self.streak / (self.streak + 3.0), agreement = 0, moved
        cdef Py_ssize_t i, k
        for i in range(self.length):
            self.velocity[i] *= momentum
            self.u[i] += self.velocity[i]
            self.before[i] = self.u[i]
        moved = self.sweep(visited, number, 1)
        moved = max(moved, self.sweep(visited + number - 1, number, -1))
        for i in range(self.length):
            self.velocity[i] += self.u[i] - self.before[i]
        for k in range(number):
            i = visited[k]
            agreement += self.diagonal[i] * (self.u[i] - self.before[i]) * self.velocity[i]
        self.streak = self.streak + 1 if agreement > 0 else 0
        return moved

    cdef double sweep(self, const int* visited, int number, int way) noexcept nogil:
        cdef Py_ssize_t i, j, k, rank = self.rank
        cdef double value, alone, target, change, moved = 0
        cdef Input inverse = self.inverse, data = self.data
        cdef Output v = self.v
        for j in range(number):
            i = visited[way * j]
            value = -dot(rank, self.AUC + i * rank, self.p)
            if inverse and i >= self.m:
                value -= inverse[i - self.m] * v[i - self.m]
            elif inverse:
                for k in range(self.starts[i], self.starts[i + 1]):
                    value -= self.scaled_data[k] * v[self.indices[k]]
            alone = value + self.diagonal[i] * self.u[i]  # A_i d if its own multiplier were 0.
            target = alone - min(max(alone, self.low[i]), self.high[i])
            target = min(max(target / max(self.diagonal[i] + self.softness[i], 1e-300), self.y_min[i]), self.y_max[i])
            change = target - self.u[i]
            if not (change > 0 or change < 0):
                continue
            self.u[i], moved = target, max(moved, change * change * self.diagonal[i])
            add_multiple(rank, change, self.AU + i * rank, self.p)
            if inverse and i >= self.m:
                v[i - self.m] += change
            elif inverse:
                for k in range(self.starts[i], self.starts[i + 1]):
                    v[self.indices[k]] += change * data[k]
        return moved
