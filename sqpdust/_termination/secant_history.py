# cython: infer_types=True, cdivision=True
"""What the steps of a run have shown of the Lagrangian, and the assessment of an iterate in that light."""

import cython
from cython.cimports.libc.math import fabs, sqrt
from cython.cimports.sqpdust._buffers import Output, zeros
from cython.cimports.sqpdust._scaled.iterate import Iterate
from cython.cimports.sqpdust._scaled.problem import Point, Problem
from cython.cimports.sqpdust._termination.criteria import Assessment, OptimalityEstimate, is_feasible
from cython.cimports.sqpdust._termination.residuals import KKTResiduals, SecantPair
from cython.cimports.sqpdust._vectors import distance, largest

from sqpdust import _arrays
from sqpdust._arrays import Vector
from sqpdust._termination import criteria

DEFAULT_TOL = cython.declare(cython.double, criteria.DEFAULT_TOL)
TINY = cython.declare(cython.double, _arrays.TINY)

SHORT = 3e-3  # Over a move this short, a smooth function is a parabola.
RECENT = cython.declare(cython.int, 3)  # Steps whose curvature counts. The median ignores one steep or flat step.
MEMORY, MOST_STORED = 30, 1_000_000  # Moves, and numbers in their derivatives.
SIGNAL_TO_NOISE = cython.declare(cython.double, 10)  # Times its error, for a change or a multiplier to count.
# A step farther away than this, with this many times the recent curvature, says nothing of the Hessian here.
FAR = cython.declare(cython.double, 0.1)
FOREIGN_CURVATURE = cython.declare(cython.double, 1000)
# A step's values may miss a parabola by this share of its curvature, and this many times their errors.
# The second is large because a false mismatch starts checks that cost many calls.
MISFIT_SHARE = cython.declare(cython.double, 0.05)
MISFIT_ERRORS = cython.declare(cython.double, 100)
# A step that was cut by this factor, though its slope changed by less than the inverse, has met a kink or a jump.
DEEP_CUT = cython.declare(cython.double, 10)


