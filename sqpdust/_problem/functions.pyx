# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The user's functions, behind checks of what they return. Each call gets its own copy of x."""

from libc.float cimport DBL_EPSILON
from libc.string cimport memcpy

from sqpdust._buffers cimport PyArray_NDIM, PyArrayObject, columns_of, copy_of, doubles, empty, empty_matrix, filled
from sqpdust._problem.variables cimport plain_count, real_array

import numpy as np
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from sqpdust._arrays import densified, is_sparse, own_copy
from sqpdust._problem.errstate import UnderErrstate
from sqpdust._problem.matrices import FLOAT, read_matrix
from sqpdust._problem.pairs import ValueAndGradient
from sqpdust._problem.variables import as_array, read_limits, spread

SCHEMES = ("2-point", "3-point", "cs")


def is_strategy(hess):
    return hess is not None and isinstance(hess, HessianUpdateStrategy)


cdef class Function:
    """A function of x with `size` values, and whatever the user gave of its derivatives."""

    def __init__(self, label, fun, jac, tuple args):
        self.label, self.args, self.has_rows, self.size, self.rounding = label, args, True, -1, DBL_EPSILON
        if jac is True and callable(fun):  # For the objective only in a direct call: `minimize` splits it itself.
            fun = ValueAndGradient(fun, self.part("fun"))
            jac = fun.slopes
        self.fun = fun
        self.jac = jac if callable(jac) else None
        if not callable(fun):
            raise TypeError(f"{self.part('fun')} must be callable, not {type(fun).__name__}")
        if isinstance(jac, str) and jac in SCHEMES:
            self.scheme = jac
        elif self.jac is None and jac is not None and jac is not False:
            raise ValueError(f"{self.part('jac')} must be callable, True, None or one of {SCHEMES}, not {jac!r:.60}")

    def part(self, argument):
        return f"`{argument}` of {self.label}" if self.label else f"`{argument}`"

    def run_under(self, errstate):
        for name in ("fun", "jac", "hess", "hessp"):
            if callable(given := getattr(self, name)) and not self.is_linear:
                setattr(self, name, UnderErrstate(given, errstate))

    def take_hessian(self, hess):
        is_scheme = isinstance(hess, str) and hess in SCHEMES
        if isinstance(hess, LinearOperator) or not (hess is None or is_scheme or callable(hess) or is_strategy(hess)):
            raise ValueError(
                f"{self.part('hess')} must be callable, a HessianUpdateStrategy, None or one of {SCHEMES}, "
                f"not {type(hess).__name__}"
            )
        self.hess = hess

    def has_hessian(self, bint is_sparse):
        """Or asks for one by differences of its own gradient."""
        is_differenced = isinstance(self.hess, str) and self.jac is not None and not is_sparse
        return is_differenced or callable(self.hess) or self.hessp is not None

    cpdef values(self, x):
        self.nfev += 1
        return self.checked(self.call(self.fun, copy_of(x)))

    cpdef checked(self, returned):
        """A vector of our own, from what `fun` returned."""
        if isinstance(returned, float):
            values = filled(1, returned)
        elif plain_count(returned) >= 0:
            values = copied_into(empty(plain_count(returned)), returned)
        else:
            values = real_array(returned, f"The value of {self.part('fun')}").reshape(-1)
            if self.nfev <= 1 and (kind := as_array(returned).dtype).kind == "f":
                self.rounding = max(float(np.finfo(kind).eps), DBL_EPSILON)
        if len(values) != self.size:
            if self.size >= 0:
                raise ValueError(f"{self.part('fun')} returned {len(values)} values instead of {self.size}")
            self.size = len(values)
        return values

    cdef int read_into(self, returned, double* values) except -1:
        """As `checked`, once the size is known."""
        if isinstance(returned, float) and self.size == 1:
            values[0] = returned
        else:
            given = returned if plain_count(returned) == self.size else self.checked(returned)
            memcpy(values, doubles(given, self.size), self.size * sizeof(double))
        return 0

    def imaginary_part(self, returned):
        if not np.iscomplexobj(returned):
            raise ValueError(
                f"{self.part('fun')} returned a real value for a complex x, so complex steps cannot find its "
                "derivative. Choose another scheme than 'cs', or keep the imaginary part."
            )
        return np.imag(returned)

    cpdef jacobian(self, x):
        """A copy of the user's Jacobian, of shape (size, n)."""
        self.njev += 1
        returned = self.call(self.jac, copy_of(x))
        if is_plain_matrix(returned, self.size, len(x)):
            return copied_into(empty_matrix(self.size, len(x)), returned)
        if self.is_linear:  # Our own copy, checked once.
            return returned
        return own_copy(self._matrix(returned, self.size, len(x), "jac"))

    def hessian(self, x, *more):
        cdef Py_ssize_t n = len(x)
        self.nhev += 1
        returned = self.hess(copy_of(x), *more, *self.args)
        if is_plain_matrix(returned, n, n) and returned.ndim == 2:
            return returned
        if isinstance(returned, LinearOperator) and returned.shape == (n, n):
            self.has_given_sparse = True
            return self._operator(returned.matvec, n, "hess")
        return self._matrix(returned, n, n, "hess")

    def _operator(self, product, n, argument):
        def checked(p):
            return densified(self._matrix(product(p.flatten()), 1, n, argument))[0].copy()

        return LinearOperator(shape=(n, n), dtype=FLOAT, matvec=checked)

    def _matrix(self, matrix, rows, columns, argument):
        self.has_given_sparse |= is_sparse(matrix) or isinstance(matrix, LinearOperator)
        return read_matrix(matrix, rows, columns, self.part(argument))

    cdef call(self, function, x):
        return function(x, *self.args) if self.args else function(x)


