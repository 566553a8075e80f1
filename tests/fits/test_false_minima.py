"""A fit must not succeed short of its minimum: in small units, in a valley, on a plateau or on a bound.

These go through `SumOfSquares` where they can, so that no search for another start hides a fault.
"""

import warnings

import numpy as np
import pytest
import scipy.optimize
from decays import SEEN, TIMES, decay
from known_curves import CURVES, data, is_right, noise, peak, reference, rise

import sqpdust

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:known_curves", "ignore::RuntimeWarning:test_false")
LAGS = np.linspace(4, 40, 10)


def least_found(method, f, x, y, x0, **more):
    result = method(sqpdust.SumOfSquares(lambda p: f(x, *p) - y), x0, **more)
    assert result.success
    return result.fun


@pytest.mark.parametrize("unit", [1e-30, 1e-19, 1e-12, 1e-9, 1e-6, 1e6])
def test_the_unit_of_the_data_does_not_matter(method, unit):
    least = reference(decay, TIMES, SEEN, [2.5, 1.3, 0.5])[0]
    assert least_found(method, decay, TIMES, unit * SEEN, [1, 1, 1]) / unit**2 == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("size", [1e-4, 1e-8, 1e-11])
def test_the_errors_are_the_datas_however_small(method, size):
    y = decay(TIMES, 2.5, 1.3, 0.5) + size * noise(30)
    is_right(sqpdust.curve_fit(decay, TIMES, y, method=method), decay, TIMES, y, [2.5, 1.3, 0.5])


def test_a_small_height_that_starts_at_zero(method):
    """The rate has no effect at the start, and must move once the height has."""
    least = reference(decay, TIMES, 1e-6 * SEEN, [2.5e-6, 1.3, 5e-7])[0]
    assert least_found(method, decay, TIMES, 1e-6 * SEEN, [0, 1, 0]) <= 1.001 * least


def test_a_long_descent_to_tiny_data_is_not_taken_for_a_root():
    def arrhenius(kelvin, factor, energy):
        return factor * np.exp(-energy / (8.314 * kelvin))

    kelvin = np.linspace(300, 360, 12)
    y = data(arrhenius, kelvin, [6, 6e4])
    assert (
        least_found(sqpdust.dust, arrhenius, kelvin, y, [41, 8000])
        <= 1.001 * reference(arrhenius, kelvin, y, [6, 6e4])[0]
    )


@pytest.mark.parametrize("residuals", [lambda x: x**2, np.sin, lambda x: [x[0] + 10 * x[1], (x[0] - x[1]) ** 4]])
def test_a_root_at_zero_ends_a_run_though_it_has_no_rounding(method, residuals):
    result = method(sqpdust.SumOfSquares(residuals), [1.0, 0.5])
    assert result.success and result.fun < 1e-13 and result.nit < 50


def test_a_root_whose_rounding_is_hidden_costs_few_calls(method):
    result = method(sqpdust.SumOfSquares(lambda x: (1e3 + np.sin(x)) - 1e3 - [0.01, 0.02]), [1.0, 0.5])
    assert result.success and np.sin(result.x) == pytest.approx([0.01, 0.02], rel=1e-9) and result.nfev < 60


def test_a_minimum_at_which_the_jacobian_is_singular(method):
    """Jennrich and Sampson's function, with a constraint that is inactive."""
    i, ellipse = np.arange(1, 11), {"type": "ineq", "fun": lambda x: 0.7 - x[0] ** 2 - 0.1 * x[1] ** 2}
    result = method(
        sqpdust.SumOfSquares(lambda x: 2 + 2 * i - np.exp(np.outer(i, x)).sum(1)), [0.3, 0.4], constraints=ellipse
    )
    assert result.success and result.fun == pytest.approx(124.362182)


@pytest.mark.parametrize("name", ["nanomoles", "parabola", "small peak"])
@pytest.mark.parametrize("factor", [1, 1.01])
def test_a_fit_from_its_own_answer(method, name, factor):
    f, x, truth = CURVES[name]
    best = sqpdust.curve_fit(f, x, y := data(f, x, truth), truth)[0]
    is_right(sqpdust.curve_fit(f, x, y, factor * best, method=method), f, x, y, truth)


