# cython: infer_types=True, cdivision=True
"""The l1 models at the current iterate, for any weight on the objective, and what they carry to the next."""

from collections.abc import Callable
from typing import Any

import cython
import numpy as np
from cython.cimports.libc.float import DBL_EPSILON
from cython.cimports.libc.math import INFINITY, fabs
from cython.cimports.sqpdust._scaled.iterate import Iterate
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._steps.line_search import Accepted, backtrack, correction_term, newly_active
from cython.cimports.sqpdust._steps.trust_box import TrustBox
from cython.cimports.sqpdust._subproblem.model import Goal, Model, Step
from cython.cimports.sqpdust._subproblem.penalty_update import Steered
from cython.cimports.sqpdust._vectors import clipped, inner, largest, largest_ratio, moved, multiple, product

from sqpdust._arrays import Dense, Hessian, Matrix, Vector
from sqpdust._driver.options import CommonOptions
from sqpdust._scaled.curvature import Curvature
from sqpdust._scaled.iterate import Start
from sqpdust._steps.degenerate_multipliers import without_cancellation
from sqpdust._steps.first_working_set import first_working_set
from sqpdust._steps.line_search import FRACTION_TO_BOUNDARY, BacktrackingOptions
from sqpdust._steps.merit import Penalty
from sqpdust._steps.refit import refitted
from sqpdust._subproblem.choice import quadratic_solver
from sqpdust._subproblem.convexify import Convexifier
from sqpdust._subproblem.model import EXACT, State
from sqpdust._subproblem.penalty_update import NEGLIGIBLE

# rho rises when the multipliers use less than the first share of their bounds, until they use the second.
RAISE_BELOW = cython.declare(cython.double, 0.1)
RAISE_TO = cython.declare(cython.double, 0.5)
LARGEST_RAISE = cython.declare(cython.double, 100)
MOST_RAISES = cython.declare(cython.int, 30)
# At a cold start each inequality has this multiplier in H, so that one whose gradient is 0 there still limits d.
FIRST_MULTIPLIER = 1e-2
MOST_OF_IT = cython.declare(cython.double, 0.5)  # Of a violation, or of its fall.
STEADY = cython.declare(cython.double, 0.1)  # A relative change, of a violation or against a predicted reduction.
PROXIMAL = cython.declare(cython.double, 1e-6)
FAR_FROM_FEASIBLE = cython.declare(cython.double, 1e-5)
ROUNDING = cython.declare(cython.double, 1e3 * DBL_EPSILON)
NEARLY_MET = cython.declare(cython.double, 0.1)  # The share of the violation that a step leaves.
# The mean curvature along a Newton step over that at its start is 0.75 on a cubic and 0.7 on a quartic.
DECAYED_CURVATURE = cython.declare(cython.double, 0.8)
# H is then scaled by this. At a half, steps would no longer converge where the function is a parabola.
HESSIAN_SCALE = cython.declare(cython.double, 0.55)