cdef class Objective(Function):
    def __init__(self, fun, args, jac, hess, hessp):
        Function.__init__(self, "", fun, jac, tuple(args) if isinstance(args, tuple) else (args,))
        self.size, self.has_rows = 1, False
        if hess is not None:
            self.take_hessian(hess)
        if hessp is not None and not callable(hessp):
            raise TypeError(f"`hessp` must be callable, not {type(hessp).__name__}")
        self.hessp = hessp if hess is None else None

    cpdef double value(self, x) except? -1:
        self.nfev += 1
        returned = self.call(self.fun, copy_of(x))
        return returned if isinstance(returned, float) else self.checked(returned)[0]

    cpdef gradient(self, x):
        self.njev += 1
        returned = self.call(self.jac, copy_of(x))
        if is_plain_matrix(returned, 1, len(x)):
            return copied_into(empty(len(x)), returned)
        return densified(self._matrix(returned, 1, len(x), "jac")).flatten()

    def hessian(self, x, *more):
        if (hessp := self.hessp) is None:
            return Function.hessian(self, x)

        def product(p):
            self.nhev += 1
            return hessp(x.copy(), p, *self.args)

        return self._operator(product, len(x), "hessp")


cdef class Constraint(Function):
    """One entry of `constraints`: lb <= fun(x) <= ub."""

    def __init__(self, label, fun, jac, args):
        Function.__init__(self, label, fun, jac, args)
        self.kind, self.lb, self.ub, self.keep_feasible = "object", 0.0, np.inf, False

    def limits(self):
        return read_limits(self.lb, self.ub, self.size, self.label)

    def kept_rows(self):
        return spread(self.keep_feasible, self.size, self.part("keep_feasible")).astype(bool)


cdef bint is_plain_matrix(given, Py_ssize_t rows, Py_ssize_t columns) except -1:
    """Whether it is such an array of doubles, where one row may be a vector."""
    if plain_count(given) != rows * columns:
        return False
    cdef int dimensions = PyArray_NDIM(<PyArrayObject*>given)
    return (dimensions == 1 and rows == 1) or (dimensions == 2 and len(given) == rows and columns_of(given) == columns)


cdef copied_into(target, source):
    cdef Py_ssize_t count = plain_count(source)
    memcpy(doubles(target, count), doubles(source, count), count * sizeof(double))
    return target
