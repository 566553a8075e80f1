# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The model with dense matrices, where H need only be positive definite on the working set."""

from libc.math cimport isfinite

from sqpdust._buffers cimport Input, Output, add_multiple, doubles, empty, entries
from sqpdust._subproblem.model cimport Model, Step, evaluated
from sqpdust._vectors cimport largest, moved, multiple, product

# Of the springs, relative to H. The softest that serves costs the fewest digits.
cdef tuple STIFFNESS = (1e1, 1e4, 1e7)


cdef class WithSprings:
    """Lets a solver of convex models take an H that is indefinite off the working set.

    A spring k r^2/2 on each working constraint adds the missing curvature, and changes neither step
    nor multipliers while that constraint stays active. One that lets go loses its spring.
    """

    cdef object convex

    def __init__(self, convex):
        self.convex = convex

    def solve(self, Model model not None, start, shift, goal):
        cdef Step step = self.convex.solve(model, start, shift, goal)
        if step is not None:
            return step
        cdef int nit = 0, n = len(model.g)
        cdef double size = largest(model.H) + shift
        held = working_set(model, start)
        while largest(held):
            for stiffness in STIFFNESS:
                springs = springs_for(model, held, stiffness * size)
                step = self.convex.solve(stiffened(model, springs, start), start, shift, goal)
                if step is not None:
                    break
            else:
                return None
            nit += step.nit
            if not let_go(held, start, step.state):
                if model.softness is not None:
                    step.y = step.y + springs[n:] * moved(model.c, 1, product(model.J, step.d))
                return evaluated(model, step.d, step.y, step.state, nit, shift)
        return None


cdef working_set(Model model, start):
    """1 for each finite bound and each row that is in it."""
    cdef int j, n = len(model.g), size = len(start)
    result = empty(size)
    cdef Output held = doubles(result, size)
    cdef Input lower = doubles(model.lower, n), upper = doubles(model.upper, n)
    cdef signed char* state = <signed char*>entries(start, size, 1)
    for j in range(size):
        held[j] = not state[j] if j >= n else state[j] != 0 and isfinite(upper[j] if state[j] > 0 else lower[j])
    return result


cdef bint let_go(working, start, end) except -1:
    """Take out of the working set what has left it by the end, and say if anything has."""
    cdef int j, size = len(start)
    cdef Output held = doubles(working, size)
    cdef signed char* before = <signed char*>entries(start, size, 1)
    cdef signed char* after = <signed char*>entries(end, size, 1)
    cdef bint has_left = False
    for j in range(size):
        if held[j] and before[j] != after[j]:
            held[j], has_left = 0, True
    return has_left


cdef springs_for(Model model, held, double stiffness):
    cdef int i, n = len(model.g), m = len(model.c)
    result = multiple(stiffness, held)
    cdef Output on_rows = doubles(result, n + m) + n
    if model.softness is not None:
        for i in range(m):
            on_rows[i] = min(on_rows[i], 0.99 / doubles(model.softness, m)[i])
    return result


cdef Model stiffened(Model model, springs, start):
    cdef Py_ssize_t i, j, n = len(model.g), m = len(model.c)
    cdef Model result = model.with_hessian(model.H.copy())
    result.rho, result.g = 1, multiple(model.rho, model.g)
    cdef Output H = doubles(result.H, n * n), g = doubles(result.g, n)
    cdef Input on_bounds = doubles(springs, n + m), on_rows = on_bounds + n
    cdef Input J = doubles(model.J, m * n), c = doubles(model.c, m)
    cdef Input lower = doubles(model.lower, n), upper = doubles(model.upper, n)
    cdef signed char* state = <signed char*>entries(start, n + m, 1)
    for i in range(m):
        if on_rows[i]:
            add_multiple(n, on_rows[i] * c[i], J + i * n, g)
            for j in range(n):
                if J[i * n + j]:
                    add_multiple(n, on_rows[i] * J[i * n + j], J + i * n, H + j * n)
    for j in range(n):
        if on_bounds[j]:
            H[j * n + j] += on_bounds[j]
            g[j] -= on_bounds[j] * (upper[j] if state[j] > 0 else lower[j])
    if model.softness is not None:  # A soft row is a spring already, and gives up as much stiffness as H gains.
        result.softness = model.softness / (1 - springs[n:] * model.softness)
    return result
