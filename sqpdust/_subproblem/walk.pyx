# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""A point that descends on the model of `model.py` along a piecewise linear path, and its working set."""

from libc.math cimport INFINITY, fabs

from sqpdust._buffers cimport Input, Output, doubles, empty, entries

import numpy as np

cdef double ROUNDING = 1e-11


cdef class Walk:
    """It updates d, the linearized constraints r and `state` in place. The working set need not be reached yet."""

    cdef int n, m
    cdef object arrays  # They own the memory below.
    cdef Input c, y_min, y_max, lower, upper
    cdef Output d, r
    cdef signed char* state
    cdef double size  # Of the moves so far.
    cdef bint is_hopeful  # Whether all that a leg would cross may join the working set at once.
    cdef int batch  # Otherwise, how many may. It doubles while legs are cut short, and falls when that misleads.
    cdef bint has_moved  # Since the last release.

    def __init__(self, model, d, r, state):
        cdef int n = len(d), m = len(r)
        self.arrays = model.c, model.y_min, model.y_max, model.lower, model.upper, d, r, state
        self.c, self.y_min, self.y_max = doubles(model.c, m), doubles(model.y_min, m), doubles(model.y_max, m)
        self.lower, self.upper = doubles(model.lower, n), doubles(model.upper, n)
        self.d, self.r, self.state = doubles(d, n), doubles(r, m), <signed char*>entries(state, n + m, 1)
        self.n, self.m, self.size, self.is_hopeful, self.has_moved = n, m, 0, True, True
        self.batch = 1

    def survey(self, y_inactive, move):
        """Write the multipliers of the constraints outside the working set, and the move onto its bounds."""
        cdef Output y = doubles(y_inactive, self.m), p = doubles(move, self.n)
        cdef int i, side
        for i in range(self.m):
            side = self.state[self.n + i]
            y[i] = self.y_max[i] if side > 0 else self.y_min[i] if side < 0 else 0
        for i in range(self.n):
            p[i] = self.to_bound(i, self.state[i]) if self.state[i] else 0

    def advance(self, move, constraint_change, double slope, double curvature):
        """Go along the move while the model falls, and let what stops it join the working set. Return (t, changed).

        `slope` and `curvature` are those of the model's smooth part.
        """
        cdef Input p = doubles(move, self.n), change = doubles(constraint_change, self.m)
        cdef int i, n = self.n, stop = -1, joining = 0
        cdef double t = 1, horizon = -1
        cdef bint changed = False
        for i in range(n):
            self.size = max(self.size, fabs(p[i]))
        for i in range(n):
            if self.passes_bound(i, p[i]) and self.to_bound(i, p[i]) / p[i] < t:
                t, stop = self.to_bound(i, p[i]) / p[i], i
            joining += self.state[i] != 0 or self.passes_bound(i, p[i])
        self.least_along(change, slope, curvature, &t, &stop)
        for i in range(self.m):
            joining += self.state[n + i] * (self.r[i] + change[i]) <= 0
        if stop >= 0:
            horizon = 1 if self.is_hopeful and joining <= n else self.horizon(p, change, t)
        for i in range(n):
            if not self.state[i] and (i == stop or self.time_to_bound(i, p[i]) <= horizon):
                self.state[i], changed = 1 if p[i] > 0 else -1, True
            self.has_moved |= fabs(t * p[i]) > ROUNDING * self.size
            self.d[i] = min(max(self.d[i] + t * p[i], self.lower[i]), self.upper[i])
        for i in range(self.m):
            if self.state[n + i] and (n + i == stop or self.time_to_constraint(i, change[i]) <= horizon):
                self.state[n + i], changed = 0, True
            self.r[i] += t * change[i]
            if self.state[n + i] * self.r[i] < -self.noise(i):
                self.state[n + i], changed = -self.state[n + i], True
        return t, changed

    def release(self, multipliers, gradient, double margin):
        """Drop from the working set each constraint or bound whose multiplier is out of range."""
        cdef Input y = doubles(multipliers, self.m), lagrangian = doubles(gradient, self.n)
        cdef int i
        cdef bint changed = False
        if not self.has_moved and self.give_up_the_unreached():  # Their multipliers would lead in a circle.
            return True
        self.has_moved = False
        for i in range(self.m):
            if y[i] > self.y_max[i] + margin or y[i] < self.y_min[i] - margin:
                self.state[self.n + i], changed = 1 if y[i] > 0 else -1, True
        for i in range(self.n):
            if self.state[i] * lagrangian[i] > margin and self.lower[i] < self.upper[i]:
                self.state[i], changed = 0, True
        return changed

    def give_up_the_unreached(self):
        """What the walk cannot reach with profit is not active after all."""
        cdef int i
        cdef bint changed = False
        self.is_hopeful = False
        for i in range(self.m):
            if not self.state[self.n + i] and fabs(self.r[i]) > self.noise(i):
                self.state[self.n + i], changed = 1 if self.r[i] > 0 else -1, True
        for i in range(self.n):
            if self.state[i] and fabs(self.to_bound(i, self.state[i])) > ROUNDING * self.size:
                self.state[i], changed = 0, True
        if changed:
            self.batch = max(self.batch // 4, 1)
        return changed

    cdef double horizon(self, Input p, Input change, double t) except -2:
        """How far along the move the next batch of kinks reaches, or -1 if only the one that stops it may join."""
        cdef int i, count = 0, room = self.n, batch = self.batch
        all_times = empty(self.n + self.m)
        cdef Output times = doubles(all_times, self.n + self.m)
        for i in range(self.n + self.m):
            if i < self.n:
                times[count] = INFINITY if self.state[i] else self.time_to_bound(i, p[i])
            else:
                times[count] = self.time_to_constraint(i - self.n, change[i - self.n])
            count += times[count] <= 1
            room -= (self.state[i] != 0) == (i < self.n)
        self.batch = min(2 * batch, self.n)
        batch = min(batch, count, room)  # More than n would contradict one another.
        return np.partition(all_times[:count], batch - 1)[batch - 1] if batch > 1 else -1

    cdef inline double time_to_bound(self, int j, double move) noexcept:
        return self.to_bound(j, move) / move if self.passes_bound(j, move) else INFINITY

    cdef inline double time_to_constraint(self, int i, double change) noexcept:
        if not self.state[self.n + i] * (self.r[i] + change) < 0:
            return INFINITY
        return -self.r[i] / change if self.state[self.n + i] * self.r[i] > 0 else 0

    cdef int least_along(self, Input change, double slope, double curvature, double* end, int* stop) except -1:
        """Shorten `end` to where the model stops falling, and name in `stop` the kink that is there."""
        cdef int i, k, count = 0, blamed = -1
        cdef double rate, blame = 0, rounding = 0, beyond = 0
        cdef Output times = NULL
        cdef const Py_ssize_t* order = NULL
        for i in range(self.m):
            rounding = max(rounding, 1e-3 * self.noise(i))
            if fabs(change[i]) > self.noise(i):
                rate = self.r[i] if fabs(self.r[i]) > self.noise(i) else change[i]
                rate = change[i] * (self.y_max[i] if rate > 0 else self.y_min[i])
                slope += rate
                if self.crosses(i, change[i]):
                    count += 1
                    beyond += fabs(self.r[i] + change[i]) * (self.y_max[i] - self.y_min[i])
                if fabs(self.r[i]) <= self.noise(i) and self.state[self.n + i] and rate > blame:
                    blame, blamed = rate, self.n + i
        if not slope < 0:  # A constraint that was just dropped is to blame, or one that is not reached, or rounding.
            if blamed >= 0 or not slope + curvature / 2 + beyond <= rounding:
                end[0], stop[0] = 0, blamed
            return 0
        if count:
            all_times = empty(self.m)
            times = doubles(all_times, self.m)
            for i in range(self.m):
                times[i] = -self.r[i] / change[i] if self.crosses(i, change[i]) else INFINITY
            sorting = all_times.argsort()
            order = <Py_ssize_t*>entries(sorting, self.m, sizeof(Py_ssize_t))
        for k in range(count):
            i = order[k]
            if times[i] >= end[0] or slope + curvature * times[i] > 0:
                break
            rate = fabs(change[i]) * (self.y_max[i] - self.y_min[i])
            if slope + rate + curvature * times[i] >= 0:
                end[0], stop[0] = times[i], self.n + i
                return 0
            slope += rate
        if slope + curvature * end[0] > 1e-6 * curvature > 0:
            end[0], stop[0] = -slope / curvature, -1
        return 0

    cdef inline double noise(self, int i) noexcept:
        return ROUNDING * (fabs(self.c[i]) + self.size)

    cdef inline bint crosses(self, int i, double change) noexcept:
        cdef double finish = self.r[i] + change
        return fabs(self.r[i]) > self.noise(i) and fabs(finish) > self.noise(i) and (finish > 0) != (self.r[i] > 0)

    cdef inline double to_bound(self, int j, double direction) noexcept:
        return (self.upper[j] if direction > 0 else self.lower[j]) - self.d[j]

    cdef inline bint passes_bound(self, int j, double move) noexcept:
        return fabs(move) > fabs(self.to_bound(j, move)) + ROUNDING * self.size
