# cython: infer_types=True, cdivision=True, cpow=True
"""How much a sum of squares could still fall at an iterate, by its Jacobian there and by no size of the start."""

from collections.abc import Callable

import cython
import numpy as np
from cython.cimports.libc.math import sqrt
from cython.cimports.sqpdust._buffers import doubles
from cython.cimports.sqpdust._least_squares.algebra import cholesky, row_norms, row_products, times
from cython.cimports.sqpdust._least_squares.damped_model import DampedModel
from cython.cimports.sqpdust._least_squares.reduced_model import ReducedModel
from cython.cimports.sqpdust._scaled.problem import Point
from cython.cimports.sqpdust._vectors import largest, largest_ratio, product, scattered

from sqpdust._arrays import EPS, TINY, Dense, Vector
from sqpdust._least_squares.reduced_model import SINGULAR

# The least curvature that the tolerance refers to, as a multiple of f. Far below its standard error x means nothing.
LEAST_SCALE = cython.declare(cython.double, 100)
# The share of f that is left to gain where the directions to be probed are worked out.
NEARLY_OPTIMAL = cython.declare(cython.double, 1e-6)
# The share of f by which it changes, or curves, when a variable without effect moves by its size.
NO_EFFECT = cython.declare(cython.double, 1e-6)
# The share of its unit below which a variable gets a new one.
SHRUNK = cython.declare(cython.double, 1e-3)
# The most by which a difference may change the residuals, against their usual term, to be right to a thousandth.
LONGEST_FORWARD, LONGEST_CENTRAL = 1e-3, 3e-2
LONG_ON_PURPOSE = 1e-4  # A relative step, of the user or of single precision.
LEAST_SIZE = 1e-5  # Of a variable's value. Its differences would otherwise be mostly rounding.
IDLE_AXIS = 1e-2  # The most that an axis which belongs to those variables has of the others.
# The share of its size by which a variable has moved if symmetry holds it.
STILL = cython.declare(cython.double, 1e-8)


@cython.no_gc
@cython.cclass
class FitEstimate:
    reduction = cython.declare(cython.double, visibility="readonly")  # What a step could still gain.
    scale = cython.declare(cython.double, visibility="readonly")  # The curvature that the tolerance refers to.
    hidden = cython.declare(cython.double, visibility="readonly")  # The reduction that the Jacobian's errors may hide.
    noise = cython.declare(cython.double, visibility="readonly")  # The rounding of f.
    # Where no step succeeds, these may be nearer the truth.
    least_reduction = cython.declare(cython.double, visibility="public")
    least_hidden = cython.declare(cython.double, visibility="public")
    # Directions along which the residuals do not change or f may curve down, and the variables without effect.
    doubtful = cython.declare(list, visibility="readonly")
    idle = cython.declare(list, visibility="readonly")
    may_be_a_saddle = cython.declare(cython.bint, visibility="readonly")  # In any other direction.
    factors = cython.declare(
        object, visibility="readonly"
    )  # For the variables' scaling, if the scaling no longer fits.

    def __init__(self, reduction: float, scale: float, hidden: float, noise: float) -> None:
        self.reduction, self.scale, self.hidden, self.noise = reduction, scale, hidden, noise
        self.least_reduction, self.least_hidden, self.doubtful, self.idle = reduction, hidden, [], []


def estimate_fit(
    model: DampedModel, y: Vector, augmented: Callable[[Point, Vector], Dense], moves: Vector | None
) -> FitEstimate:
    """By the undamped model on the working set of these multipliers. `moves` are the variables' so far."""
    problem, point, at, gradient = model.problem, model.point, model.at, model.lagrangian_gradient(y)
    f, reduced = abs(point.f), model.on(model.active_set(y))
    scale = max(LEAST_SCALE * f, 1e-300)
    if at.is_exact_fit:
        return FitEstimate(0.0, max(scale, at.term_size**2), 0.0, at.f_error)
    least_reduction = reduced.reduction(product(reduced.axes, gradient))
    reduction, plain, errors = least_reduction, reduced, at.gradient_errors
    if reduced.root is None:
        plain = model.gauss_newton(reduced.working)
        if errors is not None:  # The errors of differences give the secants a false curvature along a valley.
            reduction = max(reduction, plain.reduction(product(plain.axes, gradient)))
    if problem.steps is not None and problem.evaluator.differences_constraints:
        of_constraints = np.abs(y) @ problem.constraint_errors(point) / (problem.steps.shortest * point.sizes)
        errors = of_constraints if errors is None else errors + of_constraints
    hidden = at.f_error + (0.0 if errors is None else reduced.reduction(row_norms(reduced.axes, errors)))
    estimate = FitEstimate(reduction, scale, hidden, at.f_error)
    estimate.least_reduction, estimate.factors = least_reduction, _scaling_factors(model)
    if least_reduction <= max(hidden, NEARLY_OPTIMAL * f):
        if estimate.factors is None and at.gradient_errors is not None:
            estimate.factors = _factors_for_shorter_differences(model)
        _list_flat_directions(estimate, model, plain)
        if moves is not None:
            _list_saddle_directions(estimate, model, plain, augmented(point, y), moves)
        estimate.may_be_a_saddle = moves is None or len(plain.flat) > 1
        # Central differences may yet find an effect.
        if not plain.is_convex and problem.steps is not None and problem.steps.is_forward:
            estimate.hidden = estimate.least_hidden = max(hidden, f)
    return estimate


