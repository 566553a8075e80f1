# cython: infer_types=True, cdivision=True
"""The reduced Hessian of the Lagrangian at a candidate solution: from the run's steps, and from probes if need be.

The steps give a lower bound on it, and so an upper bound on the reduction that is left. A part of the gradient that
they leave unexplained may lead along a flat valley, however small it is. A probe along it is a step of conjugate
gradients.
"""

from functools import partial
from operator import matmul

import cython
import numpy as np
from cython.cimports.libc.float import DBL_EPSILON
from cython.cimports.libc.math import INFINITY, fabs, sqrt
from cython.cimports.sqpdust._buffers import doubles, zeros
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._termination.conjugate import bounded_reduction, conjugate_changes, unexplained_gradient
from cython.cimports.sqpdust._termination.criteria import (
    Assessment,
    OptimalityEstimate,
    Tolerances,
    allowance,
    has_vanished,
)
from cython.cimports.sqpdust._termination.directions import Ray, TangentSpace, active_constraints
from cython.cimports.sqpdust._termination.lines import Lagrangian, Line, probe_line
from cython.cimports.sqpdust._termination.near_bounds import is_beside_a_pole
from cython.cimports.sqpdust._termination.residuals import KKTResiduals, SecantPair
from cython.cimports.sqpdust._termination.secant_history import SecantHistory, hidden_reduction
from cython.cimports.sqpdust._vectors import (
    combined,
    inner,
    largest,
    largest_along,
    moved,
    multiple,
    product,
    scattered,
)

from sqpdust import _arrays
from sqpdust._arrays import Indices, Vector
from sqpdust._scaled.curvature import Curvature
from sqpdust._scaled.iterate import Start
from sqpdust._termination import criteria, lines
from sqpdust._termination.candidate import Candidate

DEFAULT_TOL = cython.declare(cython.double, criteria.DEFAULT_TOL)
PROBE = cython.declare(cython.double, lines.PROBE)
TINY = cython.declare(cython.double, _arrays.TINY)

# Of the reduction that a solution may leave: a derivative below it is too small for the probes here to follow.
NEGLIGIBLE = cython.declare(cython.double, 1e-3)
# A longer step than this shows the curvature at its end only if f was a parabola along it, to within this share.
SHORT_MOVE = cython.declare(cython.double, 0.1)
PARABOLA_MISFIT = cython.declare(cython.double, 1e-3)
FEW = 12  # Directions that are all measured if need be. Of more, a few stand for the rest.
SIGNAL_TO_NOISE = cython.declare(cython.double, 10)  # Times its rounding or noise, for a value or a slope to count.
# A curvature below this share of the largest is lost in the rounding of that.
FLAT_SHARE = cython.declare(cython.double, 100 * DBL_EPSILON)
# A probe refutes a claim only by this many times the run's aim, since the method's model may be off by as much.
# For the same reason, it need not look for less than one part in as many of the limit.
MODEL_ERROR = cython.declare(cython.double, 100)
# Until a probe has confirmed the Newton direction, the unseen curvature is assumed to be this many times less.
UNCONFIRMED_CAUTION = cython.declare(cython.double, 100)
# Values that give one part in this many of the reduction that the gradient predicts contradict it.
CONTRADICTION = cython.declare(cython.double, 10)
SHORTEST_RAY = cython.declare(cython.double, PROBE / 10)  # A bound any nearer would leave a probe nothing to see.


@cython.cclass
class CurvatureCheck:
    estimate: OptimalityEstimate = cython.declare(OptimalityEstimate, visibility="readonly")
    probes: list[Point] = cython.declare(list, visibility="readonly")  # Differentiated.
    better: Point | None = cython.declare(Point, visibility="readonly")
    contradicts_gradient: bool = cython.declare(cython.bint, visibility="readonly")  # Whether the values do.

    def __init__(
        self,
        estimate: OptimalityEstimate,
        probes: list[Point],
        better: Point | None = None,
        contradicts_gradient: cython.bint = False,
    ) -> None:
        self.estimate, self.probes, self.better = estimate, probes, better
        self.contradicts_gradient = contradicts_gradient


def check_reduced_hessian(candidate: Candidate) -> CurvatureCheck:
    return ReducedHessian(candidate.start, candidate.at, candidate.history, candidate.tolerances).check()