@cython.cclass
class SecantHistory:
    """It is valid for one scaling."""

    moves: list[tuple[Point, Point, float]]  # Each is a pair of points, and the noise of their gradients.
    last: Point
    mismatches: int  # Successive short steps that no smooth function explains.
    failed_length: float  # Of the step that was proposed for the last of them.
    hessian_norm: float  # The largest of the recent |change of the gradient| / |move|.
    least_curvature: float  # Of the recent ones.
    median_curvature: float
    curvatures: Output  # Two ring buffers of the recent values.
    hessian_norms: Output
    count: int  # Of all that went into those.
    proposed: Vector | None  # The method's step from `last`.

    def __init__(self, first: Point) -> None:
        self.memory = max(min(MEMORY, MOST_STORED // (first.x.size + first.J.size)), RECENT)
        self.moves = []
        self.hessian_norm = self.least_curvature = self.median_curvature = 1  # The scaling's guess, until one is seen.

    @property
    def is_empty(self) -> bool:
        return not self.count

    def is_level(self, point: Point) -> cython.bint:
        """Whether f has kept its very value over a long move, as a constant that stands in for no objective does."""
        old: Point
        for old, _, _ in self.moves:
            if old.f != point.f or largest(old.g):
                return False
        return bool(self.moves) and distance(point.x, self.moves[0][0].x) > SHORT

    def assess(self, problem: Problem, iterate: Iterate, feasibility_tol: float) -> Assessment:
        """Take in the method's next iterate."""
        point, steps = iterate.point, problem.steps
        found = KKTResiduals(problem, point, 1.0, iterate.multipliers, iterate.step)
        feasible = is_feasible(problem, point, found, feasibility_tol)
        if feasible and found.gradient_norm < found.dual_infeasibility:  # Zero may then be better multipliers.
            none = zeros(problem.m)
            without = KKTResiduals(problem, point, 1.0, none, iterate.step)
            if without.dual_infeasibility < found.dual_infeasibility:
                iterate.multipliers, found = none, without

        f_noise, truncation = found.f_rounding, 0.0
        c_noise: float = found.constraint_rounding
        rounding = f_noise + c_noise
        if problem.is_noisy:
            f_noise += problem.precision.f_noise / problem.scaling.f
            c_noise += float(abs(iterate.multipliers) @ problem.constraint_noise)
        if steps is not None and not found.gradient_norm and self.is_level(point):
            f_noise = 0
        at = Assessment(iterate, found, feasible, f_noise + c_noise, max(f_noise + c_noise - rounding, 0))
        if steps is not None:
            at.is_differenced = problem.evaluator.objective.jac is None
            at.gradient_noise = f_noise * at.is_differenced + c_noise * problem.evaluator.differences_constraints
            at.gradient_noise /= steps.shortest
            truncation = (steps.longest if steps.is_forward else steps.longest**2) / 2
        if self.last is not None:
            self.add_move(point, at, truncation)
        self.last, self.proposed = point, iterate.step
        bias = self.hessian_norm * truncation
        is_balanced = steps is not None and not steps.is_forward and steps.longest < 2 * problem.precision.step(True)
        if at.measured_noise and is_balanced:
            bias = min(bias, at.gradient_noise)  # The steps were chosen to balance the two.
        at.gradient_error = at.gradient_noise + bias
        at.estimate = self.predicted(at)
        return at

    def secants(self, at: Assessment) -> list[SecantPair]:
        """The last moves under the multipliers of `at`, newest first, as far back as they fit parabolas."""
        pairs, x_factors = [], at.iterate.point.scaling.x
        travelled = largest_norm = change = 0.0
        noise: float
        for old, new, noise in reversed(self.moves):
            pair = SecantPair(old, new, at.iterate.multipliers, at.residuals.active_bounds, x_factors)
            travelled, length = travelled + pair.largest_move, pair.length
            if fabs(pair.misfit) > fabs(pair.curvature) / 4 + SIGNAL_TO_NOISE * (at.noise + at.gradient_error * length):
                break
            if travelled > FAR and pair.change_length > FOREIGN_CURVATURE * self.hessian_norm * length:
                break
            # The Hessian there differs from that here by about the change of the gradient on the way,
            # and by the rotation of its largest eigenvalue.
            change += pair.change_length
            largest_norm = max(largest_norm, pair.change_length / length) if length else largest_norm
            pair.curvature_error = change + largest_norm * travelled * travelled
            if is_significant(pair, noise * sqrt(at.residuals.free)):
                pairs.append(pair)
        return pairs

    def reset_mismatches(self) -> None:
        self.mismatches = 0

    def interrupt(self) -> None:
        """The next move is not the one that was proposed."""
        self.mismatches, self.proposed = 0, None

    def add_move(self, point: Point, at: Assessment, truncation: float) -> None:
        pair = SecantPair(self.last, point, at.iterate.multipliers, at.residuals.active_bounds, point.scaling.x)
        move, length, curvature, misfit = pair.largest_move, pair.length, fabs(pair.curvature), fabs(pair.misfit)
        if not move:
            return  # It is the same point with other derivatives.
        at.step, at.relative_step = pair.user_largest_move, move
        self.moves.append((self.last, point, at.gradient_noise))
        if len(self.moves) > self.memory:
            del self.moves[0]
        short: float = SHORT
        error, bias = at.gradient_noise * sqrt(at.residuals.free), self.hessian_norm * truncation
        is_in_free_variables = length > DEFAULT_TOL * move  # Else the others have changed the gradient.
        if is_in_free_variables and (is_significant(pair, error) or move > short + sqrt(2 * truncation)):
            self.add_curvature(max(curvature / length, error) / length, max(pair.change_length, error) / length)
        if error and misfit > MISFIT_ERRORS * (fabs(pair.rise) + at.noise) and misfit > MISFIT_SHARE * curvature:
            # The differences are far steeper than the values.
            self.mismatches, self.failed_length = self.mismatches + 2, short
            return
        if self.proposed is None or move > short:
            self.mismatches = 0
            return
        # It has crossed a kink or a jump, or the search has cut it short of one, where the slope is still the same.
        of_a_sum = (sqrt(len(point.x)) - 1) * at.residuals.f_rounding  # f may have a term for each variable.
        errors = at.noise + of_a_sum + (error + bias) * length
        self.failed_length = move * largest(self.proposed) / distance(point.x, self.last.x)
        if misfit > MISFIT_SHARE * curvature + MISFIT_ERRORS * errors:
            self.mismatches += 2
        elif self.failed_length > DEEP_CUT * move and DEEP_CUT * curvature < pair.linear_reduction:
            self.mismatches += 1
        else:
            self.mismatches = 0

    def add_curvature(self, curvature: float, hessian_norm: float) -> None:
        self.curvatures[self.count % RECENT], self.hessian_norms[self.count % RECENT] = curvature, hessian_norm
        self.count += 1
        self.hessian_norm = max(0, self.hessian_norms[0], self.hessian_norms[1], self.hessian_norms[2])
        low = high = self.curvatures[0]
        if self.count > 1:
            low, high = min(low, self.curvatures[1]), max(high, self.curvatures[1])
        if self.count > 2:
            low, high = min(low, self.curvatures[2]), max(low, min(high, self.curvatures[2]))
        self.least_curvature, self.median_curvature = low, high

    def predicted(self, at: Assessment) -> OptimalityEstimate:
        """The reduction by the method's step, and the scale by the last steps."""
        found, error = at.residuals, at.gradient_error
        is_vertex = found.freedom <= 0 and found.least_multiplier > SIGNAL_TO_NOISE * error
        least = max(found.gradient_norm if is_vertex else DEFAULT_TOL * found.gradient_norm, TINY)  # For linear f.
        scale = max(self.median_curvature, least)
        # The step may have been cut short, so the gradient must be small too.
        move = found.dual_infeasibility / max(self.hessian_norm, found.gradient_norm, TINY)
        hidden = 0.0 if is_vertex else hidden_reduction(found.freedom, error, max(self.least_curvature, least))
        return OptimalityEstimate(max(found.reduction, scale * move * move / 2), scale, hidden)


def hidden_reduction(freedom: float, error: float, curvature: float) -> float:
    """What an error in each entry of the gradient may hide, within the size of x."""
    return max(freedom, 1) * error * min(error / (2 * curvature), 1)


@cython.cfunc
def is_significant(pair: SecantPair, error: float) -> cython.bint:
    return pair.change_length > SIGNAL_TO_NOISE * error and pair.largest_move > 1e-13
