"""The vector work of `solver.py`: w = (d, y) within its bounds, and the residual K w + q."""

cdef double ROUNDING = 1e-10
cdef double TO_BOUNDARY = 0.995
cdef double NARROWEST = 1e-14  # An entry whose bounds are closer is fixed.
cdef double COLD_MARGIN = 0.1


cdef class Box:
    """The bounds on w, and q. A state says at which bound each entry of w is held."""

    cdef readonly object low, high, q
    cdef readonly Py_ssize_t n
    cdef Py_ssize_t size
    cdef Input lower, upper, constant

    def __init__(self, Model model not None):
        self.low, self.high = joined([model.lower, model.y_min]), joined([model.upper, model.y_max])
        self.q, self.n, self.size = joined([multiple(model.rho, model.g), model.c]), len(model.g), len(self.low)
        self.lower, self.upper = doubles(self.low, self.size), doubles(self.high, self.size)
        self.constant = doubles(self.q, self.size)

    def possible(self, sides):
        """The state without its infinite bounds, and with the fixed entries."""
        result = zero_bytes(self.size)
        cdef signed char* state = self.sides_of(result)
        cdef const signed char* given = self.sides_of(sides)
        for i in range(self.size):
            state[i] = given[i] if isfinite(self.upper[i] if given[i] > 0 else self.lower[i]) else 0
            state[i] = -1 if self.lower[i] == self.upper[i] else state[i]
        return result

    def onto(self, sides, point):
        """The point, or else 0, with its held entries at their bounds."""
        result = zeros(self.size) if point is None else copy_of(point)
        cdef Output w = doubles(result, self.size)
        cdef const signed char* state = self.sides_of(sides)
        for i in range(self.size):
            w[i] = self.upper[i] if state[i] > 0 else self.lower[i] if state[i] else w[i]
        return result

    def corrected(self, sides, point, residuals):
        """Hold each entry that is out of bounds, release each whose multiplier has the wrong sign, and count them."""
        cdef Py_ssize_t i, n = self.n, changes = 0
        result = zero_bytes(self.size)
        cdef Input w = doubles(point, self.size), residual = doubles(residuals, self.size)
        cdef Input low = self.lower, high = self.upper
        cdef signed char* state = <signed char*>memcpy(self.sides_of(result), self.sides_of(sides), self.size)
        cdef double primal = 0, dual = 0  # d and the constraints share one scale, and y and the gradient another.
        for i in range(n):
            primal, dual = max(primal, fabs(w[i])), max(dual, fabs(self.constant[i]))
        for i in range(n, self.size):
            dual = max(dual, fabs(min(max(w[i], low[i]), high[i])))
        for i in range(self.size):
            if max(low[i] - w[i], w[i] - high[i]) > ROUNDING * (primal if i < n else dual):
                state[i], changes = 1 if w[i] > high[i] else -1, changes + 1
            elif state[i] and low[i] < high[i]:
                if state[i] * (residual[i] if i < n else -residual[i]) > ROUNDING * (dual if i < n else primal):
                    state[i], changes = 0, changes + 1
        return result, changes

    @property
    def count(self):
        """Of the bounds that have a barrier term."""
        cdef Py_ssize_t i, total = 0
        for i in range(self.size):
            if self.upper[i] - self.lower[i] > NARROWEST:
                total += (self.lower[i] > -INFINITY) + (self.upper[i] < INFINITY)
        return total

    def middle(self):
        """The point nearest 0 that is well inside."""
        result = zeros(self.size)
        cdef Output w = doubles(result, self.size)
        for i in range(self.size):
            w[i] = self.kept_off(i, 0, COLD_MARGIN, COLD_MARGIN)
        return result

    def inside(self, point, residuals, double mu, double y_scale):
        """The point, so far from each bound that the distance times that bound's multiplier is mu.

        Where the residual calls for no multiplier, the two share mu evenly, if y counts in `y_scale` and d in 1.
        """
        result = copy_of(point)
        cdef Output w = doubles(result, self.size)
        cdef Input residual = doubles(residuals, self.size)
        cdef double least, z, of_d = sqrt(mu * y_scale), of_y = sqrt(mu / y_scale)
        for i in range(self.size):
            least, z = of_d if i < self.n else of_y, residual[i] if i < self.n else -residual[i]
            w[i] = self.kept_off(i, w[i], mu / max(z, least), mu / max(-z, least))
        return result

    def constraint_error(self, sides, point, residuals):
        """By how much the point misses the constraints of the working set, and the size of their terms."""
        cdef Py_ssize_t i, count = 0
        cdef Input w = doubles(point, self.size), residual = doubles(residuals, self.size)
        cdef const signed char* state = self.sides_of(sides)
        cdef double norm = 0, value = 0, squares = 0
        for i in range(self.n):
            norm = max(norm, fabs(w[i]))
        for i in range(self.n, self.size):
            if not state[i]:
                value, squares, count = max(value, fabs(self.constant[i])), squares + residual[i] ** 2, count + 1
        return sqrt(squares), (norm + value) * sqrt(count)

    cdef double kept_off(self, Py_ssize_t i, double w, double below, double above) noexcept:
        cdef double quarter = (self.upper[i] - self.lower[i]) / 4, least = NARROWEST * fabs(w)
        w = max(w, self.lower[i] + min(max(below, least), quarter))
        return min(w, self.upper[i] - min(max(above, least), quarter))

    cdef signed char* sides_of(self, state) except NULL:
        return <signed char*>entries(state, self.size, 1)


