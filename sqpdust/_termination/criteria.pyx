# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Whether a point is a solution: a pure function of the point, of what was measured there, and of the tolerances.

It asks how much of f is left to gain. That depends on no linear change of the variables, nor on the units of the
rows, a constant in f, or a multiple of an equality added to f.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from sqpdust._buffers cimport Input, doubles
from sqpdust._evaluation.precision cimport DEVIATIONS
from sqpdust._vectors cimport largest

DEFAULT_TOL, DEFAULT_FEASIBILITY_TOL = 1e-6, 1e-8
ROUGHEST = 0.02  # The share of |f|, or of 1, that no noise excuses.
# Without a gradient each digit costs a call for each variable, so the aim is this share of tol for each pair of them.
cdef double DIFFERENCED_SHARE = 1e-5


cdef class Tolerances:
    def __init__(self, double tol, bint is_given, double feasibility, double tolerable_violation, bint as_published,
                 bint is_last_word=False):
        self.tol, self.is_given, self.as_published, self.is_last_word = tol, is_given, as_published, is_last_word
        self.feasibility, self.tolerable_violation = feasibility, tolerable_violation

    def with_feasibility(self, double feasibility):
        return Tolerances(
            self.tol, self.is_given, feasibility, self.tolerable_violation, self.as_published, self.is_last_word
        )

    def relaxed(self):
        """For a run that can go no further. By default, rows that conflict as little as rounded data do are met."""
        is_loose = self.tol >= DEFAULT_TOL
        tol, tolerable = max(self.tol, DEFAULT_TOL), self.tolerable_violation
        return Tolerances(tol, self.is_given and is_loose, tolerable, tolerable, self.as_published, True)


def read_tolerances(tol, feasibility_tol, as_published):
    given = tol if feasibility_tol is None else feasibility_tol
    feasibility, tolerable = (DEFAULT_FEASIBILITY_TOL, DEFAULT_TOL) if given is None else (given, given)
    return Tolerances(DEFAULT_TOL if tol is None else tol, tol is not None, feasibility, tolerable, as_published)


@cython.no_gc
cdef class OptimalityEstimate:
    """The Lagrangian near a point, along the rows and bounds that it rests on. What is unknown is infinite."""

    def __init__(self, double reduction=INFINITY, double scale=0, double hidden=0, tuple kinks=None):
        self.reduction, self.scale, self.hidden, self.kinks = reduction, scale, hidden, kinks


UNKNOWN = OptimalityEstimate()


@cython.no_gc
cdef class Assessment:
    """What is known at an iterate without a further call. All that measures f is in its scaled unit."""

    def __init__(self, Iterate iterate not None, KKTResiduals residuals not None, bint is_feasible, double noise=0,
                 double measured_noise=0):
        self.iterate, self.residuals, self.is_feasible, self.estimate = iterate, residuals, is_feasible, UNKNOWN
        self.noise, self.measured_noise = noise, measured_noise

    @property
    def fun(self):
        return self.iterate.point.f * self.iterate.point.scaling.f

    @property
    def optimality(self):
        """About the distance to the solution, relative to the size of x."""
        cdef double scale = self.estimate.scale or 1
        return sqrt(2 * self.estimate.reduction / scale) + self.residuals.complementarity / max(scale, self.residuals.gradient_norm)


cdef class Allowance:
    def __init__(self, double aim, double limit, double noise):
        self.aim, self.limit, self.noise = aim, limit, noise

    def __iter__(self):
        return iter((self.aim, self.limit, self.noise))


cpdef bint is_feasible(Problem problem, Point point, KKTResiduals residuals, double tolerance) except -1:
    """Each row holds in the user's units and relative to its size, but for what rounding and noise explain."""
    if residuals.max_violation <= tolerance and residuals.user_violation <= tolerance:
        return True
    cdef double most = min(problem.precision.constraint_rounding * residuals.extent / <double>DEFAULT_TOL, 1e-4)
    if residuals.max_violation > tolerance + most and not problem.is_noisy:
        return False
    errors, excesses = problem.constraint_errors(point), problem.violations(point.c)
    cdef Input error = doubles(errors, problem.m), excess = doubles(excesses, problem.m)
    for i in range(problem.m):
        if not fabs(excess[i]) <= tolerance / max(problem.conversion.c_factor[i], 1) + error[i]:
            return False
    return True


cpdef bint has_vanished(Assessment at, Tolerances tolerances) except -1:
    """Whether f has come so near 0 that this can be no coincidence: 0 is its least value, and |f| all there is to gain.

    Nothing else would end a run there if the minimum is flat, or one of a curve of minima, since the least curvature
    and the rounding of f vanish along with the gain.
    """
    return fabs(at.iterate.point.f) < zero_level(at, tolerances)


cdef double zero_level(Assessment at, Tolerances tolerances) noexcept:
    """About what an error `tol` in x leaves of the fall of f. A far start makes that no larger than 1."""
    cdef double share = tolerances.tol * (tolerances.tol / TELLING if at.estimate.kinks is None else 1)
    return share * min(at.fall, 1 / at.iterate.point.scaling.f)


