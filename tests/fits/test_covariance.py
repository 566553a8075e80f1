"""The errors that `curve_fit` reports."""

import warnings

import numpy as np
import pytest
import scipy.optimize
from checks import memory_limit
from decays import SEEN, TIMES, close, decay
from known_curves import line, noise, peak
from problems import eq, ineq
from scipy import sparse
from scipy.optimize import LinearConstraint, OptimizeWarning

import sqpdust

pytestmark = pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")


@pytest.mark.parametrize(
    ("limits", "whole"),
    [
        ({"constraints": eq(lambda b: decay(0, *b) - 3)}, lambda a, b: np.array([a, b, 3 - a])),
        ({"constraints": ineq(lambda b: b[0] * b[1] - 4)}, lambda a, b: np.array([a, 4 / a, b])),
        ({"bounds": ([0, 0, 0.6], 9)}, lambda a, b: np.array([a, b, 0.6])),
    ],
)
def test_an_active_constraint_is_as_an_eliminated_parameter(method, limits, whole):
    free, spread = scipy.optimize.curve_fit(lambda t, a, b: decay(t, *whole(a, b)), TIMES, SEEN, ftol=1e-14)
    expand = np.transpose([(whole(*free + 1e-7 * e) - whole(*free)) / 1e-7 for e in np.eye(2)])
    best, covariance = sqpdust.curve_fit(decay, TIMES, SEEN, method=method, **limits)
    close(best, whole(*free), 1e-4)
    close(covariance, expand @ spread @ expand.T, 1e-3)


@pytest.mark.parametrize("digits", [4, 5, 7])
def test_the_covariance_of_a_rounded_curve(digits):
    covariance = sqpdust.curve_fit(lambda t, a, b, c: decay(t, a, b, c).round(digits), TIMES, SEEN)[1]
    close(covariance, scipy.optimize.curve_fit(decay, TIMES, SEEN)[1], 2e-2)


def test_the_covariance_of_a_peak_in_unix_time():
    def peak(t, height, centre, width):
        return height * np.exp(-(((t - centre) / width) ** 2))

    t = np.arange(600.0)
    seen = peak(t, 2, 300, 60) + 0.01 * np.cos(t)
    covariance = sqpdust.curve_fit(peak, t + 1.7e9, seen, p0=[1, 1.7e9 + 280, 50])[1]
    close(covariance, scipy.optimize.curve_fit(peak, t, seen, p0=[1, 280, 50])[1], 1e-3)


def test_constraints_make_up_for_missing_data():
    fit = sqpdust.curve_fit(decay, TIMES[:2], SEEN[:2], absolute_sigma=True, constraints=eq(lambda b: b[2] - 0.5))
    assert decay(TIMES[:2], *fit[0]) == pytest.approx(SEEN[:2]) and np.isfinite(fit[1]).all()


@pytest.mark.parametrize("jac", [None, lambda t, a, b: np.column_stack([t, t])])
def test_parameters_that_the_data_cannot_tell_apart(method, jac):
    with pytest.warns(OptimizeWarning, match="do not determine"):
        best, covariance = sqpdust.curve_fit(lambda t, a, b: (a + b) * t, TIMES, SEEN, method=method, jac=jac)
    close(best.sum(), TIMES @ SEEN / (TIMES @ TIMES), 1e-5)
    assert np.isinf(covariance).all()


def test_a_bound_that_is_about_to_bind(method):
    with pytest.warns(OptimizeWarning, match=r"bounds\[2\] is about to bind"):
        sqpdust.curve_fit(decay, TIMES, decay(TIMES, 2, 1, 0), bounds=(0, 9), absolute_sigma=True, method=method)


def errors(fit):
    return np.sqrt(fit[1].diagonal())


def test_a_small_slope_far_from_its_bound_has_a_variance(method):
    """It is 94 standard errors from 0."""
    seconds = np.linspace(0, 1e7, 40)
    y = 2e-7 * seconds + 1 + 0.05 * noise(40)
    fit = sqpdust.curve_fit(line, seconds, y, bounds=(0, np.inf), method=method)
    assert errors(fit) == pytest.approx(errors(np.polyfit(seconds, y, 1, cov=True)), rel=1e-3, abs=0)


@pytest.mark.parametrize("has_jac", [False, True])
def test_a_julian_date_six_hours_from_its_bound_has_a_variance(has_jac):
    def slopes(t, height, centre, width):
        u, shape = (t - centre) / width, peak(t, 1, centre, width)
        return np.column_stack([shape, height * shape * u / width, height * shape * u**2 / width])

    t, day = np.linspace(-0.25, 0.25, 80), 2459000.5
    y, bounds = peak(t, 3, 0.02, 0.05) + 0.05 * noise(80), ([0, day - 0.25, 0], np.inf)
    fit = sqpdust.curve_fit(peak, t + day, y, [2.5, day, 0.06], bounds=bounds, jac=slopes if has_jac else None)
    assert errors(fit) == pytest.approx(errors(scipy.optimize.curve_fit(peak, t, y, [2.5, 0, 0.06])), rel=0.01)


