# cython: infer_types=True, cdivision=True
"""Whether a point is a solution: a pure function of the point, of what was measured there, and of the tolerances.

It asks by how much f can still be reduced. That depends on no linear change of the variables, nor on the scaling of
the constraints, a constant in f, or a multiple of an equality added to f.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import cython
from cython.cimports.libc.math import INFINITY, fabs, sqrt
from cython.cimports.sqpdust._buffers import doubles
from cython.cimports.sqpdust._scaled.iterate import Iterate
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._termination.residuals import KKTResiduals
from cython.cimports.sqpdust._vectors import largest

from sqpdust._evaluation.precision import DEVIATIONS

DEFAULT_TOL, DEFAULT_FEASIBILITY_TOL = 1e-6, 1e-8
# Noise excuses a reduction of up to this many times its level, since an estimate of that level is rough.
NOISE_FACTOR = cython.declare(cython.double, 10)
# It never excuses more than these shares of max(|f|, 1): the first if it was measured, the second if it is rounding.
MOST_NOISE_SHARE = 0.02
MOST_ROUNDING_SHARE = cython.declare(cython.double, 100 * DEFAULT_TOL)
MOST_EXCUSED_BY_ROUNDING = 1e-4  # The largest violation that counts as a constraint's rounding, relative to its size.
# Without a gradient each digit costs a call for each variable, so the aim is this share of tol for each pair of them.
DIFFERENCED_SHARE = cython.declare(cython.double, 1e-5)
MOST_PAIRS = cython.declare(cython.double, 200)  # That keeps the aim well below tol.
# A curvature above this many times max(|f|, 1) does not loosen the aim any further.
LARGEST_SCALE = cython.declare(cython.double, 10)
# An f near 0 counts as at least this share of the curvature, or no reduction would be small beside it. The first is
# times tol. The second is for a kink, where the reduction falls with the distance in place of its square.
LEAST_F = cython.declare(cython.double, 100)
LEAST_F_AT_A_KINK = cython.declare(cython.double, 0.01)
# f has vanished once it is this many times less than what an error tol in x would leave of its decrease.
VANISHING_FACTOR = cython.declare(cython.double, 10)
# Times tol: a gradient of the Lagrangian that a user who checks it would find too large.
STEEP_GRADIENT = cython.declare(cython.double, 100)


@cython.cclass
class Tolerances:
    tol: float
    is_given: bool  # Then `tol` also applies to the unscaled problem.
    feasibility: float
    tolerable_violation: float  # The feasibility tolerance of a run that can go no further.
    as_published: bool
    is_final: bool  # Whether no step and no better derivative can be had.

    def __init__(
        self,
        tol: float,
        is_given: cython.bint,
        feasibility: float,
        tolerable_violation: float,
        as_published: cython.bint,
        is_final: cython.bint = False,
    ) -> None:
        self.tol, self.is_given, self.as_published, self.is_final = tol, is_given, as_published, is_final
        self.feasibility, self.tolerable_violation = feasibility, tolerable_violation

    def with_feasibility(self, feasibility: float) -> Tolerances:
        return Tolerances(
            self.tol, self.is_given, feasibility, self.tolerable_violation, self.as_published, self.is_final
        )

    def relaxed(self) -> Tolerances:
        """For a run that can go no further. By default, it accepts constraints as inconsistent as rounded data are."""
        is_loose = self.tol >= DEFAULT_TOL
        tol, tolerable = max(self.tol, DEFAULT_TOL), self.tolerable_violation
        return Tolerances(tol, self.is_given and is_loose, tolerable, tolerable, self.as_published, True)


def read_tolerances(tol: float | None, feasibility_tol: float | None, as_published: cython.bint) -> Tolerances:
    given = tol if feasibility_tol is None else feasibility_tol
    feasibility, tolerable = (DEFAULT_FEASIBILITY_TOL, DEFAULT_TOL) if given is None else (given, given)
    return Tolerances(DEFAULT_TOL if tol is None else tol, tol is not None, feasibility, tolerable, as_published)


@cython.no_gc
@cython.cclass
class OptimalityEstimate:
    """The Lagrangian near a point, in the null space of the active constraints. What is unknown is infinite."""

    reduction: float  # The most that a move could still achieve.
    scale: float  # The least curvature, for a move of x by its own size.
    hidden: float  # The reduction that the errors of a differenced gradient may hide.
    kinks: tuple[int, ...] | None  # If it comes from a bundle: the constraints with a kink, and -1 for the objective.

    def __init__(
        self, reduction: float = INFINITY, scale: float = 0, hidden: float = 0, kinks: tuple[int, ...] | None = None
    ) -> None:
        self.reduction, self.scale, self.hidden, self.kinks = reduction, scale, hidden, kinks


UNKNOWN = OptimalityEstimate()


@cython.no_gc
@cython.cclass
class Assessment:
    """What is known at an iterate without a further call. All that measures f is scaled."""

    iterate: Iterate
    residuals: KKTResiduals
    fun: float  # The user's f.
    is_feasible: bool
    noise: float  # In the Lagrangian's value, with its rounding.
    measured_noise: float  # The part of that beyond rounding.
    is_differenced: bool  # Whether the objective is.
    gradient_noise: float  # What that noise does to an entry of the differenced gradient of the Lagrangian.
    gradient_error: float  # With the truncation error.
    estimate: OptimalityEstimate  # By the method's own model.
    fit: Any  # The `FitEstimate` that this estimate comes from, if f is a sum of squares.
    is_interior: bool  # Whether it is a point on the central path, which is never a solution.
    step: float  # The largest entry of the last one, unscaled.
    relative_step: float
    decrease: float  # How much f has changed in the run.

    def __init__(
        self,
        iterate: Iterate,
        residuals: KKTResiduals,
        is_feasible: cython.bint,
        noise: float = 0,
        measured_noise: float = 0,
    ) -> None:
        self.iterate, self.residuals, self.is_feasible, self.estimate = iterate, residuals, is_feasible, UNKNOWN
        self.fun, self.noise, self.measured_noise = iterate.point.f * iterate.point.scaling.f, noise, measured_noise

    @property
    def optimality(self) -> float:
        """About the distance to the solution, relative to the size of x."""
        scale, found = self.estimate.scale or 1, self.residuals
        return sqrt(2 * self.estimate.reduction / scale) + found.complementarity / max(scale, found.gradient_norm)


@cython.cclass
class Allowance:
    """The reductions of f that a solution may leave."""

    aim: float  # A run goes on until its model predicts no more than this.
    limit: float  # The most that a check may find.
    noise: float  # The part of the limit that noise accounts for.

    def __init__(self, aim: float, limit: float, noise: float) -> None:
        self.aim, self.limit, self.noise = aim, limit, noise

    def __iter__(self) -> Iterator[float]:
        return iter((self.aim, self.limit, self.noise))


def is_feasible(problem: Problem, point: Point, residuals: KKTResiduals, tolerance: float) -> cython.bint:
    """Whether each constraint holds both scaled and unscaled, but for what rounding and noise explain."""
    if residuals.max_violation <= tolerance and residuals.user_violation <= tolerance:
        return True
    most_error: float = problem.precision.constraint_rounding * residuals.x_norm / DEFAULT_TOL
    if residuals.max_violation > tolerance + min(most_error, MOST_EXCUSED_BY_ROUNDING) and not problem.is_noisy:
        return False
    errors, violations = problem.constraint_errors(point), problem.violations(point.c)
    error, violation = doubles(errors, problem.m), doubles(violations, problem.m)
    for i in range(problem.m):
        if not fabs(violation[i]) <= tolerance / max(problem.conversion.c_factor[i], 1) + error[i]:
            return False
    return True


def has_vanished(at: Assessment, tolerances: Tolerances) -> cython.bint:
    """Whether f has come so near 0 that this can be no coincidence: 0 is its least value, and |f| all that is left.

    Nothing else would end a run there if the minimum is flat, or one of a curve of minima, since the least curvature
    and the rounding of f vanish along with the predicted reduction.
    """
    return fabs(at.iterate.point.f) < zero_level(at, tolerances)


@cython.cfunc
def zero_level(at: Assessment, tolerances: Tolerances) -> float:
    """About what an error `tol` in x leaves of the decrease of f. A far start makes that no larger than 1."""
    if at.fit is not None:  # It knows the rounding of its residuals.
        return 0
    share = tolerances.tol * (tolerances.tol / VANISHING_FACTOR if at.estimate.kinks is None else 1)
    return share * min(at.decrease, 1 / at.iterate.point.scaling.f)


def allowance(at: Assessment, estimate: OptimalityEstimate, tolerances: Tolerances) -> Allowance:
    """A share `tol` of the scale, or of |f| if that is less. Where f tends to 0, x must be within about `tol`."""
    point, tol, scale = at.iterate.point, tolerances.tol, estimate.scale
    magnitude = point.size_of_f()
    least_f = (LEAST_F * tol if estimate.kinks is None else LEAST_F_AT_A_KINK) * scale
    limit = tol * min(scale, max(fabs(point.f), least_f), magnitude)
    if tolerances.is_given:
        limit = min(limit, tol / point.scaling.f)
    if at.is_differenced:
        n: float = len(point.x)
        aim = tol * max(tol, DIFFERENCED_SHARE * min(n * (n - 1), MOST_PAIRS)) * scale
    else:
        aim = tol * tol * min(scale, LARGEST_SCALE * magnitude)
    noise: float = NOISE_FACTOR * (at.noise + estimate.hidden) if tolerances.is_final else at.noise
    if at.measured_noise:
        noise = min(max(noise, DEVIATIONS * at.noise), NOISE_FACTOR * at.noise, MOST_NOISE_SHARE * magnitude)
    else:
        noise = min(noise, max(MOST_ROUNDING_SHARE * scale, at.noise), MOST_ROUNDING_SHARE * magnitude)
    zero = zero_level(at, tolerances) if has_vanished(at, tolerances) else 0
    return Allowance(max(min(aim, limit), zero), max(limit, noise, zero), noise)


def is_due(at: Assessment, tolerances: Tolerances) -> cython.bint:
    """Whether the method's own model predicts too small a reduction to go on, or no more than its errors may hide."""
    if tolerances.as_published:
        return judge(at, at.estimate, tolerances)
    reduction, hidden = at.estimate.reduction, at.estimate.hidden
    noise: float = DEVIATIONS * at.noise
    most = max(tolerances.tol * at.estimate.scale, hidden, noise, zero_level(at, tolerances))
    if not at.is_feasible or reduction > most:  # As at most iterates.
        return False
    allowed = allowance(at, at.estimate, tolerances)
    enough = max(allowed.aim, hidden, allowed.noise * at.is_differenced) if at.estimate.kinks is None else allowed.limit
    is_lost_in_rounding = at.residuals.dual_infeasibility <= at.noise - at.measured_noise
    return (reduction <= enough or is_lost_in_rounding) and is_complementary(at, allowed.aim + enough, tolerances)


