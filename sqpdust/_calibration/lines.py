"""What the functions' values show along a line: what there is to gain, and where they bend."""

import math
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._calibration.directions import Ray
from sqpdust._evaluation.validity import is_invalid
from sqpdust._scaled.problem import Point, Problem
from sqpdust._vectors import inner, largest, moved, product
from sqpdust._verdict.criteria import DEFAULT_TOL, TELLING
from sqpdust._verdict.residuals import Residuals

PROBE = 1e-2  # Relative to the size of x: long enough to rise above noise, and short enough to see one parabola.
WIDE = 0.5  # The way off a plateau.
GROWTH, MOST_CALLS = 10.0, 20
DESCENT_STEPS = 3


class Lagrangian(NamedTuple):
    """weight f + y'c near a point."""

    problem: Problem
    point: Point
    weight: float
    y: Vector
    noise: float
    slope_error: float = 0.0

    def rise(self, trial: Point) -> float:
        """Infinite beyond the edge of the functions' domain."""
        point = self.point
        in_objective = self.weight * (trial.f - point.f) if trial.f < math.inf else math.inf
        if is_invalid(in_objective, max(point.magnitude, 1.0) * max(largest(moved(trial.x, -1, point.x)), 1.0) ** 2):
            return math.inf
        return in_objective + inner(self.y, moved(trial.c, -1, point.c))

    def slope(self, d: Vector) -> float:
        return self.weight * inner(self.point.g, d) + inner(self.y, product(self.point.J, d))


class Line(NamedTuple):
    gain: float  # At `best`.
    best: Point | None
    bound: float  # The most that the line may gain: infinite if it falls until it ends at an edge.
    bent: Point | None  # Where it first showed a bend.
    curvature: float  # There, or 0.


def probe_line(along: Lagrangian, ray: Ray, enough: float, t: float = PROBE, may_stray: bool = False) -> Line:
    """Go along the ray from the length t, until its least point is found, or is seen to gain less than `enough`.

    A slope beyond its error is followed however far that takes. A flat line is left at the length `WIDE`.
    """
    problem, point = along.problem, along.point
    slope, doubt = along.slope(ray.direction), along.slope_error
    most_violation = math.inf if may_stray else point.v + max(point.v, 1 / GROWTH)
    t, reach = min(t, ray.reach), ray.reach
    gain = bound = curvature = 0.0
    best = bent = None
    setbacks, has_room = 0, False
    for _ in range(MOST_CALLS):
        trial = problem.evaluate(moved(point.x, t, ray.direction))
        rise, visible = along.rise(trial), TELLING * along.noise * max(t, 1.0)
        if rise < 0 and trial.v > most_violation:  # So far off the rows, the Lagrangian means nothing.
            rise = math.inf
        if -rise > max(gain, visible):
            gain, best = -rise, trial
        elif best or (setbacks := setbacks + (visible < rise < math.inf)) > 2:  # On a kink, parabolas promise for ever.
            break
        if rise == math.inf:
            if has_room:
                break
            t = reach = t / GROWTH
            bound = math.inf
            continue
        bend, has_room = rise - t * slope, True
        if is_bent := abs(rise) > visible and abs(bend) > visible + t * (doubt + abs(slope) * PROBE**2):
            bent, curvature = bent or trial, curvature or 2 * bend / t**2
        elif bent is None and visible < t * doubt:  # The line is straight so far, and now gives the better slope.
            slope, doubt = rise / t, visible / t
        if is_bent and bend > 0 and (lowest := max(-slope * t * t / (2 * bend), 0.0)) < 2 * t:
            bound = -slope * min(lowest, reach) / 2
            if bound <= enough or t < 2 * lowest:
                break
            t = lowest
        elif t >= reach or (t >= WIDE and not (slope < -doubt or best)):
            break
        else:
            t = min(t * GROWTH if best else t * GROWTH**2 if slope < -doubt else min(t * GROWTH**2, WIDE), reach)
    return Line(gain, best, max(bound, gain), bent, curvature)


def descend(problem: Problem, point: Point) -> Point | None:
    """Where a few steps of steepest descent on f lead, whatever the rows say, short of where it falls without end."""
    lower, no_rows = None, np.zeros(problem.m)
    for _ in range(DESCENT_STEPS):
        sizes, slopes = point.sizes, Residuals(problem, point, 1.0, no_rows, None).slopes
        if not slopes.any():
            break
        along = Lagrangian(problem, point, 1.0, no_rows, problem.f_error(point))
        ray = Ray(-slopes / largest(slopes) * sizes, 1 / DEFAULT_TOL)
        best = probe_line(along, ray, 0.0, may_stray=True).best
        if not (best and largest((best.x - point.x) / sizes) < ray.reach / 2 and problem.accept(best)):
            break
        point = lower = best
    return lower
