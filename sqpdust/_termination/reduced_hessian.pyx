# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The Lagrangian along the rows and bounds that a point rests on: by the run's steps, and by probes where those fail.

The steps give a lower bound on its Hessian, and so an upper bound on the gain. A slope that they leave unexplained
may be the floor of a valley, however small it is. Probing along it is a step of conjugate gradients.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from sqpdust._buffers cimport Input, doubles
from sqpdust._termination.directions cimport Ray, TangentSpace, active_constraints
from sqpdust._termination.near_bounds cimport is_beside_a_pole
from sqpdust._termination.lines cimport Lagrangian, Line, probe_line
from sqpdust._scaled.problem cimport Point, Problem
from sqpdust._vectors cimport combined, inner, largest, moved, multiple, product, scattered
from sqpdust._termination.conjugate cimport bounded_reduction, conjugate_changes, unsettled
from sqpdust._termination.criteria cimport MARGIN, TELLING, Assessment, OptimalityEstimate, Tolerances, allowance, has_vanished
from sqpdust._termination.residuals cimport KKTResiduals, Secant
from sqpdust._termination.secant_history cimport SecantHistory, hidden_reduction

from functools import partial
from operator import matmul

import numpy as np

cdef double DEFAULT_TOL, PROBE, TINY
from sqpdust._arrays import TINY
from sqpdust._termination.lines import PROBE
from sqpdust._termination.criteria import DEFAULT_TOL

FEW = 12  # Directions that are all measured if need be. Of more, a few stand for the rest.


cdef class CurvatureCheck:
    cdef readonly OptimalityEstimate estimate
    cdef readonly list probes  # Differentiated.
    cdef readonly Point better
    cdef readonly bint contradicts_gradient  # Whether the values do not do what the derivatives say.

    def __init__(self, OptimalityEstimate estimate not None, list probes, Point better=None, bint contradicts_gradient=False):
        self.estimate, self.probes, self.better, self.contradicts_gradient = estimate, probes, better, contradicts_gradient


def check_reduced_hessian(context):
    return Survey(context.start, context.at, context.history, context.tolerances).frame()


