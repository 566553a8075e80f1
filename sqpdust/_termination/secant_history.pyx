# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""What the steps of a run have shown of the Lagrangian, and the assessment of an iterate in that light."""

from libc.math cimport fabs, sqrt

from sqpdust._buffers cimport zeros
from sqpdust._scaled.iterate cimport Iterate
from sqpdust._scaled.problem cimport Point, Problem
from sqpdust._vectors cimport distance, largest
from sqpdust._termination.criteria cimport MARGIN, TELLING, Assessment, OptimalityEstimate, is_feasible
from sqpdust._termination.residuals cimport KKTResiduals, Secant

cdef double DEFAULT_TOL, TINY
from sqpdust._arrays import TINY
from sqpdust._termination.criteria import DEFAULT_TOL

SHORT = 3e-3  # Over a move this short, a smooth function is a parabola.

cdef int MEMORY = 30, MOST_STORED = 1_000_000  # Moves, and numbers in their derivatives.
cdef double MISFIT = 0.05  # The share of its bend by which a step's values may miss a parabola.


cdef class SecantHistory:
    """It holds in one choice of units."""

    def __init__(self, first):
        self.memory = max(min(MEMORY, MOST_STORED // <Py_ssize_t>(first.x.size + first.J.size)), RECENT)
        self.moves = []
        self.stiffness = self.flattest = self.usual = 1  # Before any is seen, the unit of f is our guess.

    @property
    def is_blank(self):
        return not self.noted

    cpdef bint is_level(self, Point point) except -1:
        """Whether f has kept its very value over a long move, as a constant that stands in for no objective does."""
        cdef Point old
        for old, _, _ in self.moves:
            if old.f != point.f or largest(old.g):
                return False
        return bool(self.moves) and distance(point.x, self.moves[0][0].x) > SHORT

    def assess(self, Problem problem not None, Iterate iterate not None, double feasibility_tol):
        """Take in the method's next iterate."""
        point, steps = iterate.point, problem.steps
        found = KKTResiduals(problem, point, 1.0, iterate.multipliers, iterate.step)
        feasible = is_feasible(problem, point, found, feasibility_tol)
        if feasible and found.gradient_norm < found.dual_infeasibility:  # Zero may then be a better estimate of the multipliers.
            none = zeros(problem.m)
            without = KKTResiduals(problem, point, 1.0, none, iterate.step)
            if without.dual_infeasibility < found.dual_infeasibility:
                iterate.multipliers, found = none, without

        cdef double f_noise = found.f_rounding, constraint_noise = found.constraint_rounding, truncation = 0
        cdef double rounding = f_noise + constraint_noise
        if problem.is_noisy:
            f_noise += problem.precision.f_noise / problem.scaling.f
            constraint_noise += abs(iterate.multipliers) @ problem.constraint_noise
        if steps is not None and not found.gradient_norm and self.is_level(point):
            f_noise = 0
        at = Assessment(iterate, found, feasible, f_noise + constraint_noise, max(f_noise + constraint_noise - rounding, 0))
        if steps is not None:
            at.is_differenced = problem.evaluator.objective.jac is None
            at.gradient_noise = f_noise * at.is_differenced + constraint_noise * problem.evaluator.differences_rows
            at.gradient_noise /= steps.shortest
            truncation = (steps.longest if steps.is_forward else steps.longest**2) / 2
        if self.last is not None:
            self.follow(point, at, truncation)
        self.last, self.proposed = point, iterate.step
        cdef double bias = self.stiffness * truncation
        cdef bint is_central = steps is not None and not steps.is_forward
        if at.measured_noise and is_central and steps.longest < 2 * problem.precision.step(True):
            bias = min(bias, at.gradient_noise)  # The steps were chosen to balance the two, for the functions' broad bends.
        at.gradient_error = at.gradient_noise + bias
        at.estimate = self.predicted(at)
        return at

    cpdef list secants(self, Assessment at):
        """The last moves under the multipliers of `at`, newest first, as far back as their slopes fit their values."""
        kept, scaling = [], at.iterate.point.scaling.x
        cdef double distance = 0, stiffness = self.stiffness, steepest = 0, change = 0, length, noise
        for old, new, noise in reversed(self.moves):
            secant = Secant(old, new, at.iterate.multipliers, at.residuals.active_bounds, scaling)
            distance, length = distance + secant.reach, secant.length
            if fabs(secant.defect) > fabs(secant.turn) / 4 + TELLING * (at.noise + at.gradient_error * length):
                break
            if distance > 1.0 / TELLING and secant.change_length > MARGIN * TELLING * stiffness * length:
                break  # A far step that bent so much more than the last was in another landscape.
            # The Hessian there differs from that here by about the slopes on the way, and a wall that has turned.
            change += secant.change_length
            steepest = max(steepest, secant.change_length / length) if length else steepest
            secant.blur = change + steepest * distance * distance
            if is_telling(secant, noise * sqrt(at.residuals.free)):
                kept.append(secant)
        return kept

    def forgive(self):
        self.mismatches = 0

    def interrupt(self):
        """The next move is not the one that was proposed."""
        self.mismatches, self.proposed = 0, None

    cdef int follow(self, Point point, Assessment at, double truncation) except -1:
        secant = Secant(self.last, point, at.iterate.multipliers, at.residuals.active_bounds, point.scaling.x)
        cdef double reach = secant.reach, length = secant.length, turn = secant.turn
        if not reach:
            return 0  # It is back with other derivatives.
        at.step, at.relative_step = secant.user_reach, reach
        self.moves.append((self.last, point, at.gradient_noise))
        if len(self.moves) > self.memory:
            del self.moves[0]
        cdef double error = at.gradient_noise * sqrt(at.residuals.free), bias = self.stiffness * truncation
        cdef bint is_along_the_face = length > DEFAULT_TOL * reach  # Else the held variables have changed the slopes.
        if is_along_the_face and (is_telling(secant, error) or reach > <double>SHORT + sqrt(2 * truncation)):
            self.note(max(fabs(turn) / length, error) / length, max(secant.change_length, error) / length)
        if error and fabs(secant.defect) > MARGIN * (fabs(secant.rise) + at.noise) and fabs(secant.defect) > MISFIT * fabs(turn):
            self.mismatches, self.failed_length = self.mismatches + 2, SHORT  # The differences are far steeper than the values.
            return 0
        if self.proposed is None or reach > <double>SHORT:
            self.mismatches = 0
            return 0
        # It has crossed a kink or a jump, or the search has cut it short of one, where the slope is still the same.
        cdef double of_a_sum = (sqrt(len(point.x)) - 1) * at.residuals.f_rounding  # f may have a term for each variable.
        cdef double blur = MARGIN * (at.noise + of_a_sum + (error + bias) * length)
        self.failed_length = reach * largest(self.proposed) / distance(point.x, self.last.x)
        if fabs(secant.defect) > MISFIT * fabs(turn) + blur:
            self.mismatches += 2
        elif self.failed_length > TELLING * reach and TELLING * fabs(turn) < secant.fall:
            self.mismatches += 1
        else:
            self.mismatches = 0
        return 0

    cdef void note(self, double curvature, double stiffness) noexcept:
        self.curvatures[self.noted % RECENT], self.stiffnesses[self.noted % RECENT] = curvature, stiffness
        self.noted += 1
        cdef double[RECENT] ordered
        cdef int j, k, count = min(self.noted, RECENT)
        self.stiffness = 0
        for k in range(count):
            j, self.stiffness = k, max(self.stiffness, self.stiffnesses[k])
            while j and ordered[j - 1] > self.curvatures[k]:
                ordered[j], j = ordered[j - 1], j - 1
            ordered[j] = self.curvatures[k]
        self.flattest, self.usual = ordered[0], ordered[count // 2]

    cdef OptimalityEstimate predicted(self, Assessment at):
        """The gain by the method's step, and the scale by the last steps."""
        found = at.residuals
        cdef double gradient_norm = found.gradient_norm, freedom = found.freedom, error = at.gradient_error
        cdef bint is_vertex = freedom <= 0 and found.weakest > TELLING * error
        cdef double least = max(gradient_norm if is_vertex else DEFAULT_TOL * gradient_norm, TINY)  # For linear problems.
        cdef double flattest = max(self.flattest, least), scale = max(self.usual, least)
        # The step may have been cut short, so the slopes must be small too.
        cdef double dual_infeasibility = found.dual_infeasibility / max(self.stiffness, gradient_norm, TINY)
        cdef double reduction = max(found.reduction, scale * dual_infeasibility * dual_infeasibility / 2)
        return OptimalityEstimate(reduction, scale, 0.0 if is_vertex else hidden_reduction(freedom, error, flattest))


cpdef double hidden_reduction(double freedom, double error, double curvature) noexcept:
    """What an error in each slope may hide, within the size of x."""
    return max(freedom, 1) * error * min(error / (2 * curvature), 1)


cdef inline bint is_telling(Secant secant, double error) except -1:
    return secant.change_length > TELLING * error and secant.reach > 1e-13
