# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""What secants prove of the Lagrangian's Hessian H, and so of the gain. None of it depends on the choice of axes.

Made conjugate and of unit curvature, moves p have changes q = Hp. A convex H is then at least the sum of q q'.
"""

from libc.math cimport INFINITY, fabs, sqrt
from scipy.linalg.cython_lapack cimport dgesvd

from sqpdust._buffers cimport Input, Output, add_multiple, copy_of, dot, doubles, empty, empty_matrix, zeros
from sqpdust._termination.residuals cimport KKTResiduals, Secant

cdef double NEW = 1e-2  # The share of a step's bend that must lie in a direction, for that to count as seen.
cdef double NEW_TO_A_PROBE = 1e-8  # That has no error from the distance.
cdef double RESPONSE = 1e-3  # A slope is settled once a move of this length would change it by as much.
cdef double ROUNDING = 1e-12  # Of a slope, relative to its terms.


cpdef tuple conjugate_changes(list probes, list steps, int n, double error, bint is_strict=True):
    """The rows q, and the least curvature along any p. `error` is that of each slope.

    Unless it `is_strict`, a step counts however much the Hessian may have changed since.
    """
    cdef int j, k, rank = 0, most = min(len(probes) + len(steps), n), count = 0
    moves, changes = empty_matrix(most + 1, n), empty_matrix(most + 1, n)
    cdef Output P = doubles(moves, (most + 1) * n), Q = doubles(changes, (most + 1) * n), p, q
    cdef Input move, change
    cdef double least = INFINITY, bend, square, share
    cdef Secant secant
    for secant in probes + steps:
        share, count = NEW_TO_A_PROBE if count < len(probes) else NEW, count + 1
        if rank == most or not secant.turn > 0:
            continue
        p, q, move, change = P + rank * n, Q + rank * n, doubles(secant.move, n), doubles(secant.change, n)
        for j in range(n):
            p[j], q[j] = move[j], change[j]
        for k in range(rank):
            add_multiple(n, -dot(n, Q + k * n, p), P + k * n, p)
            add_multiple(n, -dot(n, P + k * n, q), Q + k * n, q)
        bend, square = dot(n, p, q), dot(n, p, p)
        if bend > share * secant.turn + error * sqrt(square) + is_strict * secant.blur * square:
            for j in range(n):
                p[j], q[j] = p[j] / sqrt(bend), q[j] / sqrt(bend)
            rank, least = rank + 1, min(least, bend / square)
    return changes[:rank], least


cpdef tuple bounded_reduction(changes, slopes, double scale, double assumed, double error):
    """The gain if H is the sum of q q' and `assumed` I, the direction of its Newton step, and a basis of what is seen.

    All must lie in the face. A direction is seen if its curvature is not far below `scale`. What is left of the
    slopes outside those counts beyond their `error`.
    """
    cdef int j, k, seen = 0, n = len(slopes), rank = len(changes), one = 1, info = 0, room = 5 * (n + rank) + 64
    basis, direction, scratch = copy_of(changes), zeros(n), empty(n + rank + room)
    cdef Output U = doubles(basis, rank * n) if rank else NULL, d = doubles(direction, n)
    cdef Output rest = doubles(scratch, n + rank + room), values = rest + n
    cdef Input r = doubles(slopes, n)
    cdef double part, reduction = 0, left, most = 0
    if rank:
        dgesvd(b"O", b"N", &n, &rank, U, &n, values, NULL, &one, NULL, &one, values + rank, &room, &info)
    for j in range(n):
        rest[j] = r[j]
    while seen < rank and not info and values[seen] * values[seen] > NEW * NEW * scale:
        part = dot(n, U + seen * n, rest)
        add_multiple(n, -part, U + seen * n, rest)
        add_multiple(n, part / (values[seen] * values[seen] + assumed), U + seen * n, d)
        reduction, seen = reduction + part * part / (values[seen] * values[seen] + assumed), seen + 1
    for k in range(seen):  # Once more, since the rest may be a tiny share.
        add_multiple(n, -dot(n, U + k * n, rest), U + k * n, rest)
    left = sqrt(dot(n, rest, rest))
    part = max(left - error - ROUNDING * sqrt(dot(n, r, r)), 0)
    if part:
        add_multiple(n, part / left / assumed, rest, d)
    for j in range(n):
        most = max(most, fabs(d[j]))
    for j in range(n if most else 0):
        d[j] /= most
    return (reduction + part * part / assumed) / 2, direction, basis[:seen]


cpdef unsettled(list secants, KKTResiduals residuals, double error):
    """The slopes that no move has been seen to change by as much, or None. A unit far too small hides one so."""
    cdef int j, n = len(residuals.gradient)
    result = copy_of(residuals.gradient)
    cdef Output slopes = doubles(result, n)
    cdef Input change, terms = doubles(residuals.terms, n)
    cdef double share
    cdef Secant secant
    for secant in secants:
        # A shorter move counts as this long, so that the jump at a kink or beside a pole settles nothing.
        change, share = doubles(secant.change, n), RESPONSE / max(secant.reach, NEW)
        for j in range(n):
            slopes[j] *= fabs(slopes[j]) > share * fabs(change[j]) + error
    for j in range(n):
        slopes[j] *= fabs(slopes[j]) > ROUNDING * terms[j] + error
    return result if dot(n, slopes, slopes) else None
