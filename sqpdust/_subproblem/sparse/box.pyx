# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The vector work of `sparse.py`: w = (d, y) in its box, and the force on each entry."""

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy

from sqpdust._buffers cimport Input, Output, add_multiple, copy_of, dot, doubles, entries, zero_bytes, zeros
from sqpdust._subproblem.model cimport Model
from sqpdust._vectors cimport joined, multiple

import numpy as np

cdef double ROUNDING = 1e-10
cdef double TO_BOUNDARY = 0.995
cdef double NARROWEST = 1e-14  # An entry with less room is fixed.
cdef double COLD_MARGIN = 0.1


cdef class Box:
    """That of a model, and its q. A state says at which side each entry of w is held."""

    cdef readonly object low, high, q
    cdef Py_ssize_t n, size
    cdef Input lower, upper, constant

    def __init__(self, Model model not None):
        self.low, self.high = joined([model.lower, model.y_min]), joined([model.upper, model.y_max])
        self.q, self.n, self.size = joined([multiple(model.rho, model.g), model.c]), len(model.g), len(self.low)
        self.lower, self.upper = doubles(self.low, self.size), doubles(self.high, self.size)
        self.constant = doubles(self.q, self.size)

    def possible(self, sides):
        """The state without its sides that are infinite, and with the entries that have no room."""
        result = zero_bytes(self.size)
        cdef signed char* state = self.sides_of(result)
        cdef const signed char* given = self.sides_of(sides)
        for i in range(self.size):
            state[i] = given[i] if isfinite(self.upper[i] if given[i] > 0 else self.lower[i]) else 0
            state[i] = -1 if self.lower[i] == self.upper[i] else state[i]
        return result

    def onto(self, sides, point):
        """The point, or else 0, with its held entries at their sides."""
        result = zeros(self.size) if point is None else copy_of(point)
        cdef Output w = doubles(result, self.size)
        cdef const signed char* state = self.sides_of(sides)
        for i in range(self.size):
            w[i] = self.upper[i] if state[i] > 0 else self.lower[i] if state[i] else w[i]
        return result

    def corrected(self, sides, point, imbalances):
        """Hold each entry that has left the box, and release each that is pulled inward. Also count the changes."""
        cdef Py_ssize_t i, n = self.n, errors = 0
        result = zero_bytes(self.size)
        cdef Input w = doubles(point, self.size), dual_infeasibility = doubles(imbalances, self.size)
        cdef Input low = self.lower, high = self.upper
        cdef signed char* state = <signed char*>memcpy(self.sides_of(result), self.sides_of(sides), self.size)
        cdef double primal = 0, dual = 0  # d and the rows share one unit, and y and the gradient another.
        for i in range(n):
            primal, dual = max(primal, fabs(w[i])), max(dual, fabs(self.constant[i]))
        for i in range(n, self.size):
            dual = max(dual, fabs(min(max(w[i], low[i]), high[i])))
        for i in range(self.size):
            if max(low[i] - w[i], w[i] - high[i]) > ROUNDING * (primal if i < n else dual):
                state[i], errors = 1 if w[i] > high[i] else -1, errors + 1
            elif state[i] and low[i] < high[i]:
                if state[i] * (dual_infeasibility[i] if i < n else -dual_infeasibility[i]) > ROUNDING * (dual if i < n else primal):
                    state[i], errors = 0, errors + 1
        return result, errors

    @property
    def count(self):
        """Of the sides that a point inside can keep off."""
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

    def inside(self, point, forces, double mu, double unit):
        """The point, so far off each side that the distance times the force on it is mu.

        Where that force is slight, the two share mu evenly, if y counts in this `unit` and d in 1.
        """
        result = copy_of(point)
        cdef Output w = doubles(result, self.size)
        cdef Input force = doubles(forces, self.size)
        cdef double slight
        for i in range(self.size):
            slight = sqrt(mu * unit if i < self.n else mu / unit)
            w[i] = self.kept_off(i, w[i], mu / max(force[i], slight), mu / max(-force[i], slight))
        return result

    def rows_missed(self, sides, point, imbalances):
        """By how much the point misses the working rows, and the size of their terms."""
        cdef Py_ssize_t i, count = 0
        cdef Input w = doubles(point, self.size), dual_infeasibility = doubles(imbalances, self.size)
        cdef const signed char* state = self.sides_of(sides)
        cdef double reach = 0, value = 0, squares = 0
        for i in range(self.n):
            reach = max(reach, fabs(w[i]))
        for i in range(self.n, self.size):
            if not state[i]:
                value, squares, count = max(value, fabs(self.constant[i])), squares + dual_infeasibility[i] ** 2, count + 1
        return sqrt(squares), (reach + value) * sqrt(count)

    cdef double kept_off(self, Py_ssize_t i, double w, double below, double above) noexcept:
        cdef double quarter = (self.upper[i] - self.lower[i]) / 4, least = NARROWEST * fabs(w)
        w = max(w, self.lower[i] + min(max(below, least), quarter))
        return min(w, self.upper[i] - min(max(above, least), quarter))

    cdef signed char* sides_of(self, state) except NULL:
        return <signed char*>entries(state, self.size, 1)


