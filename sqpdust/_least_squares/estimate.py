# cython: infer_types=True, binding=True, cpow=True
"""How much a sum of squares could still fall at an iterate, by its Jacobian there and by no size of the start."""

from collections.abc import Callable

import numpy as np
from cython.cimports.sqpdust._vectors import largest_ratio, product, scattered

from sqpdust._arrays import EPS, Dense, Vector
from sqpdust._least_squares.algebra import cholesky, over, row_norms, row_products
from sqpdust._least_squares.damped_model import DampedModel
from sqpdust._least_squares.reduced_model import SINGULAR, ReducedModel

# The least curvature that the tolerance refers to, as a multiple of f. Far below its standard error x means nothing.
LEAST_SCALE = 100
NEARLY_OPTIMAL = 1e-6  # The share of f that is left to gain where the directions to be probed are worked out.
NO_EFFECT = 1e-6  # The share of f by which it changes, or curves, when a variable without effect moves by its size.
SHRUNK = 1e-3  # The share of its unit below which a variable gets a new one.
IDLE_AXIS = 1e-2  # The most that an axis which belongs to those variables has of the others.
STILL = 1e-8  # The share of its size by which a variable has moved if symmetry holds it.


class FitEstimate:
    def __init__(self, reduction: float, scale: float, hidden: float, noise: float) -> None:
        self.reduction = reduction  # What a step could still gain.
        self.scale = scale  # The curvature that the tolerance refers to.
        self.hidden = hidden  # The reduction that the errors of the Jacobian may hide.
        self.noise = noise  # The rounding of f.
        self.doubtful: list[Vector] = []  # Directions along which the residuals do not change, or f may curve down.
        self.idle: list[int] = []  # The variables that have no effect.
        # Where no step succeeds, a smaller reduction may be nearer the truth.
        self.least_reduction, self.least_hidden = reduction, hidden
        self.may_be_a_saddle = False  # In a direction that `doubtful` does not list.
        self.factors: Vector | None = None  # For the variables' scaling, if that or the objective's no longer fits.


def estimate_fit(model: DampedModel, y: Vector, augmented: Callable[[], Dense], moves: Vector | None) -> FitEstimate:
    """By the undamped model on the working set of these multipliers. `moves` are the variables' recent ones."""
    problem, point, at, gradient = model.problem, model.point, model.at, model.lagrangian_gradient(y)
    f, reduced = abs(point.f), model.on(*model.active_set(y))
    scale = max(LEAST_SCALE * f, 1e-300)
    if at.is_exact_fit():
        return FitEstimate(0.0, max(scale, at.term_size**2), 0.0, at.f_error)
    reduction = least_reduction = reduced.reduction(product(reduced.axes, gradient))
    plain, errors = reduced, at.gradient_errors
    if reduced.root is None:
        plain = model.gauss_newton(reduced.working)
        if errors is not None:  # The errors of differences give the secants a false curvature along a valley.
            reduction = max(reduction, plain.reduction(product(plain.axes, gradient)))
    if problem.steps and problem.evaluator.differences_rows:
        of_constraints = np.abs(y) @ problem.constraint_errors(point) / (problem.steps.shortest * point.sizes)
        errors = of_constraints if errors is None else errors + of_constraints
    hidden = at.f_error + (0.0 if errors is None else reduced.reduction(row_norms(reduced.axes, errors)))
    estimate = FitEstimate(reduction, scale, hidden, at.f_error)
    estimate.least_reduction, estimate.factors = least_reduction, _scaling_factors(model)
    if least_reduction <= max(hidden, NEARLY_OPTIMAL * f):
        _list_doubts(estimate, model, plain, augmented(), moves)
        estimate.may_be_a_saddle = moves is None or len(plain.flat) > 1
        if (
            len(plain.flat) and problem.steps and problem.steps.is_forward
        ):  # Central differences may yet find an effect.
            estimate.hidden = estimate.least_hidden = max(hidden, f)
    return estimate


def _scaling_factors(model: DampedModel) -> Vector | None:
    """Units from a far start make the differences too long, and the subproblem's tolerances too coarse."""
    problem, point, natural = model.problem, model.point, model.at.natural_sizes()
    if min(natural.tolist()) >= SHRUNK and model.at.term_size >= SHRUNK * SHRUNK:
        return None
    if problem.evaluator.differences_rows:  # Their differences must stay above their rounding.
        with np.errstate(all="ignore"):
            needed = SHRUNK * problem.constraint_errors(point)[:, None] / (EPS * np.abs(point.J))
        natural = np.maximum(natural, np.where(point.J == 0, 0.0, needed).max(axis=0))
    has_shrunk = (natural < SHRUNK) & (natural > 0)
    if not (has_shrunk.any() or model.at.term_size < SHRUNK * SHRUNK):
        return None
    return np.where(has_shrunk, np.exp2(np.rint(np.log2(np.maximum(natural, 1e-30)))), 1.0)


def relative_step(model: DampedModel, y: Vector) -> float:
    """The largest change of a variable in the undamped step, against its size."""
    step = model.on(*model.active_set(y)).step(model.lagrangian_gradient(y), model.point.c, 0.0)
    return largest_ratio(step, model.sizes)


def _list_doubts(
    estimate: FitEstimate, model: DampedModel, plain: ReducedModel, H: Dense, moves: Vector | None
) -> None:
    """J'J knows of no saddle and no plateau. Secants may, or symmetry may have hidden one."""
    problem, sizes, free, n = model.problem, model.sizes, plain.working.free, model.problem.n
    slight, at, doubtful = NO_EFFECT * abs(model.point.f), model.at, estimate.doubtful
    if len(plain.flat) or plain.least <= slight or b"\0" in free.tobytes():
        # On a bound too: a variable that enters squared has no derivative at 0.
        is_idle = (at.column_norms * sizes) ** 2 <= slight
        is_idle = (is_idle | (at.column_norms <= at.column_errors)) & (problem.lower < problem.upper)
        if problem.m:
            is_idle &= ~model.point.J[plain.working.active].any(axis=0)
        estimate.idle = np.flatnonzero(is_idle).tolist()
        for axis in [*plain.flat, *plain.axes[plain.values <= slight]]:
            if largest_ratio(axis * ~is_idle, sizes) > IDLE_AXIS:
                doubtful.append(axis)
    if cholesky(along := row_products(row_products(plain.axes, H, n), plain.axes, n)) is None:
        values, vectors = np.linalg.eigh(along)
        if values[0] < -SINGULAR * values[-1]:
            doubtful.append(vectors[:, 0] @ plain.axes)
    if moves is not None and not len(plain.flat) and min(over(moves, sizes).tolist()) <= STILL:
        is_still = free & (moves <= STILL * sizes)
        doubtful.extend([is_still * sizes * scattered(n)] if is_still.any() else [])
