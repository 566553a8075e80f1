# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The origin and size of each variable, and the sizes of the objective and the rows."""

from libc.math cimport fabs

from sqpdust._buffers cimport Input, Output, doubles, empty, filled


cdef class Scaling:
    """The user's x is `origin + x * scaling.x`, the user's f is `f * scaling.f`, and a row's excess `c * scaling.c`."""

    def __init__(self, origin, x, double f, c):
        self.origin, self.x, self.f, self.c = origin, x, f, c

    cpdef sizes(self, user_x):
        """How far each variable may be expected to move, in the user's units."""
        cdef Py_ssize_t j, n = len(user_x)
        result = empty(n)
        cdef Output size = doubles(result, n)
        cdef Input given = doubles(user_x, n), origin = doubles(self.origin, n), unit = doubles(self.x, n)
        for j in range(n):
            size[j] = max(fabs(given[j] - origin[j]), unit[j])
        return result


cpdef Scaling identity_scaling(origin, Py_ssize_t m):
    return Scaling(origin, filled(len(origin), 1), 1.0, filled(m, 1))
