"""What the functions' values show along a line: what there is to gain, their curvature, and their noise."""

import math
from typing import NamedTuple

import numpy as np

from sqpdust._arrays import EPS, Vector
from sqpdust._evaluation.precision import Precision
from sqpdust._scaled.problem import Point, Problem
from sqpdust._vectors import largest
from sqpdust._verdict.directions import Ray, inward_direction
from sqpdust._verdict.residuals import Residuals

PROBE = 1e-2  # Relative to the size of x: long enough to rise above noise, and short enough to see one parabola.
WIDE_PROBE = 0.5  # The way off a plateau.
GROWTH, LONGEST, MOST_CALLS = 10.0, 1e15, 25
MOST_SETBACKS = 2  # Parabolas that promise a gain in vain. On a kink they go on so for ever.
SENTINEL = 1e2  # A rise this many times |f| over a probe is taken for a value that means "invalid".
DESCENT_STEPS = 3
SAMPLES, ORDER = 8, 3
SPACINGS = (1e-6, 1e-4, 3e-3)  # The wider ones are for rounded values, which the first may leave unchanged.


class Lagrangian(NamedTuple):
    """weight f + y'c near a point."""

    problem: Problem
    point: Point
    weight: float
    y: Vector
    noise: float
    slope_error: float = 0.0

    def rise(self, trial: Point) -> float:
        point = self.point
        in_objective = self.weight * (trial.f - point.f) if trial.f < math.inf else math.inf
        if in_objective > SENTINEL * max(point.magnitude, 1.0) * max(1.0, abs(trial.x - point.x).max()) ** 2:
            return math.inf
        return in_objective + float(self.y @ (trial.c - point.c))

    def slope(self, d: Vector) -> float:
        return float(self.weight * self.point.g.dot(d) + self.y.dot(self.point.J @ d))


class Line(NamedTuple):
    promised: float  # The gain at the least point of the last parabola that fitted.
    gain: float  # At `best`.
    best: Point | None
    first: Point | None  # Where the line first showed a bend.
    curvature: float  # There, or 0.
    slope_mismatch: float  # How far the values' slope is from the derivatives', beyond doubt.


def probe_line(
    along: Lagrangian,
    ray: Ray,
    enough: float,
    is_steady: bool,
    checks_slope: bool = False,
    is_greedy: bool = False,
    most_violation: float = 0.1,
) -> Line:
    """Go along the ray by steps of growing length, until it is clear whether more than `enough` can be gained.

    `is_steady` says that the slope is no error, so that it is worth following however far that takes.
    `is_greedy` asks for the least point, and not just for a better one.
    """
    problem, point, visible = along.problem, along.point, 10 * along.noise
    slope, doubt = along.slope(ray.direction), along.slope_error
    t, reach = min(PROBE, ray.reach), min(ray.reach, LONGEST)
    promised = gain = curvature = mismatch = 0.0
    best = first = None
    setbacks = 0
    for _ in range(MOST_CALLS):
        trial = problem.evaluate(point.x + t * ray.direction)
        rise = along.rise(trial)
        if -rise > max(gain, visible) and trial.v <= point.v + max(most_violation, point.v):
            gain, best = -rise, trial
        elif best or (setbacks := setbacks + (rise > visible)) > MOST_SETBACKS:
            break
        if rise == math.inf:
            t = reach = t / 30
            promised = promised if first else math.inf
            continue
        if checks_slope and abs(rise) > visible:
            checks_slope, half = False, along.rise(problem.evaluate(point.x + t / 2 * ray.direction))
            measured = (4 * half - rise) / t
            if half < math.inf and abs(measured - slope) > 10 * doubt + (abs(rise - 2 * half) / 2 + visible) / t:
                mismatch, slope, doubt = abs(measured - slope), min(measured, slope), visible / t
        bend = rise - t * slope
        if first is None and abs(bend) > visible + t * (1e-3 * abs(slope) + doubt):
            first, curvature = trial, 2 * bend / t**2
        elif first is None and visible < t * doubt:  # The line is straight so far, and now gives the better slope.
            slope, doubt = rise / t, visible / t
        if first and bend > 0:
            lowest = min(max(-slope * t * t / (2 * bend), 0.0), reach)
            promised = -lowest * (slope + bend * lowest / t**2)
            if promised <= enough or 0.5 * t < lowest < 2 * t:
                break
            t = min(lowest, GROWTH * t)
        else:
            is_flat = t >= WIDE_PROBE and not (is_steady or best)
            is_far_enough = t >= 1 and not is_greedy and gain > max(enough, PROBE)
            if t >= reach or is_flat or is_far_enough:
                break
            t = min(reach, t * GROWTH if best else t * GROWTH**2 if is_steady else WIDE_PROBE)
    return Line(promised, gain, best, first, curvature, mismatch)


