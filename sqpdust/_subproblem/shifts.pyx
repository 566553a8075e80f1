# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""What is added to the diagonal of an indefinite H: to each variable in proportion to what it lacks.

One multiple of I for all lets the worst curvature of one variable freeze the others.
"""

cimport cython
from libc.math cimport INFINITY, sqrt

from sqpdust._buffers cimport Input, Output, doubles, filled
from sqpdust._subproblem.model cimport Model, Step, evaluated
from sqpdust._vectors cimport distance, largest, product

from numpy import ndarray

from sqpdust._arrays import absolute, is_sparse, magnitude
from sqpdust._subproblem.model import EXACT

cdef int BALANCING_PASSES = 3
cdef double SPARE = 1e-2  # Of a variable's own curvature, so that a singular H turns definite.
cdef double FARTHEST = 1e8
cdef double LEAST_OF_H = 1e-12, LEAST_OF_FLAT = 1e-3  # No variable gets less than these shares.


@cython.no_gc
cdef class Mend:
    """The term `share` (d - centre)' diag(deficits) (d - centre) / 2 in a model."""

    def __init__(self, double share=0, centre=None):
        self.share, self.centre = share, centre


AS_IT_IS = Mend()


@cython.no_gc
cdef class MendedStep(Step):
    """Its `shift` is the most that any variable got. With a centre, its `curvature` leaves out the mend."""


cpdef MendedStep mended(Step step, double uniform, Mend mend, weights):
    """From a step whose curvature is that of H + uniform I."""
    cdef MendedStep result = MendedStep(
        step.d, step.y, step.state, step.nit, step.violation, step.slope, step.curvature, step.gap
    )
    result.shift, result.uniform, result.mend = uniform + mend.share * largest(weights), uniform, mend
    if mend.centre is None:
        result.curvature += mend.share * weighted_square(step.d, weights)
    return result


cdef double weighted_square(vector, weights) except? -1:
    cdef Py_ssize_t j, n = len(vector)
    cdef Input d = doubles(vector, n), weight = doubles(weights, n)
    cdef double total = 0
    for j in range(n):
        total += d[j] * (weight[j] * d[j])
    return total


cdef class Deficits:
    """A positive diagonal that makes H convex, kept for as long as H stays the same."""

    cdef Model of
    cdef object weights

    def __call__(self, Model model not None):
        if self.of is None or self.of.H is not model.H or self.of.rho != model.rho:
            self.of, self.weights = model, deficits_of(model)
        return self.weights


cdef class Mending:
    """Mends models for a solver that knows only multiples of I."""

    cdef object solver, deficits
    cdef object weights, H  # Of the last dense mend. The same array keeps the solver's factors.
    cdef double share

    def __init__(self, solver, deficits):
        self.solver, self.deficits = solver, deficits

    def solve(self, Model model not None, start, shift, goal, Mend mend not None):
        if not mend.share:
            return self.solver.solve(model, start, shift, goal)
        weights = self.deficits(model)
        cdef Model given = model.with_rows(model.c)
        cdef Step step
        if mend.centre is not None:
            given.g = model.g - mend.share / model.rho * weights * mend.centre
        if isinstance(model.H, ndarray):
            if self.weights is not weights or self.share != mend.share:
                self.weights, self.share, self.H = weights, mend.share, with_diagonal(model.H, mend.share, weights)
            given.H = self.H
            step = self.solver.solve(given, start, shift, goal)
        else:
            step = self.solver.solve(given, start, shift + mend.share * largest(weights), goal)
        if step is None:
            return None
        true = evaluated(model, step.d, step.y, step.state, step.nit, shift)
        true.gap = step.gap
        return mended(true, shift, mend, weights)

    def correct(self, model, start, shift, mend):
        return self.solve(model, start, shift, EXACT, mend)


cdef with_diagonal(matrix, double share, weights):
    cdef Py_ssize_t j, n = len(weights)
    result = matrix.copy()
    cdef Output H = doubles(result, n * n), weight = doubles(weights, n)
    for j in range(n):
        H[j * n + j] += share * weight[j]
    return result


cdef deficits_of(Model model):
    H = model.H
    cdef double size = 0 if H is None else magnitude(H)
    # With this much curvature, the gradient alone takes a variable across the box.
    cdef double flat = model.rho * largest(model.g) / (min(distance(model.upper, model.lower), FARTHEST) or 1)
    if not (0 < size < INFINITY and (isinstance(H, ndarray) or is_sparse(H))):
        return filled(len(model.g), size or flat or 1)
    return lack_of_dominance(H, max(min(flat, size), LEAST_OF_H * size, LEAST_OF_FLAT * flat))


cdef lack_of_dominance(H, double least):
    """By Gershgorin's theorem, in the units s under which the rows of |H| have about equal sums."""
    A, diagonals = absolute(H), H.diagonal().copy()
    cdef Py_ssize_t j, n = len(diagonals)
    scaling = filled(n, 1)
    sums = product(A, scaling)
    cdef Output s = doubles(scaling, n), diagonal = doubles(diagonals, n), total = doubles(sums, n)
    cdef double own
    for _ in range(BALANCING_PASSES):
        for j in range(n):
            s[j] = sqrt(s[j] / (total[j] if total[j] > 1e-100 else 1))
        sums = product(A, scaling)
        total = doubles(sums, n)
    for j in range(n):
        own = total[j] / s[j]
        total[j] = max(max(own - 2 * max(diagonal[j], 0), 0) + SPARE * own, least)
    return sums
