# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""What secant pairs prove of the Lagrangian's Hessian H, and so of the reduction left. It holds for any axes.

Made conjugate and of unit curvature, moves p have changes q = Hp. A convex H is then at least the sum of q q'.
"""

from libc.math cimport INFINITY, fabs, sqrt
from scipy.linalg.cython_lapack cimport dgesvd

from sqpdust._buffers cimport Input, Output, add_multiple, copy_of, dot, doubles, empty, empty_matrix, zeros
from sqpdust._termination.residuals cimport KKTResiduals, SecantPair

cdef double NEW = 1e-2  # The share of a step's curvature that must lie in a direction that counts as seen.
cdef double NEW_TO_A_PROBE = 1e-8  # That has no error from the distance.
cdef double RESPONSE = 1e-3  # An entry of the gradient is explained if a move this long would change it as much.
cdef double ROUNDING = 1e-12  # Of an entry, relative to its terms.


cpdef tuple conjugate_changes(list probes, list steps, int n, double error, bint is_strict=True):
    """The rows q, and the least curvature along any p. `error` is that of each entry of the gradient.

    Unless it `is_strict`, a step counts however much the Hessian may have changed since.
    """
    cdef int j, k, rank = 0, most = min(len(probes) + len(steps), n), count = 0
    moves, changes = empty_matrix(most + 1, n), empty_matrix(most + 1, n)
    cdef Output P = doubles(moves, (most + 1) * n), Q = doubles(changes, (most + 1) * n), p, q
    cdef Input move, change
    cdef double least = INFINITY, curvature, square, share
    cdef SecantPair pair
    for pair in probes + steps:
        share, count = NEW_TO_A_PROBE if count < len(probes) else NEW, count + 1
        if rank == most or not pair.curvature > 0:
            continue
        p, q, move, change = P + rank * n, Q + rank * n, pair.move, pair.change
        for j in range(n):
            p[j], q[j] = move[j], change[j]
        for k in range(rank):
            add_multiple(n, -dot(n, Q + k * n, p), P + k * n, p)
            add_multiple(n, -dot(n, P + k * n, q), Q + k * n, q)
        curvature, square = dot(n, p, q), dot(n, p, p)
        if curvature > share * pair.curvature + error * sqrt(square) + is_strict * pair.curvature_error * square:
            for j in range(n):
                p[j], q[j] = p[j] / sqrt(curvature), q[j] / sqrt(curvature)
            rank, least = rank + 1, min(least, curvature / square)
    return changes[:rank], least


cpdef tuple bounded_reduction(changes, gradient, double scale, double assumed, double error):
    """The reduction if H is the sum of q q' and `assumed` I, the negated Newton direction, and a basis of what is seen.

    All must lie in the null space. A direction is seen if its curvature is not far below `scale`. What is left of
    the gradient outside those counts beyond its `error`.
    """
    cdef int j, k, seen = 0, n = len(gradient), rank = len(changes), one = 1, info = 0, room = 5 * (n + rank) + 64
    basis, direction, scratch = copy_of(changes), zeros(n), empty(n + rank + room)
    cdef Output U = doubles(basis, rank * n) if rank else NULL, d = doubles(direction, n)
    cdef Output rest = doubles(scratch, n + rank + room), values = rest + n
    cdef Input r = doubles(gradient, n)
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


cpdef unexplained_gradient(list pairs, KKTResiduals residuals, double error):
    """The entries that no move was seen to change by as much, or None. A scale factor far too small hides one so."""
    cdef int j, n = len(residuals.gradient)
    result = copy_of(residuals.gradient)
    cdef Output gradient = doubles(result, n)
    cdef Input change, terms = doubles(residuals.terms, n)
    cdef double share
    cdef SecantPair pair
    for pair in pairs:
        # A shorter move counts as this long, so that the jump at a kink or beside a pole explains nothing.
        change, share = pair.change, RESPONSE / max(pair.largest_move, NEW)
        for j in range(n):
            gradient[j] *= fabs(gradient[j]) > share * fabs(change[j]) + error
    for j in range(n):
        gradient[j] *= fabs(gradient[j]) > ROUNDING * terms[j] + error
    return result if dot(n, gradient, gradient) else None
