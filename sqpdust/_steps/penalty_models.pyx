# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The l1 models at the current iterate, for any weight on the objective, and what they carry to the next."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY

from sqpdust._scaled.iterate cimport Iterate
from sqpdust._scaled.problem cimport Point, Problem
from sqpdust._steps.line_search cimport Found, backtrack, edges_met, row_bend
from sqpdust._steps.trust_box cimport TrustBox
from sqpdust._subproblem.model cimport Model, Step, cold_state
from sqpdust._subproblem.penalty_update cimport Steered
from sqpdust._vectors cimport clipped, inner, largest, largest_ratio, moved, multiple, product

import numpy as np

from sqpdust._steps.line_search import SHORT_OF_A_POLE
from sqpdust._steps.merit import Penalty
from sqpdust._steps.refit import refitted
from sqpdust._steps.degenerate_multipliers import without_cancellation
from sqpdust._subproblem.choice import quadratic_solver
from sqpdust._subproblem.model import EXACT

cdef int MOST_RAISES = 30
cdef double RAISE_BELOW = 0.1, RAISE_TO = 0.5, RAISE_MOST = 100  # Shares of the multipliers' box, and a factor.
cdef double PROXIMAL = 1e-6
cdef double FAR_FROM_FEASIBLE = 1e-5, ROUNDING = 1e3 * DBL_EPSILON
cdef double NEARLY_MET = 0.1  # The share of the violation that a step leaves.
cdef double FADED = 0.8  # The mean curvature of a step over its first: 0.75 on a cubic, 0.7 on a quartic.
cdef double LIGHTER = 0.55  # Of H. At a half, steps would no longer converge where the function is a parabola.