def flat_variables(candidate: Candidate, first_gradient: Vector) -> Indices | None:
    """Those in which f has shown neither a derivative nor curvature, and which the constraints leave free."""
    problem: Problem = candidate.problem
    at: Assessment = candidate.at
    history: SecantHistory = candidate.history
    point, n = at.iterate.point, problem.n
    least = max(at.gradient_noise, NEGLIGIBLE * allowance(at, at.estimate, candidate.tolerances).limit)
    flags = zeros(n)
    is_flat, g, x, first = doubles(flags, n), doubles(point.g, n), doubles(point.x, n), doubles(first_gradient, n)
    for j in range(n):
        is_flat[j] = fabs(g[j]) * max(fabs(x[j]), 1) <= least and problem.conversion.low[j] < problem.conversion.high[j]
    if largest(flags) and problem.m:
        if history.moves and not (largest(first_gradient) or largest(point.g)):  # There is no objective.
            return None
        # A variable of the inactive constraints counts only if f has depended on it.
        in_any, y = largest_along(point.J, 0), at.iterate.multipliers
        in_active = largest_along(point.J, 0, moved(np.abs(y), -1, problem.y_min))
        is_in_any, is_in_active = doubles(in_any, n), doubles(in_active, n)
        for j in range(n):
            is_flat[j] *= not is_in_any[j] or (first[j] != 0 and not is_in_active[j])
    if not largest(flags) or history.is_level(point):
        return None
    pair: SecantPair
    for pair in history.secants(at):
        if pair.largest_move < SHORT_MOVE or fabs(pair.misfit) < PARABOLA_MISFIT * fabs(pair.curvature):
            for j in range(n):
                is_flat[j] *= fabs(pair.change[j]) <= 2 * least
    return np.flatnonzero(flags) if largest(flags) else None