cdef class InteriorPoint:
    """A point within the box. Each finite bound has a distance s and a multiplier z, whose products tend to 0.

    The multipliers of the bounds on y are the constraints' slacks. So the primal variables are d, its s and those z,
    and all the others are dual. Each group takes a step length of its own, which saves a tenth of the iterations.
    """

    cdef readonly object w, fixed
    cdef readonly double gap
    cdef Py_ssize_t n, size, count, split  # The bounds on d come first, and those on y from `split` on.
    cdef object owners, table  # They hold the memory of the pointers.
    cdef Py_ssize_t* owner
    cdef Output inward, s, z, ds, dz, aim, per_s, per_z  # The last two are reciprocals, since a division is slow.
    cdef double primal, dual  # The longest steps of the last `follow`.

    def __init__(self, Box box not None, w):
        cdef Py_ssize_t i, k = 0, size = box.size
        cdef Input at = doubles(w, size)
        self.w, self.n, self.size, self.count, self.fixed = w, box.n, size, box.count, zero_bytes(size)
        self.owners, self.table = empty(self.count), zeros(8 * self.count)
        self.owner = <Py_ssize_t*>doubles(self.owners, self.count)
        self.inward = doubles(self.table, 8 * self.count)
        self.s, self.z, self.ds = self.inward + self.count, self.inward + 2 * self.count, self.inward + 3 * self.count
        self.dz, self.aim = self.inward + 4 * self.count, self.inward + 5 * self.count
        self.per_s, self.per_z = self.inward + 6 * self.count, self.inward + 7 * self.count
        cdef signed char* is_fixed = box.sides_of(self.fixed)
        for i in range(size):
            is_fixed[i] = not box.upper[i] - box.lower[i] > NARROWEST
            if not is_fixed[i] and box.lower[i] > -INFINITY:
                self.owner[k], self.inward[k], self.s[k], k = i, 1, at[i] - box.lower[i], k + 1
            if not is_fixed[i] and box.upper[i] < INFINITY:
                self.owner[k], self.inward[k], self.s[k], k = i, -1, box.upper[i] - at[i], k + 1
            if i < self.n:
                self.split = k

    def start(self, residuals, double mu=0):
        """Choose multipliers that take up the residual, with products of at least mu, or else about even ones."""
        cdef Input residual = doubles(residuals, self.size)
        if not mu:
            for k in range(self.count):
                mu += fabs(residual[self.owner[k]]) * min(self.s[k], 1) / self.count
            mu = max(mu, 1e-12)
        self.gap = 0
        for k in range(self.count):
            self.z[k] = mu / self.s[k]
            if self.s[k] <= 1:
                self.z[k] += max(self.sign(k) * residual[self.owner[k]], 0)
            self.gap += self.s[k] * self.z[k]

    def barrier_diagonal(self):
        """Each iteration begins with this."""
        result = zeros(self.size)
        cdef Output total = doubles(result, self.size)
        cdef Output s = self.s, z = self.z, per_s = self.per_s, per_z = self.per_z
        for k in range(self.count):
            per_s[k] = 1 / s[k]
        for k in range(self.count):
            per_z[k] = 1 / z[k]
        for k in range(self.count):
            total[self.owner[k]] += z[k] * per_s[k]
        return result

    def corrector(self, right_side, predictor):
        """The right side for Mehrotra's corrector, from that of the `predictor`, the Newton step toward s z = 0."""
        cdef double reached = 0, of_s, of_z
        cdef Output s = self.s, z = self.z, ds = self.ds, dz = self.dz, aim = self.aim, per_s = self.per_s
        cdef Py_ssize_t k, split = self.split
        for k in range(self.count):
            aim[k] = 0
        self.follow(doubles(predictor, self.size))
        cdef double primal = min(self.primal, 1), dual = min(self.dual, 1), length = sqrt(primal * dual)
        for k in range(self.count):
            of_s, of_z = (primal, dual) if k < split else (dual, primal)
            reached += (s[k] + of_s * ds[k]) * (z[k] + of_z * dz[k])
        reached = min(reached / (self.gap or 1), 1)
        cdef double centre = reached * reached * reached * self.gap / max(self.count, 1)
        for k in range(self.count):
            aim[k] = (centre - length * ds[k] * dz[k]) * per_s[k]
        result = copy_of(right_side)
        cdef Output total = doubles(result, self.size)
        for k in range(self.count):
            total[self.owner[k]] += self.sign(k) * aim[k]
        return result

    def advance(self, move):
        """Take as much of the move as stays inside, and return the lesser of the two step lengths."""
        cdef Input change = doubles(move, self.size), old = doubles(self.w, self.size)
        self.follow(change)
        cdef double primal = min(TO_BOUNDARY * self.primal, 1), dual = min(TO_BOUNDARY * self.dual, 1)
        cdef double of_s, of_z, gap = 0
        cdef Py_ssize_t i, k, split = self.split
        result = empty(self.size)
        cdef Output w = doubles(result, self.size), s = self.s, z = self.z, ds = self.ds, dz = self.dz
        for i in range(self.size):
            w[i] = old[i] + (primal if i < self.n else dual) * change[i]
        for k in range(self.count):
            of_s, of_z = (primal, dual) if k < split else (dual, primal)
            s[k], z[k] = s[k] + of_s * ds[k], z[k] + of_z * dz[k]
            gap += s[k] * z[k]
        self.w, self.gap = result, gap
        return min(primal, dual)

    def state(self):
        """By Tapia's indicator, which needs no scaling: at an active bound, s falls faster than z."""
        result = zero_bytes(self.size)
        cdef signed char* side = <signed char*>entries(result, self.size, 1)
        for k in range(self.count):
            if self.ds[k] * self.z[k] < self.dz[k] * self.s[k]:
                if not side[self.owner[k]] or self.s[k] < self.s[k - 1]:  # An entry's two bounds are adjacent.
                    side[self.owner[k]] = -<signed char>self.inward[k]
        return result

    cdef inline double sign(self, Py_ssize_t k) noexcept:
        """That of bound k's multiplier in the residual."""
        return self.inward[k] if k < self.split else -self.inward[k]

    cdef void follow(self, Input move) noexcept:
        """Find what the move does to s and z, and the longest steps that keep them positive."""
        cdef double of_d[2]
        cdef double of_y[2]
        self.follow_within(0, self.split, move, of_d)
        self.follow_within(self.split, self.count, move, of_y)
        self.primal, self.dual = -1 / min(of_d[0], of_y[1]), -1 / min(of_d[1], of_y[0])

    cdef void follow_within(self, Py_ssize_t first, Py_ssize_t last, Input move, Output least) noexcept:
        """For some of the bounds. `least` gets the least relative changes of s and of z."""
        cdef double of_s = -1e-3, of_z = -1e-3, ds, dz, share
        cdef Py_ssize_t k
        for k in range(first, last):
            ds = self.inward[k] * move[self.owner[k]]
            share = ds * self.per_s[k]
            dz = self.aim[k] - self.z[k] - self.z[k] * share
            self.ds[k], self.dz[k], of_s, of_z = ds, dz, min(of_s, share), min(of_z, dz * self.per_z[k])
        least[0], least[1] = of_s, of_z