def looks_steep(at: Assessment, tolerances: Tolerances) -> bool:
    """Whether a given gradient is large when unscaled, which is all that a user can check. That defers a claim.

    It may be, with no reduction left, where a variable ends far below the size that it started with.
    """
    is_measured = at.estimate.kinks is not None or at.fit is not None  # By a bundle, or as a fit.
    if at.gradient_error or is_measured or tolerances.as_published or has_vanished(at, tolerances):
        return False
    if largest(at.iterate.multipliers):  # A further step may leave the constraints, and lose a point that would pass.
        return False
    return users_optimality(at) > STEEP_GRADIENT * max(tolerances.tol, DEFAULT_TOL)


def judge(at: Assessment, estimate: OptimalityEstimate, tolerances: Tolerances) -> cython.bint:
    """Whether to claim success."""
    if not at.is_feasible:
        return False
    if tolerances.as_published:  # The papers trust the user's scaling, and test the gradient of the Lagrangian.
        error = NOISE_FACTOR * at.gradient_error / at.estimate.scale if tolerances.is_final else 0.0
        return users_optimality(at) <= max(tolerances.tol, error)
    limit = allowance(at, estimate, tolerances).limit
    hidden = 0.0 if has_vanished(at, tolerances) else estimate.hidden
    return max(estimate.reduction, hidden) <= limit and is_complementary(at, limit, tolerances)


@cython.cfunc
def users_optimality(at: Assessment) -> float:
    """The unscaled gradient of the Lagrangian, relative to that of f where this is above 1."""
    found, factor = at.residuals, at.iterate.point.scaling.f
    return factor * found.user_dual_infeasibility / max(factor * found.user_gradient_norm, 1.0)


@cython.cfunc
def is_complementary(at: Assessment, enough: float, tolerances: Tolerances) -> cython.bint:
    """Whether the multipliers times their constraints' values add up to next to nothing."""
    point, found = at.iterate.point, at.residuals
    magnitude = point.size_of_f()
    size = min(found.gradient_norm, magnitude, 1 / point.scaling.f if tolerances.is_given else INFINITY)
    error = min(NOISE_FACTOR * (at.noise + found.resolution), MOST_ROUNDING_SHARE * magnitude)
    return found.complementarity <= tolerances.tol * size + enough + error
