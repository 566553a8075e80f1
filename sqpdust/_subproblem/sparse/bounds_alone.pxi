"""The model without constraints, for an H of low rank beside a multiple of I, by Newton's steps projected on the box.

With H = delta I + V'SV, the Woodbury formula needs only the Gram matrix of V's free columns, which has two rows per
pair. So a sweep is a few passes over V, and nothing of the size of H is formed or factored.
"""

cdef double LEAST_PROGRESS = 1e-2  # A full step that adds less than this share to the reduction is the last.
cdef double SOLVED = 1e-12  # Of the squared norm of the gradient at d = 0.
cdef double SUFFICIENT = 1e-4
cdef int MOST_SWEEPS = 50, MOST_HALVINGS = 60
cdef int COLUMNS_AT_ONCE = 128  # Columns of V that are gathered at once.

cdef int ONE = 1
cdef double UNIT = 1.0, ZERO = 0.0


cdef class BoundsSolver:
    cdef object check_limits

    def __init__(self, check_limits):
        self.check_limits = check_limits

    def solve(self, Model model not None, start, double shift, goal):
        """The gradient at d = 0 is all the start that it needs."""
        return ProjectedNewton(model, shift).step(self.check_limits) if model.H.diagonal + shift > 0 else None


cdef class ProjectedNewton:
    cdef Model model
    cdef int n, rank
    cdef double shift, delta, reduction
    cdef double last_reduction, length  # Of the last sweep.
    cdef list memory
    cdef object point, sides
    cdef Input V, signs, lower, upper
    cdef Output d, gradient, direction, move  # The gradient is the model's at d.
    cdef Output gram, system, weights, columns
    cdef signed char* is_free
    cdef int* changed

    def __init__(self, Model model, double shift):
        cdef Py_ssize_t n = len(model.g), rank = len(model.H.signs)
        self.model, self.n, self.rank, self.shift, self.delta = model, n, rank, shift, model.H.diagonal + shift
        self.V, self.signs = doubles(model.H.vectors, rank * n), doubles(model.H.signs, rank)
        self.lower, self.upper = doubles(model.lower, n), doubles(model.upper, n)
        self.point, self.sides, self.memory = zeros(n), zero_bytes(n), []
        self.d, self.is_free = doubles(self.point, n), <signed char*>entries(self.sides, n, 1)
        self.gradient = <Output>reserve(self.memory, 4 * n)
        self.direction, self.move = self.gradient + n, self.gradient + 2 * n
        self.changed = <int*>(self.gradient + 3 * n)
        self.gram, self.system = <Output>reserve(self.memory, rank * rank), <Output>reserve(self.memory, rank * rank)
        self.weights = <Output>reserve(self.memory, 2 * rank)
        self.columns = <Output>reserve(self.memory, rank * COLUMNS_AT_ONCE)
        add_multiple(n, model.rho, doubles(model.g, n), self.gradient)

    def step(self, check_limits):
        """Its gap is an estimate: the reduction by the last sweep, unless that solved the model."""
        cdef int j, nit
        with nogil:
            nit = self.descend(check_limits)
        for j in range(self.n):  # The mask turns into the working set.
            self.is_free[j] = 0 if self.is_free[j] else 1 if self.d[j] == self.upper[j] > self.lower[j] else -1
        cdef double slope = dot(self.n, doubles(self.model.g, self.n), self.d), curvature = self.curvature(self.d)
        return Step(self.point, zeros(0), self.sides, nit, 0, slope, curvature, self.last_reduction, self.shift)

    cdef int descend(self, check_limits) except -1 nogil:
        """Return the number of sweeps."""
        cdef int nit = 0
        cdef double first = self.free_the_unblocked(), left = first
        while left > SOLVED * first and nit < MOST_SWEEPS:
            if not (self.length < 1 or self.last_reduction >= LEAST_PROGRESS * self.reduction):
                break
            if is_long(<double>self.n * self.rank / 100):  # Then a sweep takes many milliseconds.
                with gil:
                    check_limits()
            nit += 1
            if not ((self.aim_by_newton() and self.search()) or (self.aim_downhill() and self.search())):
                break
            left = self.free_the_unblocked()
        if left <= SOLVED * first:
            self.last_reduction = 0
        return nit

    cdef double free_the_unblocked(self) noexcept nogil:
        """Free all variables but those that press on a bound, and return the squared norm of their gradient."""
        cdef int j, is_free, joining = 0, leaving = 0
        cdef double total = 0
        for j in range(self.n):
            is_free = self.d[j] != (self.lower[j] if self.gradient[j] > 0 else self.upper[j])
            if is_free > self.is_free[j]:
                self.changed[joining], joining = j, joining + 1
            elif is_free < self.is_free[j]:
                self.changed[self.n - 1 - leaving], leaving = j, leaving + 1
            self.is_free[j] = is_free
            total += is_free * self.gradient[j] * self.gradient[j]
        self.add_to_gram(self.changed, joining, 1)
        self.add_to_gram(self.changed + self.n - leaving, leaving, -1)
        return total

    cdef void add_to_gram(self, const int* variables, int count, double sign) noexcept nogil:
        cdef int j, size, rank = self.rank
        cdef Py_ssize_t k
        while count and rank:
            size = min(count, COLUMNS_AT_ONCE)
            for k in range(rank):
                for j in range(size):
                    self.columns[k * size + j] = self.V[k * self.n + variables[j]]
            dsyrk(b"U", b"T", &rank, &size, &sign, self.columns, &size, &UNIT, self.gram, &rank)
            variables, count = variables + size, count - size

    cdef bint aim_downhill(self) noexcept nogil:
        cdef int j
        for j in range(self.n):
            self.direction[j] = -self.is_free[j] * self.gradient[j] / self.delta
        return True

    cdef bint aim_by_newton(self) noexcept nogil:
        """In the free variables. False if rounding has made the small system singular."""
        cdef int j, info = 0, rank = self.rank, room = rank * COLUMNS_AT_ONCE
        self.aim_downhill()
        if not rank:
            return True
        memcpy(self.system, self.gram, rank * rank * sizeof(double))
        for j in range(rank):
            self.system[j * rank + j] += self.delta / self.signs[j]
        self.weigh(self.direction)
        dsysv(b"U", &rank, &ONE, self.system, &rank, <int*>(self.weights + rank), self.weights, &rank, self.columns,
              &room, &info)
        self.add_rows(-1, self.direction)
        for j in range(self.n):
            self.direction[j] *= self.is_free[j]
        return not info

    cdef bint search(self) noexcept nogil:
        """Move along the direction, projected on the box, if that reduces the model."""
        cdef int j
        cdef double length = 1, slope, reduction
        for _ in range(MOST_HALVINGS):
            for j in range(self.n):
                self.move[j] = self.reached(j, length) - self.d[j]
            slope = dot(self.n, self.gradient, self.move)
            reduction = -slope - self.curvature(self.move) / 2
            if reduction > SUFFICIENT * fabs(slope):
                for j in range(self.n):
                    self.d[j] = self.reached(j, length)
                for j in range(self.rank):
                    self.weights[j] *= self.signs[j]
                add_multiple(self.n, self.delta, self.move, self.gradient)
                self.add_rows(1, self.gradient)
                self.reduction, self.last_reduction, self.length = self.reduction + reduction, reduction, length
                return True
            length /= 2
        return False

    cdef inline double reached(self, int j, double length) noexcept nogil:
        return min(max(self.d[j] + length * self.direction[j], self.lower[j]), self.upper[j])

    cdef double curvature(self, Output p) noexcept nogil:
        """p'Hp. It leaves V p in the weights."""
        cdef int k
        cdef double total = self.delta * dot(self.n, p, p)
        self.weigh(p)
        for k in range(self.rank):
            total += self.signs[k] * self.weights[k] * self.weights[k]
        return total

    cdef void weigh(self, Output p) noexcept nogil:
        """weights = V p"""
        if self.rank:
            dgemv(b"T", &self.n, &self.rank, &UNIT, <Output>self.V, &self.n, p, &ONE, &ZERO, self.weights, &ONE)

    cdef void add_rows(self, double factor, Output total) noexcept nogil:
        """total += factor V' weights"""
        if self.rank:
            dgemv(b"N", &self.n, &self.rank, &factor, <Output>self.V, &self.n, self.weights, &ONE, &UNIT, total, &ONE)
