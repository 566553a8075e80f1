"""The l1 models at the current iterate, for any weight on the objective, and what they carry to the next."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import cast

from sqpdust._arrays import EPS, Dense, Hessian, Vector
from sqpdust._driver.options import CommonOptions
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Point, Problem
from sqpdust._steps.line_search import Found, Rule, backtrack, row_bend
from sqpdust._steps.merit import Penalty
from sqpdust._steps.refit import refitted
from sqpdust._steps.trust_box import TrustBox
from sqpdust._steps.twins import without_cancellation
from sqpdust._subproblem.choice import quadratic_solver
from sqpdust._subproblem.convexify import Convexifier
from sqpdust._subproblem.model import EXACT, Goal, Model, State, Step, cold_state
from sqpdust._subproblem.penalty_update import Steered
from sqpdust._vectors import clipped, largest, largest_ratio, multiple

MOST_RAISES = 30
RAISE_BELOW, RAISE_TO, RAISE_MOST = 0.1, 0.5, 100.0  # Shares of the multipliers' box, and a factor.
PROXIMAL = 1e-6
FAR_FROM_FEASIBLE, ROUNDING = 1e-5, 1e3 * EPS
NEARLY_MET = 0.1  # The share of the violation that a step leaves.


class PenaltyModels:
    """Models of rho f + v in a trust box, with H the Hessian of rho f + y'c.

    As rho falls, y tends from the last multipliers to those of the last feasibility subproblem, so H
    tends to the curvature of the violation [dust, section 5.1]. The papers keep y as it is.
    """

    def __init__(
        self,
        problem: Problem,
        start: Start,
        options: CommonOptions,
        has_box: bool = True,
        solver: Convexifier | None = None,
    ) -> None:
        if solver:
            self._solver = solver
        self._problem, self._as_published, self._qp_solver = problem, options.as_published, options.qp_solver
        first, self.curvature = start.iterate, start.curvature
        self.point, self.rho = first.point, first.rho
        self.y = clipped(multiple(first.rho, first.multipliers), problem.floor, problem.ceiling)
        self._feasibility_y = (
            None if first.certificate is None else clipped(first.certificate, problem.floor, problem.ceiling)
        )
        self.box = TrustBox(start, options.initial_tr_radius, has_box and not options.as_published)
        self.state = cold_state(problem.n, problem.floor, self.y)
        self._feasibility_state: State | None = None
        self._merit = Penalty(problem, self.point, options.as_published)
        self._H: Hessian | None = None  # For the current rho.
        self.nit = self._raises = 0
        self._is_gradient_dear = problem.statement.objective.jac is None and not options.as_published
        self._mend: Callable[[Dense], Dense] | None = None

    @cached_property
    def _solver(self) -> Convexifier:
        return quadratic_solver(self._problem.shape, self._qp_solver)

    def mend_hessians(self, mend: Callable[[Dense], Dense]) -> None:
        """Make exact dense Hessians definite in this way, in place of the solver's."""
        if self.curvature.is_exact and not self._problem.is_sparse:
            self._mend = mend

    def solve(self, rho: float, goal: Goal = EXACT) -> Step:
        """Minimize the model for this weight, from the working set of the last solve."""
        if rho == 0:
            start = self.state if self._feasibility_state is None else self._feasibility_state
            step = self._solver.solve(self.model(0.0, self.hessian(0.0)), start, goal, self.least_shift)
            self._feasibility_state = step.state
        else:
            self._solved = self.model(rho, self.hessian(rho))
            step = self._solver.solve(self._solved, self.state, goal, self.least_shift if rho < self.rho else 0.0)
            self.state = step.state
            self.drop_cancellation(step)
        self.nit += step.nit
        return step

    def drop_cancellation(self, step: Step) -> None:
        """A multiplier at its limit, though the step all but meets the rows, suggests rows that repeat each other."""
        problem, point = self._problem, self.point
        if largest_ratio(step.y, problem.ceiling) < 1 or self._as_published:
            return
        if step.violation <= NEARLY_MET * point.v + self.blur:
            step.y = without_cancellation(step.y, point.J, problem.floor, problem.ceiling)

    def model(self, rho: float, H: Hessian | None) -> Model:
        point, problem = self.point, self._problem
        return Model(rho, point.g, H, point.c, point.J, problem.floor, problem.ceiling, self.box.lower, self.box.upper)

    def hessian(self, rho: float) -> Hessian:
        if rho != self.rho:
            return self._matrix(rho, self._blend(self.y, rho / self.rho))
        if self._H is None:
            self._H = self._matrix(rho, self.y)
        return self._H

    def _matrix(self, rho: float, y: Vector) -> Hessian:
        H = self.curvature.matrix(self.point, rho, y)
        return H if self._mend is None else self._mend(cast(Dense, H))

    @property
    def least_shift(self) -> float:
        """Keeps a model strictly convex as rho vanishes, for a small share of v across the box."""
        if self._mend:
            return 0.0
        return PROXIMAL * max(self.point.v, PROXIMAL) / min(self.box.radius, 1 + largest(self.point.x)) ** 2

    @property
    def blur(self) -> float:
        """The linearized violation that noise or errors in the Jacobian may cause, and no change of rho can cure."""
        problem = self._problem
        if problem.is_noisy:
            return problem.v_error(self.point)
        return 10 * problem.m * problem.derivative_error * self.box.last_reach

    def slack(self, omega: float) -> float:
        """What the tests on rho overlook: rounding at least.

        Near a least violation it is no more, since only the error's square is left to gain.
        """
        if self._as_published:
            return self.blur + omega
        v = self.point.v
        return self.blur + (min(omega, ROUNDING * v) if v > FAR_FROM_FEASIBLE else max(omega, ROUNDING))

    def iterate(self, steered: Steered, rho: float) -> Iterate:
        """What the driver needs of the solves since the last move, where `rho` is the weight for the next search."""
        step, solved_for, feasibility_step = steered
        nit, self.nit = self.nit, 0
        certificate = feasibility_step.y if feasibility_step else None
        is_newton = self.curvature.is_exact and "_solver" in vars(self) and not (step.shift or self._mend)
        return Iterate(self.point, multiple(1 / solved_for, step.y), rho, nit, certificate, step.d, is_newton)

    def merit(self, rho: float, y: Vector | None) -> Penalty:
        self._merit.rho, self._merit.y = rho, None if self._as_published else y
        return self._merit

    def search(self, step: Step, rho: float, predicted: float, rule: Rule, shortest: float = 0.0) -> Found | None:
        """Backtrack on rho f + v along the last step solved for, with a second-order correction at hand."""
        merit, correct = self.merit(rho, step.y), partial(self._correction, step)
        refit = None
        if self._is_gradient_dear:
            refit = partial(refitted, self._problem, self._solver, self._solved, step, self.point)
        return backtrack(self._problem, self.point, step.d, predicted, merit, rule, correct, shortest, refit)

    def _correction(self, step: Step, trial: Point) -> Vector | None:
        model = self._solved
        bend = None if self._as_published else self.spoiling_bend(step, model.rho, trial)
        return None if bend is None else self._solver.correct(model, step, model.c + bend)

    def spoiling_bend(self, step: Step, rho: float, trial: Point) -> Vector | None:
        """How far the rows at `trial` are from their linearization, if that is what spoiled the step."""
        point = self.point
        if not (step.violation < trial.v and (found := row_bend(self._problem, point, trial, step.slope))):
            return None
        bend, is_invalid = found
        # No correction mends a rise of the Lagrangian.
        return bend if is_invalid or rho * (trial.f - point.f) + step.y @ bend <= point.v - step.violation else None

    def move(self, found: Found, steered: Steered, rho: float) -> None:
        """Go to the point found along the step, by a search with the weight `rho`."""
        step, solved_for, feasibility_step = steered
        self.curvature.update(self.point, found.point)
        self._feasibility_y = feasibility_step.y if feasibility_step else None
        self.y = step.y if rho == solved_for else self._blend(step.y, rho / solved_for)
        may_raise = feasibility_step is None and rho >= self.rho and not self._as_published
        self.point, self.rho, self._H = found.point, rho, None
        self.box.follow(found.point, step.d, found.length)
        if may_raise and self._raises < MOST_RAISES:
            self._raise_rho()

    def _blend(self, y: Vector, share: float) -> Vector:
        if self._as_published:
            return y
        y = multiple(share, y)
        return y if self._feasibility_y is None else y + multiple(1 - share, self._feasibility_y)

    def _raise_rho(self) -> None:
        """A weight far below what the multipliers call for makes steps crawl along curved constraints."""
        usage = largest_ratio(self.y, self._problem.ceiling)
        if 0 < usage < RAISE_BELOW:
            factor = min(RAISE_TO / usage, RAISE_MOST)
            self.rho, self.y, self._raises = factor * self.rho, multiple(factor, self.y), self._raises + 1