cdef class Survey:
    cdef Problem problem
    cdef Point point
    cdef Assessment at
    cdef KKTResiduals found
    cdef SecantHistory history
    cdef Tolerances tolerances
    cdef TangentSpace tangent_space
    cdef Lagrangian along
    cdef object curvature, newton
    cdef list steps, secants, probes  # The secants are those of the probes.
    cdef bint is_known, is_blind, is_all_seen
    cdef double flat, least, scale, reduction, limit, noise, enough

    def __init__(self, start, Assessment at not None, SecantHistory history not None, Tolerances tolerances not None):
        self.problem, self.curvature, self.history, self.tolerances = start.problem, start.curvature, history, tolerances
        self.at, self.point, self.found, y = at, at.iterate.point, at.residuals, at.iterate.multipliers
        self.tangent_space = TangentSpace(self.problem, self.point, at.residuals.active_bounds, active_constraints(self.problem, y))
        self.steps, self.secants, self.probes = history.secants(at), [], []
        self.is_known = at.residuals.freedom <= 0 or at.iterate.is_newton  # There the method's model is exact.
        # A step that fits no parabola tells nothing of the curvature at its end, nor of the differences' truncation.
        self.is_blind = not (self.steps or self.is_known)
        cdef double error = at.gradient_noise if self.is_blind else at.gradient_error
        self.flat = 0 if self.is_blind else MARGIN * DBL_EPSILON * history.stiffness  # The rounding of its terms.
        error += TELLING * (at.noise - at.measured_noise) + self.flat
        self.along = Lagrangian(self.problem, self.point, 1.0, y, at.noise - at.measured_noise / 2, error)
        self.least, self.reduction, self.is_all_seen = INFINITY, INFINITY, self.is_known
        self.take_curvature(INFINITY)

    cdef CurvatureCheck frame(self):
        if refuted := self.follow_slopes():
            return refuted
        if self.reduction <= self.limit:
            if is_beside_a_pole(self.problem, self.at, self.limit):
                self.reduction = INFINITY
            elif refuted := self.explore():
                return refuted
        return CurvatureCheck(self.estimate(), self.probes)

    cdef CurvatureCheck follow_slopes(self):
        """First those of single variables that no move has changed, and then the model's Newton step."""
        at, found = self.at, self.found
        cdef bint are_settled = False, is_checked = False, is_hemmed_in = False, has_probed = False
        cdef bint are_few = found.freedom <= FEW
        cdef double unsettled_before = INFINITY, before, slope, count
        # The rounding of the stiffest terms excuses no slope that stood still and may gain enough to matter.
        cdef double own_error = self.along.gradient_error - max(self.flat - self.enough, 0)
        cdef Ray ray
        self.fit(is_checked)
        for _ in range(2 + (max(found.freedom, 1) if are_few else 1)):
            slopes = None if are_settled else unsettled(self.secants + self.steps, found, own_error)
            if slopes is None and (self.reduction <= self.limit or self.is_known):
                break
            wanted, before = self.newton if slopes is None else slopes, self.reduction
            slope = fabs(inner(found.gradient, wanted)) / largest(wanted) or TINY
            if (ray := self.tangent_space.ray(multiple(-1, wanted), self.enough / slope, False, True)) is None:
                are_settled, is_hemmed_in = True, not has_probed
                self.fit(is_checked)
                continue
            # If the line has turned up where its slope would have gained the limit, convexity bounds its gain.
            line = self.probe(ray, min(self.limit / slope, PROBE))
            is_hemmed_in, has_probed = False, True
            if line.bound > self.enough:
                self.learn(line.bent)
                return self.refuted(line, TELLING * line.reduction < line.bound < INFINITY)
            is_checked |= slopes is None
            if slopes is not None:  # A slope that its own probe has not changed is not worth a second one.
                count = np.count_nonzero(slopes)
                are_settled, unsettled_before = line.bent is None or count >= unsettled_before, count
            self.fit(is_checked)
            # By differences a probe's slopes are dear.
            is_done = self.reduction <= self.limit and (slopes is None or are_settled or at.measured_noise != 0)
            if not (at.is_differenced and is_done):
                self.learn(line.bent)
                self.fit(is_checked)
                if slopes is None and self.reduction == before:
                    break
        if not are_few and self.reduction > self.limit:
            self.fit(is_checked, self.scale)
        if is_hemmed_in and at.estimate.reduction > DEFAULT_TOL * at.estimate.scale:  # Where many limits meet, a way may be left.
            self.reduction = at.estimate.reduction
        return None

    cdef CurvatureCheck explore(self):
        """Probe a direction that no move has seen. That finds plateaus, saddles, and values that are rounded."""
        at, point, tangent_space = self.at, self.point, self.tangent_space
        if self.is_all_seen or self.history.is_level(point) or (wanted := self.unseen()) is None:
            return None
        # A difference of exactly 0 may be that of a rounded value, so the way down may be on either side.
        cdef int j, zeros = 0, sign
        cdef Input g = doubles(point.g, self.problem.n), held = doubles(self.found.active_bounds, self.problem.n)
        for j in range(self.problem.n if at.is_differenced else 0):
            zeros += not (g[j] or held[j])
        cdef double downhill = -1 if inner(self.found.gradient, wanted) > 0 else 1
        cdef bint has_bent = False
        cdef Ray ray
        for sign in (1, -1):
            way = multiple(sign * downhill, wanted)
            way = way if self.curvature.is_exact else tangent_space.reflected(way, PROBE / TELLING)
            if (ray := tangent_space.ray(way, PROBE / TELLING, sign > 0)) is None:
                break
            line = self.probe(ray, PROBE, True)
            if line.reduction > self.enough:
                return self.refuted(line, zeros > 0)
            has_bent |= line.bent is not None
            if has_bent and not zeros:
                break
        is_unexplained = has_bent and at.is_differenced and zeros == self.found.free and not self.steps
        return CurvatureCheck(self.estimate(), self.probes, None, True) if is_unexplained else None

    cdef unseen(self):
        """Such a direction, if there is one. Under an exact Hessian, it must bend down."""
        tangent_space, n = self.tangent_space, self.problem.n
        changes = conjugate_changes(self.secants, self.steps, n, self.at.gradient_noise, False)[0]
        seen = bounded_reduction(tangent_space.project_each(changes), self.found.gradient, self.scale, 1.0, 0.0)[2]
        if len(seen) >= tangent_space.dimension(self.found.freedom):
            return None
        if self.curvature.is_exact:
            H = self.curvature.matrix(self.point, 1.0, self.at.iterate.multipliers)
            return tangent_space.negative_curvature(partial(matmul, H))
        wanted = tangent_space.project(scattered(n))
        return moved(wanted, -1, combined(product(seen, wanted), seen))

    cdef Line probe(self, Ray ray, double length, bint is_second_order=False):
        line = probe_line(self.along, ray, self.enough, length)
        if line.curvature > 0 and (not is_second_order or line.best is not None or self.least == INFINITY):
            relative = ray.direction / self.tangent_space.sizes
            self.take_curvature(line.curvature / inner(relative, relative))
        elif line.best is not None:  # It falls and never bends up, as on the edge of a plateau.
            self.take_curvature(line.reduction)
        return line

    cdef learn(self, Point probe):
        if probe is not None and (probe.g is not None or self.problem.differentiate(probe)):
            self.probes.append(probe)
            self.secants.append(Secant(self.point, probe, self.at.iterate.multipliers, self.found.active_bounds, probe.scaling.x))

    cdef take_curvature(self, double curvature):
        """The least that was seen is the scale, so that neither a wall nor a huge multiplier loosens the test."""
        at, found = self.at, self.found
        if self.flat < curvature < self.least:
            self.least = curvature
        cdef double guess = min(at.estimate.scale, self.point.size_of_f()) if self.is_blind else at.estimate.scale
        self.scale = max(self.least, DEFAULT_TOL * found.gradient_norm) if self.least < INFINITY else guess
        if found.freedom <= 0:
            self.scale = max(self.scale, at.estimate.scale)
        allowed = allowance(at, self.estimate(), self.tolerances)
        self.limit, self.noise = allowed.limit, allowed.noise
        cdef double wanted = min(max(MARGIN * allowed.aim, self.limit / MARGIN, self.flat), self.limit)
        self.enough = max(wanted, self.noise, TELLING * self.along.noise)  # To refute.

    cdef fit(self, bint is_checked, double assumed=0):
        """Bound the gain by the pairs that there are, with this curvature in the directions that they miss."""
        found, tangent_space = self.found, self.tangent_space
        changes, least = conjugate_changes(self.secants, self.steps, self.problem.n, self.at.gradient_noise)
        self.take_curvature(least)
        if self.is_known:
            self.reduction = found.reduction
            return
        # By default so little that a slope passes only if, however flat the way, it gains a small share of f.
        cdef double size = min(self.scale, fabs(self.point.f))
        cdef double share = max(self.tolerances.tol * size, self.noise) / (self.limit or 1)
        assumed = assumed or max(share * size / (1 if is_checked else MARGIN), TINY)
        cdef double rounding = TELLING * DBL_EPSILON * sqrt(inner(found.terms, found.terms))
        cdef double error = self.along.gradient_error * sqrt(found.freedom) + rounding
        self.reduction, self.newton, seen = bounded_reduction(
            tangent_space.project_each(changes), tangent_space.project(found.gradient), self.scale, assumed, error
        )
        if has_vanished(self.at, self.tolerances):
            self.reduction = min(self.reduction, fabs(self.point.f))
        self.is_all_seen = len(seen) >= tangent_space.dimension(found.freedom)

    cdef OptimalityEstimate estimate(self):
        at, scale = self.at, self.scale
        if not at.estimate.hidden:
            return OptimalityEstimate(self.reduction, scale)
        cdef double share = min(scale / self.history.stiffness, 1) if self.is_blind else 1
        cdef double error = at.gradient_noise + share * (at.gradient_error - at.gradient_noise)
        # Under noise, all is never seen.
        cdef bint is_sure = at.measured_noise != 0 or (self.is_all_seen and self.least < INFINITY)
        cdef double flattest = scale if is_sure else min(scale, self.point.size_of_f())
        return OptimalityEstimate(self.reduction, scale, hidden_reduction(self.found.freedom, error, flattest))

    cdef CurvatureCheck refuted(self, Line line, bint contradicts_gradient):
        estimate = OptimalityEstimate(max(line.bound, 2 * self.limit), self.scale, self.estimate().hidden)
        return CurvatureCheck(estimate, self.probes, line.best if line.reduction > self.enough else None, contradicts_gradient)