def descend(problem: Problem, point: Point) -> Point | None:
    """Where a few steps of steepest descent on f lead, whatever the rows say, short of where it falls without end."""
    lower, no_rows = None, np.zeros(problem.m)
    for _ in range(DESCENT_STEPS):
        sizes, slopes = point.sizes, Residuals(problem, point, 1.0, no_rows, None).slopes
        if not slopes.any():
            break
        along, ray = (
            Lagrangian(problem, point, 1.0, no_rows, problem.f_error(point)),
            Ray(-slopes / largest(slopes) * sizes, 1e6),
        )
        best = probe_line(along, ray, 0.0, True, is_greedy=True, most_violation=math.inf).best
        if not (best and largest((best.x - point.x) / sizes) < ray.reach / 2 and problem.accept(best)):
            break
        point = lower = best
    return lower


def probed_curvature(problem: Problem, point: Point, direction: Vector) -> float:
    """That of f along a direction whose largest relative move is 1, or 0 if it does not show."""
    along = Lagrangian(problem, point, 1.0, np.zeros(problem.m), problem.f_error(point))
    for t in (PROBE, PROBE / 30):
        trial = problem.evaluate(point.x + t * direction)
        if (bend := along.rise(trial) - along.slope(trial.x - point.x)) < math.inf:
            return 2 * abs(bend) / t**2 if abs(bend) > 10 * along.noise else 0.0
    return 0.0


def telling_length(problem: Problem, point: Point) -> float:
    """The move, in sizes of x, over which the violated rows change at all. Rounding may hide them from differences."""
    excess = np.abs(problem.excess(point.c))
    for t in (1.0, 1e2, 1e4, 1e6):
        trial = problem.evaluate(point.x + t * inward_direction(problem, point, t))
        if not (np.abs(trial.c - point.c) <= 1e-3 * excess)[excess > 0.1 * excess.max()].all():
            return t
    return 1.0


def measured_precision(problem: Problem, point: Point) -> Precision | None:
    """The precision with the noise that the values show, if that is well above what was assumed."""
    noise = _noise(problem, point)
    known = np.append(problem.f_error(point) + EPS * abs(point.g) @ abs(point.x), problem.row_errors(point))
    if not (is_noisy := noise > 10 * known + 1e-15).any():
        return None
    units, relative = problem.units, problem.precision.relative_noise
    if problem.differences:
        direction = inward_direction(problem, point, 0.2) / 10
        table = np.array(
            [[each.f, *each.c] for each in (point, *(problem.evaluate(point.x + k * direction) for k in (1, 2)))]
        )
        with np.errstate(all="ignore"):
            variation = np.maximum(10 * abs(table[1] - table[0]), 100 * abs(np.diff(table, 2, axis=0)[0]))
            variation = np.where(np.isfinite(variation) & (variation < 1e4), np.maximum(variation, 100 * noise), 1.0)
            relative = max(float((noise / variation)[is_noisy].max()), EPS)
    return problem.precision._replace(
        f_noise=float(noise[0] * units.f), row_noise=noise[1:] * units.rows, relative_noise=relative, is_central=True
    )


def _noise(problem: Problem, point: Point) -> Vector:
    """The standard deviation in f and then in each row, scaled as they are.

    A table of differences shows it, as in Moré and Wild, "Estimating Computational Noise".
    """
    noise = np.zeros(problem.m + 1)
    unknown = np.ones(problem.m + 1, dtype=bool)
    for spacing in SPACINGS:
        direction = spacing * inward_direction(problem, point, SAMPLES * spacing)
        # The point itself is left out, since it may lie on a kink or beside a pole.
        samples = [problem.evaluate(point.x + k * direction) for k in range(1, SAMPLES)]
        table = np.array([[sample.f, *sample.c] for sample in samples])
        if not np.isfinite(table).all():
            break
        differences = np.diff(table, ORDER, axis=0)
        # Noise bends a line both ways. A kink bends it one way, and a smooth function all alike.
        bends = np.diff(table, 2, axis=0)
        bends -= np.median(bends, axis=0)
        up, down = bends.max(axis=0), -bends.min(axis=0)
        erratic = (np.minimum(up, down) > 0.02 * np.maximum(up, down)) & (np.ptp(np.sign(differences), axis=0) == 2)
        level = np.sqrt(np.mean(differences**2, axis=0) / math.comb(2 * ORDER, ORDER))
        noise[unknown] = (level * erratic)[unknown]
        unknown &= np.count_nonzero(np.diff(table, axis=0), axis=0) < SAMPLES // 2
        if not unknown.any():
            break
    return noise
