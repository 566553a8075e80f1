"""A bounded-variable primal simplex method for the model of `model.py` without H, in a finite box.

The variables are d and then the linearized constraints r = c + J d. The cost of each r is piecewise linear with a kink
at 0, so no elastic variables are needed, and one pivot may carry several across their kinks. The
condensed tableau gives the m basic variables' moves per move of the n nonbasic ones, and every pivot
updates it in place. A nonbasic variable may rest anywhere, which lets any basis start any problem.
"""

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from scipy.linalg.cython_blas cimport daxpy, ddot

from sqpdust._buffers cimport Input, Output, doubles, empty, entries, is_long, reserve, reserve_rows, zero_bytes
from sqpdust._subproblem.model cimport Goal, Model, Step

cdef double LEAST_PIVOT = 1e-9  # Relative to the column.
cdef double SLOPE_ROUNDING = 1e-12
cdef int DEGENERATE_PIVOTS = 30  # After this many in a row, Bland's rule takes over.

cdef enum:  # Rows of `table`. A variable's cost has the slope BELOW under LOW, and ABOVE over HIGH.
    LEVEL, LOW, HIGH, BELOW, INSIDE, ABOVE, PRICE

cdef enum:  # Rows of `lists`. SIDE tells which of its slopes a basic variable has. HEAP holds the kinks on an edge.
    BASIC, NONBASIC, SIDE, HEAP


def working_set_within(Step vertex not None, lower, upper):
    """That of a step, less the bounds that these do not share."""
    cdef Py_ssize_t j, n = len(vertex.d)
    result = vertex.state.copy()
    cdef signed char* state = <signed char*>entries(result, n + len(vertex.y), 1)
    cdef Input d = doubles(vertex.d, n), low = doubles(lower, n), high = doubles(upper, n)
    for j in range(n):
        state[j] *= d[j] == low[j] or d[j] == high[j]
    return result


