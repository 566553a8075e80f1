# cython: infer_types=True, cdivision=True
"""The augmented Lagrangian of [ssqp], its stabilized quadratic model, and the KKT residual."""

import cython
from cython.cimports.libc.float import DBL_EPSILON
from cython.cimports.libc.math import INFINITY, fabs, sqrt
from cython.cimports.sqpdust._buffers import Output, doubles, empty, filled
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._steps.line_search import correction_term
from cython.cimports.sqpdust._steps.trust_box import TrustBox
from cython.cimports.sqpdust._subproblem.model import Model, Step
from cython.cimports.sqpdust._vectors import combined, inner, moved, multiple, product

from sqpdust._arrays import Hessian, Vector
from sqpdust._subproblem.convexify import Convexifier

LEAST_SIGMA = cython.declare(cython.double, 1e-14)
# Multipliers are shortened if less than this share of them would balance the gradient of f best.
LEAST_USEFUL_SHARE = cython.declare(cython.double, 0.5)


@cython.cclass
class AugmentedLagrangian:
    """f + the sum over the constraints of the greatest y c - softness (y - anchor)^2 / 2, with y >= 0 on inequalities.

    The anchor is the multiplier estimate. A constraint's softness is sigma over the square of its penalty weight.
    """

    anchor: Vector = cython.declare(object, visibility="readonly")
    sigma: float = cython.declare(cython.double, visibility="readonly")
    problem: Problem
    cap: float
    m: cython.int
    y_minima: Vector
    y_maxima: Vector
    softnesses: Vector
    # The memory of `anchor`, `y_minima` and `softnesses`.
    centre: Output
    y_min: Output
    softness: Output

    def __init__(self, problem: Problem, anchor: Vector, sigma: float, cap: float) -> None:
        self.problem, self.cap, self.m = problem, cap, problem.m
        self.y_minima, self.y_maxima = empty(self.m), filled(self.m, INFINITY)
        self.y_min = doubles(self.y_minima, self.m)
        for i in range(self.m):
            self.y_min[i] = -INFINITY if i < problem.equalities else 0
        self.recentre(anchor, sigma)

    @cython.ccall
    def recentre(self, anchor: Vector, sigma: float) -> None:
        self.centre, self.anchor, self.sigma = doubles(anchor, self.m), anchor, max(sigma, LEAST_SIGMA)
        self.softnesses = empty(self.m)  # A new array, since earlier models refer to the old one.
        self.softness = doubles(self.softnesses, self.m)
        weight = doubles(self.problem.y_max, self.m)
        for i in range(self.m):
            self.softness[i] = self.sigma / (weight[i] * weight[i])

    def balanced(self, point: Point, y: Vector) -> Vector:
        """The multiple of y that best balances the gradient of f in the free variables.

        The rest only answers the curvature of the last step, and as an anchor it would keep x infeasible.
        """
        n, combination = self.problem.n, combined(y, point.J)
        Jy, x, g = doubles(combination, n), doubles(point.x, n), doubles(point.g, n)
        lower, upper = doubles(self.problem.lower, n), doubles(self.problem.upper, n)
        size = balance = 0.0
        for j in range(n):
            if lower[j] < x[j] < upper[j]:
                size, balance = size + Jy[j] * Jy[j], balance - Jy[j] * g[j]
        return y if balance >= LEAST_USEFUL_SHARE * size or not size else multiple(max(balance / size, 0), y)

    @cython.ccall
    def multipliers(self, c: Vector) -> Vector:
        result = empty(self.m)
        y, value = doubles(result, self.m), doubles(c, self.m)
        for i in range(self.m):
            y[i] = self.multiplier(i, value[i])
        return result

    @cython.cfunc
    @cython.inline
    def multiplier(self, i: cython.int, value: float) -> float:
        return max(self.centre[i] + value / self.softness[i], self.y_min[i])

    def model(self, point: Point, H: Hessian, box: TrustBox) -> Model:
        c = empty(self.m)
        shifted, value = doubles(c, self.m), doubles(point.c, self.m)
        for i in range(self.m):
            shifted[i] = value[i] + self.softness[i] * self.centre[i]
        return Model(1, point.g, H, c, point.J, self.y_minima, self.y_maxima, box.lower, box.upper, self.softnesses)

    def slope(self, point: Point, d: Vector) -> float:
        return inner(point.g, d) + inner(self.multipliers(point.c), product(point.J, d))

    def reduction(self, point: Point, trial: Point) -> float:
        if trial.f == INFINITY or trial.v > self.cap:
            return -INFINITY
        old, new, total = doubles(point.c, self.m), doubles(trial.c, self.m), 0.0
        for i in range(self.m):
            # A difference of squares, from the change of c where that is exact and the multipliers' is not.
            before, after = self.multiplier(i, old[i]), self.multiplier(i, new[i])
            fall = old[i] - new[i] if min(before, after) > self.y_min[i] else self.softness[i] * (before - after)
            total += fall * (before + after)
        return point.f - trial.f + total / 2

    def is_within_error(self, point: Point, shortfall: float) -> bool:
        errors = self.problem.constraint_errors(point)
        error, c, total = doubles(errors, self.m), doubles(point.c, self.m), 0.0
        for i in range(self.m):
            if y := self.multiplier(i, c[i] + error[i]):
                total += error[i] * (fabs(y) + error[i] / self.softness[i])
        return shortfall <= self.problem.f_error(point) + total

    def is_plausible(self, point: Point, trial: Point, step: Step) -> bool:
        """Whether an exact penalty function has not risen: a small residual alone may be that of a maximum."""
        old, new = self.problem.violations(point.c), self.problem.violations(trial.c)
        before, after, y = doubles(old, self.m), doubles(new, self.m), doubles(step.y, self.m)
        in_constraints = 0.0
        for i in range(self.m):
            in_constraints += 2 * fabs(y[i]) * (fabs(after[i]) - fabs(before[i]))
        return trial.v <= self.cap and trial.f - point.f + in_constraints <= 10 * DBL_EPSILON * fabs(point.f)

    def correction(self, solver: Convexifier, model: Model, step: Step, point: Point, trial: Point) -> Vector | None:
        """The step with a second-order correction, if that may help."""
        if not (found := correction_term(self.problem, point, trial, step.slope)):
            return None
        term, is_invalid = found
        if not is_invalid and trial.f - point.f + inner(step.y, term) + step.violation - model.violation(model.c) > 0:
            return None  # The Lagrangian rose, which no correction changes.
        return solver.correct(model, step, moved(model.c, 1, term))

    @cython.ccall
    def gradient_norm(self, point: Point, y: Vector) -> float:
        """Of the Lagrangian for y, projected on the bounds."""
        n, combination = self.problem.n, combined(y, point.J)
        Jy, x, g = doubles(combination, n), doubles(point.x, n), doubles(point.g, n)
        lower, upper, total = doubles(self.problem.lower, n), doubles(self.problem.upper, n), 0.0
        for j in range(n):
            total += min(max(-g[j] - Jy[j], lower[j] - x[j]), upper[j] - x[j]) ** 2
        return sqrt(total)

    @cython.ccall
    def psi(self, point: Point, y: Vector) -> float:
        """The residual of feasibility and complementarity."""
        c, multiplier, total = doubles(point.c, self.m), doubles(y, self.m), 0.0
        for i in range(self.m):
            total += max(c[i], self.y_min[i] - multiplier[i]) ** 2
        return sqrt(total)

    def needs_outer_update(self, point: Point) -> bool:
        """Whether the anchor and sigma keep a point that no step improves from being feasible and complementary."""
        has_residual = self.psi(point, self.multipliers(point.c)) > sqrt(self.problem.derivative_error)
        return has_residual and self.sigma > LEAST_SIGMA

    def residual(self, point: Point, y: Vector) -> float:
        return self.gradient_norm(point, y) + self.psi(point, y)
