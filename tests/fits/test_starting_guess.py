"""`curve_fit` without `p0`, or with one that leads nowhere."""

import math
import warnings

import numpy as np
import pytest
from decays import SEEN, TIMES, decay
from known_curves import CURVES, data, is_right, line, noise, peak, sigmoid, two_peaks
from problems import eq, ineq
from scipy.optimize import NonlinearConstraint, OptimizeWarning

import sqpdust

pytestmark = [
    pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning"),
    pytest.mark.filterwarnings("ignore::RuntimeWarning:known_curves", "ignore::RuntimeWarning:decays"),
]
NANOMETRES, PEAKS = np.linspace(400, 700, 100), [3, 480, 12, 1.5, 600, 25]
SPECTRUM = data(two_peaks, NANOMETRES, PEAKS)


def recorded(f, calls):
    return lambda x, a, b, c: calls.append((a, b, c)) or f(x, a, b, c)


@pytest.mark.parametrize("method", ["dust", "fonco"])
@pytest.mark.parametrize("name", CURVES)
def test_no_guess_is_needed(name, method):
    f, x, truth = CURVES[name]
    fit = sqpdust.curve_fit(f, x, y := data(f, x, truth), method=method)
    is_right(fit, f, x, y, truth)
    # No width is negative, and no frequency an alias. A wave may be turned over, and shifted by half a period.
    assert fit[0][1] == pytest.approx(truth[1], rel=0.01) if name == "wave" else fit[0] == pytest.approx(truth, rel=0.3)


def test_each_method_searches(method):
    f, x, truth = CURVES["spectral line"]
    is_right(sqpdust.curve_fit(f, x, y := data(f, x, truth), method=method), f, x, y, truth)


def test_two_peaks():
    best, _ = sqpdust.curve_fit(two_peaks, NANOMETRES, SPECTRUM)
    assert sorted(best[[1, 4]]) == pytest.approx([480, 600], abs=1)


def test_a_peak_in_two_coordinates():
    def spot(points, height, across, up, width):
        return peak(np.hypot(points[0] - across, points[1] - up), height, 0, width)

    points, truth = np.array(np.meshgrid(np.arange(100.0, 130), np.arange(-50.0, -30))).reshape(2, -1), [7, 121, -44, 3]
    assert sqpdust.curve_fit(spot, points, data(spot, points, truth))[0] == pytest.approx(truth, rel=0.02)


def test_the_scales_of_x_are_read_from_a_dict():
    f, x, truth = CURVES["spectral line"]
    table = {"sample": ["a"] * x.size, "nanometres": x}
    fit = sqpdust.curve_fit(lambda t, a, b, c: f(t["nanometres"], a, b, c), table, data(f, x, truth), maxfev=1500)
    assert fit[0] == pytest.approx(truth, rel=0.02)


def test_an_interpolation_is_kept():
    with pytest.warns(OptimizeWarning, match="no degree of freedom"):
        best, _, info, *_ = sqpdust.curve_fit(lambda t, a: np.sin(a * t), [1.0], [0.9], full_output=True)
    assert best == pytest.approx(np.arcsin(0.9)) and info["nfev"] < 20


def test_a_curve_that_returns_residuals_costs_no_search():
    assert sqpdust.curve_fit(lambda t, a, b, c: decay(t, a, b, c) - SEEN, TIMES, 0, full_output=True)[2]["nfev"] < 40


def test_a_good_fit_from_ones_costs_no_search():
    assert sqpdust.curve_fit(decay, TIMES, SEEN, full_output=True)[2]["nfev"] < 40


def test_a_linear_model_that_does_not_suit_its_data_costs_few_calls():
    assert sqpdust.curve_fit(line, TIMES, SEEN, full_output=True)[2]["nfev"] < 60


def test_the_search_gives_one_answer_and_leaves_numpys_generator_alone():
    f, x, truth = CURVES["spectral line"]
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (sqpdust.curve_fit(f, x, data(f, x, truth), full_output=True) for _ in range(2))
    assert list(first[0]) == list(second[0]) and "search" in first[3]
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


