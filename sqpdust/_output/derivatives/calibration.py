"""The noise of the functions and the sizes of the variables, measured at the solution.

A run's sizes come from its start, which may say nothing of the answer: a rate of 1e-7 is often sought from 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sqpdust._arrays import Mask, Vector, absolute, scaled
from sqpdust._evaluation.difference_table import divided_differences, has_both_signs
from sqpdust._output.derivatives.lagrangian import LONGEST, USUAL_ERROR, LagrangianAtSolution, central_steps
from sqpdust._vectors import largest, largest_along, scattered

# A table of values, as in Moré and Wild, "Estimating Computational Noise". Its nodes are uneven, so that rounded
# values cannot rise by the same number of digits each time.
NODES = np.append(0, np.arange(1, 7) + scattered(6) / 4)
THIRD_DIFFERENCES = divided_differences(NODES, 3)
THIRD_DIFFERENCES /= np.linalg.norm(THIRD_DIFFERENCES, axis=1, keepdims=True)  # So that noise keeps its level.
FIRST_SPACING, SPACING_FACTOR = 1e-6, 30
LOPSIDED = 0.1  # The differences of noise have both signs. Neither side is a smaller share of the other than this.
DEVIATIONS = 2  # Of the noise, in the bound on an error.

PROBE = 1e-3  # Over this share of its size, a variable must act as a polynomial.
PROBE_FACTOR, MOST_PROBES = 10, 16
NONLINEAR = 1e-2  # What a polynomial may leave, against the curvature. That of log(x) allows a step of x / 25.
SIZE_PER_PROBE = 30
VISIBLE = 30  # A change of this many times the noise is no noise.
SIZE_PER_MAGNITUDE = 100  # A size is not cut to less, so that an x that is 0 but for its error stays stationary.
RESOLVED = 4  # A step is this many times the error of x along it, or more.
NEAR = 2 * RESOLVED * USUAL_ERROR  # A bound that is further off is clear of x without a test.
NOTABLE_CHANGE = 4  # Of the steps of differences. A smaller one is not worth a new gradient.
MOST_APART = 100  # Variables that are probed one by one. More are probed together.


def calibrate(lagrangian: LagrangianAtSolution, needs_differences: bool) -> None:
    """Linearize it, in sizes and with steps that suit the solution."""
    lagrangian.linearize()
    factors = _measure(lagrangian) if needs_differences else np.ones(lagrangian.x.size)
    _shrink(lagrangian, factors, needs_differences)
    _shrink(lagrangian, _factors_near_zero(lagrangian), needs_differences)
    _release_near_bounds(lagrangian)


def _shrink(lagrangian: LagrangianAtSolution, factors: Vector, needs_differences: bool) -> None:
    if factors.min() < 1:
        lagrangian.resize(factors)
        if needs_differences:
            _measure(lagrangian)


def _measure(lagrangian: LagrangianAtSolution) -> Vector:
    """The noise, and then the curvature along the axes. It returns the factors that the sizes are due."""
    _measure_noise(lagrangian)
    direction, n = lagrangian.safe_direction(), lagrangian.x.size
    doubtful = direction != 0
    if not lagrangian.has_values_only:
        doubtful &= _is_nonlinear_by_gradients(lagrangian, direction)
    factors, curvatures = np.ones(n), np.zeros(n)
    for group in _groups(doubtful, lagrangian.has_values_only):
        factors[group], curvatures[group] = _probe_axis(lagrangian, _only(direction, group))
    if factors.min() == 1:
        _choose_steps(lagrangian, curvatures)
    return factors


def _choose_steps(lagrangian: LagrangianAtSolution, curvatures: Vector) -> None:
    """Those of the differences for gradients."""
    before = lagrangian.central_steps
    if lagrangian.has_values_only and curvatures.any():
        lagrangian.curvature = largest(curvatures)
        relative = lagrangian.value_noise / np.where(curvatures > 0, curvatures, lagrangian.curvature)
        lagrangian.noise = lagrangian.noise._replace(relative=float(np.median(relative)))
    elif lagrangian.curvature and lagrangian.evaluator.differences:
        common = max(lagrangian.noise.relative, min(lagrangian.value_noise / lagrangian.curvature, 1.0))
        relative, lagrangian.noise = np.full(before.size, common), lagrangian.noise._replace(relative=common)
    else:
        return
    steps = central_steps(np.maximum(relative, lagrangian.rounding))
    if largest(np.log(steps / before)) > np.log(NOTABLE_CHANGE):
        lagrangian.central_steps = steps
        lagrangian.linearize()


def _groups(chosen: Mask, are_all_apart: bool) -> list[Any]:
    indices = np.flatnonzero(chosen)
    return list(indices[:, None]) if are_all_apart or indices.size <= MOST_APART else [indices]


def _only(direction: Vector, group: Any) -> Vector:
    d = np.zeros(direction.size)
    d[group] = direction[group]
    return d


def _measure_noise(lagrangian: LagrangianAtSolution) -> None:
    if not (d := lagrangian.safe_direction()).any():
        return
    value = _noise_level(lambda t: lagrangian.change(t * d) if t else 0.0, lagrangian.value_rounding)
    noise = lagrangian.noise._replace(value=max(lagrangian.noise.value, largest(value)))
    if lagrangian.has_given_gradient:
        rounding = lagrangian.rounding * largest(lagrangian.gradient_terms)
        level = _noise_level(lambda t: lagrangian.given_gradient(t * d), rounding)
        noise = noise._replace(gradient=level / lagrangian.sizes)
    lagrangian.noise = noise


def _noise_level(function: Callable[[float], Any], rounding: float) -> Vector:
    """A bound on the noise in each entry of `function(t)`, for small t >= 0."""
    centre, spacing, widest = np.atleast_1d(function(0.0)), FIRST_SPACING, LONGEST / NODES[-1]

    def table_at(spacing: float) -> Any:
        return np.array([centre, *[np.atleast_1d(function(spacing * t)) for t in NODES[1:]]]) - centre

    # Rounded values must change from node to node to show their rounding.
    while spacing < widest and (function(spacing * NODES[2]) == centre).all():
        spacing = min(spacing * SPACING_FACTOR, widest)
    if not np.isfinite(table := table_at(spacing)).all():
        return np.zeros(centre.size)
    level: Vector = _level_of(table)
    if spacing > FIRST_SPACING or _is_stuck(table):
        changes = np.abs(np.diff(table, axis=0))
        quantum = np.where(changes > 0, changes, np.inf).min(axis=0)
        return np.asarray(np.minimum(_level_of(table, any_sign=True), quantum))
    if largest(level) > VISIBLE * (rounding + np.finfo(float).eps * largest(table.ravel()) / spacing):
        closer = table_at(spacing / SPACING_FACTOR)  # A narrow feature is smooth here, and noise is not.
        if not _is_stuck(closer) and largest(closer_level := _level_of(closer, True)) < largest(level) / VISIBLE:
            return closer_level
    return level


def _is_stuck(table: Any) -> bool:
    return not np.diff(table, axis=0).any(axis=1).all()


def _level_of(table: Any, any_sign: bool = False) -> Vector:
    differences = THIRD_DIFFERENCES @ table
    is_noise = any_sign | has_both_signs(differences, LOPSIDED)
    level: Vector = DEVIATIONS * np.sqrt(np.mean(differences**2, axis=0)) * is_noise
    return level


def _is_nonlinear_by_gradients(lagrangian: LagrangianAtSolution, d: Vector) -> Mask:
    """Which entries of the gradient change out of proportion to a step of all variables. It sets `curvature`."""
    if not d.any():
        return np.zeros(d.size, dtype=bool)
    h = min(max(PROBE, lagrangian.relative_value_noise**0.25), LONGEST)
    long, short = lagrangian.gradient_change(h * d), lagrangian.gradient_change(h * d / 2)
    if np.isfinite(long).all():
        lagrangian.curvature = largest(long * (d != 0)) / h
    with np.errstate(all="ignore"):
        is_linear = np.abs(long - 2 * short) <= NONLINEAR * np.abs(long) + DEVIATIONS * lagrangian.gradient_noise
    return ~is_linear


class _Line(NamedTuple):
    """Differences of the Lagrangian over four equal steps from x."""

    slope: float
    second: float
    is_polynomial: bool
    is_visible: bool


def _line(lagrangian: LagrangianAtSolution, d: Vector) -> _Line:
    values, noise = [0.0, *[lagrangian.change(k * d) for k in (1, 2, 3, 4)]], lagrangian.value_noise
    first, second, third, fourth = (float(np.diff(values, order)[0]) for order in (1, 2, 3, 4))
    is_polynomial = abs(fourth) <= NONLINEAR * max(abs(second), abs(third)) + 16 * noise  # Its weights sum to 16.
    return _Line(first - second / 2, second, is_polynomial, abs(second) > VISIBLE * noise)


def _probe_axis(lagrangian: LagrangianAtSolution, d: Vector) -> tuple[float, float]:
    """The factor that the size along d is due, and the curvature over the present size, or 0 if it does not show."""
    h = PROBE
    line = _line(lagrangian, h * d)
    while lagrangian.has_values_only and line.is_polynomial and not line.is_visible and 4 * h < LONGEST:
        h = min(h * PROBE_FACTOR, LONGEST / 4)
        line = _line(lagrangian, h * d)
    if line.is_polynomial or h > PROBE:
        return 1.0, abs(line.second) / (h * largest(d)) ** 2 * line.is_visible
    for _ in range(MOST_PROBES):
        h /= PROBE_FACTOR
        if (line := _line(lagrangian, h * d)).is_polynomial:
            break
    # Beside a kink or a flat minimum a short enough step is smooth too, but x is not stationary at that scale.
    is_stationary = abs(line.slope) <= 3 * abs(line.second)
    return (SIZE_PER_PROBE * h if line.is_polynomial and line.is_visible and is_stationary else 1.0), 0.0


def _release_near_bounds(lagrangian: LagrangianAtSolution) -> None:
    """A variable is clear of a close bound or inequality if the Lagrangian would rise on the way there."""
    distances = np.minimum(*lagrangian.room())
    is_near = ~lagrangian.is_equality & (lagrangian.y == 0) & (lagrangian.c < 0) & (lagrangian.c > -NEAR)
    if is_near.any():
        rates = scaled(absolute(lagrangian.J), is_near / np.where(is_near, -lagrangian.c, 1), np.ones(distances.size))
        distances = np.minimum(distances, 1 / np.maximum(largest_along(rates, 0), 1.0))
    direction = np.sign(lagrangian.safe_direction())
    for group in _groups((distances > 0) & (distances < NEAR), lagrangian.has_values_only):
        if _is_resolved(lagrangian, _only(direction * distances, group)):
            lagrangian.x_errors[group] = distances[group] / (2 * RESOLVED)
    lagrangian.find_active_set()


def _factors_near_zero(lagrangian: LagrangianAtSolution) -> Vector:
    """A small variable whose curvature would swamp all others' gets a size that makes it one of them."""
    magnitudes, direction = np.abs(lagrangian.x) / lagrangian.sizes, np.sign(lagrangian.safe_direction())
    is_small, factors = (magnitudes < 1 / SIZE_PER_MAGNITUDE) & (direction != 0), np.ones(magnitudes.size)
    if not 0 < np.count_nonzero(is_small) <= MOST_APART:
        return factors
    usual = _curvature(lagrangian, direction * ~is_small)
    if not _curvature(lagrangian, direction * is_small) > SIZE_PER_MAGNITUDE**2 * usual:
        return factors
    steps = [_only(direction, j) for j in np.flatnonzero(is_small)]
    curvatures = np.array([_curvature(lagrangian, d) for d in steps])
    # A variable may be small only by its error, and then tells nothing of the function's scale.
    is_resolved = [_is_resolved(lagrangian, d * magnitudes) for d in steps]
    if usual := max(usual, largest(curvatures * magnitudes[is_small] ** 2 * is_resolved)):
        usual = max(usual, lagrangian.value_noise / lagrangian.rounding)  # Or differences would be lost in noise.
        wanted = np.sqrt(usual / np.maximum(curvatures, usual))
        factors[is_small] = np.maximum(wanted, SIZE_PER_MAGNITUDE * magnitudes[is_small])
    return factors


def _curvature(lagrangian: LagrangianAtSolution, d: Vector) -> float:
    """|d'H d|, or 0 if it does not show."""
    if not d.any():
        return 0.0
    if lagrangian.has_values_only and not lagrangian.has_hessians:
        h = min(PROBE, lagrangian.reach(d) / 2)
        second = abs(lagrangian.change(2 * h * d) - 2 * lagrangian.change(h * d))
        return second / h**2 if second > VISIBLE * lagrangian.value_noise else 0.0
    return float(np.nan_to_num(abs(d @ lagrangian.product(d))))


def _is_resolved(lagrangian: LagrangianAtSolution, d: Vector) -> bool:
    """Whether the error of x along d is well below that step."""
    if lagrangian.has_values_only:
        changes = np.array([lagrangian.change(d / 2), lagrangian.change(-d / 2)])
        return bool(d.any() and all(changes > VISIBLE * lagrangian.value_noise))
    errors = np.abs(lagrangian.gradient) + lagrangian.gradient_errors
    return bool(d @ lagrangian.product(d) > RESOLVED * errors @ np.abs(d))