def test_constraints_that_are_all_but_active_leave_a_covariance(method):
    t, slopes = np.linspace(0, 1, 200), np.vander(np.linspace(0, 1, 1000), 5) * [5, 4, 3, 2, 1] @ np.eye(5, 6)
    y, rising = np.minimum(t, 0.5) + 0.02 * noise(200), LinearConstraint(slopes, 0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*one side only", OptimizeWarning)
        fit = sqpdust.curve_fit(lambda t, *p: np.polyval(p, t), t, y, np.zeros(6), method=method, constraints=rising)
    assert np.isfinite(fit[1]).all() and errors(fit).min() > 0


def test_a_constraint_that_is_about_to_bind():
    best = sqpdust.curve_fit(decay, TIMES, SEEN)[0]
    with pytest.warns(OptimizeWarning, match=r"constraints\[1\]\[1\] is about to bind"):
        sqpdust.curve_fit(decay, TIMES, SEEN, constraints=[ineq(lambda p: p[0]), ineq(lambda p: p[:2] - [0, best[1]])])


def test_a_peak_without_height_leaves_the_floor_its_error(method):
    def bump(x, height, place, floor):
        return peak(x, height, place, 1) + floor

    x = np.linspace(-10, 10, 100)
    y = bump(x, -0.5, 0, 5) + 0.1 * noise(100)
    with pytest.warns(OptimizeWarning, match=r"do not determine popt\[1\]\."):
        fit = sqpdust.curve_fit(bump, x, y, [1, 0, 5], bounds=([0, -1, 0], [10, 1, 10]), method=method)
    assert errors(fit) == pytest.approx([0, np.inf, y.std(ddof=1) / 10])


@pytest.mark.parametrize("jac", [None, "cs"])
def test_redundant_parameters_leave_the_others_their_errors(jac):
    with pytest.warns(OptimizeWarning, match=r"do not determine popt\[0\], popt\[3\]\."):
        fit = sqpdust.curve_fit(lambda t, a, b, c, d: decay(t, a * d, b, c), TIMES, SEEN, [2, 1, 1, 2], jac=jac)
    close(fit[1][1:3, 1:3], scipy.optimize.curve_fit(decay, TIMES, SEEN)[1][1:, 1:], 1e-3)
    assert np.isinf(fit[1][[0, 3]]).all() and np.isinf(fit[1][:, [0, 3]]).all()


def test_a_parameter_that_the_curve_ignores_makes_all_infinite_as_in_scipy():
    with pytest.warns(OptimizeWarning, match=r"do not determine popt\[1\]"):
        assert np.isinf(sqpdust.curve_fit(lambda t, a, b: a * t, TIMES, SEEN)[1]).all()


def test_the_covariance_takes_one_call_if_the_last_jacobian_is_accurate():
    info = sqpdust.curve_fit(decay, TIMES, SEEN, [2, 1, 1], full_output=True)[2]
    assert info["nfev"] == info["result"].nfev + 1


@pytest.mark.parametrize(("groups", "given"), [(400, "jac"), (100, "jac"), (100, "jac_sparsity")])
def test_a_sparse_jacobian_stays_sparse(groups, given):
    count = 40_000_000 // groups
    group = np.arange(count) % groups
    J = sparse.csr_array((np.ones(count), (np.arange(count), group)))
    more = {"jac": lambda _, *p: J} if given == "jac" else {"jac_sparsity": J}
    with memory_limit(250):
        fit = sqpdust.curve_fit(
            lambda _, *p: np.array(p)[group], None, noise(count), np.zeros(groups), 2.0, True, **more
        )
    close(fit[1], np.eye(groups) * 4 * groups / count, 1e-4)


def test_a_covariance_beyond_the_limit_is_refused_and_the_fit_kept():
    y, J = noise(8000), sparse.identity(8000, format="csr")
    with memory_limit(250), pytest.warns(OptimizeWarning, match="beyond the limit of 50,000,000"):
        best, covariance = sqpdust.curve_fit(lambda _, *p: np.array(p), None, y, np.zeros(8000), jac=lambda *_: J)
    assert best == pytest.approx(y) and covariance.shape == (8000, 8000) and covariance[0, 0] == np.inf


@pytest.mark.parametrize("kind", [KeyboardInterrupt, OSError])
def test_an_interruption_of_the_covariance_keeps_the_fit(kind):
    best, _, info, *_ = sqpdust.curve_fit(decay, TIMES, SEEN, [2, 1, 1], full_output=True)
    calls = []

    def curve(t, *p):
        calls.append(p)
        if len(calls) == info["nfev"]:
            raise kind
        return decay(t, *p)

    with pytest.raises(kind) as caught:
        sqpdust.curve_fit(curve, TIMES, SEEN, [2, 1, 1])
    assert caught.value.result.success and list(caught.value.result.x) == list(best)
