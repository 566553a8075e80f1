# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The origin and size of each variable, and the sizes of the objective and the rows."""

from libc.math cimport fabs

from sqpdust._buffers cimport Input, Output, doubles, empty, filled


cdef class Units:
    """The user's x is `origin + x * units.x`, the user's f is `f * units.f`, and a row's excess `c * units.rows`."""

    def __init__(self, origin, x, double f, rows):
        self.origin, self.x, self.f, self.rows = origin, x, f, rows

    cpdef sizes(self, user_x):
        """How far each variable may be expected to move, in the user's units."""
        cdef Py_ssize_t j, n = len(user_x)
        result = empty(n)
        cdef Output size = doubles(result, n)
        cdef Input given = doubles(user_x, n), origin = doubles(self.origin, n), unit = doubles(self.x, n)
        for j in range(n):
            size[j] = max(fabs(given[j] - origin[j]), unit[j])
        return result


cpdef Units users_units(origin, Py_ssize_t m):
    return Units(origin, filled(len(origin), 1), 1.0, filled(m, 1))
