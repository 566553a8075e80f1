# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Between the user's quantities and the scaled ones. `index` is that of `Rows`."""

from libc.math cimport fabs

from sqpdust._buffers cimport Input, Output, doubles, empty, empty_matrix, entries, zeros
from sqpdust._vectors cimport product

from numpy import ndarray

from sqpdust import _arrays
from sqpdust._arrays import absolute, densified, scaled

cdef double HUGE = _arrays.HUGE


cdef from_origin(user_x, units):
    """(user_x - origin) / units.x"""
    cdef Py_ssize_t j, n = len(user_x)
    result = empty(n)
    cdef Output x = doubles(result, n)
    cdef Input given = doubles(user_x, n), origin = doubles(units.origin, n), unit = doubles(units.x, n)
    for j in range(n):
        x[j] = (given[j] - origin[j]) / unit[j]
    return result


cpdef sizes_at(user_x, units):
    """How far each variable may be expected to move, in the user's units."""
    cdef Py_ssize_t j, n = len(user_x)
    result = empty(n)
    cdef Output size = doubles(result, n)
    cdef Input given = doubles(user_x, n), origin = doubles(units.origin, n), unit = doubles(units.x, n)
    for j in range(n):
        size[j] = max(fabs(given[j] - origin[j]), unit[j])
    return result


cdef tuple placed(wanted, lower, upper, units, statement, last):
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


cdef scaled_rows(values, index, limits, factors):
    """(values[index] - limits) * factors"""
    cdef Py_ssize_t i, m = len(index)
    result = empty(m)
    cdef const Py_ssize_t* source = <Py_ssize_t*>entries(index, m, sizeof(Py_ssize_t))
    cdef Input value = doubles(values, len(values)), limit = doubles(limits, m), factor = doubles(factors, m)
    cdef Output row = doubles(result, m)
    for i in range(m):
        row[i] = (value[source[i]] - limit[i]) * factor[i]
    return result


cdef scaled_gradient(gradient, x_units, double f_unit):
    """gradient * x_units / f_unit, or None if that is not finite."""
    cdef Py_ssize_t n = len(x_units)
    result = empty(n)
    cdef double total = scale(n, doubles(gradient, n), 1 / f_unit, doubles(x_units, n), doubles(result, n))
    return result if total < HUGE else None


cdef scaled_jacobian(list blocks, index, factors, x_units):
    """factors[:, None] * vstack(blocks)[index] * x_units as a dense matrix, or None if that is not finite."""
    cdef Py_ssize_t i, first = 0, count, m = len(index), n = len(x_units)
    result = empty_matrix(m, n)
    cdef const Py_ssize_t* source = <Py_ssize_t*>entries(index, m, sizeof(Py_ssize_t))
    cdef Input given, factor = doubles(factors, m)
    cdef Output J = doubles(result, m * n), unit = doubles(x_units, n)
    cdef double total = 0
    for block in blocks:
        block = block if isinstance(block, ndarray) else densified(block)
        count = len(block)
        given = doubles(block, count * n)
        for i in range(m):
            if first <= source[i] < first + count:
                total += scale(n, given + (source[i] - first) * n, factor[i], unit, J + i * n)
        first += count
    return result if total < HUGE else None


cdef tuple converted(g, J, old, new):
    """A gradient and a Jacobian in other units."""
    cdef Py_ssize_t i, n = len(g), m = len(old.rows)
    columns, rows, gradient = new.x / old.x, old.rows / new.rows, empty(n)
    scale(n, doubles(g, n), old.f / new.f, doubles(columns, n), doubles(gradient, n))
    if not isinstance(J, ndarray):
        return gradient, scaled(J, rows, columns)
    jacobian = empty_matrix(m, n)
    for i in range(m):
        scale(n, doubles(J, m * n) + i * n, doubles(rows, m)[i], doubles(columns, n), doubles(jacobian, m * n) + i * n)
    return gradient, jacobian


cdef row_terms(point, limits, factors):
    """The sizes of the terms that each scaled row may be a sum of."""
    cdef Py_ssize_t i, j, m = len(limits), n = len(point.x)
    sizes, is_dense = empty(n), isinstance(point.J, ndarray)
    cdef Output size = doubles(sizes, n)
    cdef Input c = doubles(point.c, m), x = doubles(point.user_x, n), J = doubles(point.J, m * n) if is_dense else NULL
    cdef Input limit = doubles(limits, m), factor = doubles(factors, m), unit = doubles(point.units.x, n)
    for j in range(n):
        size[j] = fabs(x[j]) / unit[j]
    result = zeros(m) if is_dense else product(absolute(point.J), sizes)
    cdef Output terms = doubles(result, m)
    for i in range(m):
        terms[i] += fabs(c[i]) + fabs(limit[i] * factor[i])
        for j in range(n if J else 0):
            terms[i] += fabs(J[i * n + j]) * size[j]
    return result


cdef inline double scale(Py_ssize_t n, Input given, double factor, Input unit, Output out) noexcept:
    cdef Py_ssize_t j
    cdef double total = 0
    for j in range(n):
        out[j] = given[j] * (factor * unit[j])
        total += fabs(out[j])
    return total
