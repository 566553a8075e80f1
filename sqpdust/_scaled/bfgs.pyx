# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""A positive definite quasi-Newton matrix, built afresh from secant pairs.

Each update is the member of Broyden's class that is nearest the symmetric rank-one update and safely definite.
Unlike BFGS, that one keeps what earlier pairs showed, though the line searches were not exact.
"""

from libc.math cimport INFINITY, exp, fabs, log, pow, sqrt
from scipy.linalg.cython_blas cimport dgemm, dgemv

from sqpdust._buffers cimport Input, Output, add_multiple, dot, doubles, empty, empty_matrix, zeros

cdef double DAMPING = 0.2  # Powell's: one update keeps at least this share of the curvature along its step.
cdef double LEAST_CURVATURE = 1e-60  # Less is the rounding of linear functions, and its square may underflow.
cdef double TOWARD_SINGULAR = 0.5  # How much of the way from BFGS to a singular matrix an update may go.
cdef double ONSET = 10  # A pair that the matrix nearly fits gets nearly BFGS, so that rounding decides nothing.
cdef double SHORTEST_SKEWED = 1e-3  # Over a shorter step, the values show their noise and not a third derivative.
cdef double LEAST_AT_THE_END, MOST_AT_THE_END  # The curvature at a step's end, against its mean over the step.
LEAST_AT_THE_END, MOST_AT_THE_END = 0.5, 2
cdef double LEAST_SKEW = 1e-3  # Less may be the bias of forward differences.
cdef double OWN_SHARE = 0.3, PRIOR = 0.1  # Of a variable's seeming curvature, as a power; and in pairs.
cdef double ASKEW = 0.5  # The cosine of a step and its change, below which units are in doubt.


cdef class Pairs:
    """The last `memory` steps in a ring, each with the changes of the gradient and of m rows' gradients along it."""

    cdef int n, m, memory
    cdef readonly int count, newest
    cdef readonly object steps, changes, differences
    cdef object skews  # For each pair and function, what the values add to s'y for the curvature at the step's end.
    cdef object trusts  # 1 for a pair that a probe measured. It is not damped.
    cdef Output step, change, difference, skew, trust
    cdef public double noise  # Of the values, relative to how much they bend.

    def __init__(self, int n, int m, int memory):
        self.n, self.m, self.memory = n, m, memory
        self.steps, self.changes = empty_matrix(memory, n), empty_matrix(memory, n)
        self.differences = empty(<Py_ssize_t>memory * (m + 1) * n).reshape(memory, m + 1, n)
        self.step, self.change = doubles(self.steps, memory * n), doubles(self.changes, memory * n)
        self.difference = doubles(self.differences, <Py_ssize_t>memory * (m + 1) * n)
        self.skews = zeros(memory * (m + 1))
        self.skew = doubles(self.skews, memory * (m + 1))
        self.trusts = zeros(memory)
        self.trust = doubles(self.trusts, memory)
        self.keep(0)

    def keep(self, int count):
        """Let the first `count` slots be all that there is, oldest first."""
        self.count = min(count, self.memory)
        self.newest = self.count - 1
        if count:
            self.skews.fill(0)
            self.trusts.fill(0)

    def add(self, old, new, bint is_measured=False):
        cdef Py_ssize_t i, n = self.n, m = self.m
        self.count, self.newest = min(self.count + 1, self.memory), (self.newest + 1) % self.memory
        cdef Output difference = self.difference + self.newest * (m + 1) * n, s = self.step + self.newest * n
        cdef Output skew = self.skew + self.newest * (m + 1)
        subtract(n, new.x, old.x, s)
        subtract(n, new.g, old.g, difference)
        cdef double reach = 0
        for i in range(n):
            reach = max(reach, fabs(s[i]))
        cdef double weight = reach > SHORTEST_SKEWED and reach * reach * LEAST_SKEW > self.noise and not is_measured
        self.trust[self.newest] = is_measured
        skew[0] = weight * skew_of(n, s, new.f - old.f, doubles(old.g, n), difference)
        if not m:
            return
        subtract(m * n, new.J, old.J, difference + n)
        cdef Input J = doubles(old.J, m * n), before = doubles(old.c, m), after = doubles(new.c, m)
        for i in range(m):
            skew[i + 1] = weight * skew_of(n, s, after[i] - before[i], J + i * n, difference + (i + 1) * n)

    def weigh(self, double rho, multipliers, bint at_the_ends=False):
        """changes[k] = [rho, *multipliers] @ differences[k], and if asked for, scaled to the curvature at its end."""
        cdef Py_ssize_t i, k, n = self.n, m = self.m
        cdef Input y = doubles(multipliers, m) if m else NULL
        cdef Input difference, skew
        cdef Output change
        cdef double sy, factor
        for k in range(self.count):
            difference, change, skew = self.difference + k * (m + 1) * n, self.change + k * n, self.skew + k * (m + 1)
            for i in range(n):
                change[i] = rho * difference[i]
            for i in range(m):
                if y[i]:
                    add_multiple(n, y[i], difference + (i + 1) * n, change)
            sy = dot(n, self.step + k * n, change) if at_the_ends else 0
            if sy > 0:
                factor = min(max(1 + (rho * skew[0] + dot(m, y, skew + 1)) / sy, LEAST_AT_THE_END), MOST_AT_THE_END)
                if fabs(factor - 1) > LEAST_SKEW:
                    for i in range(n):
                        change[i] *= factor

    def low_rank(self, double diagonal):
        """(diagonal, V, signs), where the BFGS matrix is diagonal I + V' diag(signs) V."""
        vectors, first = empty_matrix(2 * self.count, self.n), empty(self.n)
        diagonal = self.typical_curvature(diagonal, False)
        first.fill(diagonal)
        cdef int rank = self.unroll(doubles(first, self.n), doubles(vectors, 2 * self.count * self.n), True)
        signs = empty(rank)
        signs[::2], signs[1::2] = -1, 1
        return diagonal, vectors[:rank], signs

    def dense(self, double diagonal, bint is_bfgs=False):
        cdef int i, j, n = self.n, stride = 2 * n
        result, vectors = empty_matrix(n, n), empty_matrix(2 * self.count + 3, n)
        cdef Output matrix = doubles(result, <Py_ssize_t>n * n), first = doubles(vectors, (2 * self.count + 3) * n)
        cdef Output V = first + n
        diagonal = self.typical_curvature(diagonal, True)
        vectors[0] = diagonal
        if not is_bfgs:
            self.share_out(diagonal, first, V)
        cdef int updates = self.unroll(first, V, is_bfgs) // 2
        cdef double minus = -1, zero = 0, one = 1
        dgemm(b"N", b"T", &n, &n, &updates, &minus, V, &stride, V, &stride, &zero, matrix, &n)
        dgemm(b"N", b"T", &n, &n, &updates, &one, V + n, &stride, V + n, &stride, &one, matrix, &n)
        for i in range(n):
            matrix[i * n + i] += first[i]
            for j in range(i):
                matrix[j * n + i] = matrix[i * n + j]
        return result

    cdef double curvature_of(self, int pair) noexcept:
        """s'y / s's, or 0 if the pair shows none that is positive."""
        cdef Input s = self.step + pair * self.n, y = self.change + pair * self.n
        cdef double sy = dot(self.n, s, y), ss = dot(self.n, s, s)
        return sy / ss if sy > LEAST_CURVATURE * ss and sy * sy > 1e-16 * ss * dot(self.n, y, y) else 0

    cdef double typical_curvature(self, double guess, bint is_long) noexcept:
        """What the matrix starts from.

        A short memory mends little, and starts from the latest pair. A long one starts from their geometric mean,
        which is the best guess for a direction not yet seen, and as the pairs fill the space from the least, since
        updates mend too little curvature faster than too much.
        """
        cdef int k, seen = 0
        cdef double curvature, least = INFINITY, logs = 0
        for k in range(self.count):
            curvature = self.curvature_of((self.newest + 1 + k) % self.count)
            if curvature:
                guess, least, logs, seen = curvature, min(least, curvature), logs + log(curvature), seen + 1
        if seen and is_long:
            return least * exp(max(1 - seen / (3.0 * self.n), 0) * (logs / seen - log(least)))
        return guess

    cdef void share_out(self, double typical, Output diagonal, Output moved) noexcept:
        """More for a variable that has a larger share in the changes than in the steps. It mends poor units.

        Where no pair hints at those, all get the same, and steps do not depend on the choice of axes.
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
                if dot(n, s, y) * sqrt(per_step * per_change) < ASKEW:
                    power = OWN_SHARE
                for i in range(n):
                    moved[i] += s[i] * s[i] * per_step
                    diagonal[i] += y[i] * y[i] * per_change
        for i in range(n):
            diagonal[i] = typical * pow(diagonal[i] / moved[i], power)

    cdef int unroll(self, Input diagonal, Output V, bint is_bfgs) except -1:
        """Write each update as one vector to subtract and one to add, and return their number."""
        cdef int i, k, pair, rank = 0, n = self.n, stored = 2 * self.count * n
        room = empty(stored + 2 * self.count + 1)
        cdef Output W = doubles(room, stored + 2 * self.count + 1), scratch = W + stored  # W is V for the inverse.
        cdef double unmended, sy, sBs, theta, yHy, excess, phi
        cdef Output Bs, y, Hy, s
        for k in range(self.count if diagonal[0] > 0 else 0):
            pair = (self.newest + 1 + k) % self.count
            Bs, y, Hy, s = V + rank * n, V + (rank + 1) * n, W + rank * n, W + (rank + 1) * n
            for i in range(n):
                s[i], y[i] = self.step[pair * n + i], self.change[pair * n + i]
                Bs[i] = diagonal[i] * s[i]
            unmended = dot(n, s, Bs)
            add_updates(n, rank, V, s, Bs, scratch)
            sy, sBs = dot(n, s, y), dot(n, s, Bs)
            if not sBs > 1e-13 * unmended:
                continue
            theta = 1 if sy >= DAMPING * sBs or (self.trust[pair] and sy > 1e-13 * unmended) else (1 - DAMPING) * sBs / (sBs - sy)
            for i in range(n):
                y[i] = theta * y[i] + (1 - theta) * Bs[i]
                Hy[i] = y[i] / diagonal[i]
            sy, phi = theta * sy + (1 - theta) * sBs, 0
            if not is_bfgs:
                add_updates(n, rank, W, y, Hy, scratch)
                yHy = max(dot(n, y, Hy), sy * sy / sBs)
                excess = max(yHy / sy * (sBs / sy) - 1, 1e-12)  # With phi = -1 / excess the matrix is singular.
                phi = min(ONSET * (1 - sBs / sy), 1) if theta == 1 else 0
                if phi < 0:
                    phi = max(phi, sy / (sy - sBs), -TOWARD_SINGULAR / excess)
                factor_update(n, Hy, s, yHy, sy, (1 - phi) / (1 + phi * excess))
            factor_update(n, Bs, y, sBs, sy, phi)
            rank += 2
        return rank


cdef inline void add_updates(int n, int rank, Output V, Output p, Output total, Output weights) noexcept:
    """total += V' diag(-1, 1, -1, 1, ...) V p"""
    cdef int j, stride = 1
    cdef double zero = 0, one = 1
    if rank:
        dgemv(b"T", &n, &rank, &one, V, &n, p, &stride, &zero, weights, &stride)
        for j in range(0, rank, 2):
            weights[j] = -weights[j]
        dgemv(b"N", &n, &rank, &one, V, &n, weights, &stride, &one, total, &stride)


