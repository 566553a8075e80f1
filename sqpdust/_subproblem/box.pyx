# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The vector work of `sparse.py`: w = (d, y) in its box, and the force on each entry."""

from libc.math cimport fabs

from sqpdust._buffers cimport Input, Output, add_multiple, dot, doubles, entries

import numpy as np

cdef double ROUNDING = 1e-10
cdef double TO_BOUNDARY = 0.995


def correct_sides(int n, point, forces, lower, upper, double gradient, sides):
    """Hold each entry that has left the box, and release each that is pulled inward. Return how many changed."""
    cdef Py_ssize_t i, size = len(point), errors = 0
    cdef Input w = doubles(point, size), force = doubles(forces, size)
    cdef Input low = doubles(lower, size), high = doubles(upper, size)
    cdef signed char* state = <signed char*>entries(sides, size, 1)
    cdef double primal = 0, dual = gradient  # d and the rows share one unit, and y and the gradient another.
    for i in range(n):
        primal = max(primal, fabs(w[i]))
    for i in range(n, size):
        dual = max(dual, fabs(min(max(w[i], low[i]), high[i])))
    for i in range(size):
        if max(low[i] - w[i], w[i] - high[i]) > ROUNDING * (primal if i < n else dual):
            state[i], errors = 1 if w[i] > high[i] else -1, errors + 1
        elif state[i] * force[i] > ROUNDING * (dual if i < n else primal) and low[i] < high[i]:
            state[i], errors = 0, errors + 1
    return errors


cdef class Interior:
    """A point inside the box. Each finite side has a distance s from it and a reaction z, whose products tend to 0."""

    cdef readonly object w, fixed
    cdef readonly double gap
    cdef Py_ssize_t size, count
    cdef object owners, table  # They hold the memory of the pointers.
    cdef const Py_ssize_t* owner
    cdef Output inward, s, z, ds, dz, aim, per_s, per_z  # The last two are reciprocals, since a division is dear.

    def __init__(self, low, high):
        self.fixed = high - low <= 1e-14 * (high > low)
        lower, upper = np.flatnonzero(np.isfinite(low) & ~self.fixed), np.flatnonzero(np.isfinite(high) & ~self.fixed)
        owner, inward = np.concatenate([lower, upper]), np.repeat([1.0, -1.0], [lower.size, upper.size])
        margin = np.minimum(0.25 * (high - low), 0.1)
        self.w = np.minimum(np.maximum(0.0, low + margin), high - margin)
        self.owners, self.table, self.size, self.count = owner, np.zeros((8, len(owner))), len(low), len(owner)
        self.table[:2] = inward, inward * (self.w[owner] - np.concatenate([low[lower], high[upper]]))
        self.owner = <Py_ssize_t*>entries(owner, self.count, sizeof(Py_ssize_t))
        self.inward = doubles(self.table, 8 * self.count)
        self.s, self.z, self.ds = self.inward + self.count, self.inward + 2 * self.count, self.inward + 3 * self.count
        self.dz, self.aim = self.inward + 4 * self.count, self.inward + 5 * self.count
        self.per_s, self.per_z = self.inward + 6 * self.count, self.inward + 7 * self.count

    def react(self, forces):
        """Start with reactions that bear the forces, and that are about evenly far from 0."""
        cdef Input force = doubles(forces, self.size)
        cdef double centre = 0
        for k in range(self.count):
            centre += fabs(force[self.owner[k]]) * min(self.s[k], 1) / self.count
        self.gap = 0
        for k in range(self.count):
            self.z[k] = max(centre, 1e-12) / self.s[k]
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
