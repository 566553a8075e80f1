# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The one model that every method minimizes, and what a solver returns for it."""

cimport cython

from sqpdust._buffers cimport Input, doubles, entries, zero_bytes
from sqpdust._vectors cimport inner, moved, product, violation

import numpy as np
from numpy.typing import NDArray

# Where each entry of (d, y) stands in its box. The working set is the d at a limit and the y that are free.
State = NDArray[np.int8]
AT_LOWER, FREE, AT_UPPER = -1, 0, 1


cdef class Model:
    """With rows r = c + J d, and over lower <= d <= upper:

        minimize  rho g'd + d'Hd/2 + sum_i max over y_i in [floor_i, ceiling_i] of (y_i r_i - softness_i y_i^2/2)

    Without softness the sum is the weighted l1 violation of the rows: `floor` is negative on
    equalities and 0 on inequalities r_i <= 0. Without `H` the model is a linear program.
    It is feasible whatever the rank of J, and every y in the box bounds it from below.
    """

    def __init__(self, double rho, g, H, c, J, y_min, y_max, lower, upper, softness=None):
        self.rho, self.g, self.H, self.c, self.J = rho, g, H, c, J
        self.y_min, self.y_max, self.lower, self.upper, self.softness = y_min, y_max, lower, upper, softness

    cpdef Model with_rows(self, c):
        return Model(
            self.rho, self.g, self.H, c, self.J, self.y_min, self.y_max, self.lower, self.upper, self.softness
        )

    cpdef Model with_hessian(self, H):
        model = self.with_rows(self.c)
        model.H = H
        return model

    cpdef double violation(self, r) except? -1:
        """The model's sum over the rows, at the values `r`."""
        if self.softness is None:
            return violation(r, self.y_min, self.y_max)
        cdef Py_ssize_t i, m = len(r)
        cdef Input row = doubles(r, m), softness = doubles(self.softness, m)
        cdef Input y_min = doubles(self.y_min, m), y_max = doubles(self.y_max, m)
        cdef double y, total = 0
        for i in range(m):
            y = min(max(row[i] / softness[i], y_min[i]), y_max[i])
            total += y * (row[i] - softness[i] * y / 2)
        return total


@cython.no_gc
cdef class Step:
    """A point of the model within its bounds, with multipliers within their box."""

    def __init__(self, d, y, state, int nit, double violation, double slope, double curvature, double gap,
                 double shift=0):
        self.d, self.y, self.state, self.nit = d, y, state, nit
        self.violation, self.slope, self.curvature, self.gap, self.shift = violation, slope, curvature, gap, shift

    cpdef double linear_value(self, double rho) except? -1:
        return rho * self.slope + self.violation

    cpdef double value(self, double rho) except? -1:
        return rho * self.slope + self.curvature / 2 + self.violation


@cython.no_gc
cdef class Goal:
    """A solver may stop once its gap is at most `most`, and at most `fraction` of (`reference` - lower bound)."""

    def __init__(self, double reference=0, double fraction=0, double most=0):
        self.reference, self.fraction, self.most = reference, fraction, most

    def is_met(self, double value, double gap):
        return gap <= min(self.most, self.fraction * (self.reference - value + gap))


EXACT = Goal()


cpdef cold_state(Py_ssize_t n, y_min, y):
    """The working set of the equalities and of the rows that have a multiplier."""
    cdef Py_ssize_t i, m = len(y_min)
    result = zero_bytes(n + m)
    cdef signed char* state = <signed char*>entries(result, n + m, 1)
    cdef Input least = doubles(y_min, m), multiplier = doubles(y, m)
    for i in range(m):
        state[n + i] = -(multiplier[i] == least[i])
    return result


cpdef Step evaluated(Model model, d, y, state, int nit, double shift):
    """The step at `d`. Its gap is right if d minimizes the Lagrangian for `y`."""
    r = moved(model.c, 1, product(model.J, d))
    cdef double violation = model.violation(r)
    cdef double curvature = shift * inner(d, d) + (0 if model.H is None else inner(d, product(model.H, d)))
    cdef double attained = inner(y, r if model.softness is None else moved(r, -0.5, model.softness * y))
    return Step(d, y, state, nit, violation, inner(model.g, d), curvature, violation - attained, shift)
