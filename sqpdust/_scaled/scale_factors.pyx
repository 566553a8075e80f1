# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Units in which variables, objective and rows are all of size 1. Powers of two lose no digits."""

from libc.math cimport exp2, fabs, log2, rint

from sqpdust._buffers cimport Input, Output, doubles, empty
from sqpdust._scaled.problem cimport Point
from sqpdust._vectors cimport largest_along

cdef double TOLERATED = 3  # Within this many doublings of 1, the user's unit is as good as our guess.
cdef double FARTHEST_ROW = 100  # A row whose zero seems more steps away has a gradient that is small only here.
cdef double TELLING_SHARE = 0.1  # Of a function's value: a change that matters, however small its slopes are.
cdef double FAR_ORIGIN = 16  # Ranges between 0 and a variable, beyond which its value says nothing of its size.
cdef double STANDS_FOR_ZERO = 1e-3  # A start that is this share of a move that matters.
cdef double TINY = 1e-100


cdef inline double unit_for(double size) noexcept:
    cdef double exponent = rint(log2(min(max(size, 1e-30), 1e30)))
    return exp2(exponent) if size > 0 and fabs(exponent) > TOLERATED else 1


def powers_of_two(sizes):
    cdef Py_ssize_t j, n = len(sizes)
    result = empty(n)
    cdef Output unit = doubles(result, n), size = doubles(sizes, n)
    for j in range(n):
        unit[j] = unit_for(size[j])
    return result


def first_guess(start, lower, upper):
    """Each variable's origin and size before any derivative is known. A range far from 0 has an origin of its own."""
    cdef Py_ssize_t j, n = len(start)
    both = empty(n), empty(n)
    cdef Output origin = doubles(both[0], n), size = doubles(both[1], n)
    cdef Input x = doubles(start, n), low = doubles(lower, n), high = doubles(upper, n)
    cdef double width
    for j in range(n):
        width, origin[j] = high[j] - low[j], 0
        if width > 0 and fabs(x[j]) > FAR_ORIGIN * width:
            origin[j], size[j] = low[j] if x[j] > 0 else high[j], width
        else:
            size[j] = fabs(x[j]) if x[j] else width if 0 < width < 1 else 1
    return both


def variable_factors(guess, Point point not None):
    """The median of three opinions: 1, the guess, and the move that matters as much as the others' guesses do.

    A variable that starts at 0 has no guess, and may take any size within the range of the others'.
    """
    cdef Py_ssize_t i, j, n = len(guess), m = len(point.c)
    cdef Input size = doubles(guess, n), x = doubles(point.x, n)
    cdef Input g = doubles(point.g, n), c = doubles(point.c, m)
    cdef double move, sensitivity, least = 1, most = 1, f_effect = max(TELLING_SHARE * fabs(point.f), TINY)
    weights = largest_along(point.J, 1, guess)
    cdef Output weight = doubles(weights, m)
    for i in range(m):
        weight[i] = 1 / max(weight[i], TELLING_SHARE * fabs(c[i]), TINY)
    for j in range(n):
        f_effect, least, most = max(f_effect, fabs(g[j]) * size[j]), min(least, size[j]), max(most, size[j])
    result = largest_along(point.J, 0, weights)
    cdef Output unit = doubles(result, n)
    for j in range(n):
        sensitivity = max(fabs(g[j]) / f_effect, unit[j])
        move = 1 / max(sensitivity, TINY) if sensitivity > 0 else 1
        if x[j] == 0 and size[j] == 1:
            unit[j] = unit_for(min(max(move, least), most))
        elif size[j] < STANDS_FOR_ZERO * min(move, 1):
            unit[j] = unit_for(min(move / TELLING_SHARE, 1))
        else:
            unit[j] = unit_for(min(max(move, min(size[j], 1)), max(size[j], 1)))
    return result


def function_factors(Point point not None, x_factors, int equalities):
    """Those of the objective and of the constraints: their largest derivatives.

    An inequality that holds may be flat only here, as a limit on a squared flow is at no flow. Its slack tells more.
    """
    cdef Py_ssize_t i, n = len(x_factors), m = len(point.c)
    c_factors = largest_along(point.J, 1, x_factors)
    cdef Input g = doubles(point.g, n), c = doubles(point.c, m), size = doubles(x_factors, n)
    cdef Output unit = doubles(c_factors, m)
    cdef double slope = 0
    for i in range(m):
        unit[i] = unit_for(max(unit[i], fabs(c[i]) / FARTHEST_ROW, 0 if i < equalities else -c[i]))
    for i in range(n):
        slope = max(slope, fabs(g[i]) * size[i])
    return unit_for(slope), c_factors
