# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The rows and bounds that a point is on, or all but on."""

from libc.math cimport INFINITY, fabs, sqrt

from sqpdust._buffers cimport Input, Output, copy_of, doubles, empty, entries
from sqpdust._termination.directions cimport TangentSpace, off_the_edges, onto_near_bounds, active_constraints
from sqpdust._termination.lines cimport Lagrangian
from sqpdust._evaluation.columns cimport real_offsets
from sqpdust._scaled.problem cimport Point
from sqpdust._vectors cimport largest, largest_ratio, moved, multiple, product
from sqpdust._termination.criteria cimport MARGIN, TELLING, Tolerances, allowance

from sqpdust._termination.secant_history import SHORT


def onto_bounds(Problem problem not None, Assessment at not None, Tolerances tolerances not None):
    """The point with each variable on the bound that it is nearer than x is precise, if that is no worse."""
    point, y, allowed = at.iterate.point, at.iterate.multipliers, allowance(at, at.estimate, tolerances)
    cdef double precision = min(sqrt(MARGIN * max(allowed.aim, at.estimate.hidden) / at.estimate.scale), <double>SHORT)
    if (landed := onto_near_bounds(problem, point, precision)) is None:
        return None
    cdef Py_ssize_t j, n = problem.n
    held = empty(n)
    cdef Output x = doubles(landed, n), is_held = doubles(held, n)
    for j in range(n):
        is_held[j] = x[j] == problem.conversion.low[j] or x[j] == problem.conversion.high[j]
    tangent_space = TangentSpace(problem, point, held, active_constraints(problem, y))
    back = tangent_space.vertical(product(point.J, moved(landed, -1, point.x)))
    cdef Input move = doubles(back, n)
    for j in range(n):
        x[j] += 0 if is_held[j] else move[j]
    trial = problem.evaluate(landed)
    cdef double harmless = at.noise + min(allowed.aim, allowed.limit / MARGIN)
    if Lagrangian(problem, point, 1.0, y, at.noise).rise(trial) <= harmless:
        if trial.v <= point.v + tolerances.feasibility and problem.accept(trial):
            return trial
    return None


def is_astride_a_kink(Problem problem not None, Assessment at not None):
    """Whether all the steps of the differences at once gain more than their sum, by enough to pull x off a limit.

    Limits tie variables exactly, and so put x on the kink of a `max` or a norm, where no step need ever fail.
    A pole of one variable passes, since its forward difference is its chord.
    """
    steps, found, point = problem.steps, at.residuals, at.iterate.point
    if steps is None or not steps.is_forward or problem.n - found.freedom - problem.equalities < 2:
        return False
    cdef double h = steps.longest
    move = real_offsets(point.x, multiple(h, point.sizes), problem.lower, problem.upper, False)[0]
    cdef const char* is_differenced = <char*>entries(problem.evaluator.is_differenced, 1 + problem.standard_form.value_count, 1)
    weights = copy_of(at.iterate.multipliers)
    cdef Output y = doubles(weights, problem.m)
    for i in range(problem.m):
        y[i] *= is_differenced[1 + problem.standard_form.source[i]]
    along = Lagrangian(problem, point, is_differenced[0], weights, at.noise)
    trial = problem.evaluate(moved(point.x, 1, move))
    cdef double error = TELLING * problem.n * at.gradient_error + largest(found.terms) / MARGIN**2
    return along.slope(moved(trial.x, -1, point.x)) - along.rise(trial) > h * (found.weakest + error)


cdef bint is_beside_a_pole(Problem problem, Assessment at, double limit) except -1:
    """Whether the slopes miss the values over ten times the slack of the rows and bounds that x rests on.

    Within a difference's step of a pole, such as that of log x, they are far too small, and so is the gap.
    """
    if problem.steps is None or not at.residuals.complementarity > 0:
        return False
    point, y, held = at.iterate.point, at.iterate.multipliers, at.residuals.active_bounds
    move, slack = off_the_edges(problem, point, held, y)
    if largest(slack):
        move = moved(move, 1, TangentSpace(problem, point, held, active_constraints(problem, y)).vertical(slack))
    if not 0 < largest_ratio(move, point.sizes) < problem.steps.longest:
        return False
    along, trial = Lagrangian(problem, point, 1.0, y, at.noise), problem.evaluate(moved(point.x, TELLING, move))
    cdef double miss = fabs(along.rise(trial) - along.slope(moved(trial.x, -1, point.x)))
    return max(limit, TELLING * at.noise) < miss < INFINITY
