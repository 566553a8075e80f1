# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""A positive definite quasi-Newton matrix, built afresh from secant pairs.

Each update is the member of Broyden's class that is nearest the symmetric rank-one update and safely definite.
Unlike BFGS, that one keeps what earlier pairs showed, though the line searches were not exact.
"""

from libc.math cimport INFINITY, exp, fabs, log, pow, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemm, dgemv

from sqpdust._buffers cimport Input, Output, add_multiple, dot, doubles, empty, empty_matrix, is_long, zeros

cdef int FEW = 12  # Up to this many variables, a product with the whole matrix beats one with its updates.
cdef double DAMPING = 0.2  # Powell's: one update keeps at least this share of the curvature along its step.
cdef double LEAST_CURVATURE = 1e-60  # Less is the rounding of linear functions, and its square may underflow.
cdef double TOWARD_SINGULAR = 0.5  # How much of the way from BFGS to a singular matrix an update may go.
cdef double ONSET = 10  # A pair that the matrix nearly fits gets nearly BFGS, so that rounding decides nothing.
cdef double SHORTEST_FOR_CUBIC = 1e-3  # Over a shorter step, the values show their noise and not a third derivative.
cdef double LEAST_AT_THE_END, MOST_AT_THE_END  # The curvature at a step's end, against its mean over the step.
LEAST_AT_THE_END, MOST_AT_THE_END = 0.5, 2
cdef double LEAST_CUBIC = 1e-3  # Less may be the bias of forward differences.
cdef double OWN_SHARE = 0.3, PRIOR = 0.1  # Of a variable's seeming curvature, as a power; and in pairs.
cdef double LEAST_COSINE = 0.5  # The cosine of a step and its change, below which the scaling is suspect.


cdef class Pairs:
    """The last `memory` steps in a ring, each with the changes along it of the gradients of f and m constraints."""

    def __init__(self, int n, int m, int memory):
        self.n, self.m, self.memory = n, m, memory
        self.steps, self.changes = empty_matrix(memory, n), empty_matrix(memory, n)
        self.differences = empty(<Py_ssize_t>memory * (m + 1) * n).reshape(memory, m + 1, n)
        self.step, self.change = doubles(self.steps, memory * n), doubles(self.changes, memory * n)
        self.difference = doubles(self.differences, <Py_ssize_t>memory * (m + 1) * n)
        self.cubic_terms = zeros(memory * (m + 1))
        self.cubic = doubles(self.cubic_terms, memory * (m + 1))
        self.measured_flags, self.nonlinear_flags = zeros(memory), zeros(m)
        self.was_measured, self.is_nonlinear = doubles(self.measured_flags, memory), doubles(self.nonlinear_flags, m)
        self.keep(0)

    def keep(self, int count):
        """Let the first `count` slots be all that there is, oldest first."""
        self.count = min(count, self.memory)
        self.newest = self.count - 1
        if count:
            self.cubic_terms.fill(0)
            self.measured_flags.fill(0)

    cpdef add(self, Point old, Point new, bint is_measured=False):
        cdef Py_ssize_t i, n = self.n, m = self.m
        self.count, self.newest = min(self.count + 1, self.memory), (self.newest + 1) % self.memory
        cdef Output difference = self.difference + self.newest * (m + 1) * n, s = self.step + self.newest * n
        cdef Output cubic = self.cubic + self.newest * (m + 1)
        subtract(n, new.x, old.x, s)
        subtract(n, new.g, old.g, difference)
        cdef double largest_move = 0
        for i in range(n):
            largest_move = max(largest_move, fabs(s[i]))
        cdef bint is_above_noise = largest_move * largest_move * LEAST_CUBIC > self.noise
        cdef double weight = largest_move > SHORTEST_FOR_CUBIC and is_above_noise and not is_measured
        self.was_measured[self.newest] = is_measured
        cubic[0] = weight * cubic_term(n, s, new.f - old.f, doubles(old.g, n), difference)
        if not m:
            return
        subtract(m * n, new.J, old.J, difference + n)
        cdef Input J = doubles(old.J, m * n), before = doubles(old.c, m), after = doubles(new.c, m)
        for i in range(m):
            difference += n
            self.is_nonlinear[i] = self.is_nonlinear[i] or dot(n, difference, difference) != 0
            cubic[i + 1] = weight * cubic_term(n, s, after[i] - before[i], J + i * n, difference)

    cpdef weigh(self, double rho, multipliers, bint at_the_ends=False):
        """changes[k] = [rho, *multipliers] @ differences[k], and if asked for, scaled to the curvature at its end."""
        cdef Py_ssize_t i, k, n = self.n, m = self.m
        cdef Input y = doubles(multipliers, m) if m else NULL
        cdef Input difference, cubic
        cdef Output change
        cdef double sy, factor
        for k in range(self.count):
            difference, change, cubic = self.difference + k * (m + 1) * n, self.change + k * n, self.cubic + k * (m + 1)
            for i in range(n):
                change[i] = rho * difference[i]
            for i in range(m):
                if y[i] and self.is_nonlinear[i]:
                    add_multiple(n, y[i], difference + (i + 1) * n, change)
            sy = dot(n, self.step + k * n, change) if at_the_ends else 0
            if sy > 0:
                factor = min(max(1 + (rho * cubic[0] + dot(m, y, cubic + 1)) / sy, LEAST_AT_THE_END), MOST_AT_THE_END)
                if fabs(factor - 1) > LEAST_CUBIC:
                    for i in range(n):
                        change[i] *= factor

    def low_rank(self, double diagonal, bint starts_high=False):
        """(diagonal, V, signs), where the BFGS matrix is diagonal I + V' diag(signs) V."""
        cdef int i, n = self.n, most = 2 * self.count
        vectors, signs, first = empty_matrix(most, n), empty(most), empty(n)
        cdef Output V = doubles(vectors, <Py_ssize_t>most * n)
        cdef Matrix B = Matrix(n, 0, doubles(first, n), V, doubles(signs, most), NULL)
        with nogil:
            diagonal = self.upper_curvature(diagonal) if starts_high else self.typical_curvature(diagonal, False)
            for i in range(n):
                B.diagonal[i] = diagonal
            self.unroll(&B, NULL, 0)
        for i in range(B.rank):
            B.weights[i] = 1 if i & 1 else -1
        return diagonal, vectors[: B.rank], signs[: B.rank]

    cpdef dense(self, double diagonal, bint is_bfgs=False):
        cdef Py_ssize_t i, n = self.n, most = 2 * self.count, each = (most + 1) * n + most + (n * n if n <= FEW else 0)
        result, room = empty_matrix(n, n), empty(2 * each)
        cdef Output matrix = doubles(result, n * n), start = doubles(room, 2 * each)
        cdef Matrix B = matrix_in(start, n, most), inverse = matrix_in(start + each, n, most)
        diagonal = self.typical_curvature(diagonal, True)
        for i in range(n):
            B.diagonal[i] = diagonal
        if not is_bfgs:
            self.scale_diagonal(diagonal, B.diagonal, inverse.diagonal)
        if is_long(<double>n * most * (n + most)):
            with nogil:
                self.fill(matrix, &B, &inverse, is_bfgs)
        else:
            self.fill(matrix, &B, &inverse, is_bfgs)
        return result

    def apply_newest(self, matrix, int count):
        """Update a dense matrix in place, by BFGS with that many of the last pairs."""
        cdef Py_ssize_t i, n = self.n, most = 2 * count, size = (most + 1) * n + most
        room = empty(size)
        cdef Matrix B = matrix_in(doubles(room, size), n, most)
        B.whole = doubles(matrix, n * n)
        for i in range(n):
            B.diagonal[i] = B.whole[i * n + i]
        with nogil:
            self.unroll(&B, NULL, max(self.count - count, 0))

    cdef double curvature_of(self, int pair) noexcept nogil:
        """s'y / s's, or 0 if the pair shows none that is positive."""
        cdef Input s = self.step + pair * self.n, y = self.change + pair * self.n
        cdef double sy = dot(self.n, s, y), ss = dot(self.n, s, s)
        return sy / ss if sy > LEAST_CURVATURE * ss and sy * sy > 1e-16 * ss * dot(self.n, y, y) else 0

    cdef double typical_curvature(self, double guess, bint is_ample) noexcept nogil:
        """What the matrix starts from.

        A short memory corrects little, and starts from the latest pair. A long one starts from their geometric mean,
        which is the best guess for a direction not yet seen, and as the pairs fill the space from the least, since
        updates correct too little curvature faster than too much.
        """
        cdef int k, seen = 0
        cdef double curvature, least = INFINITY, logs = 0
        for k in range(self.count):
            curvature = self.curvature_of((self.newest + 1 + k) % self.count)
            if curvature:
                guess, least, logs, seen = curvature, min(least, curvature), logs + log(curvature), seen + 1
        if seen and is_ample:
            return least * exp(max(1 - seen / (3.0 * self.n), 0) * (logs / seen - log(least)))
        return guess

    cdef double upper_curvature(self, double guess) noexcept nogil:
        """y'y / s'y of the latest pair that shows curvature, in the variables that moved. Each later pair damps it.

        From that a full step seldom overshoots, where from s'y / s's every other one does. It is for problems
        without constraints, since those add to y what no step along them meets.
        """
        cdef int i, k, pair
        cdef double yy = 0, share = 1
        cdef Input s, y
        for k in range(self.count):
            pair = (self.newest - k + self.count) % self.count
            if self.curvature_of(pair):
                s, y = self.step + pair * self.n, self.change + pair * self.n
                for i in range(self.n):
                    yy += y[i] * y[i] * (s[i] != 0)
                guess = yy / dot(self.n, s, y)
                break
            share *= DAMPING
        return share * guess

    cdef void scale_diagonal(self, double typical, Output diagonal, Output moved) noexcept nogil:
        """More for a variable that has a larger share in the changes than in the steps. It corrects a poor scaling.

        Where no pair hints at one, all get the same, and steps do not depend on the choice of axes.
        """
        cdef int i, k, n = self.n
        cdef double per_step, per_change, power = 0
        cdef Input s, y
        for i in range(n):
            diagonal[i] = moved[i] = PRIOR / n
        for k in range(self.count):
            if self.curvature_of(k):
                s, y = self.step + k * n, self.change + k * n
                per_step, per_change = 1 / dot(n, s, s), 1 / dot(n, y, y)
                if dot(n, s, y) * sqrt(per_step * per_change) < LEAST_COSINE:
                    power = OWN_SHARE
                for i in range(n):
                    moved[i] += s[i] * s[i] * per_step
                    diagonal[i] += y[i] * y[i] * per_change
        for i in range(n):
            diagonal[i] = typical * pow(diagonal[i] / moved[i], power) if power else typical

    cdef void fill(self, Output matrix, Matrix* B, Matrix* inverse, bint is_bfgs) noexcept nogil:
        """From B's diagonal."""
        cdef int i, j, n = self.n, stride = 2 * n, updates
        cdef double minus = -1, zero = 0, one = 1
        for i in range(n):
            inverse.diagonal[i] = 1 / B.diagonal[i]
            for j in range(n if B.whole else 0):
                B.whole[i * n + j] = B.diagonal[i] if i == j else 0
                inverse.whole[i * n + j] = inverse.diagonal[i] if i == j else 0
        self.unroll(B, NULL if is_bfgs else inverse, 0)
        if B.whole:
            memcpy(matrix, B.whole, n * n * sizeof(double))
            return
        updates = B.rank // 2
        dgemm(b"N", b"T", &n, &n, &updates, &minus, B.V, &stride, B.V, &stride, &zero, matrix, &n)
        dgemm(b"N", b"T", &n, &n, &updates, &one, B.V + n, &stride, B.V + n, &stride, &one, matrix, &n)
        for i in range(n):
            matrix[i * n + i] += B.diagonal[i]
            for j in range(i):
                matrix[j * n + i] = matrix[i * n + j]

    cdef void unroll(self, Matrix* B, Matrix* inverse, int first) noexcept nogil:
        """Update B by each pair in turn from the `first` oldest. Without its inverse, the updates are BFGS."""
        cdef int i, k, pair, n = self.n
        cdef double diagonal_part, sy, sBs, theta, yHy, excess, phi
        cdef Input s
        cdef Output Bs, y, Hy
        for k in range(first, self.count if B.diagonal[0] > 0 else 0):
            pair = (self.newest + 1 + k) % self.count
            s, Bs, y = self.step + pair * n, B.V + B.rank * n, B.V + (B.rank + 1) * n
            diagonal_part = multiply(B, s, Bs)
            sy, sBs = dot(n, s, self.change + pair * n), dot(n, s, Bs)
            if not sBs > 1e-13 * diagonal_part:
                continue
            theta = 1
            if not (sy >= DAMPING * sBs or (self.was_measured[pair] and sy > 1e-13 * diagonal_part)):
                theta = (1 - DAMPING) * sBs / (sBs - sy)
            for i in range(n):
                y[i] = theta * self.change[pair * n + i] + (1 - theta) * Bs[i]
            sy, phi = theta * sy + (1 - theta) * sBs, 0
            if inverse:
                Hy = inverse.V + inverse.rank * n
                multiply(inverse, y, Hy)
                memcpy(Hy + n, s, n * sizeof(double))
                yHy = max(dot(n, y, Hy), sy * sy / sBs)
                excess = max(yHy / sy * (sBs / sy) - 1, 1e-12)  # With phi = -1 / excess the matrix is singular.
                phi = min(ONSET * (1 - sBs / sy), 1) if theta == 1 else 0
                if phi < 0:
                    phi = max(phi, sy / (sy - sBs), -TOWARD_SINGULAR / excess)
                update(inverse, yHy, sy, (1 - phi) / (1 + phi * excess))
            update(B, sBs, sy, phi)