cpdef Allowance allowance(Assessment at, OptimalityEstimate estimate, Tolerances tolerances):
    """A share `tol` of the scale, or of |f| if that is less. Where f tends to 0, x is held to about `tol` instead."""
    point = at.iterate.point
    cdef double tol = tolerances.tol, scale = estimate.scale, magnitude = point.size_of_f()
    cdef double nearness, limit, aim, noise, most, n
    # On a kink the gain falls with the distance from the solution, and elsewhere with its square.
    nearness = MARGIN * tol if estimate.kinks is None else 1.0 / MARGIN
    limit = tol * min(scale, max(fabs(point.f), nearness * scale), magnitude)
    if tolerances.is_given:
        limit = min(limit, tol / point.scaling.f)
    if at.is_differenced:
        n = len(point.x)
        aim = tol * max(tol, DIFFERENCED_SHARE * min(n * (n - 1), 2 * MARGIN)) * scale
    else:
        aim = tol * tol * min(scale, TELLING * magnitude)
    noise = TELLING * (at.noise + estimate.hidden) if tolerances.is_last_word else at.noise
    if at.measured_noise:
        noise = min(max(noise, DEVIATIONS * at.noise), TELLING * at.noise, ROUGHEST * magnitude)
    else:
        most = MARGIN * <double>DEFAULT_TOL
        noise = min(noise, max(most * scale, at.noise), most * magnitude)
    cdef double zero = zero_level(at, tolerances) if has_vanished(at, tolerances) else 0
    return Allowance(max(min(aim, limit), zero), max(limit, noise, zero), noise)


cpdef bint is_due(Assessment at, Tolerances tolerances) except -1:
    """Whether the stepper's own model leaves too little to gain, or no more than its errors may hide."""
    if tolerances.as_published:
        return judge(at, at.estimate, tolerances)
    cdef double reduction = at.estimate.reduction, scale = at.estimate.scale, hidden = at.estimate.hidden, enough
    cdef double most = max(tolerances.tol * scale, hidden, DEVIATIONS * at.noise, zero_level(at, tolerances))
    if not at.is_feasible or reduction > most:  # As at most iterates.
        return False
    allowed = allowance(at, at.estimate, tolerances)
    enough = max(allowed.aim, hidden, allowed.noise * at.is_differenced) if at.estimate.kinks is None else allowed.limit
    is_lost_in_rounding = at.residuals.dual_infeasibility <= at.noise - at.measured_noise
    return (reduction <= enough or is_lost_in_rounding) and is_complementary(at, allowed.aim + enough, tolerances)


def looks_steep(Assessment at not None, Tolerances tolerances not None):
    """Whether given slopes are large in the user's units, which is all that a user can check. That defers a claim.

    They may be, with nothing left to gain, where a variable ends far below the size that it started with.
    """
    cdef bint is_measured = at.estimate.kinks is not None or at.unmeasured is not None  # By cuts, or as a fit.
    if at.gradient_error or is_measured or tolerances.as_published or has_vanished(at, tolerances):
        return False
    if largest(at.iterate.multipliers):  # Along rows a further step may leave them, and lose a point that would pass.
        return False
    return users_optimality(at) > MARGIN * max(tolerances.tol, <double>DEFAULT_TOL)


cpdef bint judge(Assessment at, OptimalityEstimate estimate, Tolerances tolerances) except -1:
    """Whether to claim success."""
    if not at.is_feasible:
        return False
    if tolerances.as_published:  # The papers trust the user's units, and test the gradient of the Lagrangian.
        blur = TELLING * at.gradient_error / at.estimate.scale if tolerances.is_last_word else 0.0
        return users_optimality(at) <= max(tolerances.tol, blur)
    limit = allowance(at, estimate, tolerances).limit
    hidden = 0.0 if has_vanished(at, tolerances) else estimate.hidden
    return max(estimate.reduction, hidden) <= limit and is_complementary(at, limit, tolerances)


cdef double users_optimality(Assessment at) noexcept:
    """The gradient of the Lagrangian in the user's units, relative to that of f where this is above 1."""
    found, unit = at.residuals, at.iterate.point.scaling.f
    return unit * found.user_dual_infeasibility / max(unit * found.user_gradient_norm, 1.0)


cdef bint is_complementary(Assessment at, double enough, Tolerances tolerances) except -1:
    """Whether the multipliers times their constraints' values add up to next to nothing."""
    point, found = at.iterate.point, at.residuals
    cdef double magnitude = point.size_of_f(), size, blur
    size = min(found.gradient_norm, magnitude, 1 / point.scaling.f if tolerances.is_given else INFINITY)
    blur = min(TELLING * (at.noise + found.resolution), MARGIN * <double>DEFAULT_TOL * magnitude)
    return found.complementarity <= tolerances.tol * size + enough + blur