cdef inline void factor_update(int n, Output Bs, Output y, double sBs, double sy, double phi) noexcept:
    """Turn Bs and y into the vectors to subtract and to add, for Broyden's update with the parameter phi."""
    cdef int i
    cdef double ratio = sBs / sy, rest = max(1 - phi + phi * ratio, 0), pivot = 1 - phi if phi < 0 else 1 + phi * ratio
    cdef double to_minus = sqrt((pivot if phi < 0 else rest / pivot) / sBs)
    cdef double to_plus = sqrt((rest / pivot if phi < 0 else pivot) / sy)
    for i in range(n):
        if phi < 0:
            Bs[i] += phi * ratio / pivot * y[i]
        else:
            y[i] -= phi / pivot * Bs[i]
        Bs[i], y[i] = to_minus * Bs[i], to_plus * y[i]


cdef inline double skew_of(int n, Input s, double rise, Input slope, Input change) noexcept:
    """From the cubic through both values and slopes [Zhang, Deng and Chen]."""
    return 6 * (dot(n, slope, s) - rise) + 3 * dot(n, change, s)


cdef inline int subtract(Py_ssize_t count, new, old, double* out) except -1:
    cdef Py_ssize_t i
    cdef Input after = doubles(new, count), before = doubles(old, count)
    for i in range(count):
        out[i] = after[i] - before[i]
    return 0