cdef class Interior:
    """A point inside the box. Each finite side has a distance s from it and a reaction z, whose products tend to 0."""

    cdef readonly object w, fixed
    cdef readonly double gap
    cdef Py_ssize_t size, count
    cdef object owners, table  # They hold the memory of the pointers.
    cdef Py_ssize_t* owner
    cdef Output inward, s, z, ds, dz, aim, per_s, per_z  # The last two are reciprocals, since a division is dear.

    def __init__(self, Box box not None, w):
        cdef Py_ssize_t i, k = 0, size = box.size
        cdef Input at = doubles(w, size), side
        self.w, self.size, self.fixed = w, size, box.high - box.low <= NARROWEST * (box.high > box.low)
        self.count = box.count
        self.owners, self.table = np.empty(self.count, np.intp), zeros(8 * self.count)
        self.owner = <Py_ssize_t*>entries(self.owners, self.count, sizeof(Py_ssize_t))
        self.inward = doubles(self.table, 8 * self.count)
        self.s, self.z, self.ds = self.inward + self.count, self.inward + 2 * self.count, self.inward + 3 * self.count
        self.dz, self.aim = self.inward + 4 * self.count, self.inward + 5 * self.count
        self.per_s, self.per_z = self.inward + 6 * self.count, self.inward + 7 * self.count
        cdef double inward
        for inward in (1, -1):
            side = box.lower if inward > 0 else box.upper
            for i in range(size):
                if isfinite(side[i]) and box.upper[i] - box.lower[i] > NARROWEST:
                    self.owner[k], self.inward[k], self.s[k], k = i, inward, inward * (at[i] - side[i]), k + 1

    def react(self, forces, double mu=0):
        """Start with reactions that bear the forces, and with products of at least mu, or else about even ones."""
        cdef Input force = doubles(forces, self.size)
        if not mu:
            for k in range(self.count):
                mu += fabs(force[self.owner[k]]) * min(self.s[k], 1) / self.count
            mu = max(mu, 1e-12)
        self.gap = 0
        for k in range(self.count):
            self.z[k] = mu / self.s[k]
            if self.s[k] <= 1:
                self.z[k] += max(self.inward[k] * force[self.owner[k]], 0)
            self.gap += self.s[k] * self.z[k]

    def stiffness(self):
        """Each iteration begins with this."""
        result = np.zeros(self.size)
        cdef Output total = doubles(result, self.size)
        cdef Output s = self.s, z = self.z, per_s = self.per_s, per_z = self.per_z
        for k in range(self.count):
            per_s[k] = 1 / s[k]
        for k in range(self.count):
            per_z[k] = 1 / z[k]
        for k in range(self.count):
            total[self.owner[k]] += z[k] * per_s[k]
        return result

    def predict(self, move):
        """From the `move` toward s z = 0, Mehrotra's aim for the products. Return its force on w."""
        cdef double hoped = 0, length
        for k in range(self.count):
            self.aim[k] = 0
        length = min(self.follow(doubles(move, self.size)), 1)
        for k in range(self.count):
            hoped += (self.s[k] + length * self.ds[k]) * (self.z[k] + length * self.dz[k])
        hoped /= self.gap or 1
        result = np.zeros(self.size)
        cdef Output total = doubles(result, self.size)
        cdef double centre = hoped * hoped * hoped * self.gap / max(self.count, 1)
        for k in range(self.count):
            self.aim[k] = (centre - length * self.ds[k] * self.dz[k]) * self.per_s[k]
            total[self.owner[k]] += self.inward[k] * self.aim[k]
        return result

    def advance(self, move):
        """Take as much of the move as stays inside, and return that share."""
        cdef double length = min(TO_BOUNDARY * self.follow(doubles(move, self.size)), 1)
        self.w = self.w + length * move
        add_multiple(2 * self.count, length, self.ds, self.s)  # z follows s, as dz follows ds.
        self.gap = dot(self.count, self.s, self.z)
        return length

    def state(self):
        """By Tapia's indicator, which needs no units: at a side that binds, s falls faster than z."""
        result, distances = np.zeros(self.size, dtype=np.int8), np.full(self.size, np.inf)
        cdef signed char* side = <signed char*>entries(result, self.size, 1)
        cdef Output nearest = doubles(distances, self.size)
        for k in range(self.count):
            if self.ds[k] * self.z[k] < self.dz[k] * self.s[k] and self.s[k] < nearest[self.owner[k]]:
                side[self.owner[k]], nearest[self.owner[k]] = -<signed char>self.inward[k], self.s[k]
        return result

    cdef double follow(self, Input move) noexcept:
        """Find what the move does to s and z, and return the longest multiple of it that keeps them positive."""
        cdef double of_s = -1e-3, of_z = -1e-3, ds, dz, share
        cdef Py_ssize_t k
        for k in range(self.count):
            ds = self.inward[k] * move[self.owner[k]]
            share = ds * self.per_s[k]
            dz = self.aim[k] - self.z[k] - self.z[k] * share
            self.ds[k], self.dz[k], of_s, of_z = ds, dz, min(of_s, share), min(of_z, dz * self.per_z[k])
        return -1 / min(of_s, of_z)
