# cython: infer_types=True, cdivision=True
"""What the functions' values show along a line: the reduction that is possible, and the curvature."""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, fabs
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._termination.directions import Ray
from cython.cimports.sqpdust._termination.residuals import KKTResiduals
from cython.cimports.sqpdust._vectors import distance, inner, largest, moved, product

from sqpdust._arrays import Vector
from sqpdust._evaluation.validity import is_invalid
from sqpdust._termination.criteria import DEFAULT_TOL

PROBE = 1e-2  # Relative to the size of x: long enough to rise above noise, and short enough to see one parabola.
WIDE = 0.5  # Long enough to leave a plateau.
GROWTH = cython.declare(cython.double, 10)
SIGNAL_TO_NOISE = cython.declare(cython.double, 10)  # Times the noise, for a change of the value to count.
MOST_CALLS = cython.declare(cython.int, 20)
DESCENT_STEPS = 3


@cython.cclass
class Lagrangian:
    """weight f + y'c near a point."""

    def __init__(
        self, problem: Problem, point: Point, weight: float, y: Vector, noise: float, gradient_error: float = 0
    ) -> None:
        self.problem, self.point, self.weight, self.y = problem, point, weight, y
        self.noise, self.gradient_error = noise, gradient_error

    def rise(self, trial: Point) -> float:
        """Infinite outside the functions' domain."""
        point = self.point
        in_objective = self.weight * (trial.f - point.f) if trial.f < INFINITY else INFINITY
        if is_invalid(in_objective, max(point.size_of_f(), 1) * max(distance(trial.x, point.x), 1) ** 2):
            return INFINITY
        return in_objective + inner(self.y, moved(trial.c, -1, point.c))

    def slope(self, d: Vector) -> float:
        return self.weight * inner(self.point.g, d) + inner(self.y, product(self.point.J, d))


@cython.cclass
class Line:
    """What `probe_line` has found."""

    best: Point | None
    reduction: float  # At `best`.
    bound: float  # On the reduction along the line: infinite if it falls until the domain ends.
    curved_at: Point | None  # Where it first showed curvature.
    curvature: float  # There, or 0.


def probe_line(along: Lagrangian, ray: Ray, enough: float, t: float = PROBE, may_stray: cython.bint = False) -> Line:
    """Go along the ray from the length t, until its minimum is found, or its reduction is seen to be below `enough`.

    A slope beyond its error is followed however far that takes. A flat line is left at the length `WIDE`.
    """
    problem, point, line = along.problem, along.point, Line()
    slope, slope_error, reach = along.slope(ray.direction), along.gradient_error, ray.reach
    wide: float = WIDE
    relative_error: float = PROBE**2
    most_violation = INFINITY if may_stray else point.v + max(point.v, 1 / GROWTH)
    t, rises, has_valid_point = min(t, reach), 0, False
    for _ in range(MOST_CALLS):
        trial = problem.evaluate(moved(point.x, t, ray.direction))
        rise, visible = along.rise(trial), SIGNAL_TO_NOISE * along.noise * max(t, 1.0)
        if rise < 0 and trial.v > most_violation:  # So far from the constraints, the Lagrangian means nothing.
            rise = INFINITY
        if -rise > max(line.reduction, visible):
            line.reduction, line.best = -rise, trial
        elif line.best is not None or (rises := rises + (visible < rise < INFINITY)) > 2:
            break  # On a kink, parabolas would predict a reduction for ever.
        if rise == INFINITY:
            if has_valid_point:
                break
            t = reach = t / GROWTH
            line.bound = INFINITY
            continue
        nonlinear, has_valid_point = rise - t * slope, True
        is_curved = fabs(rise) > visible and fabs(nonlinear) > visible + t * (
            slope_error + fabs(slope) * relative_error
        )
        if is_curved:
            line.curved_at, line.curvature = line.curved_at or trial, line.curvature or 2 * nonlinear / t**2
        elif line.curved_at is None and visible < t * slope_error:  # It is straight so far, and gives the better slope.
            slope, slope_error = rise / t, visible / t
        if is_curved and nonlinear > 0 and (minimizer := max(-slope * t * t / (2 * nonlinear), 0.0)) < 2 * t:
            line.bound = -slope * min(minimizer, reach) / 2
            if line.bound <= enough or t < 2 * minimizer:
                break
            t = minimizer
        elif t >= reach or (t >= wide and not (slope < -slope_error or line.best is not None)):
            break
        elif line.best is not None:
            t = min(t * GROWTH, reach)
        else:
            t = min(t * GROWTH**2, INFINITY if slope < -slope_error else wide, reach)
    line.bound = max(line.bound, line.reduction)
    return line


def descend(problem: Problem, point: Point) -> Point | None:
    """Where a few steps of steepest descent on f lead, ignoring the constraints, short of where f is unbounded."""
    lower, y = None, np.zeros(problem.m)
    for _ in range(DESCENT_STEPS):
        sizes, gradient = point.sizes, KKTResiduals(problem, point, 1.0, y, None).gradient
        if not gradient.any():
            break
        along = Lagrangian(problem, point, 1.0, y, problem.f_error(point))
        ray = Ray(-gradient / largest(gradient) * sizes, 1 / DEFAULT_TOL)
        best = probe_line(along, ray, 0.0, PROBE, True).best
        if not (best and largest((best.x - point.x) / sizes) < ray.reach / 2 and problem.accept(best)):
            break
        point = lower = best
    return lower