@cython.cclass
class PenaltyModels:
    """Models of rho f + v in a trust box, with H the Hessian of rho f + y'c.

    As rho falls, y tends from the last multipliers to those of the last feasibility subproblem, so H
    tends to the curvature of the violation [dust, section 5.1]. The papers keep y as it is.
    """

    point: Point = cython.declare(Point, visibility="public")
    rho: float = cython.declare(cython.double, visibility="public")
    curvature: Curvature = cython.declare(object, visibility="public")
    y: Vector = cython.declare(object, visibility="public")
    state: State = cython.declare(object, visibility="public")
    box: TrustBox = cython.declare(TrustBox, visibility="public")
    nit: int = cython.declare(cython.long, visibility="public")
    problem: Problem
    solved: Model  # The last one with an objective.
    searched: Step
    H: Hessian | None  # For the current rho.
    solver: Convexifier | None
    qp_solver: Any
    penalty: Penalty
    modify: Callable[[Dense], Dense] | None
    feasibility_y: Vector | None
    feasibility_state: State | None
    usable_slack: Vector | None  # For each constraint, the share that a step may use, once f was invalid on one.
    as_published: cython.bint
    is_gradient_costly: cython.bint
    left: float  # The linearized violation of the last step.
    cycles: cython.int  # Successive full steps that have left the penalty function as it was.
    raises: cython.int
    decays: cython.int  # Successive Newton steps along which the curvature has decayed.

    def __init__(
        self,
        problem: Problem,
        start: Start,
        options: CommonOptions,
        has_box: cython.bint = True,
        solver: Convexifier | None = None,
    ) -> None:
        self.problem, self.as_published = problem, options.as_published
        self.solver, self.qp_solver = solver, options.qp_solver
        first: Iterate = start.iterate
        self.point, self.rho, self.curvature = first.point, first.rho, start.curvature
        self.y = clipped(multiple(first.rho, first.multipliers), problem.y_min, problem.y_max)
        if first.certificate is not None:
            self.feasibility_y = clipped(first.certificate, problem.y_min, problem.y_max)
        self.box = TrustBox(start, options.initial_tr_radius, has_box and not self.as_published)
        self.state = first_working_set(problem, self.point, self.rho, self.y, self.as_published)
        if self.curvature.is_exact and not self.as_published and not largest(self.y):
            self.y = (problem.y_min == 0) * np.minimum(FIRST_MULTIPLIER * self.rho, problem.y_max)
        self.penalty = Penalty(problem, self.point, self.as_published)
        self.is_gradient_costly = problem.evaluator.objective.jac is None and not self.as_published

    def modify_hessians(self, modify: Callable[[Dense], Dense]) -> None:
        """Make exact dense Hessians definite in this way, in place of the solver's."""
        if self.curvature.is_exact and not self.problem.is_sparse:
            self.modify = modify

    def solve(self, rho: float, goal: Goal = EXACT) -> Step:
        """Minimize the model for this weight, from the working set of the last solve."""
        step: Step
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
            self.drop_cancellation(self.ignoring_jacobian_error(step))
        self.nit += step.nit
        return step

    @cython.ccall
    def ignoring_jacobian_error(self, step: Step) -> Step:
        """Differences set dependent constraints at a slight angle. A step that misses them by no more has met them."""
        if (
            step.violation > ROUNDING
            and self.problem.evaluator.differences_constraints
            and not self.as_published
            and step.violation <= self.error_over(largest(step.d))
            and np.count_nonzero(step.y) > 1
        ):
            step.violation = 0
        return step

    @cython.cfunc
    def error_over(self, step_norm: float) -> float:
        """What the errors of the Jacobian may add to the violation, over a step of this length."""
        return 10 * self.problem.m * self.problem.derivative_error * step_norm

    @cython.ccall
    def drop_cancellation(self, step: Step) -> None:
        """A multiplier at its bound, though the step is all but feasible, suggests dependent constraints."""
        if largest_ratio(step.y, self.problem.y_max) < 1 or self.as_published:
            return
        if step.violation <= NEARLY_MET * self.point.v + self.violation_error:
            step.y = without_cancellation(step.y, self.point.J, self.problem.y_min, self.problem.y_max)

    @cython.ccall
    def model(self, rho: float, H: Hessian | None) -> Model:
        point, problem = self.point, self.problem
        c = point.c if self.usable_slack is None else np.maximum(point.c, self.usable_slack * point.c)
        return Model(rho, point.g, H, c, point.J, problem.y_min, problem.y_max, self.box.lower, self.box.upper)

    @cython.ccall
    def hessian(self, rho: float) -> Hessian:
        if rho != self.rho:
            return self.matrix(rho, self.blend(self.y, rho / self.rho))
        if self.H is None:
            self.H = self.matrix(rho, self.y)
        return self.H

    @cython.cfunc
    def matrix(self, rho: float, y: Vector) -> Hessian:
        if self.is_hessian_scaled():
            rho, y = HESSIAN_SCALE * rho, multiple(HESSIAN_SCALE, y)
        H: Matrix = self.curvature.matrix(self.point, rho, y)
        return H if self.modify is None else self.modify(H)

    @property
    def least_shift(self) -> float:
        """Keeps a model strictly convex as rho vanishes, for a small share of v across the box."""
        if self.modify is not None:
            return 0.0
        return PROXIMAL * max(self.point.v, PROXIMAL) / min(self.box.radius, 1 + largest(self.point.x)) ** 2

    @property
    def violation_error(self) -> float:
        """The linearized violation that noise or errors in the Jacobian may cause, and no change of rho can cure."""
        if self.problem.is_noisy:
            return self.problem.v_error(self.point)
        return self.error_over(self.box.last_step_norm)

    def slack(self, omega: float) -> float:
        """What the tests on rho overlook: rounding at least.

        Near a least violation it is no more, since only the square of the error is left to reduce.
        """
        error: float = self.violation_error
        if self.as_published:
            return error + omega
        v = self.point.v
        return error + (min(omega, ROUNDING * v) if v > FAR_FROM_FEASIBLE else max(omega, ROUNDING))

    def iterate(self, steered: Steered, rho: float) -> Iterate:
        """What the driver needs of the solves since the last move, where `rho` is the weight for the next search."""
        step, feasibility_step = steered.step, steered.feasibility_step
        least_violation = self.persistent_violation(step, feasibility_step)
        nit, self.nit = self.nit, 0
        certificate = None if feasibility_step is None else feasibility_step.y
        is_newton = self.curvature.is_exact and self.solver is not None and not step.shift and self.modify is None
        iterate = Iterate(self.point, multiple(1 / steered.rho, step.y), rho, nit, certificate, step.d, is_newton)
        iterate.least_violation = least_violation
        return iterate

    @cython.cfunc
    def persistent_violation(self, step: Step, feasibility_step: Step | None) -> float:
        """What two steps in a row have left of the violation, if neither the trust box nor f is the cause. Or else 0.

        It is of use only where an interior-point phase costs less than the method's own steps.
        """
        if self.as_published or not (self.problem.is_sparse and self.curvature.is_exact):
            return 0.0
        left, before, self.left = step.violation, self.left, step.violation
        is_steady = left > FAR_FROM_FEASIBLE and fabs(left - before) <= STEADY * before
        if not is_steady or self.box.is_active(step.d):
            return 0.0
        self.left = 0.0
        goal = Goal(self.point.v, STEADY, STEADY * left)
        best: Step = feasibility_step or self.solve(0.0, goal)
        if best.violation > MOST_OF_IT * left and best.shift > self.least_shift:  # The shift may be what leaves it.
            assert self.solver is not None
            best = self.solver.solve(self.model(0, None), best.state, goal, self.least_shift)
            self.nit += best.nit
        return left if best.violation - best.gap > MOST_OF_IT * left else 0.0

    @cython.ccall
    def merit(self, rho: float, y: Vector | None) -> Penalty:
        self.penalty.rho, self.penalty.y = rho, None if self.as_published else y
        return self.penalty

    def search(
        self, step: Step, rho: float, predicted: float, options: BacktrackingOptions, shortest: float = 0.0
    ) -> Accepted | None:
        """Backtrack on rho f + v along the last step solved for, with a second-order correction at hand."""
        self.searched, merit = step, self.merit(rho, step.y)
        correct, refit = self._correction, self._refit if self.is_gradient_costly else None
        return backtrack(
            self.problem, self.point, step.d, predicted, merit, options, correct, shortest, refit, self.curvature
        )

    def _correction(self, trial: Point) -> Vector | None:
        assert self.solver is not None
        term = None if self.as_published else self.useful_correction_term(self.searched, self.solved.rho, trial)
        return None if term is None else self.solver.correct(self.solved, self.searched, moved(self.solved.c, 1, term))

    def _refit(self, trial: Point) -> Vector | None:
        assert self.solver is not None
        return refitted(self.problem, self.solver, self.solved, self.searched, self.point, trial)

    @cython.ccall
    def useful_correction_term(self, step: Step, rho: float, trial: Point) -> Vector | None:
        """What a second-order correction adds to c, if the curvature of the constraints is why `trial` failed."""
        point = self.point
        if not (found := correction_term(self.problem, point, trial, step.slope)):
            return None
        term, is_invalid = found
        # A constraint may also curve away from the step, which then misses the reduction that its multiplier predicts.
        if not (step.violation < trial.v or inner(step.y, term) < 0 or trial.f == INFINITY):
            return None
        if is_invalid and (reached := newly_active(self.problem, point, trial)).any():
            earlier = 1.0 if self.usable_slack is None else self.usable_slack
            self.usable_slack = np.where(reached, FRACTION_TO_BOUNDARY, earlier)
        rise = rho * (trial.f - point.f) + inner(step.y, term)  # Of the Lagrangian, which no correction changes.
        return term if is_invalid or rise <= point.v - step.violation else None

    def move(self, found: Accepted, steered: Steered, rho: float) -> None:
        """Go to the point found along the step, by a search with the weight `rho`."""
        step, feasibility_step, solved_for = steered.step, steered.feasibility_step, steered.rho
        self.curvature.update(self.point, found.point)
        self.decays = self.decays + 1 if self.has_curvature_decayed(found, step, solved_for) else 0
        self.feasibility_y = None if feasibility_step is None else feasibility_step.y
        self.y = step.y if rho == solved_for else self.blend(step.y, rho / solved_for)
        if feasibility_step is not None and self.are_multipliers_polluted(step, feasibility_step):
            self.y = feasibility_step.y
        may_raise = feasibility_step is None and rho >= self.rho and not self.as_published
        self.cycles = self.cycles + 1 if self.has_changed_nothing(found, step, rho) else 0
        if found.length < 1 and self.curvature.is_exact and not self.as_published:
            self.box.note_nonlinearity(self.point, found.point, rho)
        self.point, self.rho, self.H = found.point, rho, None
        self.box.follow(found.point, step.d, found.length if self.cycles < 2 else STEADY)
        if may_raise and self.raises < MOST_RAISES:
            self.raise_rho()

    @cython.cfunc
    def are_multipliers_polluted(self, step: Step, feasibility_step: Step) -> cython.bint:
        """Whether a shift of H is what kept the step from the constraints, and so has driven y to its bounds.

        Such a y makes the next H as indefinite, and the run would creep on in the same way.
        """
        v = self.point.v
        is_short = v - step.violation < MOST_OF_IT * (v - feasibility_step.violation)
        return is_short and step.shift > feasibility_step.shift and not self.as_published

    @cython.cfunc
    def has_changed_nothing(self, found: Accepted, step: Step, rho: float) -> cython.bint:
        """Whether a full step has made the violation that it removed.

        Newton's method cycles so on a constraint with a nearly double root, until a smaller trust box stops it.
        """
        old, new = self.point, found.point
        removed = old.v - step.violation
        if self.as_published or found.length < 1 or not removed > NEGLIGIBLE + self.violation_error:
            return False
        return fabs(new.v - old.v) + rho * fabs(new.f - old.f) < STEADY * removed

    @cython.cfunc
    def is_hessian_scaled(self) -> cython.bint:
        return self.decays >= 2

    @cython.cfunc
    def has_curvature_decayed(self, found: Accepted, step: Step, rho: float) -> cython.bint:
        """Whether the Lagrangian curved much less along a full Newton step than at its start, as a high power does.

        Such steps go only part of the way, a third on a quartic, and keep doing so. A smaller H lengthens them.
        """
        if self.as_published or found.length < 1 or step.shift or not self.curvature.is_exact:
            return False
        old, new, d = self.point, found.point, step.d
        if self.decays == 1 and largest(d) > self.box.last_step_norm:
            return False  # It decays along an asymptote too, where steps grow.
        mean = rho * (inner(new.g, d) - inner(old.g, d))
        mean += inner(step.y, product(new.J, d)) - inner(step.y, product(old.J, d))
        return 0 < mean * (HESSIAN_SCALE if self.is_hessian_scaled() else 1) < DECAYED_CURVATURE * step.curvature

    @cython.cfunc
    def blend(self, y: Vector, share: float) -> Vector:
        if self.as_published:
            return y
        y = multiple(share, y)
        return y if self.feasibility_y is None else moved(y, 1 - share, self.feasibility_y)

    @cython.cfunc
    def raise_rho(self) -> None:
        """A weight far below what the multipliers call for makes steps crawl along curved constraints."""
        usage = largest_ratio(self.y, self.problem.y_max)
        if 0 < usage < RAISE_BELOW:
            factor = min(RAISE_TO / usage, LARGEST_RAISE)
            self.rho, self.y, self.raises = factor * self.rho, multiple(factor, self.y), self.raises + 1
