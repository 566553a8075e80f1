import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
from decays import SEEN, TIMES, close, decay
from known_curves import line, noise
from problems import ineq
from scipy.optimize.tests import test_minpack

import sqpdust

pytestmark = pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")
BEST = scipy.optimize.curve_fit(decay, TIMES, SEEN)[0]
DEVIATIONS = 0.03 + 0.01 * TIMES
CORRELATED = np.outer(DEVIATIONS, DEVIATIONS) * 0.5 ** np.abs(np.subtract.outer(range(30), range(30)))
INTERNAL = {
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
        ({"method": "lm", "bounds": (0, 9)}, "Method 'lm' only works for unconstrained"),
        ({"max_nfev": -1}, "`max_nfev`"),
        ({"xdata": ["a"] * 30}, "`xdata` must be numbers"),
        ({"ydata": np.ma.masked_all(30)}, "Every datum is masked"),
        ({"ydata": SEEN + 1j, "jac": "cs"}, "Complex `ydata`"),
        ({"f": lambda t, a: a * t[:2]}, "`f` returned shape"),
        ({"f": lambda t, *p: t}, "Give `p0`"),
        ({"jac": lambda t, *b: np.ones((3, 30))}, "`jac` returned shape"),
    ],
)
def test_bad_input(given, words):
    with pytest.raises(ValueError, match=words):
        sqpdust.curve_fit(**{"f": decay, "xdata": TIMES, "ydata": SEEN} | given)


@pytest.mark.parametrize(
    ("f", "words"), [(lambda t, a: None, "`f` must be real"), (lambda t, a: 1j * t, "`ydata` is real")]
)
def test_a_curve_that_returns_the_wrong_type(f, words):
    with pytest.raises(TypeError, match=words):
        sqpdust.curve_fit(f, TIMES, SEEN)


def test_max_nfev_does_not_count_differences():
    close(sqpdust.curve_fit(decay, TIMES, SEEN, bounds=(0, 10), max_nfev=15)[0], BEST, 1e-5)
    with pytest.raises(RuntimeError, match="`max_nfev`"):
        sqpdust.curve_fit(decay, TIMES, SEEN, bounds=(0, 10), max_nfev=2)


def test_a_callback_gets_the_cost_of_least_squares():
    states = []
    fit = sqpdust.curve_fit(decay, TIMES, SEEN, callback=lambda intermediate_result: states.append(intermediate_result))
    assert states[-1].cost == pytest.approx(np.sum((decay(TIMES, *fit[0]) - SEEN) ** 2) / 2)


def test_the_factors_of_minpack():
    ours, theirs = (fit(decay, TIMES, SEEN, full_output=True) for fit in (sqpdust.curve_fit, scipy.optimize.curve_fit))
    assert all(ours[2][name].shape == theirs[2][name].shape for name in ("fjac", "ipvt", "qtf"))
    R = np.triu(ours[2]["fjac"].T[:3])
    close(np.linalg.inv(R.T @ R) * np.sum(ours[2]["fvec"] ** 2) / 27, theirs[1], 1e-3)


def test_col_deriv():
    best, _ = sqpdust.curve_fit(line, TIMES, SEEN, jac=lambda t, *_: [t, np.ones(t.size)], col_deriv=True)
    close(best, np.polyfit(TIMES, SEEN, 1), 1e-9)


@pytest.mark.parametrize("x", [np.datetime64("2020-01-01") + np.arange(30), np.arange(30).astype("timedelta64[s]")])
def test_dates_are_numbers_as_in_scipy(x):
    close(sqpdust.curve_fit(line, x, SEEN)[0], np.polyfit(x.astype(float), SEEN, 1), 1e-6)


@pytest.mark.parametrize("masked", ["xdata", "ydata", "sigma"])
@pytest.mark.parametrize("sigma", [DEVIATIONS, CORRELATED])
@pytest.mark.parametrize("jac", [None, lambda t, *b: np.column_stack([t, t**0])])
def test_masked_data_are_left_out(masked, sigma, jac):
    given, kept = {"xdata": TIMES, "ydata": SEEN, "sigma": sigma}, np.arange(30) % 7 != 3
    mask = np.diag(~kept) if given[masked].ndim == 2 else ~kept
    given[masked] = np.ma.array(np.where(mask, np.nan, given[masked]), mask=mask)
    wanted = scipy.optimize.curve_fit(line, TIMES[kept], SEEN[kept], sigma=sigma[np.ix_(*[kept] * sigma.ndim)])
    for found, right in zip(sqpdust.curve_fit(line, **given, jac=jac), wanted, strict=True):
        close(found, right, 1e-5)


