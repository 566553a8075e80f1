"""Dense products and triangles, by BLAS and LAPACK, or by plain loops where the call would cost more than the work.

Matrices are in C's order, with rows `stride` apart. Row k of a triangle holds column k of an upper triangular R.
"""

from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport dgemv, dger, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri

from sqpdust._buffers cimport Input, Output, add_multiple, dot

cdef enum:
    FEW = 12


cdef inline void multiply(int m, int n, Output A, int stride, Input x, Output out) noexcept nogil:
    """out = A x"""
    cdef int i, one = 1
    cdef double unit = 1, zero = 0
    if max(m, n) > FEW:
        dgemv(b"T", &n, &m, &unit, A, &stride, <Output>x, &one, &zero, out, &one)
    else:
        for i in range(m):
            out[i] = dot(n, A + i * stride, x)


cdef inline void add_rows(int m, int n, double weight, Output u, Output A, double keep, Output out) noexcept nogil:
    """out = keep out + weight u'A"""
    cdef int i, one = 1
    if n > FEW:
        dgemv(b"N", &n, &m, &weight, A, &n, u, &one, &keep, out, &one)
    else:
        for i in range(n):
            out[i] = keep * out[i] if keep else 0
        for i in range(m):
            add_multiple(n, weight * u[i], A + i * n, out)


cdef inline void add_outer(int m, int n, double weight, Output u, Output v, Output A) noexcept nogil:
    """A += weight u v'"""
    cdef int i, one = 1
    if n > FEW:
        dger(&n, &m, &weight, v, &one, u, &one, A, &n)
    else:
        for i in range(m):
            add_multiple(n, weight * u[i], v, A + i * n)


cdef inline void divide(int n, Output R, int stride, bint is_transposed, Output u) noexcept nogil:
    """Solve with R or R', in place."""
    cdef int k, one = 1
    cdef char transpose = c'T' if is_transposed else c'N'
    if n > FEW:
        dtrsv(b"U", &transpose, b"N", &n, R, &stride, u, &one)
    elif is_transposed:
        for k in range(n):
            u[k] = (u[k] - dot(k, R + k * stride, u)) / R[k * stride + k]
    else:
        for k in range(n - 1, -1, -1):
            u[k] /= R[k * stride + k]
            add_multiple(k, -u[k], R + k * stride, u)


cdef inline bint cholesky(int n, Output R, int stride) noexcept nogil:
    """Turn half of a symmetric matrix into the R of R'R, and say whether it is positive definite."""
    cdef int k, info
    cdef Output column
    if n > FEW:
        dpotrf(b"U", &n, R, &stride, &info)
        return not info
    for k in range(n):
        column = R + k * stride
        divide(k, R, stride, True, column)
        column[k] -= dot(k, column, column)
        if not column[k] > 0:
            return False
        column[k] = sqrt(column[k])
    return True


cdef inline void invert(int n, Output R, int stride) noexcept nogil:
    cdef int i, k, info
    cdef Output column
    if n > FEW:
        dtrtri(b"U", b"N", &n, R, &stride, &info)
        return
    for k in range(n - 1, -1, -1):  # From the last column, while those before it are still R's.
        column = R + k * stride
        column[k] = 1 / column[k]
        for i in range(k):
            column[i] *= -column[k]
        divide(k, R, stride, False, column)