cdef class PenaltyModels:
    """Models of rho f + v in a trust box, with H the Hessian of rho f + y'c.

    As rho falls, y tends from the last multipliers to those of the last feasibility subproblem, so H
    tends to the curvature of the violation [dust, section 5.1]. The papers keep y as it is.
    """

    cdef public Point point
    cdef public double rho
    cdef public object curvature, y, state
    cdef public TrustBox box
    cdef public long nit
    cdef Problem problem
    cdef Model solved  # The last one with an objective.
    cdef Step searched
    cdef object H  # For the current rho.
    cdef object solver, qp_solver, penalty, mend, feasibility_y, feasibility_state
    cdef object reachable  # For each row, the share of its slack that a step may use, once f was invalid on one.
    cdef bint as_published, is_gradient_dear
    cdef int raises
    cdef int fading  # Newton's steps in a row along which the curvature has faded.

    def __init__(self, Problem problem not None, start, options, bint has_box=True, solver=None):
        self.problem, self.as_published = problem, options.as_published
        self.solver, self.qp_solver = solver, options.qp_solver
        first, self.curvature = start.iterate, start.curvature
        self.point, self.rho = first.point, first.rho
        self.y = clipped(multiple(first.rho, first.multipliers), problem.y_min, problem.y_max)
        if first.certificate is not None:
            self.feasibility_y = clipped(first.certificate, problem.y_min, problem.y_max)
        self.box = TrustBox(start, options.initial_tr_radius, has_box and not self.as_published)
        self.state = cold_state(problem.n, problem.y_min, self.y)
        self.penalty = Penalty(problem, self.point, self.as_published)
        self.is_gradient_dear = problem.evaluator.objective.jac is None and not self.as_published

    def mend_hessians(self, mend):
        """Make exact dense Hessians definite in this way, in place of the solver's."""
        if self.curvature.is_exact and not self.problem.is_sparse:
            self.mend = mend

    def solve(self, double rho, goal=EXACT):
        """Minimize the model for this weight, from the working set of the last solve."""
        cdef Step step
        if self.solver is None:
            self.solver = quadratic_solver(self.problem.shape, self.qp_solver)
        if rho == 0:
            start = self.state if self.feasibility_state is None else self.feasibility_state
            step = self.solver.solve(self.model(0, self.hessian(0)), start, goal, self.least_shift)
            self.feasibility_state = step.state
        else:
            self.solved = self.model(rho, self.hessian(rho))
            step = self.solver.solve(self.solved, self.state, goal, self.least_shift if rho < self.rho else 0.0)
            self.state = step.state
            self.drop_cancellation(self.forgiven(step))
        self.nit += step.nit
        return step

    cpdef Step forgiven(self, Step step):
        """Differences set dependent rows at a slight angle. A step that misses them by no more has met them."""
        if step.violation > ROUNDING and self.problem.evaluator.differences_rows and not self.as_published:
            if step.violation <= self.error_over(largest(step.d)) and np.count_nonzero(step.y) > 1:
                step.violation = 0
        return step

    cdef double error_over(self, double reach) except -1:
        """What the errors of the Jacobian may add to the violation, over a step of this length."""
        return 10 * self.problem.m * self.problem.derivative_error * reach

    cpdef drop_cancellation(self, Step step):
        """A multiplier at its limit, though the step all but meets the rows, suggests rows that repeat each other."""
        if largest_ratio(step.y, self.problem.y_max) < 1 or self.as_published:
            return
        if step.violation <= NEARLY_MET * self.point.v + self.blur:
            step.y = without_cancellation(step.y, self.point.J, self.problem.y_min, self.problem.y_max)

    cpdef Model model(self, double rho, H):
        point, problem = self.point, self.problem
        c = point.c if self.reachable is None else np.maximum(point.c, self.reachable * point.c)
        return Model(rho, point.g, H, c, point.J, problem.y_min, problem.y_max, self.box.lower, self.box.upper)

    cpdef hessian(self, double rho):
        if rho != self.rho:
            return self.matrix(rho, self.blend(self.y, rho / self.rho))
        if self.H is None:
            self.H = self.matrix(rho, self.y)
        return self.H

    cdef matrix(self, double rho, y):
        if self.is_lightened():
            rho, y = LIGHTER * rho, multiple(LIGHTER, y)
        H = self.curvature.matrix(self.point, rho, y)
        return H if self.mend is None else self.mend(H)

    @property
    def least_shift(self):
        """Keeps a model strictly convex as rho vanishes, for a small share of v across the box."""
        if self.mend is not None:
            return 0.0
        return PROXIMAL * max(self.point.v, PROXIMAL) / min(self.box.radius, 1 + largest(self.point.x)) ** 2

    @property
    def blur(self):
        """The linearized violation that noise or errors in the Jacobian may cause, and no change of rho can cure."""
        if self.problem.is_noisy:
            return self.problem.v_error(self.point)
        return self.error_over(self.box.last_reach)

    def slack(self, double omega):
        """What the tests on rho overlook: rounding at least.

        Near a least violation it is no more, since only the error's square is left to gain.
        """
        cdef double v = self.point.v, blur = self.blur
        if self.as_published:
            return blur + omega
        return blur + (min(omega, ROUNDING * v) if v > FAR_FROM_FEASIBLE else max(omega, ROUNDING))

    def iterate(self, Steered steered not None, rho):
        """What the driver needs of the solves since the last move, where `rho` is the weight for the next search."""
        cdef Step step = steered.step, feasibility_step = steered.feasibility_step
        nit, self.nit = self.nit, 0
        certificate = None if feasibility_step is None else feasibility_step.y
        is_newton = self.curvature.is_exact and self.solver is not None and not step.shift and self.mend is None
        return Iterate(self.point, multiple(1 / steered.rho, step.y), rho, nit, certificate, step.d, is_newton)

    cpdef merit(self, rho, y):
        self.penalty.rho, self.penalty.y = rho, None if self.as_published else y
        return self.penalty

    def search(self, Step step not None, rho, double predicted, rule, double shortest=0):
        """Backtrack on rho f + v along the last step solved for, with a second-order correction at hand."""
        self.searched, merit = step, self.merit(rho, step.y)
        correct, refit = self._correction, self._refit if self.is_gradient_dear else None
        return backtrack(
            self.problem, self.point, step.d, predicted, merit, rule, correct, shortest, refit, self.curvature
        )

    def _correction(self, trial):
        bend = None if self.as_published else self.spoiling_bend(self.searched, self.solved.rho, trial)
        return None if bend is None else self.solver.correct(self.solved, self.searched, moved(self.solved.c, 1, bend))

    def _refit(self, trial):
        return refitted(self.problem, self.solver, self.solved, self.searched, self.point, trial)

    cpdef spoiling_bend(self, Step step, double rho, Point trial):
        """How far the rows at `trial` are from their linearization, if that is what spoiled the step."""
        point = self.point
        if not (found := row_bend(self.problem, point, trial, step.slope)):
            return None
        bend, is_invalid = found
        # A row may also bend away from the step, which then misses what its multiplier promised.
        if not (step.violation < trial.v or inner(step.y, bend) < 0 or trial.f == INFINITY):
            return None
        if is_invalid and (edges := edges_met(self.problem, point, trial)).any():
            self.reachable = np.where(edges, SHORT_OF_A_POLE, 1.0 if self.reachable is None else self.reachable)
        cdef double rise = rho * (trial.f - point.f) + inner(step.y, bend)  # Of the Lagrangian. No correction mends it.
        return bend if is_invalid or rise <= point.v - step.violation else None

    def move(self, Found found not None, Steered steered not None, double rho):
        """Go to the point found along the step, by a search with the weight `rho`."""
        cdef Step step = steered.step, feasibility_step = steered.feasibility_step
        cdef double solved_for = steered.rho
        self.curvature.update(self.point, found.point)
        self.fading = self.fading + 1 if self.has_faded(found, step, solved_for) else 0
        self.feasibility_y = None if feasibility_step is None else feasibility_step.y
        self.y = step.y if rho == solved_for else self.blend(step.y, rho / solved_for)
        may_raise = feasibility_step is None and rho >= self.rho and not self.as_published
        self.point, self.rho, self.H = found.point, rho, None
        self.box.follow(found.point, step.d, found.length)
        if may_raise and self.raises < MOST_RAISES:
            self.raise_rho()

    cdef bint is_lightened(self) noexcept:
        return self.fading >= 2

    cdef bint has_faded(self, Found found, Step step, double rho) except -1:
        """Whether the Lagrangian bent much less along a whole Newton's step than at its start, as a high power does.

        Such steps go only part of the way, a third on a quartic, and keep doing so. A lighter H lengthens them.
        """
        if self.as_published or found.length < 1 or step.shift or not self.curvature.is_exact:
            return False
        old, new, d = self.point, found.point, step.d
        if self.fading == 1 and largest(d) > self.box.last_reach:  # It fades along an asymptote too, where steps grow.
            return False
        cdef double turn = rho * (inner(new.g, d) - inner(old.g, d))
        turn += inner(step.y, product(new.J, d)) - inner(step.y, product(old.J, d))
        return 0 < turn * (LIGHTER if self.is_lightened() else 1) < FADED * step.curvature

    cdef blend(self, y, double share):
        if self.as_published:
            return y
        y = multiple(share, y)
        return y if self.feasibility_y is None else moved(y, 1 - share, self.feasibility_y)

    cdef raise_rho(self):
        """A weight far below what the multipliers call for makes steps crawl along curved constraints."""
        cdef double usage = largest_ratio(self.y, self.problem.y_max), factor
        if 0 < usage < RAISE_BELOW:
            factor = min(RAISE_TO / usage, RAISE_MOST)
            self.rho, self.y, self.raises = factor * self.rho, multiple(factor, self.y), self.raises + 1
