"""Where the method starts or restarts: cold, with a new scaling, or with all that was learned."""

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._initialization.curvature_choice import choose_curvature
from sqpdust._scaled import scale_factors
from sqpdust._scaled.iterate import Iterate, Start
from sqpdust._scaled.problem import Point, Problem
from sqpdust._scaled.scaling import Scaling
from sqpdust._vectors import largest, largest_along

LONG_MOVE = 10  # Times the size of x. The scaling was right to a factor of about that.
OWN_ORIGIN = 10  # A variable this many of its sizes from 0 loses a digit in each step, unless it is shifted.


class Starts:
    def __init__(self, first_rho: float, may_scale_x: bool, as_published: bool) -> None:
        self.first_rho, self.may_scale_x, self._as_published = first_rho, may_scale_x, as_published

    def cold(self, problem: Problem, point: Point) -> Start:
        curvature = choose_curvature(problem, self._as_published)
        return Start(problem, Iterate(point, np.zeros(problem.m), self.first_rho), curvature)

    def afresh(self, problem: Problem, point: Point, factors: Vector | None = None) -> Start:
        """Forget what was learned, and take a new scaling from the point."""
        if self._as_published:
            return self.cold(problem, point)
        if not self.may_scale_x:
            factors = np.ones(problem.n)
        elif factors is None:
            factors = size_factors(problem, point)
        problem = problem.with_scaling(_changed_scaling(problem, point, factors))
        point = problem.take_over(point)
        if problem.steps and largest(np.log10(factors)) > 1 and problem.differentiate(point):
            problem = problem.with_scaling(_changed_scaling(problem, point, np.ones(problem.n)))
            point = problem.take_over(point)
        return self.cold(problem, point)

    def after_a_long_move(self, problem: Problem, point: Point) -> Start:
        return self.afresh(problem, point, _factors_after_a_long_move(problem, point))

    def moved(self, start: Start, old: Iterate, point: Point) -> Start:
        """At a better point that a probe has found."""
        if is_a_long_move(old.point, point):
            return self.after_a_long_move(start.problem, point)
        return resumed(start, old, start.problem, point)


def resumed(start: Start, old: Iterate, problem: Problem, point: Point) -> Start:
    """With the multipliers, the penalty and the curvature as they were."""
    return Start(problem, Iterate(point, old.multipliers, old.rho, 0, old.certificate), start.curvature)


def is_a_long_move(old: Point, new: Point) -> bool:
    """Whether the move is so long that the scaling cannot be right."""
    return largest((new.x - old.x) / old.sizes) > LONG_MOVE


def size_factors(problem: Problem, point: Point) -> Vector:
    """By how much x and the gradients at this point say that each variable's scale factor should change."""
    factors = scale_factors.variable_factors(scale_factors.first_guess(point.x, problem.lower, problem.upper)[1], point)
    # A variable on its way to 0 is no sign of a small size.
    return np.maximum(factors, 1 / np.maximum(problem.scaling.x, 1.0))


def _factors_after_a_long_move(problem: Problem, point: Point) -> Vector:
    """As `size_factors`, where the variables that stayed behind may be as large as those that moved."""
    behind = np.abs(point.x) <= 1
    as_zeros = Point(
        np.where(behind, 0.0, point.x), point.user_x, point.f, point.c, point.v, point.values, point.scaling
    )
    as_zeros.g, as_zeros.J = point.g, point.J
    factors = scale_factors.variable_factors(np.where(behind, 1.0, np.abs(point.x)), as_zeros)
    is_unseen = behind & (point.g == 0) & (largest_along(point.J, 0) == 0)  # Its differences may have been too short.
    factors[is_unseen] = largest(point.x) if problem.steps else 1.0
    return within_ranges(problem, np.maximum(factors, np.abs(point.x)))


def _changed_scaling(problem: Problem, point: Point, factors: Vector) -> Scaling:
    """With the variables' scale factors times these powers of two, and the functions' from their gradients."""
    scaling, x = problem.scaling, point.user_x
    f_factor, c_factors = scale_factors.function_factors(point, factors, problem.standard_form.equalities)
    sizes = scaling.x * factors
    is_far = (np.abs(x) > OWN_ORIGIN * sizes) & (factors < 1)
    stays = np.abs(x) > OWN_ORIGIN * np.abs(x - scaling.origin)
    return Scaling(np.where(is_far, x, scaling.origin * stays), sizes, scaling.f * f_factor, scaling.c * c_factors)


def within_ranges(problem: Problem, factors: Vector) -> Vector:
    """As powers of two that make no scale factor larger than its variable's range."""
    return scale_factors.powers_of_two(np.minimum(factors, np.maximum(problem.upper - problem.lower, 1.0)))
