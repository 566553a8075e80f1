import numpy as np
import pytest
import scipy.optimize
from decays import SEEN, TIMES, close, decay
from problems import eq, ineq
from scipy.optimize import OptimizeWarning
from scipy.optimize.tests import test_minpack

import sqpdust

pytestmark = pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")
DEVIATIONS = 0.03 + 0.01 * TIMES
CORRELATED = np.outer(DEVIATIONS, DEVIATIONS) * 0.5 ** np.abs(np.subtract.outer(range(30), range(30)))
INTERNAL = {
    "test_full_output": "It wants MINPACK's QR factors.",
    "test_gh4555b": "It wants seven digits of the covariance at MINPACK's last Jacobian, which is not at the solution.",
}
if np.lib.NumpyVersion(scipy.__version__) < "1.17.0":
    INTERNAL |= {f"test_nan_policy_{each}": "It wants an older wording of an error." for each in ("1d", "2d", "2_3d")}


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"sigma": DEVIATIONS},
        {"sigma": CORRELATED, "absolute_sigma": True},
        {"bounds": (0, [9, 9, 1])},
        {"bounds": (0, 9), "loss": "soft_l1", "f_scale": 0.05, "ftol": 1e-12, "max_nfev": 500, "x_scale": "jac"},
    ],
)
def test_it_agrees_with_scipy(method, given):
    ours = sqpdust.curve_fit(decay, TIMES, SEEN, method=method, **given)
    for found, wanted in zip(ours, scipy.optimize.curve_fit(decay, TIMES, SEEN, **given), strict=True):
        close(found, wanted, 1e-3)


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


def test_a_failure_carries_its_result(method):
    rows = [ineq(lambda b: b[0] - 2), ineq(lambda b: 1 - b[0])]
    with pytest.raises(RuntimeError, match="constraints") as failure:
        sqpdust.curve_fit(decay, TIMES, SEEN, method=method.__name__, constraints=iter(rows))
    assert len(sqpdust.explain(failure.value.result).conflict) == 2
    with pytest.raises(RuntimeError, match="maxfev"):
        sqpdust.curve_fit(decay, TIMES, SEEN, method=method, maxfev=5)


def test_full_output_and_the_callers_data():
    calls, data = [], (TIMES.copy(), SEEN.copy(), np.ones(3), DEVIATIONS.copy())
    for each in data:
        each.flags.writeable = False
    best, _, info, message, code = sqpdust.curve_fit(
        lambda t, *b: calls.append(b) or decay(t, *b), *data, full_output=True
    )
    assert info["nfev"] == len(calls) and (message, code) == (info["result"].message, 1)
    assert info["fvec"] == pytest.approx((decay(TIMES, *best) - SEEN) / DEVIATIONS)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"sigma": np.ones(3)}, "`sigma` has incorrect shape"),
        ({"sigma": -np.eye(30)}, "`sigma` must be positive definite"),
        ({"sigma": TIMES}, "`sigma` must not be 0"),
        ({"ydata": SEEN[:, None]}, "`f` returned shape"),
        ({"ydata": SEEN * np.nan}, "`ydata` must not contain"),
        ({"bounds": [(0, 1)] * 3}, "`bounds` must be"),
        ({"p0": [1, np.nan, 1]}, "`p0`"),
        ({"method": "slsqp"}, "`method` must be one of sqpdust's"),
        ({"jac": lambda t, *b: np.ones((3, 30))}, "`jac` returned shape"),
    ],
)
def test_bad_input(given, words):
    with pytest.raises(ValueError, match=words):
        sqpdust.curve_fit(**{"f": decay, "xdata": TIMES, "ydata": SEEN} | given)


def scipys_tests():
    for name, test in vars(test_minpack.TestCurveFit).items():
        if name.startswith("test_") and name not in INTERNAL:
            cases = [{}]
            for mark in getattr(test, "pytestmark", []):
                if mark.name == "parametrize":
                    cases = [case | {mark.args[0]: value} for case in cases for value in mark.args[1]]
            yield from (pytest.param(name, case, id=f"{name}-{number}") for number, case in enumerate(cases))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "arguments"), list(scipys_tests()))
def test_scipy(monkeypatch, name, arguments):
    """Our default method stands in for each of SciPy's, wherever that takes the problem."""
    fits = []

    def swapped(*args, method=None, **kwargs):
        fits.append(method)
        is_taken = method in ("trf", "dogbox") or (method == "lm" and "bounds" not in kwargs)
        return sqpdust.curve_fit(*args, method=None if is_taken else method, **kwargs)

    monkeypatch.setattr(scipy.optimize, "curve_fit", swapped)
    monkeypatch.setattr(test_minpack, "curve_fit", swapped)
    instance = test_minpack.TestCurveFit()
    instance.setup_method()
    getattr(instance, name)(**arguments)
    assert fits