@cython.cfunc
def _scaling_factors(model: DampedModel) -> Vector | None:
    """The scaling of a far start makes the differences too long, and the subproblem's tolerances too coarse."""
    problem, point, at = model.problem, model.point, model.at
    has_f_shrunk = at.term_size < SHRUNK * SHRUNK
    if not (has_f_shrunk or at.term_size < SHRUNK * largest(at.column_norms)):
        return None
    natural = at.natural_sizes()
    if problem.evaluator.differences_constraints:  # Their differences must stay above their rounding.
        with np.errstate(all="ignore"):
            needed = SHRUNK * problem.constraint_errors(point)[:, None] / (EPS * np.abs(point.J))
        natural = np.maximum(natural, np.where(point.J == 0, 0.0, needed).max(axis=0))
    has_shrunk = (natural < SHRUNK) & (natural > 0)
    if not (has_shrunk.any() or has_f_shrunk):
        return None
    return np.where(has_shrunk, np.exp2(np.rint(np.log2(np.maximum(natural, 1e-30)))), 1.0)


@cython.cfunc
def _factors_for_shorter_differences(model: DampedModel) -> Vector | None:
    """A date has its effect within a tiny share of its value, which one difference step may span.

    The Jacobian is then wrong, and so is the point where the gradient seems to vanish.
    """
    problem, point, norms = model.problem, model.point, model.at.column_norms
    if problem.steps is None or problem.is_noisy or problem.steps.longest > LONG_ON_PURPOSE:
        return None
    most = LONGEST_FORWARD if problem.steps.is_forward else LONGEST_CENTRAL
    sizes, length = point.sizes, sqrt(2 * abs(point.f))
    if (
        problem.steps.longest * largest(times(norms, sizes)) <= most * length
        or problem.evaluator.differences_constraints
    ):
        return None
    values = np.abs(point.user_x) / problem.scaling.x
    usual = max(np.sort(norms * values)[(problem.n - 1) // 2], length)  # Of the variables' terms in the residuals.
    wanted = np.maximum(usual / (norms + TINY), LEAST_SIZE * values)
    is_too_long = (problem.steps.longest * norms * sizes > most * usual) & (wanted < 0.5)
    return np.where(is_too_long, np.exp2(np.rint(np.log2(wanted))), 1.0) if is_too_long.any() else None


def relative_step(model: DampedModel, y: Vector) -> float:
    """The largest change of a variable in the undamped step, against its size."""
    step = model.on(model.active_set(y)).step(model.lagrangian_gradient(y), model.point.c, 0.0)
    return largest_ratio(step, model.sizes)


@cython.cfunc
def _list_flat_directions(estimate: FitEstimate, model: DampedModel, plain: ReducedModel) -> None:
    problem, at, sizes, slight = model.problem, model.at, model.sizes, NO_EFFECT * abs(model.point.f)
    if plain.is_convex and plain.least > slight and plain.working.free is None:
        return
    # On a bound too: a variable that enters squared has no derivative at 0.
    is_idle = ((at.column_norms * sizes) ** 2 <= slight) | (at.column_norms <= at.column_errors)
    is_idle &= problem.lower < problem.upper
    if problem.m:
        is_idle &= ~model.point.J[plain.working.active].any(axis=0)
    axes = [*plain.flat, *plain.axes[plain.values <= slight]]
    estimate.idle = np.flatnonzero(is_idle).tolist()
    estimate.doubtful = [axis for axis in axes if largest_ratio(axis * ~is_idle, sizes) > IDLE_AXIS]


@cython.cfunc
def _list_saddle_directions(
    estimate: FitEstimate, model: DampedModel, plain: ReducedModel, H: Dense, moves: Vector
) -> None:
    """J'J knows of no saddle. Secants may, or symmetry may have hidden one by holding some variables still."""
    n, free = model.problem.n, plain.working.free
    if cholesky(along := row_products(row_products(plain.axes, H, n), plain.axes, n)) is None:
        values, vectors = np.linalg.eigh(along)
        if values[0] < -SINGULAR * values[-1]:
            estimate.doubtful.append(vectors[:, 0] @ plain.axes)
    for j in range(n if plain.is_convex else 0):
        if doubles(moves, n)[j] <= STILL * doubles(model.sizes, n)[j] and (free is None or free[j]):
            is_still = (moves <= STILL * model.sizes) & (True if free is None else free)
            estimate.doubtful.append(is_still * model.sizes * scattered(n))
            return