@pytest.mark.parametrize("scheme", ["2-point", "3-point"])
@pytest.mark.parametrize("height", [3, 3e6])
def test_differences_do_not_span_a_peak_in_unix_time(method, scheme, height):
    t, truth = np.linspace(0, 86400, 80), [3, 5e4, 4000]
    y = data(peak, t, truth)
    found = least_found(method, peak, t + 1.7e9, y, [height, 1.7e9 + 4.9e4, 5000], finite_diff=scheme)
    assert found <= 1.00001 * reference(peak, t, y, truth)[0]


@pytest.mark.parametrize("digits", [3, 5, 8])
@pytest.mark.parametrize("seen", [SEEN, decay(TIMES, 2.5, 1.3, 0.5)])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_a_curve_with_few_digits_in_any_unit(digits, seen, unit):
    found = least_found(sqpdust.dust, lambda t, *p: unit * decay(t, *p).round(digits), TIMES, unit * seen, [1, 1, 1])
    least = np.sum((decay(TIMES, *scipy.optimize.curve_fit(decay, TIMES, seen)[0]) - seen) ** 2)
    assert np.sqrt(found) / unit <= 1.001 * np.sqrt(least) + 30 * 10.0**-digits


@pytest.mark.parametrize("seed", range(10))
def test_a_valley_in_which_only_a_product_matters(seed):
    t = np.linspace(0, 10, 30)
    y = rise(t, 8, 0.3) + 0.1 * noise(30, seed)
    result = sqpdust.dust(sqpdust.SumOfSquares(lambda p: rise(t, *p) - y), [1e6, 1e-6])
    assert not result.success or result.fun <= 1.001 * reference(rise, t, y, [8, 0.3])[0]
    is_right(sqpdust.curve_fit(rise, t, y, [1e6, 1e-6]), rise, t, y, [8, 0.3])


def test_the_valley_from_richards_curve_to_gompertzs():
    def richards(t, first, rate, top, shape):
        return top / (1 - (1 - (top / first) ** shape) * np.exp(-rate * shape * t)) ** (1 / shape)

    t, truth = np.linspace(0, 16, 60), [0.005, 1.1, 0.7, 0.6]
    is_right(
        sqpdust.curve_fit(richards, t, y := data(richards, t, truth), [0.01, 3e4, 0.7, 1e-5]), richards, t, y, truth
    )


@pytest.mark.parametrize(("name", "x0"), [("sigmoid", [1, 1]), ("black body", [1])])
def test_a_plateau_is_searched_to_its_edge(method, name, x0):
    f, x, truth = CURVES[name]
    y = data(f, x, truth)
    assert least_found(method, f, x, y, x0) < 0.7 * np.sum((f(x, *x0) - y) ** 2)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_a_length_does_not_jump_to_its_plateau_on_a_bound(method, power, seed):
    def variogram(h, length, sill):
        return sill * (1 - np.exp(-((h / length) ** power)))

    y, lengths = variogram(LAGS, 8, 14) + 0.5 * noise(10, seed), []
    recorded = lambda h, *p: lengths.append(p[0]) or variogram(h, *p)  # noqa: E731
    found = least_found(method, recorded, LAGS, y, [40, y.max()], bounds=[(0, 40), (0, 20)])
    assert found <= 1.001 * reference(variogram, LAGS, y, [8, 14])[0] and min(lengths) > 0


@pytest.mark.parametrize("width", [0, 0.5])
def test_a_width_that_enters_squared_leaves_its_bound(method, width):
    def corner(x, floor, slope, width):
        return floor + slope * np.sqrt(x**2 + width**2)

    x, bounds = np.array([-30, -20, -10, -5, 5, 10, 20, 30.0]), [(-20, 20), (0, 5), (0, 10)]
    assert least_found(method, corner, x, corner(x, 1, 2, 4), [10, 3, width], bounds=bounds) < 1e-10


@pytest.mark.parametrize(("lifetime", "p0"), [(0.3, [1, 10]), (0.3, [1, 0]), (1e-3, [1, 10])])
def test_a_curve_may_divide_by_a_parameter_whose_bound_is_zero(method, lifetime, p0):
    def curve(t, height, lifetime):
        return height * np.exp(-t * (1 / float(lifetime)))

    y = curve(TIMES, 3, lifetime) - 1e-3 * (TIMES > 0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=scipy.optimize.OptimizeWarning)
        best = sqpdust.curve_fit(curve, TIMES, y, p0, bounds=(0, 100), method=method)[0]
    assert curve(TIMES, *best) == pytest.approx(y, abs=3e-3)