@cython.final
@cython.cclass
class ReducedHessian:
    problem: Problem
    point: Point
    at: Assessment
    residuals: KKTResiduals
    history: SecantHistory
    tolerances: Tolerances
    tangent_space: TangentSpace
    along: Lagrangian
    curvature: Curvature
    newton: Vector  # The direction of the Newton step, negated.
    step_pairs: list[SecantPair]
    probe_pairs: list[SecantPair]
    probes: list[Point]
    is_model_exact: cython.bint  # As the method's is at a vertex, or with an exact Hessian.
    lacks_pairs: cython.bint
    is_all_seen: cython.bint  # Whether the pairs span the null space.
    flat: float  # A curvature that counts as none.
    least_curvature: float
    scale: float
    reduction: float  # An upper bound.
    limit: float  # These two are those of the `allowance`.
    noise: float
    enough: float  # The reduction by which a probe refutes the claim.

    def __init__(self, start: Start, at: Assessment, history: SecantHistory, tolerances: Tolerances) -> None:
        self.problem, self.curvature = start.problem, start.curvature
        self.history, self.tolerances = history, tolerances
        self.at, self.point, self.residuals, y = at, at.iterate.point, at.residuals, at.iterate.multipliers
        active = active_constraints(self.problem, y)
        self.tangent_space = TangentSpace(self.problem, self.point, at.residuals.active_bounds, active)
        self.step_pairs, self.probe_pairs, self.probes = history.secants(at), [], []
        self.is_model_exact = at.residuals.freedom <= 0 or at.iterate.is_newton
        # A step that fits no parabola tells nothing of the curvature at its end, nor of the differences' truncation.
        self.lacks_pairs = not (self.step_pairs or self.is_model_exact)
        error = at.gradient_noise if self.lacks_pairs else at.gradient_error
        self.flat = 0 if self.lacks_pairs else FLAT_SHARE * history.hessian_norm
        error += SIGNAL_TO_NOISE * (at.noise - at.measured_noise) + self.flat
        self.along = Lagrangian(self.problem, self.point, 1.0, y, at.noise - at.measured_noise / 2, error)
        self.least_curvature, self.reduction, self.is_all_seen = INFINITY, INFINITY, self.is_model_exact
        self.take_curvature(INFINITY)

    @cython.cfunc
    def check(self) -> CurvatureCheck:
        if refuted := self.probe_gradient():
            return refuted
        if self.reduction <= self.limit:
            if is_beside_a_pole(self.problem, self.at, self.limit):
                self.reduction = INFINITY
            elif refuted := self.probe_unseen():
                return refuted
        return CurvatureCheck(self.estimate(), self.probes)

    @cython.cfunc
    def probe_gradient(self) -> CurvatureCheck | None:
        """First the entries that no move has changed, and then the model's Newton step."""
        at, residuals = self.at, self.residuals
        is_explained = is_confirmed = is_blocked = has_probed = False
        are_few: cython.bint = residuals.freedom <= FEW
        count_before = INFINITY
        # The rounding of the largest curvature excuses no entry that stood still and may give enough of a reduction.
        own_error = self.along.gradient_error - max(self.flat - self.enough, 0)
        self.fit(is_confirmed)
        for _ in range(2 + (max(residuals.freedom, 1) if are_few else 1)):
            pairs = self.probe_pairs + self.step_pairs
            unexplained = None if is_explained else unexplained_gradient(pairs, residuals, own_error)
            if unexplained is None and (self.reduction <= self.limit or self.is_model_exact):
                break
            wanted, before = self.newton if unexplained is None else unexplained, self.reduction
            slope = fabs(inner(residuals.gradient, wanted)) / largest(wanted) or TINY
            if (ray := self.tangent_space.ray(multiple(-1, wanted), self.enough / slope, False, True)) is None:
                is_explained, is_blocked = True, not has_probed
                self.fit(is_confirmed)
                continue
            # If the line has turned up where its slope would have given the limit, convexity bounds its reduction.
            line = self.probe(ray, min(self.limit / slope, PROBE))
            is_blocked, has_probed = False, True
            if line.bound > self.enough:
                self.learn(line.curved_at)
                return self.refuted(line, CONTRADICTION * line.reduction < line.bound < INFINITY)
            is_confirmed |= unexplained is None
            if unexplained is not None:  # An entry that its own probe has not changed is not worth a second one.
                count: float = int(np.count_nonzero(unexplained))
                is_explained, count_before = line.curved_at is None or count >= count_before, count
            self.fit(is_confirmed)
            # By differences, the gradient at a probe is costly.
            is_done = self.reduction <= self.limit and (unexplained is None or is_explained or at.measured_noise != 0)
            if not (at.is_differenced and is_done):
                self.learn(line.curved_at)
                self.fit(is_confirmed)
                if unexplained is None and self.reduction == before:
                    break
        if not are_few and self.reduction > self.limit:
            self.fit(is_confirmed, self.scale)
        if is_blocked and at.estimate.reduction > DEFAULT_TOL * at.estimate.scale:
            self.reduction = at.estimate.reduction  # Where many constraints meet, the rays may have missed a way down.
        return None

    @cython.cfunc
    def probe_unseen(self) -> CurvatureCheck | None:
        """Probe a direction that no move has seen. That finds plateaus, saddles, and values that are rounded."""
        at, point, tangent_space, n = self.at, self.point, self.tangent_space, self.problem.n
        if self.is_all_seen or self.history.is_level(point) or (wanted := self.unseen_direction()) is None:
            return None
        # A difference of exactly 0 may be that of a rounded value, so the way down may be on either side.
        g, active, zeros = doubles(point.g, n), doubles(self.residuals.active_bounds, n), 0
        for j in range(n if at.is_differenced else 0):
            zeros += not (g[j] or active[j])
        downhill = -1 if inner(self.residuals.gradient, wanted) > 0 else 1
        is_curved = False
        for sign in (1, -1):
            direction = multiple(sign * downhill, wanted)
            direction = direction if self.curvature.is_exact else tangent_space.reflected(direction, SHORTEST_RAY)
            if (ray := tangent_space.ray(direction, SHORTEST_RAY, sign > 0)) is None:
                break
            line = self.probe(ray, PROBE, True)
            if line.reduction > self.enough:
                return self.refuted(line, zeros > 0)
            is_curved |= line.curved_at is not None
            if is_curved and not zeros:
                break
        is_rounded = is_curved and at.is_differenced and zeros == self.residuals.free and not self.step_pairs
        return CurvatureCheck(self.estimate(), self.probes, None, True) if is_rounded else None

    @cython.cfunc
    def unseen_direction(self) -> Vector | None:
        """Under an exact Hessian, it must have negative curvature."""
        tangent_space, n = self.tangent_space, self.problem.n
        changes = conjugate_changes(self.probe_pairs, self.step_pairs, n, self.at.gradient_noise, False)[0]
        seen = bounded_reduction(tangent_space.project_each(changes), self.residuals.gradient, self.scale, 1.0, 0.0)[2]
        if len(seen) >= tangent_space.dimension(self.residuals.freedom):
            return None
        if self.curvature.is_exact:
            H = self.curvature.matrix(self.point, 1.0, self.at.iterate.multipliers)
            return tangent_space.negative_curvature(partial(matmul, H))
        wanted = tangent_space.project(scattered(n))
        return moved(wanted, -1, combined(product(seen, wanted), seen))

    @cython.cfunc
    def probe(self, ray: Ray, length: float, is_second_order: cython.bint = False) -> Line:
        line = probe_line(self.along, ray, self.enough, length)
        if line.curvature > 0 and (not is_second_order or line.best is not None or self.least_curvature == INFINITY):
            relative = ray.direction / self.tangent_space.sizes
            self.take_curvature(line.curvature / inner(relative, relative))
        elif line.best is not None:  # It falls and never curves up, as on the edge of a plateau.
            self.take_curvature(line.reduction)
        return line

    @cython.cfunc
    def learn(self, probe: Point | None) -> None:
        if probe is not None and (probe.g is not None or self.problem.differentiate(probe)):
            y, active_bounds = self.at.iterate.multipliers, self.residuals.active_bounds
            self.probes.append(probe)
            self.probe_pairs.append(SecantPair(self.point, probe, y, active_bounds, probe.scaling.x))

    @cython.cfunc
    def take_curvature(self, curvature: float) -> None:
        """The least that was seen is the scale, so that no steep direction or huge multiplier loosens the test."""
        at, residuals = self.at, self.residuals
        if self.flat < curvature < self.least_curvature:
            self.least_curvature = curvature
        if self.least_curvature < INFINITY:
            self.scale = max(self.least_curvature, DEFAULT_TOL * residuals.gradient_norm)
        else:
            self.scale = min(at.estimate.scale, self.point.size_of_f()) if self.lacks_pairs else at.estimate.scale
        if residuals.freedom <= 0:
            self.scale = max(self.scale, at.estimate.scale)
        allowed = allowance(at, self.estimate(), self.tolerances)
        self.limit, self.noise = allowed.limit, allowed.noise
        wanted = min(max(MODEL_ERROR * allowed.aim, self.limit / MODEL_ERROR, self.flat), self.limit)
        self.enough = max(wanted, self.noise, SIGNAL_TO_NOISE * self.along.noise)

    @cython.cfunc
    def fit(self, is_confirmed: cython.bint, assumed: float = 0) -> None:
        """Bound the reduction by the pairs that there are, with this curvature in the directions that they miss."""
        residuals, tangent_space = self.residuals, self.tangent_space
        changes, least = conjugate_changes(self.probe_pairs, self.step_pairs, self.problem.n, self.at.gradient_noise)
        self.take_curvature(least)
        if self.is_model_exact:
            self.reduction = residuals.reduction
            return
        # By default so little that a gradient passes only if, however flat the way, it reduces f by a small share.
        size = min(self.scale, fabs(self.point.f))
        share = max(self.tolerances.tol * size, self.noise) / (self.limit or 1)
        assumed = assumed or max(share * size / (1 if is_confirmed else UNCONFIRMED_CAUTION), TINY)
        rounding = SIGNAL_TO_NOISE * DBL_EPSILON * sqrt(inner(residuals.terms, residuals.terms))
        error = self.along.gradient_error * sqrt(residuals.freedom) + rounding
        self.reduction, self.newton, seen = bounded_reduction(
            tangent_space.project_each(changes), tangent_space.project(residuals.gradient), self.scale, assumed, error
        )
        if has_vanished(self.at, self.tolerances):
            self.reduction = min(self.reduction, fabs(self.point.f))
        self.is_all_seen = len(seen) >= tangent_space.dimension(residuals.freedom)

    @cython.cfunc
    def estimate(self) -> OptimalityEstimate:
        at, scale = self.at, self.scale
        if not at.estimate.hidden:
            return OptimalityEstimate(self.reduction, scale)
        share = min(scale / self.history.hessian_norm, 1) if self.lacks_pairs else 1
        error = at.gradient_noise + share * (at.gradient_error - at.gradient_noise)
        # Under noise, all is never seen.
        is_sure = at.measured_noise != 0 or (self.is_all_seen and self.least_curvature < INFINITY)
        least = scale if is_sure else min(scale, self.point.size_of_f())
        return OptimalityEstimate(self.reduction, scale, hidden_reduction(self.residuals.freedom, error, least))

    @cython.cfunc
    def refuted(self, line: Line, contradicts_gradient: cython.bint) -> CurvatureCheck:
        estimate = OptimalityEstimate(max(line.bound, 2 * self.limit), self.scale, self.estimate().hidden)
        better = line.best if line.reduction > self.enough else None
        return CurvatureCheck(estimate, self.probes, better, contradicts_gradient)