cdef inline Matrix matrix_in(Output room, Py_ssize_t n, Py_ssize_t rank) noexcept:
    cdef Output weights = room + (rank + 1) * n, whole = weights + rank if n <= FEW else NULL
    return Matrix(n, 0, room, room + n, weights, whole)


cdef inline double multiply(Matrix* B, Input p, Output out) noexcept nogil:
    """out = B p. Return p'p weighted by the diagonal that B began with."""
    cdef int j, n = B.n, stride = 1
    cdef double zero = 0, one = 1, diagonal_part = 0
    for j in range(n):
        diagonal_part += B.diagonal[j] * p[j] * p[j]
        out[j] = dot(n, B.whole + j * n, p) if B.whole else B.diagonal[j] * p[j]
    if B.rank and not B.whole:
        dgemv(b"T", &n, &B.rank, &one, B.V, &n, <double*>p, &stride, &zero, B.weights, &stride)
        for j in range(0, B.rank, 2):
            B.weights[j] = -B.weights[j]
        dgemv(b"N", &n, &B.rank, &one, B.V, &n, B.weights, &stride, &one, out, &stride)
    return diagonal_part


cdef inline void update(Matrix* B, double sBs, double sy, double phi) noexcept nogil:
    """Broyden's, with the parameter phi. The next rows of V hold Bs and y, and become those to subtract and to add."""
    cdef int i, j, n = B.n
    cdef Output Bs = B.V + B.rank * n, y = Bs + n
    cdef double ratio = sBs / sy, rest = max(1 - phi + phi * ratio, 0), pivot = 1 - phi if phi < 0 else 1 + phi * ratio
    cdef double to_minus = sqrt((pivot if phi < 0 else rest / pivot) / sBs)
    cdef double to_plus = sqrt((rest / pivot if phi < 0 else pivot) / sy)
    cdef double of_y = phi * ratio / pivot if phi < 0 else 0, of_Bs = 0 if phi < 0 else phi / pivot
    for i in range(n):
        Bs[i], y[i] = to_minus * (Bs[i] + of_y * y[i]), to_plus * (y[i] - of_Bs * Bs[i])
    for i in range(n if B.whole else 0):
        for j in range(n):
            B.whole[i * n + j] += y[i] * y[j] - Bs[i] * Bs[j]
    B.rank += 2


cdef inline double cubic_term(int n, Input s, double rise, Input gradient, Input change) noexcept nogil:
    """From the cubic through both values and gradients [Zhang, Deng and Chen]."""
    return 6 * (dot(n, gradient, s) - rise) + 3 * dot(n, change, s)


cdef inline int subtract(Py_ssize_t count, new, old, double* out) except -1:
    cdef Py_ssize_t i
    cdef Input after = doubles(new, count), before = doubles(old, count)
    for i in range(count):
        out[i] = after[i] - before[i]
    return 0
