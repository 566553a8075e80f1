# cython: infer_types=True, cdivision=True
"""Scale factors under which the variables, the objective and the constraints are all of size 1.

They are powers of two, which lose no digits.
"""

from __future__ import annotations

import cython
from cython.cimports.libc.math import exp2, fabs, log2, rint
from cython.cimports.sqpdust._buffers import doubles, empty
from cython.cimports.sqpdust._scaled.problem import Point
from cython.cimports.sqpdust._vectors import largest_along

from sqpdust._arrays import Vector

# Within this many doublings of 1, the user's scale is as good as our guess.
TOLERATED = cython.declare(cython.double, 3)
# A constraint whose zero seems more than this many steps away has a gradient that is small only here.
FARTHEST_ZERO = cython.declare(cython.double, 100)
# Of a function's value: a change that matters, however small its gradient is.
SIGNIFICANT_SHARE = cython.declare(cython.double, 0.1)
# Widths of its bounds between 0 and a variable, beyond which a step as large as its value is far too long.
FAR_ORIGIN = cython.declare(cython.double, 4)
STANDS_FOR_ZERO = cython.declare(cython.double, 1e-3)  # A start that is this share of a move that matters.
TINY = cython.declare(cython.double, 1e-100)


@cython.cfunc
def factor_for(size: float) -> float:
    exponent = rint(log2(min(max(size, 1e-30), 1e30)))
    return exp2(exponent) if size > 0 and fabs(exponent) > TOLERATED else 1


def powers_of_two(sizes: Vector) -> Vector:
    n = len(sizes)
    result = empty(n)
    factor, size = doubles(result, n), doubles(sizes, n)
    for j in range(n):
        factor[j] = factor_for(size[j])
    return result


def first_guess(start: Vector, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """Each variable's origin and size before any derivative is known. A range far from 0 has an origin of its own."""
    n = len(start)
    both = empty(n), empty(n)
    origin, size = doubles(both[0], n), doubles(both[1], n)
    x, low, high = doubles(start, n), doubles(lower, n), doubles(upper, n)
    for j in range(n):
        width, origin[j] = high[j] - low[j], 0
        if width > 0 and fabs(x[j]) > FAR_ORIGIN * width:
            origin[j], size[j] = low[j] if x[j] > 0 else high[j], width
        else:
            size[j] = fabs(x[j]) if x[j] else width if 0 < width < 1 else 1
    return both


def variable_factors(guess: Vector, point: Point) -> Vector:
    """The median of three opinions: 1, the guess, and the move that matters as much as the others' guesses do.

    A variable that starts at 0 has no guess, and may take any size within the range of the others'.
    """
    n, m = len(guess), len(point.c)
    size, x = doubles(guess, n), doubles(point.x, n)
    g, c = doubles(point.g, n), doubles(point.c, m)
    least, most, f_effect = 1.0, 1.0, max(SIGNIFICANT_SHARE * fabs(point.f), TINY)
    weights = largest_along(point.J, 1, guess)
    weight = doubles(weights, m)
    for i in range(m):
        weight[i] = 1 / max(weight[i], SIGNIFICANT_SHARE * fabs(c[i]), TINY)
    for j in range(n):
        f_effect, least, most = max(f_effect, fabs(g[j]) * size[j]), min(least, size[j]), max(most, size[j])
    result = largest_along(point.J, 0, weights)
    factor = doubles(result, n)
    for j in range(n):
        sensitivity = max(fabs(g[j]) / f_effect, factor[j])
        move = 1 / max(sensitivity, TINY) if sensitivity > 0 else 1
        if x[j] == 0 and size[j] == 1:
            factor[j] = factor_for(min(max(move, least), most))
        elif size[j] < STANDS_FOR_ZERO * min(move, 1):
            factor[j] = factor_for(min(move / SIGNIFICANT_SHARE, 1))
        else:
            factor[j] = factor_for(min(max(move, min(size[j], 1)), max(size[j], 1)))
    return result


def function_factors(point: Point, x_factors: Vector, equalities: cython.int) -> tuple[float, Vector]:
    """Those of the objective and of the constraints: their largest derivatives.

    An inequality that holds may be flat only here, as a bound on a squared flow is at no flow. Its slack tells more.
    """
    n, m = len(x_factors), len(point.c)
    c_factors = largest_along(point.J, 1, x_factors)
    g, c, size = doubles(point.g, n), doubles(point.c, m), doubles(x_factors, n)
    factor = doubles(c_factors, m)
    norm = 0.0
    for i in range(m):
        factor[i] = factor_for(max(factor[i], fabs(c[i]) / FARTHEST_ZERO, 0 if i < equalities else -c[i]))
    for i in range(n):
        norm = max(norm, fabs(g[i]) * size[i])
    return factor_for(norm), c_factors
