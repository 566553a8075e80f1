"""A dense dual active-set method for the model of `model.py`, with H positive definite.

It is the method of Goldfarb and Idnani with boxed multipliers: the multiplier of a constraint outside the working
set is at either of its bounds, so inconsistent and dependent constraints need no special case. The general constraints
are numbered first, then upper bounds, then lower bounds. Soft constraints each get a slack variable of unit curvature.

With N the working normals, the factors satisfy basis H basis' = I and basis N = [R; 0].
"""

from libc.math cimport INFINITY, copysign, fabs, hypot, isfinite, sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport drot

from sqpdust._buffers cimport (
    Input, Output, add_multiple, dot, doubles, empty, entries, is_long, reserve_rows, zero_bytes
)
from sqpdust._subproblem.model cimport Goal, Model, Step

cdef double LEAST_SINE = 1e-12  # The sine of the angle below which a normal lies in the working span.
cdef double MOST_CANCELLATION = 1e4  # d is computed afresh once it has shrunk by this factor.
cdef double ROUNDING = 2e-15

cdef enum:  # Rows of `vectors`.
    D, GRADIENT, NORMAL, RESPONSE, SCRATCH

cdef enum:  # Rows of `table`.
    VALUE, Y_MIN, Y_MAX, Y, RESIDUAL, NORM, SLACK

cdef enum:  # Rows of `lists`.
    MEMBERS, WORKING, ORDER