def test_a_curve_gets_its_whole_grid_under_masked_data():
    def plane(grid, across, up):
        return across * grid[0] + up * grid[1].cumsum(axis=0)

    grid = np.indices((4, 5))
    image = np.ma.masked_greater(np.where(grid[0] == grid[1], 1e3, plane(grid, 2, 3)), 999)
    assert sqpdust.curve_fit(plane, grid, image)[0] == pytest.approx([2, 3])


def test_masks_and_nans_together():
    y = np.ma.array(np.where(np.arange(30) == 5, np.nan, SEEN + 100 * (TIMES > 3)), mask=TIMES > 3)
    kept = (np.arange(30) != 5) & (TIMES <= 3)
    close(sqpdust.curve_fit(line, TIMES, y, nan_policy="omit")[0], np.polyfit(TIMES[kept], SEEN[kept], 1), 1e-6)


def test_a_masked_value_of_the_curve_is_no_number():
    def logarithm(t, slope, level):
        return slope * np.ma.log(t) + level

    with pytest.raises(RuntimeError, match="not finite"):
        sqpdust.curve_fit(logarithm, TIMES, SEEN)
    best, _ = sqpdust.curve_fit(logarithm, TIMES, np.ma.masked_where(TIMES == 0, SEEN))
    close(best, np.polyfit(np.log(TIMES[1:]), SEEN[1:], 1), 1e-6)


@pytest.mark.parametrize("p0", [None, [1, 1e4]])
@pytest.mark.parametrize("has_jac", [False, True])
def test_complex_data(p0, has_jac):
    def response(s, gain, corner):
        return gain / (1 + s / corner)

    def jac(s, gain, corner):
        return np.column_stack([response(s, 1, corner), gain * s / (corner + s) ** 2])

    def parts(z):
        return np.append(z.real, z.imag)

    s, sigma = 1j * np.geomspace(1e3, 1e5, 30), DEVIATIONS
    seen = response(s, 2, 1.2e4) + sigma * (noise(30) + 1j * noise(30, 1))
    wanted = scipy.optimize.curve_fit(
        lambda _, *p: parts(response(s, *p)), None, parts(seen), [1, 1e4], np.tile(sigma, 2)
    )
    for found, right in zip(
        sqpdust.curve_fit(response, s, seen, p0, sigma, jac=jac if has_jac else None), wanted, strict=True
    ):
        assert found == pytest.approx(right, rel=1e-3)


def test_a_curve_in_single_precision():
    fit = sqpdust.curve_fit(lambda t, a, b, c: decay(t, a, b, c).astype(np.float32), TIMES, SEEN)
    for found, right in zip(fit, scipy.optimize.curve_fit(decay, TIMES, SEEN), strict=True):
        close(found, right, 5e-3)


def test_the_residuals_pickle_for_workers():
    def by_pickle(function, points):
        return map(pickle.loads(pickle.dumps(function)), points)

    close(sqpdust.curve_fit(decay, TIMES, SEEN, workers=by_pickle)[0], BEST, 1e-5)


def test_many_data_take_little_memory():
    t = np.linspace(0, 4, 700_000)
    y = decay(t, 2.5, 1.3, 0.5) + 0.05 * noise(t.size)
    peaks = []
    for fit in scipy.optimize.curve_fit, sqpdust.curve_fit:
        tracemalloc.start()
        assert fit(decay, t, y, [2.4, 1.2, 0.6])[0] == pytest.approx([2.5, 1.3, 0.5], rel=1e-3)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] <= 2 * peaks[0]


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
    """SciPy's own tests, with only the import changed."""
    fits = []

    def swapped(*args, method=None, **kwargs):
        fits.append(method)
        return sqpdust.curve_fit(*args, method=method, **kwargs)

    monkeypatch.setattr(scipy.optimize, "curve_fit", swapped)
    monkeypatch.setattr(test_minpack, "curve_fit", swapped)
    instance = test_minpack.TestCurveFit()
    instance.setup_method()
    getattr(instance, name)(**arguments)
    assert fits
