# The arithmetic of `kkt.py`.

cdef enum:
    MOST_REFINEMENTS = 8
    CHUNK = 256  # Rows that are weighted at once.


cdef class System(Triangle):
    """A saddle-point matrix whose first n unknowns are primal, plus V' diag(signs) V among those."""

    cdef readonly object diagonal  # The caller writes it.
    cdef readonly object full_diagonal, free  # As of the last `hold`.
    cdef public object inverse  # A function that stands in for the factors until the next ones.
    cdef object arrays, halves, coupling
    cdef list moves  # Room for those of a refinement.
    cdef int n, rank
    cdef bint is_factored
    cdef Input entry, V, signs
    cdef Output own, full, is_free, residual, small

    def __init__(self, n, starts, columns, check_limits):
        Triangle.__init__(self, starts, columns, check_limits)
        self.n, (self.diagonal, self.full_diagonal, self.free) = n, np.zeros((3, self.size))
        self.moves = []
        self.own, self.full = doubles(self.diagonal, self.size), doubles(self.full_diagonal, self.size)
        self.is_free, self.residual = doubles(self.free, self.size), <double*>self.reserve(self.size, sizeof(double))

    def load(self, values, vectors, signs):
        """The diagonal among the `values` is not read."""
        self.rank, self.is_factored = 0 if signs is None else len(signs), False
        self.arrays = values, vectors, signs, empty(self.rank)
        self.entry = doubles(values, self.starts[self.size])
        if self.rank:
            self.V, self.signs = doubles(vectors, <Py_ssize_t>self.rank * self.n), doubles(signs, self.rank)
            self.small = doubles(self.arrays[3], self.rank)

    def hold(self, held, barrier):
        """Leave out the `held` unknowns, add `barrier` to the others' diagonal, and say if that needs new factors."""
        cdef const char* is_held = <char*>entries(held, self.size, 1)
        cdef Input added = NULL if barrier is None else doubles(barrier, self.size)
        cdef double value
        cdef int i
        for i in range(self.size):
            value = self.own[i] if added == NULL else self.own[i] + (added[i] if i < self.n else -added[i])
            if value != self.full[i] or self.is_free[i] != (is_held[i] == 0):
                self.full[i], self.is_free[i], self.is_factored = value, not is_held[i], False
        return not self.is_factored

    def factor(self, double primal, double dual):
        """With these regularizations. Return how many negative pivots are too many: below 0 only by rounding."""
        cdef int i, surplus
        for i in range(self.size):
            self.residual[i] = self.full[i] + (primal if i < self.n else -dual)
        self.inverse, self.is_factored = None, False
        surplus = self.decompose(self.entry, self.residual, self.is_free)
        for i in range(self.n, self.size):
            surplus -= self.is_free[i] != 0
        if not surplus and self.rank and not self.couple():
            surplus = -1
        self.is_factored = not surplus
        return surplus

    def is_dominant(self):
        """Whether Gershgorin's theorem shows the primal block to be positive semidefinite."""
        cdef Py_ssize_t i, k
        cdef Output spare = self.residual
        for i in range(self.n):
            spare[i] = (1 + 1e-12) * self.own[i]
            for k in range(self.starts[i], self.starts[i + 1] - 1):
                spare[i] -= fabs(self.entry[k])
                spare[self.columns[k]] -= fabs(self.entry[k])
        for i in range(self.n):
            if not spare[i] >= 0:
                return False
        return True

    def product(self, w, bint as_held=False):
        result = empty(self.size)
        self.apply(doubles(w, self.size), doubles(result, self.size), as_held)
        return result

    def error(self, b, w):
        """What w leaves of the free dual equations."""
        cdef Input wanted = doubles(b, self.size), at = doubles(w, self.size)
        cdef Py_ssize_t i, k
        cdef double left, total = 0
        for i in range(self.n, self.size):  # They are coupled with primal unknowns alone, which come first.
            if self.is_free[i]:
                left = wanted[i] - self.full[i] * at[i]
                for k in range(self.starts[i], self.starts[i + 1] - 1):
                    left -= self.entry[k] * at[self.columns[k]]
                total += left * left
        return sqrt(total)

    def solve(self, b, double tolerance, double h_scale):
        """Minimal-residual refinement copes with the few directions that the regularization distorts.

        Primal equations count in units of `h_scale`.
        """
        cdef int i, k, size = self.size, n = self.n
        result = empty(size)
        cdef Input given = doubles(b, size)
        cdef Output w = doubles(result, size), residual = self.residual, move, effect
        cdef Output earlier[MOST_REFINEMENTS]
        cdef double wanted, left, before, norm, overlap, share
        self.precondition(given, w)
        if tolerance >= 1:
            return result
        for i in range(size):
            residual[i] = given[i] * self.is_free[i]
        wanted = dot(n, residual, residual) / (h_scale * h_scale) + dot(size - n, residual + n, residual + n)
        wanted = tolerance * sqrt(wanted)
        self.apply(w, residual, True)
        for i in range(size):
            residual[i] = given[i] * self.is_free[i] - residual[i]
        scale(n, 1 / h_scale, residual)
        left = sqrt(dot(size, residual, residual))
        for k in range(MOST_REFINEMENTS):
            if not left > wanted:
                break
            if k == len(self.moves):
                self.moves.append(np.empty(2 * size))
            earlier[k] = move = doubles(self.moves[k], 2 * size)
            effect = <double*>memcpy(move + size, residual, size * sizeof(double))
            scale(n, h_scale, effect)
            self.precondition(effect, move)
            self.apply(move, effect, True)
            scale(n, 1 / h_scale, effect)
            for i in range(k):  # Each move is followed by its effect.
                overlap = dot(size, effect, earlier[i] + size)
                add_multiple(2 * size, -overlap, earlier[i], move)
            norm = sqrt(dot(size, effect, effect))
            if not norm > 1e-6 * left:  # The constraints contradict one another, so the regularized answer stands.
                break
            scale(2 * size, 1 / norm, move)
            share = dot(size, residual, effect)
            add_multiple(size, -share, effect, residual)
            left, before = sqrt(dot(size, residual, residual)), left
            if left > 0.9 * before:
                break
            add_multiple(size, share, move, w)
        return result

    cdef void apply(self, Input w, Output out, bint as_held) noexcept:
        cdef int i
        self.multiply(self.entry, self.full if as_held else self.own, w, out)
        if self.rank:
            times(b"T", self.n, self.rank, 1, self.V, self.n, w, 0, self.small)
            for i in range(self.rank):
                self.small[i] *= self.signs[i]
            times(b"N", self.n, self.rank, 1, self.V, self.n, self.small, 1, out)
        if as_held:
            for i in range(self.size):
                out[i] *= self.is_free[i]

    cdef bint couple(self) except -1:
        """Prepare the Woodbury formula, unless it is singular."""
        cdef int i, k, count, first = 0, info, rank = self.rank
        cdef double one = 1
        self.halves, self.coupling = zeros(<Py_ssize_t>self.size * rank), zeros(rank * (rank + 1))
        room = empty(CHUNK * rank)
        cdef Output halves = doubles(self.halves, len(self.halves)), weighted = doubles(room, CHUNK * rank), rows
        cdef Output coupling = doubles(self.coupling, rank * (rank + 1))  # Its LU factors, and then their pivots.
        with nogil:
            self.forward_many(self.V, rank, self.n, halves)
            for k in range(rank):
                coupling[k * (rank + 1)] = self.signs[k]
            while first < self.size:
                count, rows = min(CHUNK, self.size - first), halves + <Py_ssize_t>first * rank
                for i in range(count):
                    for k in range(rank):
                        weighted[i * rank + k] = self.inverses[first + i] * rows[i * rank + k]
                dgemm(b"N", b"T", &rank, &rank, &count, &one, weighted, &rank, rows, &rank, &one, coupling, &rank)
                first += count
            dgetrf(&rank, &rank, coupling, &rank, <int*>(coupling + rank * rank), &info)
        return not info

    cdef void precondition(self, Input b, Output w) except *:
        cdef int i, info, one = 1, rank = self.rank
        cdef Output halves, coupling
        if self.inverse is not None:
            given = np.empty(self.size)
            memcpy(doubles(given, self.size), b, self.size * sizeof(double))
            found = self.inverse(given)
            memcpy(w, doubles(found, self.size), self.size * sizeof(double))
            return
        with nogil:
            self.forward(b)
        if rank:
            halves, coupling = doubles(self.halves, len(self.halves)), doubles(self.coupling, rank * (rank + 1))
            for i in range(self.size):
                w[i] = self.work[i] * self.inverses[i]
            times(b"N", rank, self.size, 1, halves, rank, w, 0, self.small)
            dgetrs(b"N", &rank, &one, coupling, &rank, <int*>(coupling + rank * rank), self.small, &rank, &info)
            times(b"T", rank, self.size, -1, halves, rank, self.small, 1, self.work)
        with nogil:
            self.backward(w)
