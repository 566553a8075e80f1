# cython: infer_types=True, cdivision=True
"""Between the user's quantities and the scaled ones."""

import cython
from cython.cimports.libc.math import fabs
from cython.cimports.sqpdust._buffers import Input, Output, doubles, empty, empty_matrix, is_dense, zeros
from cython.cimports.sqpdust._problem.standard_form import StandardForm
from cython.cimports.sqpdust._scaled.scaling import Scaling
from cython.cimports.sqpdust._vectors import product

from sqpdust import _arrays
from sqpdust._arrays import Dense, Matrix, Vector, absolute, densified, scaled
from sqpdust._problem.statement import Statement

HUGE = cython.declare(cython.double, _arrays.HUGE)


@cython.cclass
class Conversion:
    """For one statement and one scaling."""

    lower: Vector  # The scaled bounds, whose memory is `low` and `high`.
    upper: Vector
    factors: Vector  # From a value less its bound to its scaled constraint. The memory is `factor`.

    def __init__(self, statement: Statement, form: StandardForm, scaling: Scaling) -> None:
        n, m = len(scaling.x), len(scaling.c)
        self.n, self.m, self.f_factor = n, m, scaling.f
        self.owners = statement, form, scaling  # Of the memory below.
        self.origin, self.x_factor = doubles(scaling.origin, n), doubles(scaling.x, n)
        self.user_low, self.user_high = doubles(statement.lower, n), doubles(statement.upper, n)
        self.source, self.c_bound, self.c_factor = form.source, doubles(form.bound, m), doubles(scaling.c, m)
        self.lower, self.upper, self.factors = self.scaled(statement.lower), self.scaled(statement.upper), empty(m)
        self.low, self.high, self.factor = doubles(self.lower, n), doubles(self.upper, n), doubles(self.factors, m)
        sign = doubles(form.sign, m)
        for i in range(m):
            self.factor[i] = sign[i] / self.c_factor[i]

    def scaled(self, user_x: Vector) -> Vector:
        result = empty(self.n)
        x, given = doubles(result, self.n), doubles(user_x, self.n)
        for j in range(self.n):
            x[j] = (given[j] - self.origin[j]) / self.x_factor[j]
        return result

    def placed(self, wanted: Vector, last: Vector) -> tuple[Vector, Vector] | None:
        """The x nearest the wanted one that the user's x can be, scaled and as the user's. None if that is `last`."""
        n, is_new = self.n, False
        ours, users = empty(n), empty(n)
        given, old, x, user_x = doubles(wanted, n), doubles(last, n), doubles(ours, n), doubles(users, n)
        for j in range(n):
            if given[j] <= self.low[j] or given[j] >= self.high[j]:
                user_x[j] = self.user_low[j] if given[j] <= self.low[j] else self.user_high[j]
            else:
                user_x[j] = min(max(self.origin[j] + given[j] * self.x_factor[j], self.user_low[j]), self.user_high[j])
            x[j] = (user_x[j] - self.origin[j]) / self.x_factor[j]
            if x[j] != old[j]:
                is_new = True
        return (ours, users) if is_new else None

    def constraints(self, values: Vector) -> Vector:
        result = empty(self.m)
        c, value = doubles(result, self.m), doubles(values, len(values))
        for i in range(self.m):
            c[i] = (value[self.source[i]] - self.c_bound[i]) * self.factor[i]
        return result

    def gradient(self, given: Vector) -> Vector | None:
        """None if it is not finite."""
        result = empty(self.n)
        total = scale(self.n, doubles(given, self.n), 1 / self.f_factor, self.x_factor, doubles(result, self.n))
        return result if total < HUGE else None

    def jacobian(self, blocks: list[Matrix]) -> Dense | None:
        """Dense, from one block for each of the user's constraints. None if it is not finite."""
        m, n = self.m, self.n
        result = empty_matrix(m, n)
        J, total = doubles(result, m * n), 0.0
        first: cython.Py_ssize_t = 0
        for block in blocks:
            block = block if is_dense(block) else densified(block)
            count = len(block)
            given = doubles(block, count * n)
            for i in range(m):
                if first <= self.source[i] < first + count:
                    total += scale(n, given + (self.source[i] - first) * n, self.factor[i], self.x_factor, J + i * n)
            first += count
        return result if total < HUGE else None

    def taken_from(self, old_scaling: Scaling, g: Vector, J: Matrix) -> tuple[Vector, Matrix]:
        """A gradient and a Jacobian that had another scaling."""
        n, m = self.n, self.m
        columns, rows, gradient = empty(n), empty(m), empty(n)
        column, row = doubles(columns, n), doubles(rows, m)
        old_x_factor, old_c_factor = doubles(old_scaling.x, n), doubles(old_scaling.c, m)
        for j in range(n):
            column[j] = self.x_factor[j] / old_x_factor[j]
        for i in range(m):
            row[i] = old_c_factor[i] / self.c_factor[i]
        scale(n, doubles(g, n), old_scaling.f / self.f_factor, column, doubles(gradient, n))
        if not is_dense(J):
            return gradient, scaled(J, rows, columns)
        jacobian = empty_matrix(m, n)
        for i in range(m):
            scale(n, doubles(J, m * n) + i * n, row[i], column, doubles(jacobian, m * n) + i * n)
        return gradient, jacobian

    def constraint_terms(self, user_x: Vector, constraints: Vector, jacobian: Matrix) -> Vector:
        """The sizes of the terms that each scaled constraint may be a sum of."""
        m, n, sizes = self.m, self.n, empty(self.n)
        size, c, x = doubles(sizes, n), doubles(constraints, m), doubles(user_x, n)
        for j in range(n):
            size[j] = fabs(x[j]) / self.x_factor[j]
        result = zeros(m) if is_dense(jacobian) else product(absolute(jacobian), sizes)
        terms = doubles(result, m)
        for i in range(m):
            terms[i] += fabs(c[i]) + fabs(self.c_bound[i] * self.factor[i])
        if is_dense(jacobian):
            J = doubles(jacobian, m * n)
            for i in range(m):
                for j in range(n):
                    terms[i] += fabs(J[i * n + j]) * size[j]
        return result


@cython.cfunc
def scale(n: cython.Py_ssize_t, given: Input, factor: float, x_factor: Input, out: Output) -> float:
    """Scale one gradient, and return its 1-norm."""
    total = 0.0
    for j in range(n):
        out[j] = given[j] * (factor * x_factor[j])
        total += fabs(out[j])
    return total