cdef class Simplex:
    cdef int n, m
    cdef double work
    cdef object check_limits, arrays
    cdef Input J, c  # The memory of `arrays`.
    cdef list memory
    cdef double** tableau  # (n, m): one row per nonbasic variable.
    cdef double** table  # One column per variable.
    cdef int** lists
    cdef Output costs, reduced
    cdef Output rooms, ranks  # How far along the edge each basic variable's kink is, and what breaks a tie.

    def __init__(self, int n, int m, check_limits):
        self.n, self.m, self.check_limits, self.memory = n, m, check_limits, []
        self.tableau, self.table = reserve_rows(self.memory, n, m), reserve_rows(self.memory, 7, n + m)
        self.lists = <int**>reserve_rows(self.memory, 4, n + m)
        self.costs, self.reduced = <Output>reserve(self.memory, m), <Output>reserve(self.memory, n)
        self.rooms, self.ranks = <Output>reserve(self.memory, m), <Output>reserve(self.memory, m)

    def load(self, Model model not None, start):
        """Take the basis that `start` describes as far as it is regular, and a point of the box near its vertex."""
        cdef int n = self.n, m = self.m, i, j, k, best
        cdef double size, share = 1, value
        cdef Input c = doubles(model.c, m), J = doubles(model.J, m * n)
        cdef Input y_min = doubles(model.y_min, m), y_max = doubles(model.y_max, m)
        cdef Input lower = doubles(model.lower, n), upper = doubles(model.upper, n)
        cdef const signed char* state = <signed char*>entries(start, n + m, 1)
        self.arrays, self.J, self.c = (model.J, model.c), J, c
        for j in range(n):
            self.define(j, lower[j], upper[j], -INFINITY, INFINITY)
            self.lists[NONBASIC][j] = j
            for i in range(m):
                self.tableau[j][i] = J[i * n + j]
        for i in range(m):
            self.define(n + i, 0, 0, y_min[i], y_max[i])
            self.lists[BASIC][i] = n + i
            self.table[LEVEL][n + i] = c[i]
        for i in range(m):
            if state[n + i] == 0:
                best, size = -1, 0
                for j in range(n):
                    size = max(size, 1e-6 * fabs(J[i * n + j]))
                for j in range(n):
                    if self.lists[NONBASIC][j] == j and state[j] == 0 and fabs(self.tableau[j][i]) > size:
                        best, size = j, fabs(self.tableau[j][i])
                if best >= 0:
                    self.exchange(best, i)
        for j in range(n):
            k = self.lists[NONBASIC][j]
            value = 0 if k >= n or state[k] == 0 else upper[k] if state[k] > 0 else lower[k]
            self.move(j, value - self.table[LEVEL][k])
            self.table[LEVEL][k] = value
        for j in range(n):
            value = self.table[LEVEL][j]
            if value > upper[j] or value < lower[j]:
                share = min(share, (upper[j] if value > 0 else lower[j]) / value)
        if share < 1:
            for j in range(n):
                self.table[LEVEL][j] = min(max(share * self.table[LEVEL][j], lower[j]), upper[j])
            for i in range(m):
                self.table[LEVEL][n + i] = c[i] + share * (self.table[LEVEL][n + i] - c[i])
        for i in range(m):
            value = self.table[LEVEL][n + i]
            self.lists[SIDE][n + i] = 1 if value > 0 or (value == 0 and state[n + i] > 0) else -1

    def solve(self, Model model not None, Goal goal not None, long long most):
        """Pivot on from the current basis."""
        cdef Step step = Step(empty(self.n), empty(self.m), zero_bytes(self.n + self.m), 0, 0, 0, 0, 0)
        cdef Output d = doubles(step.d, self.n), y = doubles(step.y, self.m)
        cdef Input g = doubles(model.g, self.n)
        cdef signed char* state = <signed char*>entries(step.state, self.n + self.m, 1)
        if is_long(<double>self.n * self.m * self.m):
            with nogil:
                self.minimize(model.rho, g, goal, most, step, state, d, y)
        else:
            self.minimize(model.rho, g, goal, most, step, state, d, y)
        return step

    cdef int minimize(self, double rho, Input g, Goal goal, long long most, Step step, signed char* state, Output d,
                      Output y) except -1 nogil:
        """The last three are the memory of the step."""
        cdef int j, entering, degenerate = 0
        cdef double rate, value
        for j in range(self.n):
            self.table[INSIDE][j] = rho * g[j]
        while True:
            entering = self.price(degenerate > DEGENERATE_PIVOTS, &rate)
            if entering < 0 or step.nit >= most or goal.fraction > 0:
                step.gap = self.report(state, d, y, &step.violation)
                step.slope = ddot(&self.n, <double*>g, &ONE, d, &ONE)
                value = rho * step.slope + step.violation
                # The bound on the gap applies to the constraints alone: it is the complementarity test.
                if entering < 0 or step.nit >= most or (
                    step.gap <= goal.fraction * (goal.reference - value + step.gap) and self.misfit(y) <= goal.most
                ):
                    return 0
            degenerate = 0 if self.pivot(entering, rate, degenerate > DEGENERATE_PIVOTS) else degenerate + 1
            step.nit += 1

    cdef inline void define(self, int k, double low, double high, double below, double above) noexcept nogil:
        self.table[LEVEL][k], self.table[LOW][k], self.table[HIGH][k] = 0, low, high
        self.table[BELOW][k], self.table[ABOVE][k], self.lists[SIDE][k] = below, above, 0

    cdef inline double slope_toward(self, int k, int sign) noexcept nogil:
        cdef double value = self.table[LEVEL][k]
        if value > self.table[HIGH][k] or (sign > 0 and value == self.table[HIGH][k]):
            return self.table[ABOVE][k]
        if value < self.table[LOW][k] or (sign < 0 and value == self.table[LOW][k]):
            return self.table[BELOW][k]
        return self.table[INSIDE][k]

    cdef int price(self, bint by_index, double* rate) except -2 nogil:
        """The position of the nonbasic variable on the steepest edge, or -1. `rate` is the cost's slope along it."""
        cdef int i, j, k, sign, best = -1
        cdef double slope, terms, length, steepest = 0
        self.spend()
        for i in range(self.m):
            k = self.lists[BASIC][i]
            self.costs[i] = self.table[INSIDE + self.lists[SIDE][k]][k]
        for j in range(self.n):
            k = self.lists[NONBASIC][j]
            self.table[PRICE][k], terms, length = 0, 0, 1
            for i in range(self.m):
                self.table[PRICE][k] += self.costs[i] * self.tableau[j][i]
                terms += fabs(self.costs[i] * self.tableau[j][i])
                length += self.tableau[j][i] * self.tableau[j][i]
            for sign in range(-1, 2, 2):
                slope = self.table[PRICE][k] + self.slope_toward(k, sign)
                if not -sign * slope > SLOPE_ROUNDING * terms:
                    continue
                if (best < 0 or k < self.lists[NONBASIC][best]) if by_index else fabs(slope) > steepest * sqrt(length):
                    best, steepest, rate[0] = j, fabs(slope) / sqrt(length), slope
        return best

    cdef int pivot(self, int j, double rate, bint by_index) except -1 nogil:
        """Follow the edge past kinks for as long as the cost falls. Say whether anything moved."""
        cdef int i, k, leaving, count = 0, sign = -1 if rate > 0 else 1, entering = self.lists[NONBASIC][j]
        cdef double descent = fabs(rate), column = 0, speed, t, own, stop
        cdef double value = self.table[LEVEL][entering]
        stop = self.table[HIGH if sign > 0 else LOW][entering]
        own = sign * (stop - value) if sign * (stop - value) > 0 else INFINITY
        for i in range(self.m):
            column = max(column, fabs(self.tableau[j][i]))
        for i in range(self.m):
            k, speed = self.lists[BASIC][i], sign * self.tableau[j][i]
            if fabs(speed) <= LEAST_PIVOT * column or speed * self.lists[SIDE][k] > 0:
                continue
            self.rooms[i] = max((self.table[HIGH if speed > 0 else LOW][k] - self.table[LEVEL][k]) / speed, 0)
            if self.rooms[i] < own:
                self.ranks[i] = k if by_index else -fabs(speed)
                self.lists[HEAP][count] = i
                count += 1
        for i in range(count // 2 - 1, -1, -1):
            self.sift(i, count)
        while True:
            if not count:
                t, leaving = own, -1
                break
            leaving = self.lists[HEAP][0]
            t, count = self.rooms[leaving], count - 1
            self.lists[HEAP][0] = self.lists[HEAP][count]
            self.sift(0, count)
            k = self.lists[BASIC][leaving]
            descent -= fabs(self.tableau[j][leaving]) * (self.table[ABOVE][k] - self.table[BELOW][k])
            if by_index or not descent > SLOPE_ROUNDING * fabs(rate):
                break
            self.lists[SIDE][k] = -self.lists[SIDE][k]
        if not isfinite(t):
            return False
        self.move(j, sign * t)
        if leaving < 0:
            self.table[LEVEL][entering] = stop
            return True
        k = self.lists[BASIC][leaving]
        self.table[LEVEL][k] = self.table[HIGH if sign * self.tableau[j][leaving] > 0 else LOW][k]
        if entering >= self.n:
            self.lists[SIDE][entering] = sign if value == 0 else 1 if value > 0 else -1
        self.exchange(j, leaving)
        return t > 0

    cdef inline bint comes_first(self, int a, int b) noexcept nogil:
        return self.rooms[a] < self.rooms[b] or (self.rooms[a] == self.rooms[b] and self.ranks[a] < self.ranks[b])

    cdef void sift(self, int place, int count) noexcept nogil:
        """Let an entry sink to its place in the heap."""
        cdef int child = 2 * place + 1, entry = self.lists[HEAP][place]
        while child < count:
            child += child + 1 < count and self.comes_first(self.lists[HEAP][child + 1], self.lists[HEAP][child])
            if not self.comes_first(self.lists[HEAP][child], entry):
                break
            self.lists[HEAP][place] = self.lists[HEAP][child]
            place, child = child, 2 * child + 1
        self.lists[HEAP][place] = entry

    cdef void move(self, int j, double amount) noexcept nogil:
        cdef int i
        self.table[LEVEL][self.lists[NONBASIC][j]] += amount
        for i in range(self.m):
            self.table[LEVEL][self.lists[BASIC][i]] += amount * self.tableau[j][i]

    cdef int exchange(self, int j, int i) except -1 nogil:
        """Make nonbasic j basic in place of basic i."""
        cdef int k
        cdef double weight, pivot = self.tableau[j][i]
        self.spend()
        self.tableau[j][i] = 1
        for k in range(self.m):
            self.tableau[j][k] /= pivot
        for k in range(self.n):
            if k != j and self.tableau[k][i] != 0:
                weight, self.tableau[k][i] = -self.tableau[k][i], 0
                daxpy(&self.m, &weight, self.tableau[j], &ONE, self.tableau[k], &ONE)
        self.lists[BASIC][i], self.lists[NONBASIC][j] = self.lists[NONBASIC][j], self.lists[BASIC][i]
        return 0

    cdef double report(self, signed char* state, Output d, Output y, double* violation) noexcept nogil:
        """Write the point and its duals, projected on their box, and return the duality gap."""
        cdef int n = self.n, i, j, k
        cdef double value, gap = 0
        for i in range(self.m):
            k = self.lists[BASIC][i]
            state[k] = self.lists[SIDE][k]
            if k >= n:
                y[k - n] = self.costs[i]
        for j in range(n):
            k = self.lists[NONBASIC][j]
            value = self.table[LEVEL][k]
            if k < n:
                state[k] = -1 if value <= self.table[LOW][k] else value >= self.table[HIGH][k]
            else:
                state[k] = (value > 0) - (value < 0)
                y[k - n] = min(max(-self.table[PRICE][k], self.table[BELOW][k]), self.table[ABOVE][k])
            value = self.table[LEVEL][j]
            d[j] = min(max(value, self.table[LOW][j]), self.table[HIGH][j]) if isfinite(value) else 0
            self.reduced[j] = self.table[INSIDE][j]
        violation[0] = 0
        for i in range(self.m):
            if not isfinite(y[i]):
                y[i] = 0
            value = self.c[i] + ddot(&n, <double*>self.J + i * n, &ONE, d, &ONE)
            violation[0] += value * self.table[ABOVE if value > 0 else BELOW][n + i]
            gap -= y[i] * value
            daxpy(&n, &y[i], <double*>self.J + i * n, &ONE, self.reduced, &ONE)
        for j in range(n):
            gap += self.reduced[j] * (d[j] - self.table[LOW if self.reduced[j] > 0 else HIGH][j])
        return gap + violation[0]

    cdef double misfit(self, Input y) noexcept nogil:
        cdef int i
        cdef double value, total = 0
        for i in range(self.m):
            value = self.table[LEVEL][self.n + i]
            total += value * (self.table[ABOVE if value > 0 else BELOW][self.n + i] - y[i])
        return total

    cdef inline int spend(self) except -1 nogil:
        """Count one pass over the tableau, and now and then let a time limit or Ctrl-C through."""
        self.work += <double>self.n * self.m + self.n
        if self.work > WORK_BETWEEN_CHECKS:
            self.work = 0
            with gil:
                self.check_limits()
        return 0
