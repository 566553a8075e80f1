# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Between the user's quantities and the scaled ones. `index` is that of `Rows`."""

from libc.math cimport fabs

from sqpdust._buffers cimport Input, Output, doubles, empty, empty_matrix, entries

from sqpdust._arrays import HUGE


def placed(wanted, lower, upper, units, statement, last):
    """The x nearest the wanted one that the user's x can be, scaled and as the user's. None if that is `last`."""
    cdef Py_ssize_t j, n = len(lower)
    cdef bint is_new = False
    both = empty(n), empty(n)
    cdef Input given = doubles(wanted, n), low = doubles(lower, n), high = doubles(upper, n)
    cdef Input user_low = doubles(statement.lower, n), user_high = doubles(statement.upper, n)
    cdef Input origin = doubles(units.origin, n), unit = doubles(units.x, n), old = doubles(last, n)
    cdef Output x = doubles(both[0], n), user_x = doubles(both[1], n)
    for j in range(n):
        if given[j] <= low[j] or given[j] >= high[j]:
            user_x[j] = user_low[j] if given[j] <= low[j] else user_high[j]
        else:
            user_x[j] = min(max(origin[j] + given[j] * unit[j], user_low[j]), user_high[j])
        x[j] = (user_x[j] - origin[j]) / unit[j]
        is_new |= x[j] != old[j]
    return both if is_new else None


def scaled_rows(values, index, limits, factors):
    """(values[index] - limits) * factors"""
    cdef Py_ssize_t i, m = len(index)
    result = empty(m)
    cdef const Py_ssize_t* source = <Py_ssize_t*>entries(index, m, sizeof(Py_ssize_t))
    cdef Input value = doubles(values, len(values)), limit = doubles(limits, m), factor = doubles(factors, m)
    cdef Output row = doubles(result, m)
    for i in range(m):
        row[i] = (value[source[i]] - limit[i]) * factor[i]
    return result


def scaled_gradient(gradient, x_units, double f_unit):
    """gradient * x_units / f_unit, or None if that is not finite."""
    cdef Py_ssize_t n = len(x_units)
    result = empty(n)
    cdef double total = scale(n, doubles(gradient, n), 1 / f_unit, doubles(x_units, n), doubles(result, n))
    return result if total < HUGE else None


def scaled_jacobian(stacked, index, factors, x_units):
    """factors[:, None] * stacked[index] * x_units, or None if that is not finite."""
    cdef Py_ssize_t i, m = len(index), n = len(x_units)
    result = empty_matrix(m, n)
    cdef const Py_ssize_t* source = <Py_ssize_t*>entries(index, m, sizeof(Py_ssize_t))
    cdef Input given = doubles(stacked, len(stacked) * n), factor = doubles(factors, m)
    cdef Output J = doubles(result, m * n), unit = doubles(x_units, n)
    cdef double total = 0
    for i in range(m):
        total += scale(n, given + source[i] * n, factor[i], unit, J + i * n)
    return result if total < HUGE else None


cdef inline double scale(Py_ssize_t n, Input given, double factor, Input unit, Output out) noexcept:
    cdef Py_ssize_t j
    cdef double total = 0
    for j in range(n):
        out[j] = given[j] * (factor * unit[j])
        total += fabs(out[j])
    return total