cdef class ActiveSetSolver:
    """It keeps its factors for as long as the matrices stay the same."""

    cdef int n, m, size, count
    cdef double work, length, longest  # The last two: of d now, and since it was last computed afresh.
    cdef double shift
    cdef object check_limits, hessian, jacobian, softness  # The last three, and the shift, are those factored.
    cdef Input J  # The memory of `jacobian`.
    cdef list memory
    cdef double** basis  # (size, size)
    cdef double** triangle  # Row k holds column k of R.
    cdef double** vectors  # Workspace of length `size`, by the names above.
    cdef double** table  # One column per constraint, by the names above.
    cdef int** lists

    def __init__(self, int n, int m, bint soft, check_limits):
        self.n, self.m, self.size = n, m, n + m if soft else n
        self.check_limits, self.memory = check_limits, []
        self.basis = reserve_rows(self.memory, self.size, self.size)
        self.triangle = reserve_rows(self.memory, self.size, self.size)
        self.vectors = reserve_rows(self.memory, 5, self.size)
        self.table = reserve_rows(self.memory, 7, m + 2 * n)
        self.lists = <int**>reserve_rows(self.memory, 3, m + 2 * n)

    def solve(self, Model model not None, start, double shift, Goal goal not None):
        """Minimize with H + shift I from the working set `start`, or return None if that is not positive definite."""
        cdef int n = self.n, m = self.m, i, nit
        cdef const signed char* state = <signed char*>entries(start, n + m, 1)
        cdef Input g = doubles(model.g, n), lower = doubles(model.lower, n), upper = doubles(model.upper, n)
        cdef Input c = doubles(model.c, m), y_min = doubles(model.y_min, m), y_max = doubles(model.y_max, m)
        cdef Input H = NULL, softness = doubles(model.softness, m) if self.size > n else NULL
        if not (model.H is self.hessian and model.J is self.jacobian and model.softness is self.softness
                and shift == self.shift):
            H, self.J = doubles(model.H, n * n), doubles(model.J, m * n)
            self.hessian, self.jacobian, self.softness, self.shift = None, model.J, model.softness, shift
        for i in range(m):
            self.define(i, c[i], y_min[i], y_max[i])
        for i in range(n):
            self.define(m + i, -upper[i], 0, INFINITY)
            self.define(m + n + i, lower[i], 0, INFINITY)
            self.vectors[GRADIENT][i] = model.rho * g[i]
        if is_long(<double>self.size * self.size * (self.size + m)):
            with nogil:
                nit = self.minimize(H, softness, state, goal)
        else:
            nit = self.minimize(H, softness, state, goal)
        self.hessian = model.H if nit else None
        return self.report(g, lower, upper, nit) if nit else None

    cdef bint factor(self, Input H, double shift, Input softness, const signed char* state) except -1 nogil:
        """Factor H + shift I with an empty working set, and say whether it is positive definite."""
        cdef int n = self.n, i, j, first = 0, last = n - 1
        cdef int* order = self.lists[ORDER]
        cdef Output row, given
        cdef double norm
        # With the variables of working bounds last, those bounds enter the factors for free.
        for j in range(n):
            if state[j]:
                order[last] = j
                last -= 1
            else:
                order[first] = j
                first += 1
        for i in range(n):
            row, given = self.triangle[i], <Output>H + <Py_ssize_t>order[i] * n
            for j in range(i + 1):
                row[j] = given[order[j]]
            row[i] += shift
            self.vectors[SCRATCH][i] = row[i]
        if not cholesky(n, self.triangle[0], self.size):
            return False
        for i in range(n):
            if not self.triangle[i][i] * self.triangle[i][i] > ROUNDING * self.vectors[SCRATCH][i]:
                return False
        self.spend(n // 3)
        invert(n, self.triangle[0], self.size)
        self.spend(n // 3)
        memset(self.basis[0], 0, <size_t>self.size * self.size * sizeof(double))
        for i in range(n, self.size):
            self.basis[i][i] = 1
        for i in range(n):
            row, given = self.basis[n - 1 - i], self.triangle[i]
            for j in range(i + 1):
                row[order[j]] = given[j]

        self.count = 0
        for i in range(self.m + 2 * n):
            self.lists[WORKING][i] = False
            self.table[NORM][i] = 1
        for i in range(self.m):
            norm = 0
            for j in range(n):
                norm += fabs(self.J[i * n + j])
            self.table[NORM][i] = norm
            self.table[SLACK][i] = sqrt(softness[i]) if self.size > n else 0
        return True

    cdef int minimize(self, Input H, Input softness, const signed char* state, Goal goal) except -1 nogil:
        """Factor H if it is given, and go on until the goal is met. Return the iterations, or 0 if H is unfit."""
        cdef int entering, nit = 0, most = 100 + 10 * (self.m + 2 * self.n)
        cdef double tolerance = ROUNDING
        if H and not self.factor(H, self.shift, softness, state):
            return 0
        self.adopt(state)
        nit += self.make_multipliers_feasible()
        while nit < most:
            self.find_residuals()
            entering = self.worst_constraint(tolerance)
            if entering < 0 and self.longest > MOST_CANCELLATION * self.length:
                nit += 1 + self.make_multipliers_feasible()
                continue
            if entering < 0 or (goal.fraction > 0 and self.goal_is_met(goal.reference, goal.fraction, goal.most)):
                break
            nit += self.enforce(entering)
            if nit > most // 5:  # Rounding errors are being chased in a circle.
                tolerance = min(2 * tolerance, 1e-8)
        self.refine()
        return nit + 1

    cdef inline void define(self, int i, double value, double y_min, double y_max) noexcept nogil:
        self.table[VALUE][i], self.table[Y_MIN][i], self.table[Y_MAX][i] = value, y_min, y_max

    cdef int adopt(self, const signed char* state) except -1 nogil:
        """Make the factors those of `state`'s working set, and put the other multipliers at their bounds."""
        cdef int n = self.n, m = self.m, i, j, k
        cdef double limit
        for k in range(self.count - 1, -1, -1):
            if not self.is_wanted(self.lists[MEMBERS][k], state):
                self.drop(k)
        for i in range(m + 2 * n):
            limit = 0 if i >= m or not state[n + i] else self.table[Y_MAX if state[n + i] > 0 else Y_MIN][i]
            self.table[Y][i] = limit if isfinite(limit) else 0
        for k in range(n + m):
            if k < n:
                j = self.lists[ORDER][n - 1 - k]
                i = m + j if state[j] > 0 else m + n + j
            else:
                i = k - n
            if self.is_wanted(i, state) and not self.lists[WORKING][i] and self.project(i) > 0:
                self.add(i)
        return 0

    cdef inline bint is_wanted(self, int i, const signed char* state) noexcept nogil:
        if i < self.m:
            return state[self.n + i] == 0
        if not isfinite(self.table[VALUE][i]):
            return False
        return state[i - self.m] > 0 if i < self.m + self.n else state[i - self.m - self.n] < 0

    cdef int make_multipliers_feasible(self) except -1 nogil:
        """Drop working constraints until the minimizer on the rest has its multipliers in their boxes."""
        cdef int i, k, worst, drops = 0
        cdef double excess, most
        self.longest = 0
        while True:
            self.minimize_on_working_set()
            worst, most = -1, 0
            for k in range(self.count):
                i = self.lists[MEMBERS][k]
                excess = max(self.table[Y_MIN][i] - self.table[Y][i], self.table[Y][i] - self.table[Y_MAX][i])
                if excess > most:
                    worst, most = k, excess
            if worst < 0:
                return drops
            i = self.lists[MEMBERS][worst]
            self.table[Y][i] = min(max(self.table[Y][i], self.table[Y_MIN][i]), self.table[Y_MAX][i])
            self.drop(worst)
            drops += 1
            self.spend()

    cdef void minimize_on_working_set(self) noexcept nogil:
        cdef int i, k, n = self.n
        cdef Output q = self.vectors[SCRATCH]
        cdef Output w = self.vectors[NORMAL]
        cdef Output u = self.vectors[RESPONSE]
        for i in range(self.size):
            q[i] = self.vectors[GRADIENT][i] if i < n else 0
        for i in range(self.m):
            if self.table[Y][i] != 0 and not self.lists[WORKING][i]:
                add_multiple(n, self.table[Y][i], self.J + i * n, q)
                if self.size > n:
                    q[n + i] = -self.table[SLACK][i] * self.table[Y][i]
        multiply(self.size, self.size, self.basis[0], self.size, q, w)
        for k in range(self.size):
            u[k] = -self.table[VALUE][self.lists[MEMBERS][k]] if k < self.count else -w[k]
        self.divide_by_triangle(True, u)
        self.combine(0, self.size, 1, u, 0, self.vectors[D])
        for k in range(self.count):
            u[k] = -u[k] - w[k]
        self.divide_by_triangle(False, u)
        for k in range(self.count):
            self.table[Y][self.lists[MEMBERS][k]] = u[k]

    cdef void find_residuals(self) noexcept nogil:
        cdef int i, n = self.n, m = self.m
        for i in range(m):
            self.table[RESIDUAL][i] = self.table[VALUE][i] + dot(n, self.J + i * n, self.vectors[D])
            if self.size > n:
                self.table[RESIDUAL][i] -= self.table[SLACK][i] * self.vectors[D][n + i]
        for i in range(n):
            self.table[RESIDUAL][m + i] = self.table[VALUE][m + i] + self.vectors[D][i]
            self.table[RESIDUAL][m + n + i] = self.table[VALUE][m + n + i] - self.vectors[D][i]

    cdef int worst_constraint(self, double tolerance) noexcept nogil:
        """The constraint whose multiplier has most reason to move, or -1."""
        cdef int i, worst = -1
        cdef double r, most = 0, length = 0
        for i in range(self.n):
            length = max(length, fabs(self.vectors[D][i]))
        self.length, self.longest = length, max(self.longest, length)
        for i in range(self.m + 2 * self.n):
            r = self.table[RESIDUAL][i]
            if self.lists[WORKING][i] or self.table[Y][i] == self.table[Y_MAX if r > 0 else Y_MIN][i]:
                continue
            if fabs(r) > most and fabs(r) > tolerance * (fabs(self.table[VALUE][i]) + self.table[NORM][i] * length):
                worst, most = i, fabs(r)
        return worst

    cdef bint goal_is_met(self, double reference, double fraction, double most_gap) noexcept nogil:
        cdef int i
        cdef double r, gap = 0, bound = dot(self.n, self.vectors[GRADIENT], self.vectors[D]) / 2
        for i in range(self.m + 2 * self.n):
            r = self.table[RESIDUAL][i]
            if self.table[Y][i] != 0:
                bound += self.table[Y][i] * (r + self.table[VALUE][i]) / 2
            if not self.lists[WORKING][i] and isfinite(r) and r != 0:
                gap += r * (self.table[Y_MAX if r > 0 else Y_MIN][i] - self.table[Y][i])
        return gap <= most_gap and gap <= fraction * (reference - bound)

    cdef int enforce(self, int p) except -1 nogil:
        """Move p's multiplier until p holds or the multiplier meets its bound. Return the number of changes."""
        cdef int i, k, blocking, changes = 0
        cdef double excess = fabs(self.table[RESIDUAL][p]), sign = copysign(1, self.table[RESIDUAL][p])
        cdef double limit = self.table[Y_MAX if sign > 0 else Y_MIN][p]
        cdef double free_part, to_hold, to_limit, t, rate, room
        cdef Output w = self.vectors[NORMAL]
        cdef Output u = self.vectors[RESPONSE]
        while True:
            changes += 1
            free_part = self.project(p)
            for k in range(self.count):
                u[k] = -sign * w[k]
            self.divide_by_triangle(False, u)
            if free_part == 0:
                self.clear_noise(u, self.table[NORM][p])
            to_hold = excess / free_part if free_part > 0 else INFINITY
            to_limit = fabs(limit - self.table[Y][p])
            t, blocking = min(to_hold, to_limit), -1
            for k in range(self.count):
                i, rate = self.lists[MEMBERS][k], u[k]
                if rate != 0:
                    room = max((self.table[Y_MAX if rate > 0 else Y_MIN][i] - self.table[Y][i]) / rate, 0)
                    if room < t:
                        t, blocking = room, k
            if not isfinite(t):  # Only rounding can make a bound contradict the working set: let it be.
                self.table[Y_MIN][p] = self.table[Y_MAX][p] = self.table[Y][p]
                return changes
            for k in range(self.count):
                self.table[Y][self.lists[MEMBERS][k]] += t * u[k]
            self.table[Y][p] += sign * t
            if free_part > 0:
                self.combine(self.count, self.size, -sign * t, w, 1, self.vectors[D])
                excess = max(excess - t * free_part, 0)
            if blocking < 0:
                if to_hold <= to_limit:
                    self.add(p)
                else:
                    self.table[Y][p] = limit
                return changes
            i = self.lists[MEMBERS][blocking]
            self.table[Y][i] = self.table[Y_MAX if u[blocking] > 0 else Y_MIN][i]
            self.drop(blocking)

    cdef void clear_noise(self, Output rates, double norm) noexcept nogil:
        """A dependent normal's rounding errors must not block: the step to such a block would ruin the multipliers."""
        cdef int k
        for k in range(self.count):
            if fabs(rates[k]) * self.table[NORM][self.lists[MEMBERS][k]] < LEAST_SINE * norm:
                rates[k] = 0

    cdef void refine(self) noexcept nogil:
        """Take out the rounding error that the working constraints have gathered."""
        cdef int k
        cdef Output u = self.vectors[RESPONSE]
        self.find_residuals()
        for k in range(self.count):
            u[k] = self.table[RESIDUAL][self.lists[MEMBERS][k]]
        self.divide_by_triangle(True, u)
        self.combine(0, self.count, -1, u, 1, self.vectors[D])

    cdef Step report(self, Input g, Input lower, Input upper, int nit):
        cdef int i, n = self.n, m = self.m
        step, multipliers, end = empty(n), empty(m), zero_bytes(n + m)
        cdef Output d = doubles(step, n), y = doubles(multipliers, m)
        cdef signed char* state = <signed char*>entries(end, n + m, 1)
        cdef double r, best, soft, term, violation = 0, slope = 0, curvature = 0, gap = 0
        for i in range(n):
            state[i] = self.lists[WORKING][m + i] - self.lists[WORKING][m + n + i]
            d[i] = upper[i] if state[i] > 0 else lower[i] if state[i] < 0 else self.vectors[D][i]
            d[i] = min(max(d[i], lower[i]), upper[i]) if isfinite(d[i]) else 0
            slope += g[i] * d[i]
            curvature -= (self.vectors[GRADIENT][i] + self.table[Y][m + i] - self.table[Y][m + n + i]) * d[i]
        for i in range(m):
            y[i] = self.table[Y][i] if isfinite(self.table[Y][i]) else 0
            y[i] = min(max(y[i], self.table[Y_MIN][i]), self.table[Y_MAX][i])
            state[n + i] = (y[i] == self.table[Y_MAX][i]) - (y[i] == self.table[Y_MIN][i])
            state[n + i] *= not self.lists[WORKING][i]
            r = dot(n, self.J + i * n, d)
            curvature -= y[i] * r
            r += self.table[VALUE][i]
            soft = self.table[SLACK][i] * self.table[SLACK][i]
            best = min(max(r / soft if soft else copysign(INFINITY, r), self.table[Y_MIN][i]), self.table[Y_MAX][i])
            term = best * (r - soft * best / 2)
            violation += term
            gap += term - y[i] * (r - soft * y[i] / 2)
        return Step(step, multipliers, end, nit, violation, slope, curvature, gap, self.shift)

    cdef double project(self, int p) except? -1 nogil:
        """Express p's normal in the basis. Return the squared length of its part outside the working span."""
        cdef int k, n = self.n, m = self.m
        cdef double inside = 0, outside = 0
        cdef Output w = self.vectors[NORMAL]
        self.spend()
        if p < m:
            multiply(self.size, n, self.basis[0], self.size, self.J + p * n, w)
        for k in range(self.size):
            if p >= m:
                w[k] = self.basis[k][p - m] if p < m + n else -self.basis[k][p - m - n]
            elif self.size > n:
                w[k] -= self.table[SLACK][p] * self.basis[k][n + p]
            if k < self.count:
                inside += w[k] * w[k]
            else:
                outside += w[k] * w[k]
        return outside if outside > LEAST_SINE * LEAST_SINE * inside else 0

    cdef void add(self, int p) noexcept nogil:
        """Append the normal last projected, by a reflection of the free rows of the basis."""
        cdef int k, first = self.count, end = self.size, length
        cdef Output w = self.vectors[NORMAL]
        cdef Output mixture = self.vectors[SCRATCH]
        cdef double pivot = w[first], weight
        while end > first + 1 and w[end - 1] == 0:
            end -= 1
        length = end - first
        if length > 1:
            pivot = -copysign(sqrt(dot(length, w + first, w + first)), pivot)
            w[first] -= pivot
            weight = 1 / (pivot * w[first])
            self.combine(first, end, 1, w, 0, mixture)
            add_outer(length, self.size, weight, w + first, mixture, self.basis[first])
        for k in range(first):
            self.triangle[first][k] = w[k]
        self.triangle[first][first] = pivot
        self.lists[MEMBERS][first], self.lists[WORKING][p] = p, True
        self.count += 1

    cdef void drop(self, int position) noexcept nogil:
        """Remove a working constraint, and restore the triangle by rotations."""
        cdef int i, k, later
        cdef double cosine, sine, length
        self.lists[WORKING][self.lists[MEMBERS][position]] = False
        self.count -= 1
        for k in range(position, self.count):
            self.lists[MEMBERS][k] = self.lists[MEMBERS][k + 1]
            for i in range(k + 2):
                self.triangle[k][i] = self.triangle[k + 1][i]
        for k in range(position, self.count):
            length = hypot(self.triangle[k][k], self.triangle[k][k + 1])
            cosine, sine, later = self.triangle[k][k] / length, self.triangle[k][k + 1] / length, self.count - k
            drot(&later, &self.triangle[k][k], &self.size, &self.triangle[k][k + 1], &self.size, &cosine, &sine)
            drot(&self.size, self.basis[k], &ONE, self.basis[k + 1], &ONE, &cosine, &sine)

    cdef inline void combine(self, int first, int end, double weight, Output u, double keep, Output out) noexcept nogil:
        """out = keep * out + weight * u[first:end] @ basis[first:end]"""
        if end > first:
            add_rows(end - first, self.size, weight, u + first, self.basis[first], keep, out)

    cdef inline void divide_by_triangle(self, bint is_transposed, Output u) noexcept nogil:
        divide(self.count, self.triangle[0], self.size, is_transposed, u)

    cdef inline int spend(self, int passes=1) except -1 nogil:
        """Count passes over the matrices, and now and then let a time limit or Ctrl-C through."""
        self.work += <double>passes * self.size * (self.size + self.m)
        if self.work > WORK_BETWEEN_CHECKS:
            self.work = 0
            with gil:
                self.check_limits()
        return 0