@pytest.mark.parametrize("maxfev", [3, 30, 100, 300, 1000])
def test_the_search_obeys_maxfev(maxfev):
    (f, x, truth), calls = CURVES["spectral line"], []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=OptimizeWarning)
        try:
            info = sqpdust.curve_fit(recorded(f, calls), x, data(f, x, truth), maxfev=maxfev, full_output=True)[2]
        except RuntimeError as failure:
            info = {"nfev": len(calls), "result": failure.result}
    assert info["nfev"] == len(calls) <= maxfev
    assert maxfev < 1000 or info["result"].x == pytest.approx(truth, rel=0.02)


def test_the_search_obeys_bounds():
    calls, lower, upper = [], [0, 550, 1], [np.inf, 5000, 50]
    best, _ = sqpdust.curve_fit(recorded(peak, calls), NANOMETRES, SPECTRUM, bounds=(lower, upper))
    assert best == pytest.approx(PEAKS[3:], rel=0.05)
    assert (np.min(calls, axis=0) >= lower).all() and (np.max(calls, axis=0) <= upper).all()


@pytest.mark.parametrize(
    ("constraint", "centre"),
    [(ineq(lambda p: [p[1] - 550, 50 - abs(p[2])]), 600), (eq(lambda p: p[0] - p[2] / 4), 480)],
)
def test_the_search_obeys_constraints(constraint, centre):
    best, _ = sqpdust.curve_fit(peak, NANOMETRES, SPECTRUM, constraints=constraint)
    assert best[1] == pytest.approx(centre, abs=2) and np.min(constraint["fun"](best)) > -1e-8


def test_no_draw_breaks_a_constraint_that_must_be_kept():
    (f, x, truth), calls = CURVES["spectral line"], []
    kept = NonlinearConstraint(lambda p: p[1] - p[2], -1, np.inf, keep_feasible=True)
    best, _ = sqpdust.curve_fit(recorded(f, calls), x, data(f, x, truth), constraints=kept)
    assert best == pytest.approx(truth, rel=0.02) and min(centre - width for _, centre, width in calls) >= -1 - 1e-6


def test_a_draw_at_which_the_curve_raises_is_a_miss():
    def growth(days, height, rate):
        return [height * math.exp(rate * day) for day in days]  # It overflows at the very start.

    days = np.linspace(0, 2000, 30)
    seen = np.array(growth(days, 3, 0.002)) + noise(30)
    assert sqpdust.curve_fit(growth, days, seen)[0] == pytest.approx([3, 0.002], rel=0.05)


def test_a_mistake_in_the_curve_is_not_swallowed():
    with pytest.raises(ZeroDivisionError):
        sqpdust.curve_fit(lambda t, a: a * t + 1 / 0, TIMES, SEEN)
    with pytest.raises(KeyError):
        sqpdust.curve_fit(lambda t, a: {}["a"], TIMES, SEEN)


@pytest.mark.parametrize("p0", [[2, 3], [1e5, 1], [900, 1e3]])
def test_a_guess_on_a_plateau_is_mended(p0):
    f, x, truth = CURVES["sigmoid"]
    is_right(sqpdust.curve_fit(sigmoid, x, y := data(f, x, truth), p0), f, x, y, truth)


def test_a_guess_chooses_among_minima():
    best, _, info, *_ = sqpdust.curve_fit(peak, NANOMETRES, SPECTRUM, [1, 590, 20], full_output=True)
    assert best == pytest.approx(PEAKS[3:], rel=0.05) and info["nfev"] < 60


def test_no_search_follows_a_stop_by_the_callback():
    def stop(p):
        raise StopIteration

    calls = []
    with pytest.raises(RuntimeError, match="callback"):
        sqpdust.curve_fit(recorded(decay, calls), TIMES, SEEN, callback=stop)
    assert len(calls) < 15


def test_a_curve_that_is_never_finite_is_blamed_in_the_users_words():
    with pytest.raises(RuntimeError, match="`f` is not finite at `p0`"):
        sqpdust.curve_fit(lambda t, a: np.nan * t, TIMES, SEEN, [2])
